"""The two vertical planes through a point, folded out above and left of the slice."""

from collections.abc import Callable

import numpy as np
from napari.layers import Layer
from napari.utils.events import Event

from arcbeam.geometry.grid import Grid
from arcbeam.gui.logic.live.lazy_image import LazyImage
from arcbeam.gui.logic.live.samplers import VerticalPlane
from arcbeam.gui.viewer.active_scan import ActiveScan
from arcbeam.gui.viewer.internals import Lines
from arcbeam.gui.viewer.live_layer import LiveLayer
from arcbeam.gui.viewer.mouse_tools import on_click

#: The gap between the planes, as a share of the slice's width.
_GAP = 0.03
#: What the three planes share.
_LOOK = ("contrast_limits", "colormap", "gamma")
_NAMES = {1: "plane at one y", 2: "plane at one x"}


class ThreePlanes:
    """z is the viewer's own slider. `y` and `x` are the point's, in mm."""

    def __init__(self, active: ActiveScan, changed: Callable[[], None]) -> None:
        self.active, self.workspace, self.viewer = active, active.workspace, active.viewer
        self.changed, self.planes = changed, dict[int, LiveLayer]()
        self.y = self.x = 0.0
        self._layers: list[Layer] = []  # the slice's, and then the planes'
        self.crosshair = Lines(self.viewer, "#ffd23fb0")
        self._click = on_click(self._on_click)

    @property
    def is_shown(self) -> bool:
        return bool(self._layers)

    @property
    def _grid(self) -> Grid:
        assert self.active.result is not None and self.active.result.lazy.dataset is not None
        return self.active.result.lazy.dataset.grid

    def open(self) -> None:
        result, dims = self.active.result, self.viewer.dims
        if result is None or self.is_shown:
            return
        dims.ndisplay, dims.order = 2, tuple(range(dims.ndim))
        self.y, self.x = self._grid.center[1:]
        for axis, name in _NAMES.items():
            limits = {"contrast_limits": result.layer.contrast_limits}
            self.planes[axis] = LiveLayer(self.workspace, self._cut(axis), name=name, **limits)
        self._layers = [result.layer, *(live.layer for live in self.planes.values())]
        for layer in self._layers:
            layer.contrast_limits_range = result.layer.contrast_limits_range
            for name in _LOOK:
                getattr(layer.events, name).connect(self._share_look)
        self._share_from(result.layer)
        self.viewer.layers.selection.active = result.layer
        self.viewer.mouse_drag_callbacks.append(self._click)
        self.workspace.fit(*self._layers)
        self.draw_crosshair()
        self.changed()

    def close(self) -> None:
        if not self.is_shown:
            return
        (own, *planes), self._layers, self.planes = self._layers, [], {}
        for name in _LOOK:
            getattr(own.events, name).disconnect(self._share_look)
        self.viewer.mouse_drag_callbacks.remove(self._click)
        self.crosshair.draw([], None)
        self.workspace.remove(*planes)
        if own in self.viewer.layers:
            self.workspace.fit(own)
        self.changed()

    def forget(self, layer: Layer) -> None:
        if self.is_shown and layer in self._layers:
            self.workspace.gui_thread.post(self.close)

    def update(self) -> None:
        """After an edit, or a move of the point."""
        if self.active.result is None:
            return
        for axis, live in self.planes.items():
            if (lazy := self._cut(axis)).array.name != live.lazy.array.name:
                live.show(lazy)
        self.draw_crosshair()

    def _share_look(self, event: Event) -> None:
        self._share_from(event.source)

    def _share_from(self, source: Layer) -> None:
        for layer in self._layers:
            for name in _LOOK:
                if getattr(layer, name) != getattr(source, name):
                    setattr(layer, name, getattr(source, name))

    def _z_edges(self) -> tuple[float, float]:
        """Where the lowest slice is drawn: at this y above the slice, and at this x left of it."""
        grid = self._grid
        gap = _GAP * grid.shape[2] * grid.spacing[2] + grid.spacing[0]
        return grid.origin[1] - gap, grid.origin[2] - gap

    def _cut(self, axis: int) -> LazyImage:
        """z rises away from the slice."""
        assert self.active.result is not None
        grid, volume, (above, left) = self._grid, self.active.result.lazy, self._z_edges()
        (dz, dy, dx), (_, y, x) = grid.spacing, grid.origin
        if axis == 1:
            return VerticalPlane(volume, 1, int(np.abs(grid.y - self.y).argmin())).image(
                (-dz, dx), (above, x)
            )
        return VerticalPlane(volume, 2, int(np.abs(grid.x - self.x).argmin())).image(
            (dy, -dz), (y, left)
        )

    def point_at(self, position: tuple[float, ...]) -> list[float | None]:
        """The ``(z, y, x)`` that a place on the canvas tells, with None for what it does not."""
        (above, left), (y, x) = self._z_edges(), position[-2:]
        grid = self._grid
        if self.is_shown and y < (above + grid.origin[1]) / 2:
            return [grid.origin[0] + above - y, None, x]
        if self.is_shown and x < (left + grid.origin[2]) / 2:
            return [grid.origin[0] + left - x, y, None]
        return [None, y, x]

    def _on_click(self, position: tuple[float, ...]) -> None:
        if self.active.result is not None and self.workspace.shows_planes:
            self.go_to(*self.point_at(position))

    def go_to(self, z: float | None, y: float | None, x: float | None) -> None:
        grid = self._grid
        self.y = float(np.clip(self.y if y is None else y, grid.y[0], grid.y[-1]))
        self.x = float(np.clip(self.x if x is None else x, grid.x[0], grid.x[-1]))
        if z is not None:
            self.workspace.go_to_slice(grid, int(np.abs(grid.z - z).argmin()))
        self.update()

    def draw_crosshair(self) -> None:
        if not self.is_shown or self.active.result is None:
            return
        if not self.workspace.shows_planes:
            self.workspace.gui_thread.post(self.close)
            return
        grid, (above, left) = self._grid, self._z_edges()
        height, z = grid.z[-1] - grid.z[0], grid.z[self.workspace.slice_index(grid)] - grid.z[0]
        (top, bottom), (first, last) = grid.y[[0, -1]], grid.x[[0, -1]]
        segments = [
            [(above - height, self.x), (bottom, self.x)],
            [(self.y, left - height), (self.y, last)],
            [(above - z, first), (above - z, last)],
            [(top, left - z), (bottom, left - z)],
        ]
        self.crosshair.draw(self._layers[:1], np.array(segments))
