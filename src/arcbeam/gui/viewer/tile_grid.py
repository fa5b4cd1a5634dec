"""Volumes side by side in napari's grid, which links their slice and zoom."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from napari.layers import Layer

from arcbeam.gui.logic.live.lazy_image import LazyImage
from arcbeam.gui.viewer.active_scan import ActiveScan, set_contrast
from arcbeam.gui.viewer.internals import Lines
from arcbeam.gui.viewer.live_layer import LiveLayer
from arcbeam.gui.viewer.mouse_tools import DragTool


class TileGrid:
    def __init__(self, active: ActiveScan, on_line: Callable[[], None]) -> None:
        self.active, self.workspace, self.viewer = active, active.workspace, active.viewer
        self.live: dict[str, LiveLayer] = {}
        #: The profile's two ends as ``(y, x)`` in mm. It is drawn on every tile.
        self.line: np.ndarray | None = None
        self._drawn, self._drag = Lines(self.viewer, "#ffd23f"), DragTool(self.viewer)
        self._on_line, self._hidden = on_line, list[Layer]()
        self._is_sideways = False
        self._grid_before: dict[str, Any] = {}

    def show(self, images: Mapping[str, LazyImage], window: tuple[float, float]) -> None:
        """Tiles that are there already are updated in place."""
        fresh, grid = not self.active.tiled, self.viewer.canvas.grid
        if fresh:
            self._hidden = [layer for layer in self.viewer.layers if layer.visible]
            self._grid_before = {
                name: getattr(grid, name) for name in ("enabled", "stride", "shape")
            }
            for layer in self._hidden:
                layer.visible = False
            self.active.tiled = True
        before, changed = self.live, list(images) != list(self.live)
        if changed:
            self._drawn.draw([], None)
            grid.enabled = False  # napari rebuilds the grid at every layer it gains or loses
        kept = [
            live.layer.contrast_limits for live in before.values() if not live.lazy.difference_of
        ]
        self.live = {}
        for name, lazy in images.items():
            if (live := before.pop(name, None)) is not None:
                live.show(lazy)
            else:
                live = self._new_tile(name, lazy, tuple(kept[0]) if kept else window)
            self.live[name] = live
        self.workspace.remove(*(live.layer for live in before.values()))
        self.workspace.pictures.resume()
        if changed:
            self.arrange()
            self.workspace.fit(*(live.layer for live in self.live.values()))

    def _new_tile(self, name: str, lazy: LazyImage, window: tuple[float, float]) -> LiveLayer:
        limit = (window[1] - window[0]) / 4
        window, colormap = ((-limit, limit), "RdBu_r") if lazy.difference_of else (window, "gray")
        live = LiveLayer(self.workspace, lazy, name=name, contrast_limits=window, colormap=colormap)
        layer = live.layer
        set_contrast(layer, window)
        layer.name_overlay.visible = True
        layer.events.contrast_limits.connect(lambda _: self._share_contrast(live))
        return live

    def _share_contrast(self, changed: LiveLayer) -> None:
        limits = changed.layer.contrast_limits
        for live in self.live.values():
            alike = bool(live.lazy.difference_of) == bool(changed.lazy.difference_of)
            if alike and live.layer.contrast_limits != limits:
                live.layer.contrast_limits = limits

    def arrange(self) -> None:
        layers, grid = self.viewer.layers, self.viewer.canvas.grid
        tiles = [live.layer for live in self.live.values()]
        self._drawn.draw([], None)
        grid.enabled = False
        if list(layers[: len(tiles)]) != tiles:
            for place, layer in enumerate(tiles):
                if layers.index(layer) != place:
                    layers.move(layers.index(layer), place)
        grid.stride, grid.shape, grid.enabled = 1, (-1, -1), True
        self.draw_line()

    def show_side(self, wanted: bool) -> None:
        """The vertical plane through the tiles' middle, or their slices again."""
        dims, layers = self.viewer.dims, [live.layer for live in self.live.values()]
        self._is_sideways = wanted
        *others, z, y, x = range(dims.ndim)
        dims.update({"ndisplay": 2, "order": (*others, y, z, x) if wanted else (*others, z, y, x)})
        if wanted and layers:
            dims.set_point(y, layers[0].extent.world[:, -2].mean())
        self.workspace.fit(*layers)

    def ask_for_line(self) -> None:
        self._drag.start(self._follow_line)

    def _follow_line(self, ends: np.ndarray, is_over: bool) -> None:
        self.line = ends[:, -2:]
        self.draw_line()
        if is_over:
            self._on_line()

    def draw_line(self) -> None:
        is_seen = self.line is not None and self.workspace.shows_planes
        self._drawn.draw(
            [live.layer for live in self.live.values()], self.line if is_seen else None
        )

    def forget(self, layer: Layer) -> None:
        """A layer was removed, perhaps by the user."""
        names = [name for name, live in self.live.items() if live.layer is layer]
        if not names:
            return
        for name in names:
            del self.live[name]
        self.workspace.gui_thread.post(lambda: self.arrange() if self.live else self.close())

    def close(self) -> None:
        if not self.active.tiled:
            return
        if self._is_sideways:
            self.show_side(False)
        layers = [live.layer for live in self.live.values()]
        self.live, self.line, self.active.tiled = {}, None, False
        self._drag.stop()
        self.draw_line()
        self.viewer.canvas.grid.enabled = False
        self.workspace.remove(*layers)
        self.viewer.canvas.grid.update(self._grid_before)
        for layer in self._hidden:
            if layer in self.viewer.layers:
                layer.visible = True
        self.workspace.fit()
        self.active.untiled.emit()
