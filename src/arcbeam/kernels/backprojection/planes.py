"""The geometry of factorized backprojection: a block's plane and lines, and the maps onto them.

A *source* here is an array of four numbers: x, y, the height of the slab's first slice above the
source, and the fraction of a sample by which its samples are shifted.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.backprojection.views import COS, HEIGHT, RADIUS, SIN, Frame
from arcbeam.kernels.vectors.simd import Lanes, Pointer, inline, splat, truncate

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]

_X, _Y, _ABOVE, _SHIFT = range(4)
#: The number of extra samples at each end: one for sharpening, and one spare.
MARGIN = 2


class Planes(NamedTuple):
    """The sample spacing of the planes, in mm."""

    across: float
    up: float
    #: The height of the slab's first slice above the volume's first, to which the samples are
    #: aligned.
    bottom: float


class Chords(NamedTuple):
    """The terms of the chord ends. Each is an offset minus twice the fan angle from a source."""

    first_source: float
    second_source: float
    first_offset: float
    second_offset: float
    radius: float  #: It is infinite for a parallel beam.


class Facing(NamedTuple):
    """A source as seen from the center of a block."""

    x: float  #: x and y are the unit vector toward the source.
    y: float
    nearness: float  #: The inverse of the distance to the source.
    deep: float  #: The block's extent toward the source, as a fraction of that distance.


class Line(NamedTuple):
    """The horizontal samples across a block, for one group of views."""

    facing: Facing
    left: float  #: The first column, in samples from the block's center.
    columns: int


class Plane(NamedTuple):
    """The vertical samples of a block, for one supergroup."""

    facing: Facing
    above: float
    low: float  #: The first row, in samples from the slab's first slice.
    rows: int


@inline
def middle_of(bounds: Floats) -> tuple[float, float]:
    return (bounds[0, 0] + bounds[1, 0]) / 2, (bounds[0, 1] + bounds[1, 1]) / 2


@inline
def _facing(bounds: Floats, source: Doubles, frame: Frame) -> Facing:
    x, y = middle_of(bounds)
    distance = np.sqrt((source[_X] - x) ** 2 + (source[_Y] - y) ** 2)
    cos, sin = (source[_X] - x) / distance, (source[_Y] - y) / distance
    nearness = 0.0 if frame.parallel else 1 / distance
    reach = abs(cos) * (bounds[1, 0] - x) + abs(sin) * (bounds[1, 1] - y)
    return Facing(cos, sin, nearness, nearness * reach)


@inline
def line_for(bounds: Floats, source: Doubles, frame: Frame, planes: Planes) -> Line:
    """Return the line that faces `source` and covers the block with these bounds."""
    facing, (x, y) = _facing(bounds, source, frame), middle_of(bounds)
    wide = abs(facing.y) * (bounds[1, 0] - x) + abs(facing.x) * (bounds[1, 1] - y)
    reach = wide / (1 - facing.deep) / planes.across
    left = np.floor(-reach - source[_SHIFT]) - 1 + source[_SHIFT]
    return Line(facing, left, int(reach - left) + 3)


@inline
def plane_for(bounds: Floats, source: Doubles, slices: int, frame: Frame, planes: Planes) -> Plane:
    """Return the plane that faces `source` and covers the block's slices."""
    facing, thickness = _facing(bounds, source, frame), (slices - 1) * frame.slice_step
    # A voxel in front of the plane projects farther from the source's height.
    least, most = 1 / (1 + facing.deep) - 1, 1 / (1 - facing.deep) - 1
    first, last = source[_ABOVE], source[_ABOVE] + thickness
    lowest, highest = min(first * least, first * most), thickness + max(last * least, last * most)
    origin = source[_SHIFT] - planes.bottom / planes.up
    low = np.floor(lowest / planes.up - origin + 1e-6) - MARGIN + origin
    return Plane(facing, first, low, int(highest / planes.up - low) + 1 + MARGIN)


@inline
def _growth(x: Lanes, y: Lanes, facing: Facing) -> Lanes:
    """Return the magnification of points onto the plane, minus 1."""
    before = (x * facing.x + y * facing.y) * facing.nearness
    return before / (1 - before)


@inline
def on_line(
    x: Lanes, y: Lanes, line: Line, frame: Frame, planes: Planes
) -> tuple[Lanes, Lanes, Lanes]:
    """Project pixels onto a line. Return the column to their left, and the two columns' weights.

    `x` and `y` are relative to the block's center.
    """
    ratio = _growth(x, y, line.facing) + 1
    position = (y * line.facing.x - x * line.facing.y) * ratio * (1 / planes.across) - line.left
    weight = ratio * ratio if frame.power == 2 else ratio if frame.power else splat(1)
    column = truncate(position)
    right = (position - column) * weight
    return column, weight - right, right


@inline
def on_plane(x: Lanes, y: Lanes, plane: Plane, frame: Frame, planes: Planes) -> tuple[Lanes, Lanes]:
    """Project pixels onto a plane. Return the row of their first slice, and the rows per slice."""
    growth = _growth(x, y, plane.facing)
    row = growth * (plane.above / planes.up) - plane.low
    return row, (growth + 1) * (frame.slice_step / planes.up)


@inline
def on_detector(
    columns: Lanes,
    view: Pointer,
    middle: tuple[float, float],
    plane: Plane,
    frame: Frame,
    planes: Planes,
) -> tuple[Lanes, Lanes]:
    """Return the detector row of the plane's first row, and the detector rows per plane row."""
    facing = plane.facing
    ahead = facing.x * view[COS] + facing.y * view[SIN]
    aside = facing.x * view[SIN] - facing.y * view[COS]
    distance = view[RADIUS] * ahead - facing.x * middle[0] - facing.y * middle[1]
    slope = (columns - frame.column_center) * (1 / frame.column_scale)
    if frame.parallel:
        near = splat(1 / frame.radius)
    elif frame.curved:
        near = _cosine(slope - np.arctan2(aside, ahead)) * (1 / distance)
    else:
        near = (slope * aside + ahead) * (1 / distance)
    scale = near * frame.row_scale
    return scale * (view[HEIGHT] + plane.low * planes.up) + frame.row_center, scale * planes.up


@inline
def _cosine(angle: Lanes) -> Lanes:
    """Return the cosine, accurate to 10⁻⁷ for angles within half a radian."""
    square = angle * angle
    return 1 + square * (square * (1 / 24 - square * (1 / 720)) - 0.5)
