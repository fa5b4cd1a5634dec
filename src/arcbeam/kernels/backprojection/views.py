"""The views as the kernels take them, and where a tile of voxel columns falls on one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.vectors.simd import (
    LANES,
    Lanes,
    Pointer,
    arctan,
    clip,
    if_less,
    inline,
    load,
    splat,
    sqrt,
    store,
    truncate,
)

Floats = NDArray[np.float32]

#: A view's slots. From EDGES on are the cosine and sine of its cell's low and high edge.
COS, SIN, RADIUS, WEIGHT, HEIGHT, LOW, HIGH, FIRST, LAST, EDGES = range(10)
#: Where a tile's vectors are: its pixels' positions, and their chords' ends if it has any.
X, Y, FIRST_END, SECOND_END = (slot * LANES for slot in range(4))


class Frame(NamedTuple):
    """How a point maps onto the data. Columns and rows count in the padded layout."""

    radius: float
    column_center: float
    column_scale: float  #: columns per unit of tan γ, or of γ if curved
    last_column: float
    row_center: float
    row_scale: float  #: rows per unit of slope
    last_row: float  #: rows beyond 0 and this one repeat them
    slice_step: float
    rise: float  #: mm per radian of a helix whose π-intervals limit the views, or 0
    curved: float
    power: float  #: of one over the distance from the source: 0, 1 or 2
    parallel: float = 0  #: if so, the radius and the scales are only in the right proportions
    shear: float = 0  #: rows per mm toward the source, for parallel rays that are not level


class Sources(NamedTuple):
    """One entry per view."""

    angles: NDArray[np.floating]
    low: NDArray[np.floating]  #: the view's cell, on the same scale as the tiles' chord ends
    high: NDArray[np.floating]
    weights: NDArray[np.floating]
    heights: NDArray[np.floating]  #: of the slab's first slice above the source
    slice_weights: NDArray[np.floating] | None = None  #: [view, slice]
    radii: NDArray[np.floating] | None = None  #: if they are not the frame's


class Located(NamedTuple):
    """Where a tile's voxel columns fall on one view."""

    column: Lanes  #: the left one of the two that are blended
    left: Lanes  #: their weights
    right: Lanes
    row: Lanes  #: of slice 0
    step: Lanes  #: rows per slice


def chord_shares(
    first_end: Lanes, second_end: Lanes, low: Lanes, high: Lanes, clip: Callable[..., Lanes]
) -> tuple[Lanes, Lanes]:
    """ϖ₁ and ϖ₂: the shares of a view's cell that lie on each chord's arc (Wang, eq. 51).

    The kernel and `arc_weights` both run this, each with its own `clip`.
    """
    scale = np.float32(1) / (high - low)
    return clip((first_end - low) * scale, 0, 1), clip((high - second_end) * scale, 0, 1)


_chord_shares = inline(chord_shares)


def view_table(sources: Sources, frame: Frame) -> Floats:
    """``[view, slot]``."""
    views = np.zeros((len(sources.angles), EDGES + 4), np.float32)
    views[:, COS], views[:, SIN] = np.cos(sources.angles), np.sin(sources.angles)
    views[:, RADIUS] = frame.radius if sources.radii is None else sources.radii
    views[:, WEIGHT], views[:, HEIGHT] = sources.weights, sources.heights
    views[:, LOW], views[:, HIGH] = sources.low, sources.high
    if frame.rise:
        for offset, edge in enumerate((sources.low, sources.high)):
            views[:, LOW + offset] = edge - sources.angles
            views[:, EDGES + 2 * offset] = np.cos(edge)
            views[:, EDGES + 2 * offset + 1] = np.sin(edge)
    return views


def in_single_precision(frame: Frame) -> Frame:
    return Frame._make(np.array(frame, np.float32))


@inline
def is_left_out(points: Pointer) -> bool:
    """See `Tiles`."""
    return np.isnan(points[X])


@inline
def seen_from(x: Lanes, y: Lanes, cos: float, sin: float, radius: float) -> tuple[Lanes, Lanes]:
    """A point's depth along the central ray, and its distance across it."""
    return radius - x * cos - y * sin, y * cos - x * sin


@inline
def locate(points: Pointer, has_chords: bool, view: Pointer, frame: Frame) -> Located:
    x, y = load(points, X), load(points, Y)
    depth, across = seen_from(x, y, view[COS], view[SIN], view[RADIUS])
    if frame.curved:
        distance = sqrt(depth * depth + across * across)
        both = 1 / (distance * (distance + depth))
        near = both * (distance + depth)
        position = 2 * arctan(across * distance * both)
    else:
        depth = splat(frame.radius) if frame.parallel else depth
        near = 1 / depth
        position = across * near
    position = position * frame.column_scale + frame.column_center
    weight = if_less(0, depth, view[WEIGHT], 0)
    if frame.power >= 1:
        weight *= near
    if frame.power >= 2:
        weight *= near
    if has_chords:
        first_end, second_end = load(points, FIRST_END), load(points, SECOND_END)
        first, second = _chord_shares(first_end, second_end, view[LOW], view[HIGH], clip)
        weight *= (first + second) * 0.5
    weight = if_less(0, position, if_less(position, frame.last_column, weight, 0), 0)
    position = clip(position, 0, frame.last_column - np.float32(0.001))
    column = truncate(position)
    right = (position - column) * weight
    scale = near * frame.row_scale
    row = scale * view[HEIGHT] + frame.row_center
    if frame.shear:
        row += (x * view[COS] + y * view[SIN]) * frame.shear
    return Located(column, weight - right, right, row, scale * frame.slice_step)


@inline
def keep(notes: Pointer, first: int, vectors: tuple[Lanes, ...]) -> None:
    for index, values in enumerate(vectors):
        store(notes, (first + index) * LANES, values)
