"""The Corrections page."""

from magicgui.widgets import Widget
from qtpy.QtWidgets import QWidget

from arcbeam.diagnostics import problems
from arcbeam.gui.panels.metal_labels import MetalLabelControls
from arcbeam.gui.panels.noise import NoiseControls
from arcbeam.gui.panels.panel import Panel
from arcbeam.gui.panels.phase_retrieval import PhaseRetrievalControls
from arcbeam.gui.viewer.active_scan import ActiveScan
from arcbeam.gui.widgets.correction_fields import correction_fields
from arcbeam.gui.widgets.fields import wrapped_label
from arcbeam.gui.widgets.plots import MotionPlot
from arcbeam.settings import steps

#: These sections start collapsed, because few scans need them, or they are set only once.
_COLLAPSED = (steps.METAL, steps.PHASE, steps.FLAT_FIELD, steps.SIZE)


class CorrectPanel(Panel):
    def __init__(self, active: ActiveScan) -> None:
        super().__init__(active)
        self.file_notes = wrapped_label()
        self.add(self.file_notes)
        self.motion = MotionPlot(active)
        self.noise = NoiseControls(self, self.bindings)
        self.metal = MetalLabelControls(self)
        self.phase = PhaseRetrievalControls(self)
        extra_widgets: dict[str, tuple[Widget | QWidget, ...]] = {
            steps.BLUR: (self.motion,),
            steps.NOISE: self.noise.widgets,
            steps.METAL: self.metal.widgets,
            steps.PHASE: self.phase.widgets,
        }
        for group in steps.GROUPS:
            fields = correction_fields(group, self.bindings)
            self.add_section(group, *fields, *extra_widgets.get(group, ()))
            if group not in _COLLAPSED:
                self.sections[group].expand(animate=False)
        self.listen(active.edited, self._on_edited)
        self._on_edited()

    def _on_edited(self) -> None:
        self.bindings.refresh()
        self.motion.refresh()
        dataset = self.active.dataset
        diagnostics = dataset.file_diagnostics if dataset else []
        notes = [one for one in diagnostics if not problems([one])]
        self.file_notes.setText(self.workspace.message_of(*notes))
        self.file_notes.setVisible(bool(notes))
