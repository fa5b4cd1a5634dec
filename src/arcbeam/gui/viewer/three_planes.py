"""Orthogonal views: the two vertical planes through a point, shown above and left of the slice."""

from collections.abc import Callable

import numpy as np
from napari.layers import Layer
from napari.utils.events import Event

from arcbeam.geometry.grid import Grid
from arcbeam.gui.logic.live.lazy_image import LazyImage
from arcbeam.gui.logic.live.samplers import VerticalPlane
from arcbeam.gui.viewer.active_scan import ActiveScan
from arcbeam.gui.viewer.canvas_axes import ZOOM_FOR_AXES, Axis, CanvasAxes
from arcbeam.gui.viewer.internals import LineOverlay
from arcbeam.gui.viewer.live_layer import LiveLayer
from arcbeam.gui.viewer.mouse_tools import on_click

#: The gap between the planes, as a fraction of the slice's width.
_GAP = 0.03
#: The layer properties that are kept equal in all three planes.
_LINKED_PROPERTIES = ("contrast_limits", "colormap", "gamma")
#: The layers' names, by the axis that is fixed.
_NAMES = {1: "XZ plane", 2: "YZ plane"}


class ThreePlanes:
    """The planes through the point (`y`, `x`), in the volume. Its z is the viewer's z slider.

    `on_toggle` is called when the planes appear or disappear.
    """

    def __init__(self, active: ActiveScan, on_toggle: Callable[[], None]) -> None:
        self.active = active
        self.workspace = active.workspace
        self.viewer = active.viewer
        self.on_toggle = on_toggle
        self.planes: dict[int, LiveLayer] = {}
        self.y = 0.0
        self.x = 0.0
        self.crosshair = LineOverlay(self.viewer, "#ffd23fb0")
        self.axes = CanvasAxes(self.viewer)
        self._layers: list[Layer] = []  # The slice's layer comes first.
        self._click_callback = on_click(self._on_click)

    @property
    def is_shown(self) -> bool:
        return bool(self._layers)

    @property
    def _grid(self) -> Grid:
        assert self.active.result is not None and self.active.result.lazy.dataset is not None
        return self.active.result.lazy.dataset.grid

    def open(self) -> None:
        result = self.active.result
        if result is None or self.is_shown:
            return
        dims = self.viewer.dims
        dims.ndisplay = 2
        dims.order = tuple(range(dims.ndim))
        self.y, self.x = self._grid.center[1:]
        limits = result.layer.contrast_limits
        for axis, name in _NAMES.items():
            lazy = self._plane_image(axis)
            self.planes[axis] = LiveLayer(self.workspace, lazy, name=name, contrast_limits=limits)
        self._layers = [result.layer, *(live.layer for live in self.planes.values())]
        for layer in self._layers:
            layer.contrast_limits_range = result.layer.contrast_limits_range
            for name in _LINKED_PROPERTIES:
                getattr(layer.events, name).connect(self._on_property_changed)
        self._copy_properties_from(result.layer)
        self.viewer.layers.selection.active = result.layer
        self.viewer.mouse_drag_callbacks.append(self._click_callback)
        self.workspace.zoom_to(*self._layers)
        self.viewer.scene.camera.zoom *= ZOOM_FOR_AXES
        self.draw_crosshair()
        self.on_toggle()

    def close(self) -> None:
        if not self.is_shown:
            return
        slice_layer, *plane_layers = self._layers
        self._layers = []
        self.planes = {}
        for name in _LINKED_PROPERTIES:
            getattr(slice_layer.events, name).disconnect(self._on_property_changed)
        self.viewer.mouse_drag_callbacks.remove(self._click_callback)
        self.crosshair.clear()
        self.axes.clear()
        self.workspace.remove(*plane_layers)
        if slice_layer in self.viewer.layers:
            self.workspace.zoom_to(slice_layer)
        self.on_toggle()

    def on_layer_removed(self, layer: Layer) -> None:
        if layer in self._layers:
            self.workspace.gui_thread.post(self.close)

    def update(self) -> None:
        """Show the current planes, after an edit of the settings or a move of the point."""
        if self.active.result is None:
            return
        for axis, live in self.planes.items():
            lazy = self._plane_image(axis)
            if lazy.array.name != live.lazy.array.name:
                live.show(lazy)
        self.draw_crosshair()

    def rescale(self, factor: float) -> None:
        """Keep the point on the object when all its lengths are multiplied by this factor."""
        self.y *= factor
        self.x *= factor

    def _on_property_changed(self, event: Event) -> None:
        self._copy_properties_from(event.source)

    def _copy_properties_from(self, source: Layer) -> None:
        for layer in self._layers:
            for name in _LINKED_PROPERTIES:
                if getattr(layer, name) != getattr(source, name):
                    setattr(layer, name, getattr(source, name))

    def _lowest_slice_at(self) -> tuple[float, float]:
        """Return where the lowest slice is drawn: its y in the XZ plane, and its x in the YZ plane.

        From there, z increases away from the slice.
        """
        grid = self._grid
        gap = _GAP * grid.shape[2] * grid.spacing[2] + grid.spacing[0]
        return grid.origin[1] - gap, grid.origin[2] - gap

    def _plane_image(self, axis: int) -> LazyImage:
        assert self.active.result is not None
        volume = self.active.result.lazy
        grid = self._grid
        above, left = self._lowest_slice_at()
        dz, dy, dx = grid.spacing
        if axis == 1:
            index = int(np.abs(grid.y - self.y).argmin())
            return VerticalPlane(volume, 1, index).image((-dz, dx), (above, grid.origin[2]))
        index = int(np.abs(grid.x - self.x).argmin())
        return VerticalPlane(volume, 2, index).image((dy, -dz), (grid.origin[1], left))

    def point_at(self, position: tuple[float, ...]) -> list[float | None]:
        """Return the ``(z, y, x)`` of a position on the canvas, with None across its plane."""
        grid = self._grid
        above, left = self._lowest_slice_at()
        y, x = position[-2:]
        if self.is_shown and y < (above + grid.origin[1]) / 2:
            return [grid.origin[0] + above - y, None, x]
        if self.is_shown and x < (left + grid.origin[2]) / 2:
            return [grid.origin[0] + left - x, y, None]
        return [None, y, x]

    def _on_click(self, position: tuple[float, ...]) -> None:
        if self.active.result is not None and self.workspace.shows_slices:
            self.go_to(*self.point_at(position))

    def go_to(self, z: float | None, y: float | None, x: float | None) -> None:
        """Move the point. A coordinate that is None stays as it is."""
        grid = self._grid
        self.y = float(np.clip(self.y if y is None else y, grid.y[0], grid.y[-1]))
        self.x = float(np.clip(self.x if x is None else x, grid.x[0], grid.x[-1]))
        if z is not None:
            self.workspace.go_to_slice(grid, int(np.abs(grid.z - z).argmin()))
        self.update()

    def draw_crosshair(self) -> None:
        if not self.is_shown or self.active.result is None:
            return
        if not self.workspace.shows_slices:
            self.workspace.gui_thread.post(self.close)
            return
        grid = self._grid
        above, left = self._lowest_slice_at()
        height = grid.z[-1] - grid.z[0]
        z = grid.z[self.workspace.slice_index(grid)] - grid.z[0]
        segments = [
            [(above - height, self.x), (grid.y[-1], self.x)],
            [(self.y, left - height), (self.y, grid.x[-1])],
            [(above - z, grid.x[0]), (above - z, grid.x[-1])],
            [(grid.y[0], left - z), (grid.y[-1], left - z)],
        ]
        self.crosshair.draw(self._layers[:1], np.array(segments))
        self.axes.draw(self._layers[0], self._axes())

    def _axes(self) -> list[Axis]:
        """Return the axes below the slice and the YZ plane, and beside it and the XZ plane."""
        grid = self._grid
        unit = self.workspace.length_unit
        above, left = self._lowest_slice_at()
        z, y, x = ((float(places[0]), float(places[-1])) for places in (grid.z, grid.y, grid.x))
        height = z[1] - z[0]
        bottom = y[1] + grid.spacing[1]
        right = x[1] + grid.spacing[2]
        return [
            Axis(((bottom, x[0]), (bottom, x[1])), x, f"x ({unit})"),
            Axis(((y[0], right), (y[1], right)), y, f"y ({unit})"),
            Axis(((bottom, left), (bottom, left - height)), z, f"z ({unit})"),
            Axis(((above, right), (above - height, right)), z, f"z ({unit})"),
        ]
