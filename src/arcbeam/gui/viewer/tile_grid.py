"""Volumes side by side in napari's grid, which links their slice and zoom."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from napari.layers import Layer, Shapes

from arcbeam.gui.logic.lazy_image import LazyImage
from arcbeam.gui.viewer.active_scan import ActiveScan, set_window
from arcbeam.gui.viewer.live_layer import LiveLayer


class TileGrid:
    def __init__(self, active: ActiveScan, on_line: Callable[[], None]) -> None:
        self.active, self.workspace, self.viewer = active, active.workspace, active.viewer
        self.live: dict[str, LiveLayer] = {}
        #: A grid cell shows only its own layers, so each tile has a copy of the profile's line.
        self.lines: list[Shapes] = []
        self.line: np.ndarray | None = None
        self._on_line, self._hidden, self._syncing = on_line, list[Layer](), False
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
            grid.enabled = False  # napari rebuilds the grid at every layer it gains or loses
        kept = [live.layer.contrast_limits for live in before.values() if not live.lazy.minus]
        self.live = {}
        for name, lazy in images.items():
            if (live := before.pop(name, None)) is not None:
                live.show(lazy)
            else:
                live = self._new_tile(name, lazy, tuple(kept[0]) if kept else window)
            self.live[name] = live
        self.workspace.remove(*(live.layer for live in before.values()))
        if changed:
            self.arrange()
            self.workspace.fit(*(live.layer for live in self.live.values()))

    def _new_tile(self, name: str, lazy: LazyImage, window: tuple[float, float]) -> LiveLayer:
        limit = (window[1] - window[0]) / 4
        window, colormap = ((-limit, limit), "RdBu_r") if lazy.minus else (window, "gray")
        live = LiveLayer(self.workspace, lazy, name=name, contrast_limits=window, colormap=colormap)
        layer = live.layer
        set_window(layer, window)
        layer.name_overlay.visible = True
        layer.events.contrast_limits.connect(lambda _: self._share_contrast(live))
        return live

    def _share_contrast(self, changed: LiveLayer) -> None:
        limits = changed.layer.contrast_limits
        for live in self.live.values():
            alike = bool(live.lazy.minus) == bool(changed.lazy.minus)
            if alike and live.layer.contrast_limits != limits:
                live.layer.contrast_limits = limits

    def arrange(self, with_lines: bool = False) -> None:
        layers, grid = self.viewer.layers, self.viewer.canvas.grid
        tiles = [live.layer for live in self.live.values()]
        grid.enabled = False
        if with_lines or self.lines:
            spare, self.lines = self.lines[len(tiles) :], self.lines[: len(tiles)]
            self.workspace.remove(*spare)
            self.lines += [self._new_line() for _ in tiles[len(self.lines) :]]
            tiles = [layer for pair in zip(tiles, self.lines, strict=True) for layer in pair]
            self._copy_line(None)
        if list(layers[: len(tiles)]) != tiles:
            for place, layer in enumerate(tiles):
                if layers.index(layer) != place:
                    layers.move(layers.index(layer), place)
        grid.stride, grid.shape, grid.enabled = 2 if self.lines else 1, (-1, -1), True

    def _new_line(self) -> Shapes:
        width = 2 * next(iter(self.live.values())).lazy.scale[-1]
        layer = self.workspace.add_plane(
            "shapes", None, name="profile line", ndim=2, edge_color="#ffd23f", edge_width=width
        )
        layer.events.data.connect(lambda _: self._take_line(layer))
        return layer

    def _take_line(self, layer: Layer) -> None:
        if not self._syncing and len(layer.data):
            self.line = np.array(layer.data[-1])[[0, -1]]
            # Later, as napari is still finishing the shape.
            self.workspace.gui_thread.post(lambda: self._copy_line(layer))

    def _copy_line(self, drawn: Shapes) -> None:
        self._syncing = True
        for layer in self.lines if self.line is not None else ():
            if layer is not drawn or len(layer.data) > 1:
                layer.data = []
                layer.add_lines([self.line])
        self._syncing = False
        self._on_line()

    def forget(self, layer: Layer) -> None:
        """A layer was removed, perhaps by the user."""
        names = [name for name, live in self.live.items() if live.layer is layer]
        if not names and layer not in self.lines:
            return
        for name in names:
            del self.live[name]
        self.lines = [line for line in self.lines if line is not layer]
        self.workspace.gui_thread.post(lambda: self.arrange() if self.live else self.close())

    def close(self) -> None:
        if not self.active.tiled:
            return
        layers = [*self.lines, *(live.layer for live in self.live.values())]
        self.live, self.lines, self.line, self.active.tiled = {}, [], None, False
        self.viewer.canvas.grid.enabled = False
        self.workspace.remove(*layers)
        self.viewer.canvas.grid.update(self._grid_before)
        for layer in self._hidden:
            if layer in self.viewer.layers:
                layer.visible = True
        self.workspace.fit()
