"""The buttons that act on the canvas: three planes, and cropping or rotating the grid."""

import numpy as np

from arcbeam.diagnostics import Diagnostic, error, note
from arcbeam.geometry.grid import Grid
from arcbeam.geometry.rotations import angles_of, straightened
from arcbeam.gui.panels.panel import Panel
from arcbeam.gui.viewer.internals import LineOverlay
from arcbeam.gui.viewer.mouse_tools import DragHandler, DragTool
from arcbeam.gui.viewer.three_planes import ThreePlanes
from arcbeam.gui.widgets.fields import button
from arcbeam.workflow.estimators import Estimated
from arcbeam.workflow.volume_grid import box_keys

_SINGLE_SLICE = note("workbench.single-slice", "A single slice has no vertical planes.")
_NO_PLANE = error("workbench.no-plane", "Press Reconstruct first, and leave the 3D view.")
_TWO_PLANES = error("workbench.two-planes", "Start and end the drag on the same plane.")
_DRAG_BOX = note("workbench.drag-box", "Drag a box on the image, around the region to reconstruct.")
_DRAG_EDGE = note("workbench.drag-edge", "Drag along an edge that should be level or upright.")


class ViewTools:
    def __init__(self, panel: Panel) -> None:
        self.active = panel.active
        self.workspace = panel.workspace
        self.viewer = panel.viewer
        self.planes = ThreePlanes(self.active, self._update_planes_button)
        self._drag = DragTool(self.viewer)
        self._box_outline = LineOverlay(self.viewer, "#4e9be6")
        # What to do after the next reconstruction.
        self._should_open_planes = False
        self._should_zoom = False
        self.planes_button = button(
            "Three planes",
            "Show the vertical planes through a point. Click to move the point.",
            self.toggle_planes,
        )
        self.planes_button.native.setCheckable(True)
        self.box_button = button(
            "Draw a box", "Drag a box on any plane, to reconstruct only that region.", self.draw_box
        )
        self.object_button = button(
            "Fit object", "Crop the grid to the object, to save time.", self.fit_object
        )
        self.rotate_button = button(
            "Straighten an edge",
            "Drag along an edge on any plane. The grid is rotated so that it is level or upright.",
            self.straighten_edge,
        )
        self.orient_button = button(
            "Align to object",
            "Rotate the grid to the object's flat faces, or else to its longest axis.",
            self.orient_object,
        )
        events = self.viewer.dims.events
        for event in (events.point, events.order, events.ndisplay):
            panel.listen(event, self.planes.draw_crosshair)
        panel.listen(self.active.reconstructed, self._on_reconstructed)
        panel.listen(self.active.hiding_result, self._close)
        panel.listen(self.workspace.layer_removed, self.planes.on_layer_removed)
        panel.listen(self.workspace.rescaled, self.planes.rescale)
        panel.on_undock(self._close)

    def _update_planes_button(self) -> None:
        self.planes_button.native.setChecked(self.planes.is_shown)

    def _close(self) -> None:
        self._drag.stop()
        self.planes.close()

    def toggle_planes(self) -> None:
        self.workspace.clear_messages("view tools")
        if self.planes.is_shown:
            self.planes.close()
        elif self.active.result is None or self.active.is_tiled:
            self._should_open_planes = self.active.dataset is not None
            self.active.reconstruct()
        else:
            self._open_planes()
        self._update_planes_button()

    def _open_planes(self) -> None:
        if self.active.result is not None and len(self.active.result.lazy.array) == 1:
            self.workspace.report("view tools", _SINGLE_SLICE)
        else:
            self.planes.open()

    def _on_reconstructed(self) -> None:
        if self._should_open_planes:
            self._open_planes()
        self.planes.update()
        if self._should_zoom:
            self.workspace.zoom_to(*(layer for layer in self.workspace.live if layer.visible))
        self._should_open_planes = False
        self._should_zoom = False

    def fit_object(self) -> None:
        self.active.estimate("Finding the object", self._zoom_soon, fit_object=True)

    def orient_object(self) -> None:
        self.active.estimate("Finding the object's axes", self._zoom_soon, orient_object=True)

    def _zoom_soon(self, _: Estimated) -> None:
        self._should_zoom = True

    def draw_box(self) -> None:
        self._ask_for_drag(_DRAG_BOX, self._on_drag)

    def straighten_edge(self) -> None:
        self._ask_for_drag(_DRAG_EDGE, self._on_edge_drag)

    def _ask_for_drag(self, request: Diagnostic, handler: DragHandler) -> None:
        if self.active.result is None or self.viewer.dims.ndisplay != 2:
            self.workspace.report("view tools", _NO_PLANE)
            return
        self.workspace.report("view tools", request)
        self._drag.start(handler)

    def _on_edge_drag(self, ends: np.ndarray, is_finished: bool) -> None:
        result = self.active.result
        if result is None or result.lazy.dataset is None:
            return
        if not is_finished:
            layers = [layer for layer in self.workspace.live if layer.visible]
            self._box_outline.draw(layers, ends[None, :, list(self.viewer.dims.displayed)])
            return
        self._box_outline.clear()
        self.workspace.clear_messages("view tools")
        start, end = (np.array(self._point_at(position), float) for position in ends)
        across = np.flatnonzero(np.isnan(end - start))
        if len(across) != 1:
            self.workspace.report("view tools", _TWO_PLANES)
            return
        axes = straightened(result.lazy.dataset.grid.axes, int(across[0]), end - start)
        self.active.edit(grid_rotation_deg=angles_of(axes))

    def _on_drag(self, ends: np.ndarray, is_finished: bool) -> None:
        result = self.active.result
        if result is None or result.lazy.dataset is None:
            return
        if is_finished:
            self._box_outline.clear()
            self.workspace.clear_messages("view tools")
            self._crop_grid(result.lazy.dataset.grid, ends)
            return
        (top, left), (bottom, right) = ends[:, list(self.viewer.dims.displayed)]
        corners = np.array([(top, left), (top, right), (bottom, right), (bottom, left)])
        sides = np.stack([corners, np.roll(corners, 1, axis=0)], axis=1)
        self._box_outline.draw([layer for layer in self.workspace.live if layer.visible], sides)

    def _crop_grid(self, grid: Grid, ends: np.ndarray) -> None:
        """Crop the grid to the dragged box. Across the box's plane, the grid keeps its extent."""
        start, end = (self._point_at(position) for position in ends)
        slices = []
        for axis, (one, other) in enumerate(zip(start, end, strict=True)):
            if one is None or other is None:
                slices.append(slice(None))
                continue
            indices = (np.sort([one, other]) - grid.origin[axis]) / grid.spacing[axis]
            first, last = np.rint(indices).clip(0, grid.shape[axis] - 1).astype(int)
            slices.append(slice(first, last + 1))
        box = grid[tuple(slices)]
        self._should_zoom = True
        self.active.edit(**box_keys(box))

    def _point_at(self, position: np.ndarray) -> list[float | None]:
        """Return the ``(z, y, x)`` of a position on the canvas, with None across its plane."""
        if self.planes.is_shown:
            return self.planes.point_at(tuple(position))
        dims = self.viewer.dims
        axes = range(dims.ndim - 3, dims.ndim)
        return [position[axis] if axis in dims.displayed else None for axis in axes]
