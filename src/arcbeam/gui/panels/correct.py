"""The Correct tab: corrections, and finding the rotation axis."""

from collections.abc import Iterator
from functools import partial

from magicgui.widgets import CheckBox

from arcbeam.estimation.alignment import Alignment
from arcbeam.gui.panels.metal_labels import MetalLabelControls
from arcbeam.gui.panels.noise import NoiseControls
from arcbeam.gui.panels.panel import Panel, wrapped_label
from arcbeam.gui.panels.phase_retrieval import PhaseRetrievalControls
from arcbeam.gui.panels.sweep import Candidate, Sweep
from arcbeam.gui.viewer.active_scan import ActiveScan
from arcbeam.gui.widgets.bindings import Bindings
from arcbeam.gui.widgets.correction_fields import fields_of
from arcbeam.gui.widgets.fields import button, checkbox_grid, number, row
from arcbeam.gui.widgets.motion_view import MotionPlot
from arcbeam.settings.steps import GROUPS
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.geometry_from import keys_of
from arcbeam.workflow.sweeping import (
    candidate_columns,
    candidates,
)

#: Few scans need these, or they are set up once, so they start folded.
_FOLDED = ("Metal", "Fringes", "Counts", "Size and orientation")
_ALSO = {
    "feed_per_turn": "feed",
    "axis_tilt_deg": "axis tilt",
    "slant_deg": "slant",
    "nod_deg": "nod",
}
_ALSO_TIP = "It is changed only if the data fix it beyond their uncertainty."


class CorrectPanel(Panel):
    def __init__(self, active: ActiveScan) -> None:
        super().__init__(active)
        bindings = self.bindings = Bindings(active)
        self.files = wrapped_label()
        self.add(self.files)
        self.sweep_step = number(
            "step",
            "px",
            limits=(0.05, 100),
            step=0.25,
            value=0.5,
            tooltip="Between candidate centres.",
        )
        self.sweep = Sweep(self, "centre", self._centres)
        by_eye = (row(self.sweep_step, self.sweep.button), self.sweep.slider, self.sweep.use_button)
        self.motion = MotionPlot(active)
        self.also = {name: CheckBox(text=label, tooltip=_ALSO_TIP) for name, label in _ALSO.items()}
        blur = (
            self.motion,
            wrapped_label("Find the axis also fits:"),
            checkbox_grid(list(self.also.values()), 2),
        )
        self.noise, self.metal, self.phase = (
            NoiseControls(self, bindings),
            MetalLabelControls(self),
            PhaseRetrievalControls(self),
        )
        more = {
            "Blur": (*blur, wrapped_label("Pick the centre by eye:"), *by_eye),
            "Noise": self.noise.widgets,
            "Metal": self.metal.widgets,
            "Fringes": self.phase.widgets,
        }
        for group in GROUPS:
            self.add_section(group, *fields_of(group, bindings), *more.get(group, ()))
            if group not in _FOLDED:
                self.sections[group].expand(animate=False)
        tip = "Find the centre, the tilt and the direction of rotation from the data."
        self.pin(button("Find the axis", tip, self.find_axis))
        self.listen(active.edited, self._on_edited)
        self._on_edited()

    def _on_edited(self) -> None:
        self.bindings.refresh()
        self.motion.refresh()
        dataset = self.active.dataset
        words = " ".join([*dataset.notes, dataset.left_out_in_words()]).strip() if dataset else ""
        self.files.setText(words)
        self.files.setVisible(bool(words))

    def find_axis(self) -> None:
        if (dataset := self.active.dataset) is None:
            self.workspace.say("align", "Open a scan first.")
            return

        def take(found: Alignment) -> None:
            self.active.edit(**keys_of(found, dataset.settings))
            self.workspace.say("align", found.in_words(), "warning" if found.doubt else "note")

        also = [name for name, tick in self.also.items() if tick.value]
        self.workspace.say("align")
        self.workspace.jobs.start(
            "align", partial(dataset.alignment, also=also), take, "Finding the axis"
        )

    def _centres(self, dataset: Dataset) -> Iterator[Candidate]:
        columns = candidate_columns(dataset, self.sweep_step.value)

        def each() -> Iterator[Candidate]:
            for column, one in zip(columns, candidates(dataset, columns), strict=True):
                yield Candidate(f"column {column:.2f}", {"center": one.settings.center}, one)

        return each()
