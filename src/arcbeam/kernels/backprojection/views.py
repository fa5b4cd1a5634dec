"""The views in the form that the kernels take, and the projection of a tile onto a view."""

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

#: The fields of a view. From EDGES on come the cosine and sine of its cell's low and high edge.
COS, SIN, RADIUS, WEIGHT, HEIGHT, LOW, HIGH, FIRST, LAST, EDGES = range(10)
#: The offsets of a tile's vectors: its pixels' positions, and their chord ends if it has any.
X, Y, FIRST_END, SECOND_END = (slot * LANES for slot in range(4))


class Frame(NamedTuple):
    """The constants that map a point onto the data. Columns and rows are in the padded layout."""

    radius: float
    column_center: float
    column_scale: float  #: Columns per unit of tan γ, or of γ on a curved detector.
    last_column: float
    row_center: float
    row_scale: float  #: Rows per unit of slope.
    last_row: float  #: Rows are clamped between 0 and this one.
    slice_step: float
    rise: float  #: The rise in mm per radian of a helix whose π-intervals limit the views, or 0.
    curved: float
    power: float  #: The power of the inverse distance weight: 0, 1 or 2.
    #: If it is set, only the ratios of the scales to the radius have a meaning.
    parallel: float = 0
    shear: float = 0  #: Rows per mm toward the source, for sloping parallel rays.


class Sources(NamedTuple):
    """The position and weight of the source in each view."""

    angles: NDArray[np.floating]
    low: NDArray[np.floating]  #: The view's angular cell, on the scale of the tiles' chord ends.
    high: NDArray[np.floating]
    weights: NDArray[np.floating]
    heights: NDArray[np.floating]  #: The height of the slab's first slice above the source.
    slice_weights: NDArray[np.floating] | None = None  #: [view, slice]
    radii: NDArray[np.floating] | None = None  #: None uses the frame's radius.


class Located(NamedTuple):
    """The projection of a tile's voxel columns onto one view."""

    column: Lanes  #: The left one of the two detector columns that are blended.
    left: Lanes  #: The weights of the two columns.
    right: Lanes
    row: Lanes  #: The detector row of slice 0.
    step: Lanes  #: Rows per slice.


def chord_fractions(
    first_end: Lanes, second_end: Lanes, low: Lanes, high: Lanes, clip: Callable[..., Lanes]
) -> tuple[Lanes, Lanes]:
    """Return ϖ₁ and ϖ₂: the fractions of a view's cell on each chord's arc (Wang et al., eq. 51).

    Both the kernel and `arc_weights` run this function, each with its own `clip`.
    """
    scale = np.float32(1) / (high - low)
    return clip((first_end - low) * scale, 0, 1), clip((high - second_end) * scale, 0, 1)


_chord_fractions = inline(chord_fractions)


def view_table(sources: Sources, frame: Frame) -> Floats:
    """Return the views' fields as a float32 ``[view, field]`` array."""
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
def is_masked(points: Pointer) -> bool:
    """Return whether a tile is masked; see `Tiles`."""
    return np.isnan(points[X])


@inline
def seen_from(x: Lanes, y: Lanes, cos: float, sin: float, radius: float) -> tuple[Lanes, Lanes]:
    """Return a point's depth along the central ray, and its distance from that ray."""
    return radius - x * cos - y * sin, y * cos - x * sin


@inline
def locate(points: Pointer, has_chords: bool, view: Pointer, frame: Frame) -> Located:
    """Project a tile's voxel columns onto one view, and compute their weights."""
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
        first, second = _chord_fractions(first_end, second_end, view[LOW], view[HIGH], clip)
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
def store_vectors(scratch: Pointer, first: int, vectors: tuple[Lanes, ...]) -> None:
    """Store vectors in consecutive slots of scratch space, from slot `first` on."""
    for index, values in enumerate(vectors):
        store(scratch, (first + index) * LANES, values)
