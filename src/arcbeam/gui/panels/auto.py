"""The button that chooses the settings from the data, and the list of what it chose."""

from functools import partial

from superqt import QCollapsible

from arcbeam.gui.logic.preparing import asking_for
from arcbeam.gui.panels.panel import Panel, collapsible, note
from arcbeam.gui.widgets.fields import button
from arcbeam.workflow.auto.advice import Advice
from arcbeam.workflow.auto.choosing import choose_settings

_TIP = (
    "Choose the axis, the span, the corrections and the method from the data, and reconstruct. "
    "What you or the scanner's file state is kept."
)


class AutoButton:
    def __init__(self, panel: Panel) -> None:
        self.active, self.workspace = panel.active, panel.workspace
        self.button = button("Auto: set up and reconstruct", _TIP, self.run)
        self.button.native.setStyleSheet(
            "QPushButton { font-weight: bold; padding: 6px; color: white; background: #1f6fb5; }"
        )
        self.words = note()
        self.reasons: QCollapsible = collapsible("What Auto chose", self.words)
        self.reasons.hide()
        self._shown_for, self._asked = self.active.layer, False
        panel.listen(self.active.edited, self._on_edited)
        panel.on_leaving(partial(self.workspace.jobs.cancel, "auto"))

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
            self._shown_for = self.active.layer
            self.active.use(advice.dataset)
            self.words.setText("\n".join(f"• {line}" for line in advice.lines()))
            self.reasons.setVisible(bool(advice.lines()))
            self.reasons.expand(animate=False)
            self.workspace.say("auto", " ".join(advice.doubts), "warning")
            self.active.reconstruct(new_contrast=True)

        self.workspace.say("auto")
        self.workspace.jobs.start("auto", partial(choose_settings, dataset), take, "Surveying")

    def _on_edited(self) -> None:
        if self.active.dataset is not None and not self.active.dataset.lacking and self._asked:
            self._asked = False
            self.workspace.say("auto")
        if self.active.layer is not self._shown_for:
            self.reasons.hide()
