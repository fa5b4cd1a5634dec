"""The Correct tab: corrections, and finding the rotation axis."""

from functools import partial

import numpy as np
from magicgui.widgets import CheckBox, Slider
from napari.layers import Layer

from arcbeam.corrections import Alignment
from arcbeam.geometry.orbit import Floats
from arcbeam.gui.logic.live.lazy_image import LazyImage
from arcbeam.gui.logic.preparing import first_window, reconstruction_image
from arcbeam.gui.panels.noise import Noise
from arcbeam.gui.panels.panel import Panel, note
from arcbeam.gui.viewer.active_scan import ActiveScan
from arcbeam.gui.viewer.live_layer import LiveLayer
from arcbeam.gui.widgets.bindings import Bindings
from arcbeam.gui.widgets.correction_fields import fields_of
from arcbeam.gui.widgets.fields import button, number, row, tick_grid
from arcbeam.gui.widgets.motion_view import MotionView
from arcbeam.runtime.interrupt import Progress
from arcbeam.settings.steps import GROUPS
from arcbeam.workflow.geometry_from import keys_of
from arcbeam.workflow.pipeline import plan_for
from arcbeam.workflow.sweeping import (
    CANDIDATES,
    candidate_columns,
    candidates,
    on_grid,
)

#: These are set up once, if at all, so they start folded.
_FOLDED = ("Counts", "Size and orientation")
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
        bound = self.bound = Bindings(active)
        self.files = note()
        self.add(self.files)
        self.sweep_step = number(
            "step",
            "px",
            limits=(0.05, 100),
            step=0.25,
            value=0.5,
            tooltip="Between candidate centres.",
        )
        self.sweep_button = button(
            "Sweep", "Reconstruct this slice for several centres.", self.sweep
        )
        self.candidate = Slider(
            min=0, max=CANDIDATES - 1, readout=False, tooltip="Drag to the sharpest picture."
        )
        self.candidate.changed.connect(self._show_candidate)
        self.use_button = button("Use", "Take this centre.", self._use_candidate)
        by_eye = (row(self.sweep_step, self.sweep_button), self.candidate, self.use_button)
        self.motion = MotionView(active)
        self.also = {name: CheckBox(text=label, tooltip=_ALSO_TIP) for name, label in _ALSO.items()}
        blur = (
            self.motion,
            note("Find the axis also fits:"),
            tick_grid(list(self.also.values()), 2),
        )
        self.noise = Noise(self, bound)
        more = {
            "Blur": (*blur, note("Pick the centre by eye:"), *by_eye),
            "Noise": self.noise.widgets,
        }
        for group in GROUPS:
            self.add_section(group, *fields_of(group, bound), *more.get(group, ()))
            if group not in _FOLDED:
                self.sections[group].expand(animate=False)
        tip = "Find the centre, the tilt and the direction of rotation from the data."
        self.pin(button("Find the axis", tip, self.find_axis))
        self._swept: LiveLayer | None = None
        self._sweep: tuple[Floats, list[LazyImage]] = (np.empty(0), [])
        self._hidden: Layer | None = None
        self.listen(active.edited, self._on_edited)
        self.listen(active.switching, self._end_sweep)
        self.listen(self.workspace.removed, self._on_removed)
        self.on_leaving(self._end_sweep)
        self._on_edited()

    @property
    def sweep_layer(self) -> Layer | None:
        return self._swept.layer if self._swept else None

    def _on_edited(self) -> None:
        self.bound.refresh()
        self.motion.refresh()
        self._end_sweep()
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

    def sweep(self) -> None:
        if (state := self.active.ready) is None or state.grid is None:
            self.workspace.say("sweep", "The sweep needs settings that can be reconstructed.")
            return
        index = (
            self.workspace.slice_index(state.grid)
            if self.active.result
            else state.grid.shape[0] // 2
        )
        dataset, memory = on_grid(state.dataset, state.grid), self.active.memory
        columns = candidate_columns(dataset, self.sweep_step.value)

        def work(progress: Progress) -> tuple[list[LazyImage], tuple[float, float]]:
            images: list[LazyImage] = []
            for one in candidates(dataset, columns):
                progress("Sweeping the centre", len(images) / len(columns))
                images.append(reconstruction_image(one, plan_for(one, memory)))
            middle = images[CANDIDATES // 2]
            return images, first_window(middle, dataset, index, self.workspace.pictures)

        def show(result: tuple[list[LazyImage], tuple[float, float]]) -> None:
            images, window = result
            self.active.switching.emit()
            self.active.make_room(dataset.grid)
            self._sweep, live = (columns, images), self.active.result
            if live is not None:  # it would be computed for nothing, behind the sweep
                self._hidden, live.layer.visible = live.layer, False
                window = live.layer.contrast_limits
            self._swept = LiveLayer(
                self.workspace, images[CANDIDATES // 2], name="centre sweep", contrast_limits=window
            )
            if live is None:
                self.workspace.go_to_slice(dataset.grid, index)
                self.workspace.fit(self.sweep_layer)
            self.candidate.enabled = self.use_button.enabled = True
            self.candidate.value = CANDIDATES // 2
            self._show_candidate()

        self.workspace.say("sweep")
        self.workspace.jobs.start("sweep", work, show, "Sweeping the centre")

    def _show_candidate(self) -> None:
        if self._swept is not None:
            (columns, images), at = self._sweep, self.candidate.value
            nearest = sorted(range(len(images)), key=lambda other: abs(other - at))[1:]
            self._swept.show(images[at], [images[other] for other in nearest])
            self.use_button.text = f"Use column {columns[self.candidate.value]:.2f}"

    def _use_candidate(self) -> None:
        if (dataset := self.active.dataset) is not None and self.sweep_layer is not None:
            height = dataset.stored.geometry.detector.center[0]
            self.active.edit(center=(height, self._sweep[0][self.candidate.value]))

    def _end_sweep(self) -> None:
        self.workspace.jobs.cancel("sweep")
        self.workspace.remove(self.sweep_layer)
        self._on_removed(self.sweep_layer)

    def _on_removed(self, layer: Layer) -> None:
        if layer is self.sweep_layer:
            self._swept, self._sweep = None, (np.empty(0), [])
            if self._hidden is not None and self._hidden in self.viewer.layers:
                self._hidden.visible = True
            self._hidden, self.use_button.text = None, "Use"
            self.candidate.enabled = self.use_button.enabled = False
