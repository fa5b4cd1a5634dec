"""Axes with ticks and labels, drawn on the canvas below and to the right of images."""

import math
from typing import NamedTuple

import numpy as np
from napari import Viewer
from napari.layers import Layer

from arcbeam.gui.viewer.internals import LineOverlay, TextOverlay

#: Zooming out by this factor from a view that fills the canvas leaves room for the labels.
ZOOM_FOR_AXES = 0.9
#: A gray that is visible in both themes.
_COLOR = "#8a8f98"
#: The length of a tick, as a fraction of the longest axis.
_TICK = 0.015
_MAX_TICKS = 5
#: A label below an axis is about this number of screen pixels wide, and one beside it this high.
_LABEL_WIDTH = 45
_LABEL_HEIGHT = 30


class Axis(NamedTuple):
    """An axis along the bottom or the right edge of an image."""

    ends: tuple[tuple[float, float], tuple[float, float]]  #: World positions, as ``(y, x)``.
    values: tuple[float, ...]  #: What it reads at equal steps from end to end, in ascending order.
    title: str
    suffix: str = ""  #: It follows each number.

    @property
    def length(self) -> float:
        return math.dist(*self.ends)

    def point_at(self, value: float) -> np.ndarray:
        fraction = np.interp(value, self.values, np.linspace(0, 1, len(self.values)))
        start, end = np.array(self.ends)
        return np.asarray(start + fraction * (end - start))


def round_values(low: float, high: float, most: int, is_degrees: bool = False) -> list[float]:
    """Return up to about `most` round numbers from `low` to `high`, and at least two."""
    least_step = (high - low) / most
    decade = 10.0 ** math.floor(math.log10(least_step))
    steps = [decade * factor for factor in (1, 2, 5, 10)]
    if is_degrees and least_step > 10:
        steps = [15, 30, 45, 90, 180, 360 * math.ceil(least_step / 360)]
    step = next(step for step in steps if step >= least_step)
    counts = range(math.ceil(low / step), math.floor(high / step) + 1)
    if len(counts) < 2:  # One number would not show the axis's direction.
        return round_values(low, high, most + 1, is_degrees)
    return [step * count for count in counts]


class CanvasAxes:
    def __init__(self, viewer: Viewer) -> None:
        self.viewer = viewer
        self.axes: list[Axis] = []
        self._ticks = LineOverlay(viewer, _COLOR)
        self._below = TextOverlay(viewer, color=_COLOR, anchor_y="bottom")
        self._beside = TextOverlay(viewer, color=_COLOR, anchor_x="left")
        self._upright = TextOverlay(viewer, color=_COLOR, anchor_y="bottom", rotation=-90)

    def draw(self, layer: Layer, axes: list[Axis]) -> None:
        """Draw these axes in the layer's scene, with as many labels as fit at the present zoom."""
        axes = [axis for axis in axes if axis.values[0] < axis.values[-1]]
        if axes == self.axes:
            return
        if not axes:
            self.clear()
            return
        self.axes = axes
        tick_length = _TICK * max(axis.length for axis in axes)
        segments = []
        below: list[tuple[np.ndarray, str]] = []
        beside: list[tuple[np.ndarray, str]] = []
        upright: list[tuple[np.ndarray, str]] = []
        for axis in axes:
            is_horizontal = axis.ends[0][0] == axis.ends[1][0]
            tick = tick_length * np.array((1, 0) if is_horizontal else (0, 1))
            labels = below if is_horizontal else beside
            room = axis.length * self.viewer.scene.camera.zoom
            fitting = int(room / (_LABEL_WIDTH if is_horizontal else _LABEL_HEIGHT))
            most = min(max(fitting, 1), _MAX_TICKS)
            segments.append(np.array(axis.ends))
            for value in round_values(axis.values[0], axis.values[-1], most, axis.suffix == "°"):
                point = axis.point_at(value)
                segments.append(np.array([point, point + tick]))
                labels.append((point + 1.5 * tick, f"{value:g}{axis.suffix}"))
            # Empty lines keep a title clear of the numbers at any zoom.
            middle = np.mean(axis.ends, axis=0) + 1.5 * tick
            if is_horizontal:
                below.append((middle, f" \n{axis.title}"))
            else:
                upright.append((middle, f" \n \n{axis.title}"))
        self._ticks.draw([layer], np.array(segments))
        self._below.draw(layer, below)
        self._beside.draw(layer, beside)
        self._upright.draw(layer, upright)

    def clear(self) -> None:
        if self.axes:
            self.axes = []
            for overlay in (self._ticks, self._below, self._beside, self._upright):
                overlay.clear()
