"""The button that chooses the settings from the data, and a tick for each thing it chose."""

from functools import partial

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QGridLayout, QWidget
from superqt import QCollapsible

from arcbeam.errors import ArcbeamError
from arcbeam.gui.logic.prepared_scan import asking_for
from arcbeam.gui.panels.panel import Panel, collapsible, wrapped_label
from arcbeam.gui.widgets.fields import button
from arcbeam.settings.keys import Settings
from arcbeam.workflow.auto.advice import Advice, Choice
from arcbeam.workflow.auto.choosing import choose_settings

_TIP = (
    "Choose the axis, the span, the corrections and the method from the data, and reconstruct. "
    "What you or the scanner's file state is kept."
)


class AutoSetup:
    def __init__(self, panel: Panel) -> None:
        self.active, self.workspace = panel.active, panel.workspace
        self.button = button("Auto: set up and reconstruct", _TIP, self.run)
        self.button.native.setStyleSheet(
            "QPushButton { font-weight: bold; padding: 6px; color: white; background: #1f6fb5; }"
        )
        self.words, listing = wrapped_label(), QWidget()
        self._rows = QGridLayout(listing)
        self._rows.setContentsMargins(0, 0, 0, 0)
        self._rows.setColumnStretch(1, 1)
        self.checkboxes: list[tuple[Choice, QCheckBox]] = []
        self._before = Settings()
        self.reasons: QCollapsible = collapsible("What Auto chose", listing, self.words)
        self.reasons.hide()
        self._shown_for, self._asked = self.active.layer, False
        panel.listen(self.active.edited, self._on_edited)
        panel.on_undock(partial(self.workspace.jobs.cancel, "auto"))

    def run(self) -> None:
        dataset = self.active.dataset
        if dataset is None or dataset.lacking:
            self.workspace.say("auto", asking_for(dataset) if dataset else "Open a scan first.")
            self._asked = True
            return

        def take(advice: Advice) -> None:
            if self.active.dataset is not dataset:
                self.workspace.say("auto", "The settings were edited meanwhile. Press Auto again.")
                return
            self._shown_for, self._before = self.active.layer, dataset.chosen
            self._list(advice)
            self.active.use(advice.dataset)
            self.reasons.show()
            self.reasons.expand(animate=False)
            self.workspace.say("auto", " ".join(advice.doubts), "warning")
            self.active.reconstruct(new_contrast=True)

        self.workspace.say("auto")
        self.workspace.jobs.start("auto", partial(choose_settings, dataset), take, "Surveying")

    def _list(self, advice: Advice) -> None:
        while (item := self._rows.takeAt(0)) is not None:
            if (widget := item.widget()) is not None:
                widget.deleteLater()
        self.checkboxes = []
        for at, choice in enumerate([*advice.choices, *advice.offers]):
            box = QCheckBox()
            box.setToolTip("Show the slice with or without this.")
            box.clicked.connect(partial(self._set, choice))
            self._rows.addWidget(box, at, 0, Qt.AlignmentFlag.AlignTop)
            offered = "Offered: " if choice in advice.offers else ""
            self._rows.addWidget(wrapped_label(f"{offered}{choice}"), at, 1)
            self.checkboxes.append((choice, box))
        self.words.setText("\n".join(advice.remarks()))

    def _set(self, choice: Choice, is_wanted: bool) -> None:
        keys = choice.keys if is_wanted else {k: getattr(self._before, k) for k in choice.keys}
        if (dataset := self.active.dataset) is None or "raw_type" not in keys:
            self.active.edit(**keys)
            return
        try:
            self.active.use(dataset.reopened(**keys))
        except ArcbeamError as error:
            self.workspace.say("auto", str(error))

    def _on_edited(self) -> None:
        if (dataset := self.active.dataset) is not None:
            for choice, box in self.checkboxes:
                box.setChecked(all(getattr(dataset.chosen, k) == v for k, v in choice.keys.items()))
        if self.active.dataset is not None and not self.active.dataset.lacking and self._asked:
            self._asked = False
            self.workspace.say("auto")
        if self.active.layer is not self._shown_for:
            self.reasons.hide()
