"""The Shapes layer on which the user draws what is to be measured.

Shapes stay in place while the slice changes. So the layer has a single slice that is thicker than
the volume, and holds the shapes of one orientation. Those of the others wait until it is shown.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Layer, Shapes

from arcbeam.gui.logic.live.lazy_image import Placement
from arcbeam.gui.logic.measurements import Shape
from arcbeam.gui.viewer.volume_planes import displayed_axes
from arcbeam.gui.viewer.workspace import Workspace

NAME = "Measurements"
_COLOR = "#35e0c2"
#: The thickness of the layer's slice, as a multiple of the volume's size.
_THICKNESS = 1000
#: The width of the lines, in screen pixels.
_LINE_PIXELS = 2


class MeasureShapes:
    """`on_change` is called when a shape is added, moved, selected or removed, or the tool is."""

    def __init__(self, workspace: Workspace, on_change: Callable[..., None]) -> None:
        self.workspace = workspace
        self.viewer = workspace.viewer
        self.layer: Shapes = None
        self._on_change = on_change
        self._axes: tuple[int, ...] = ()  # Those of the layer's shapes.
        self._texts: list[str] = []
        self._waiting: dict[tuple[int, ...], list[Shape]] = {}

    @property
    def shapes(self) -> list[Shape]:
        layer = self.layer
        if layer is None:
            return []
        axes = list(self._axes)
        return [
            Shape(kind, tuple(map(tuple, (data * layer.scale + layer.translate)[:, axes].tolist())))
            for kind, data in zip(layer.shape_type, layer.data, strict=True)
        ]

    @property
    def selected(self) -> set[int]:
        return set() if self.layer is None else set(self.layer.selected_data)

    def select(self, index: int) -> None:
        if self.layer is not None:
            self.viewer.layers.selection.active = self.layer
            self.layer.mode = "select"
            self.layer.selected_data = {index}

    @property
    def tool(self) -> str:
        """napari's name for what the mouse does on the canvas."""
        is_active = self.layer is not None and self.viewer.layers.selection.active is self.layer
        return str(self.layer.mode) if is_active else "pan_zoom"

    def use_tool(self, mode: str, volume: Layer) -> None:
        """Let the mouse draw or move shapes over this volume."""
        if self.layer is None:
            self._add_layer(volume, [])
        self.layer.visible = True
        self.viewer.layers.selection.active = self.layer
        self.layer.mode = mode
        self.layer.current_edge_width = self._line_width()

    def put_tool_away(self, volume: Layer | None) -> None:
        """Let the mouse pan again, and select the volume, whose contrast can then be set."""
        if self.layer is None:
            return
        self.layer.mode = "pan_zoom"
        if volume is not None and self.viewer.layers.selection.active is self.layer:
            self.viewer.layers.selection.active = volume

    def follow(self, volume: Layer | None) -> None:
        """Show the shapes of the displayed orientation above this volume, if there is one."""
        axes = displayed_axes(self.workspace)
        if self.layer is not None and (axes != self._axes or volume is None):
            self._put_aside()
        if volume is None or axes is None:
            return
        if self.layer is None and self._waiting.get(axes):
            selected = self.viewer.layers.selection.active or volume
            self._add_layer(volume, self._waiting.pop(axes))
            self.viewer.layers.selection.active = selected
        if self.layer is None:
            return
        if self.layer.units[-1] != volume.units[-1]:
            self._put_aside()  # It was made for another volume.
            self.follow(volume)
            return
        layers = self.viewer.layers
        if layers[-1] is not self.layer and hasattr(layers[-1], "rgb"):
            layers.move(layers.index(self.layer), len(layers))

    def rescale(self, factor: float) -> None:
        """Keep the shapes on the object when all its lengths are multiplied by this factor."""
        self._put_aside()
        for shapes in self._waiting.values():
            for index, (kind, points) in enumerate(shapes):
                shapes[index] = Shape(kind, tuple((factor * a, factor * b) for a, b in points))

    def label(self, texts: list[str]) -> None:
        if self.layer is not None and texts != self._texts:
            self._texts = texts
            self.layer.text.string = {"array": texts, "default": ""}
            self.layer.refresh_text()

    def clear(self) -> None:
        self._put_aside()
        self._waiting.clear()

    def on_layer_removed(self, layer: Layer) -> None:
        if layer is self.layer:
            self.layer = None

    def _put_aside(self) -> None:
        layer = self.layer
        if layer is not None:
            self._waiting[self._axes] = self.shapes
            self.layer = None
            self.workspace.remove(layer)

    def _add_layer(self, volume: Layer, shapes: list[Shape]) -> None:
        self._axes = displayed_axes(self.workspace) or (1, 2)
        axes = list(self._axes)
        low, high = volume.extent.world
        step = max(np.abs(volume.scale))  # napari would give its sliders any finer step.
        scale = np.full(3, _THICKNESS * (step + max(high - low)))
        scale[axes] = step
        translate = (low + high) / 2
        translate[axes] = 0
        style: dict[str, Any] = {
            "ndim": 3,
            "name": NAME,
            "edge_color": _COLOR,
            "face_color": "transparent",
            "opacity": 1,
            "text": {"color": _COLOR, "size": 10, "anchor": "upper_left"},
        }
        placement = Placement(tuple(scale), tuple(translate))
        layer = self.workspace.add("shapes", None, placement, **style)
        layer.units = volume.units
        self.layer = layer
        self._texts = []
        for kind, points in shapes:
            data = np.zeros((len(points), 3))
            data[:, axes] = np.array(points) / step
            layer.add(data, shape_type=kind, edge_width=self._line_width())
        for event in (layer.events.data, layer.events.mode, layer.selected_data.events):
            event.connect(self._on_change)

    def _line_width(self) -> float:
        return float(_LINE_PIXELS / self.viewer.scene.camera.zoom / self.layer.scale.min())
