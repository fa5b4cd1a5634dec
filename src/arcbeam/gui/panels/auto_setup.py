"""The Auto button, which chooses settings from the data, and a checkbox for each of its choices."""

from functools import partial
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QGridLayout, QWidget

from arcbeam.diagnostics import Diagnostic, Severity, problems
from arcbeam.gui.logic.estimate_results import still_applies, with_keys_from
from arcbeam.gui.panels.panel import Panel
from arcbeam.gui.widgets.fields import button, collapsible, wrapped_label
from arcbeam.settings.keys import OPENING_KEYS, Settings
from arcbeam.workflow.auto.state import CHOSEN
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.estimators import Estimated
from arcbeam.workflow.scan_geometry import uses_motion_path

_TOOLTIP = (
    "Choose the center of rotation, the angular range, the corrections and the method from the "
    "data, and reconstruct. Settings that you or the scanner's file gave are kept."
)


class AutoControls:
    def __init__(self, panel: Panel) -> None:
        self.active = panel.active
        self.workspace = panel.workspace
        #: Auto's choices and suggestions. Each diagnostic's `fix` holds its keys.
        self.checkboxes: list[tuple[Diagnostic, QCheckBox]] = []
        self._notes: list[Diagnostic] = []
        self._stated_before = Settings()
        self._result: Dataset | None = None
        self._scan_layer = self.active.layer
        self.button = button("Auto: set up and reconstruct", _TOOLTIP, self.run)
        self.button.native.setStyleSheet(
            "QPushButton { font-weight: bold; padding: 6px; color: white; background: #1f6fb5; }"
        )
        choices = QWidget()
        self._rows = QGridLayout(choices)
        self._rows.setContentsMargins(0, 0, 0, 0)
        self._rows.setColumnStretch(1, 1)
        self.summary = wrapped_label()
        self.section = collapsible("What Auto chose", choices, self.summary)
        self.section.hide()
        self._is_docked = True
        panel.listen(self.active.edited, self._refresh)
        panel.on_undock(self._on_undock)

    def run(self) -> None:
        dataset = self.active.dataset
        stated = dataset.layers.stated if dataset else Settings()
        self._is_docked = True
        self.active.estimate("Checking the projections", partial(self._on_done, stated), auto=True)

    def _on_undock(self) -> None:
        self._is_docked = False

    def _on_done(self, stated_before: Settings, result: Estimated) -> None:
        if not self._is_docked:  # The settings apply, but Qt may have deleted these widgets.
            return
        self._scan_layer = self.active.layer
        self._stated_before = stated_before
        self._result = result.dataset
        # The message list shows the warnings.
        others = [one for one in result.diagnostics if not problems([one])]
        chosen = [one for one in others if one.code == CHOSEN]
        suggested = [one for one in others if one.severity is Severity.SUGGESTION and one.fix]
        self._notes = [one for one in others if one not in chosen and one not in suggested]
        self._make_rows([*chosen, *suggested])
        self._refresh()
        self.section.show()
        self.section.expand(animate=False)
        self.active.reconstruct(reset_contrast=True)

    def _make_rows(self, choices: list[Diagnostic]) -> None:
        while (item := self._rows.takeAt(0)) is not None:
            widget = item.widget()
            if widget is not None:
                widget.deleteLater()
        self.checkboxes = []
        for row, choice in enumerate(choices):
            box = QCheckBox()
            box.setToolTip("Show the slice with or without this setting.")
            box.clicked.connect(partial(self._on_clicked, choice))
            message = self.workspace.message_of(choice)
            label = wrapped_label(message if choice.code == CHOSEN else f"Suggestion: {message}")
            label.setToolTip(self.workspace.describe_settings(choice.fix))
            self._rows.addWidget(box, row, 0, Qt.AlignmentFlag.AlignTop)
            self._rows.addWidget(label, row, 1)
            self.checkboxes.append((choice, box))

    def _on_clicked(self, choice: Diagnostic, is_checked: bool) -> None:
        result = self._result
        if result is None:
            return
        keys = dict(choice.fix)
        before = {key: getattr(self._stated_before, key) for key in keys}
        if "motion_path" in keys and choice.code == CHOSEN:
            # Only the switch changes, so that the path need not be estimated again.
            keys = {"motion": True}
            before = {"motion": False}
        if keys.keys() & OPENING_KEYS:
            self.active.apply(lambda dataset: dataset.reopened(**(keys if is_checked else before)))
        elif is_checked == (choice.code == CHOSEN):  # The user returns to what Auto chose.
            self.active.apply(partial(with_keys_from, source=result, keys=keys))
        elif is_checked:
            self.active.apply(partial(_with_suggestion, keys=keys))
        else:
            self.active.edit(**before)

    def _refresh(self) -> None:
        dataset = self.active.dataset
        if dataset is None or self._result is None or self.active.layer is not self._scan_layer:
            self.section.hide()
            return
        for choice, box in self.checkboxes:
            box.setChecked(_is_applied(choice, dataset.settings))
        then = self._result.settings
        notes = [one for one in self._notes if still_applies(one, then, dataset.settings)]
        self.summary.setText(self.workspace.message_of(*notes))


def _with_suggestion(dataset: Dataset, keys: dict[str, Any]) -> Dataset:
    """Accept a suggestion. Its keys become the user's, but a motion path stays an estimate."""
    dataset = dataset.updated(**keys)
    if "motion_path" not in keys:
        return dataset
    return dataset.updated(motion_path=None).with_estimates(motion_path=keys["motion_path"])


def _is_applied(choice: Diagnostic, settings: Settings) -> bool:
    if "motion_path" in choice.fix:  # The path may have been estimated again.
        return uses_motion_path(settings)
    wanted = Settings().updated(**choice.fix)
    return all(getattr(settings, key) == getattr(wanted, key) for key in choice.fix)
