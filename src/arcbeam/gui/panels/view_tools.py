"""The buttons that act on the canvas: three planes, and a box that becomes the grid."""

from functools import partial
from typing import Any

import numpy as np

from arcbeam.geometry.grid import Grid
from arcbeam.gui.panels.panel import Panel
from arcbeam.gui.viewer.internals import Lines
from arcbeam.gui.viewer.mouse_tools import DragTool
from arcbeam.gui.viewer.three_planes import ThreePlanes
from arcbeam.gui.widgets.fields import button, row
from arcbeam.workflow.fitting_grid import fitted_to_object


class ViewTools:
    def __init__(self, panel: Panel) -> None:
        self.active, self.workspace, self.viewer = panel.active, panel.workspace, panel.viewer
        self.planes_button = button(
            "Three planes",
            "The vertical planes through a point. Click to move it.",
            self.toggle_planes,
        )
        self.planes_button.native.setCheckable(True)
        self.box_button = button(
            "Draw a box", "Drag a box on any plane to make it the grid.", self.draw_box
        )
        self.object_button = button(
            "Fit object", "Leave out the air around the object, to save time.", self.fit_object
        )
        self.buttons = row(self.planes_button, self.box_button, self.object_button)
        self.planes = ThreePlanes(self.active, self._show_state)
        self._drag, self._outline = DragTool(self.viewer), Lines(self.viewer, "#4e9be6")
        self._wants_planes = self._wants_fit = False
        dims = self.viewer.dims.events
        for event in (dims.point, dims.order, dims.ndisplay):
            panel.listen(event, self.planes.draw_crosshair)
        panel.listen(self.active.reconstructed, self._on_reconstructed)
        panel.listen(self.active.leaving, self._leave)
        panel.listen(self.workspace.removed, self.planes.forget)
        panel.on_undock(self._leave)

    def _show_state(self) -> None:
        self.planes_button.native.setChecked(self.planes.is_shown)

    def _leave(self) -> None:
        self._drag.stop()
        self.planes.close()

    def toggle_planes(self) -> None:
        self.workspace.say("look")
        if self.planes.is_shown:
            self.planes.close()
        elif self.active.result is None or self.active.tiled:
            self._wants_planes = self.active.dataset is not None
            self.active.reconstruct()
        else:
            self._open_planes()
        self._show_state()

    def _open_planes(self) -> None:
        if self.active.result is not None and len(self.active.result.lazy.array) == 1:
            self.workspace.say("look", "One slice has no vertical planes.", "note")
        else:
            self.planes.open()

    def _on_reconstructed(self) -> None:
        if self._wants_planes:
            self._open_planes()
        self.planes.update()
        if self._wants_fit:
            self.workspace.fit(*(one for one in self.workspace.live if one.visible))
        self._wants_planes = self._wants_fit = False

    def fit_object(self) -> None:
        if (state := self.active.ready) is None:
            self.workspace.say("look", "This needs settings that can be reconstructed.")
            return

        def take(found: tuple[dict[str, Any], str]) -> None:
            if self.active.dataset is not state.dataset:
                self.workspace.say("look", "The settings were edited meanwhile. Press it again.")
                return
            keys, words = found
            self.workspace.say("look", words, "note")
            if keys:
                self._wants_fit = True
                self.active.edit(**keys)

        work = partial(fitted_to_object, state.dataset)
        self.workspace.jobs.start("look", work, take, "Finding the object")

    def draw_box(self) -> None:
        if self.active.result is None or self.viewer.dims.ndisplay != 2:
            self.workspace.say("look", "Press Reconstruct first, and show a plane.")
            return
        self.workspace.say(
            "look", "Drag a box. Fit the field of view, under Grid, undoes it.", "note"
        )
        self._drag.start(self._follow_box)

    def _follow_box(self, ends: np.ndarray, is_over: bool) -> None:
        if (result := self.active.result) is None or result.lazy.dataset is None:
            return
        (top, left), (bottom, right) = ends[:, list(self.viewer.dims.displayed)]
        corners = np.array([(top, left), (top, right), (bottom, right), (bottom, left)])
        sides = np.stack([corners, np.roll(corners, 1, axis=0)], axis=1)
        shown = [layer for layer in self.workspace.live if layer.visible]
        self._outline.draw(shown, None if is_over else sides)
        if is_over:
            self.workspace.say("look")
            self._take_box(result.lazy.dataset.grid, ends)

    def _take_box(self, grid: Grid, ends: np.ndarray) -> None:
        """The voxels stay as they are. An axis that the box does not tell keeps its extent."""
        dims = self.viewer.dims
        if self.planes.is_shown:
            points = [self.planes.point_at(tuple(end)) for end in ends]
        else:
            shown = [axis - dims.ndim + 3 for axis in dims.displayed]
            points = [
                [end[axis - 3] if axis in shown else None for axis in range(3)] for end in ends
            ]
        kept = []
        for axis, (one, other) in enumerate(zip(*points, strict=True)):
            if one is None or other is None:
                kept.append(slice(None))
                continue
            indices = (np.sort([one, other]) - grid.origin[axis]) / grid.spacing[axis]
            first, last = np.rint(indices).clip(0, grid.shape[axis] - 1).astype(int)
            kept.append(slice(first, last + 1))
        box, self._wants_fit = grid[tuple(kept)], True
        self.active.edit(grid_shape=box.shape, voxel_size=box.spacing, grid_center=box.center)
