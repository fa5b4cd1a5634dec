"""The Correct tab: the corrections, and finding the center of rotation."""

from collections.abc import Iterator

from magicgui.widgets import CheckBox, Widget
from qtpy.QtWidgets import QWidget

from arcbeam.diagnostics import problems
from arcbeam.gui.panels.metal_labels import MetalLabelControls
from arcbeam.gui.panels.noise import NoiseControls
from arcbeam.gui.panels.panel import Panel
from arcbeam.gui.panels.phase_retrieval import PhaseRetrievalControls
from arcbeam.gui.panels.sweep import Candidate, Sweep
from arcbeam.gui.viewer.active_scan import ActiveScan
from arcbeam.gui.widgets.bindings import Bindings
from arcbeam.gui.widgets.correction_fields import correction_fields
from arcbeam.gui.widgets.fields import button, checkbox_grid, number, row, wrapped_label
from arcbeam.gui.widgets.plots import MotionPlot
from arcbeam.settings import steps
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.sweeps import candidate_columns, candidates

#: These sections start collapsed, because few scans need them, or they are set only once.
_COLLAPSED = (steps.METAL, steps.PHASE, steps.FLAT_FIELD, steps.SIZE)
#: The labels of the keys that the center finder can also fit.
_EXTRA_PARAMETERS = {
    "feed_per_turn": "helix feed",
    "axis_tilt_deg": "axis tilt",
    "slant_deg": "detector slant",
    "nod_deg": "detector nod",
}
_EXTRA_TOOLTIP = "It is changed only if the fitted change is larger than its uncertainty."


class CorrectPanel(Panel):
    def __init__(self, active: ActiveScan) -> None:
        super().__init__(active)
        self.bindings = Bindings(active)
        self.file_notes = wrapped_label()
        self.add(self.file_notes)
        self.motion = MotionPlot(active)
        self.noise = NoiseControls(self, self.bindings)
        self.metal = MetalLabelControls(self)
        self.phase = PhaseRetrievalControls(self)
        extra_widgets: dict[str, tuple[Widget | QWidget, ...]] = {
            steps.BLUR: (self.motion, *self._center_widgets()),
            steps.NOISE: self.noise.widgets,
            steps.METAL: self.metal.widgets,
            steps.PHASE: self.phase.widgets,
        }
        for group in steps.GROUPS:
            fields = correction_fields(group, self.bindings)
            self.add_section(group, *fields, *extra_widgets.get(group, ()))
            if group not in _COLLAPSED:
                self.sections[group].expand(animate=False)
        tooltip = (
            "Estimate the center of rotation, the detector's tilt and the direction of rotation "
            "from the data."
        )
        self.pin(button("Find center of rotation", tooltip, self.find_center))
        self.listen(active.edited, self._on_edited)
        self._on_edited()

    def _center_widgets(self) -> tuple[Widget | QWidget, ...]:
        self.also_fit = {
            key: CheckBox(text=label, tooltip=_EXTRA_TOOLTIP)
            for key, label in _EXTRA_PARAMETERS.items()
        }
        self.sweep_step = number(
            "step",
            "px",
            limits=(0.05, 100),
            step=0.25,
            value=0.5,
            tooltip="The distance between the centers that the sweep tries.",
        )
        self.sweep = Sweep(self, "center of rotation", self._center_candidates)
        return (
            wrapped_label("When finding the center, also fit:"),
            checkbox_grid(list(self.also_fit.values()), 2),
            wrapped_label("Choose the center by eye:"),
            row(self.sweep_step, self.sweep.button),
            self.sweep.slider,
            self.sweep.use_button,
        )

    def _on_edited(self) -> None:
        self.bindings.refresh()
        self.motion.refresh()
        dataset = self.active.dataset
        diagnostics = dataset.file_diagnostics if dataset else []
        notes = [one for one in diagnostics if not problems([one])]
        self.file_notes.setText(self.workspace.message_of(*notes))
        self.file_notes.setVisible(bool(notes))

    def find_center(self) -> None:
        also = [key for key, box in self.also_fit.items() if box.value]
        self.active.estimate("Finding the center of rotation", align=True, also=also)

    def _center_candidates(self, dataset: Dataset) -> Iterator[Candidate]:
        columns = candidate_columns(dataset, self.sweep_step.value)

        def generate() -> Iterator[Candidate]:
            for column, one in zip(columns, candidates(dataset, columns), strict=True):
                yield Candidate(f"column {column:.2f}", {"center": one.settings.center}, one)

        return generate()
