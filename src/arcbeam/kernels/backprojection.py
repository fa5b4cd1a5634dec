"""Voxel-driven backprojection.

A column of voxels keeps one detector column, one distance weight and one ϖ, and its
detector row is linear in z. So the geometry is worked out once per column and view, a tile at
a time, and the loop along z only samples.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.columns import Columns
from arcbeam.kernels.sampling import (
    bilinear,
    column_adder,
    neighbours,
    note_points,
    register_width,
    registers_needed,
)
from arcbeam.kernels.simd import (
    LANES,
    advance,
    arctan,
    clip,
    if_less,
    inline,
    kernel,
    largest,
    load,
    padded,
    pointer,
    splat,
    sqrt,
    store,
    truncate,
)
from arcbeam.kernels.tiles import THIN, Tiles

Floats = NDArray[np.float32]

_COS, _SIN, _WEIGHT, _HEIGHT, _LOW, _HIGH, _FIRST, _LAST, _EDGES = range(9)
_PI = np.float32(np.pi)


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


class Sources(NamedTuple):
    """One entry per view."""

    angles: NDArray[np.floating]
    low: NDArray[np.floating]  #: the view's cell, on the same scale as the tiles' chord ends
    high: NDArray[np.floating]
    weights: NDArray[np.floating]
    heights: NDArray[np.floating]  #: of the slab's first slice above the source
    slice_weights: NDArray[np.floating] | None = None  #: [view, slice]


def chord_shares(
    first_end: Any, second_end: Any, low: Any, high: Any, clip: Callable[..., Any]
) -> Any:
    """ϖ₁ and ϖ₂: the shares of a view's cell that lie on each chord's arc (Wang, eq. 51).

    The kernel and `arc_weights` both run this, each with its own `clip`.
    """
    scale = np.float32(1) / (high - low)
    return clip((first_end - low) * scale, 0, 1), clip((high - second_end) * scale, 0, 1)


_chord_shares = inline(chord_shares)


def backproject(
    sums: Floats,
    slices: int,
    tiles: Tiles,
    data: Columns,
    sources: Sources,
    frame: Frame,
    *,
    part: slice = slice(None),
    form: str | None = None,
) -> None:
    """Add the views in `data` to `sums`, for the tiles in `part`."""
    count, slice_weights = len(data), sources.slice_weights
    weighted = slice_weights is not None or frame.rise != 0
    table = np.zeros((count if weighted else 0, padded(slices)), np.float32)
    table[:, :slices] = 1 if slice_weights is None else slice_weights
    views = np.empty((count, _EDGES + 4), np.float32)
    views[:, _COS], views[:, _SIN] = np.cos(sources.angles), np.sin(sources.angles)
    views[:, _WEIGHT], views[:, _HEIGHT] = sources.weights, sources.heights
    views[:, _LOW], views[:, _HIGH] = sources.low, sources.high
    views[:, _FIRST], views[:, _LAST] = 0, slices
    if weighted:
        views[:, _FIRST] = np.argmax(table != 0, axis=1)
        views[:, _LAST] = table.shape[1] - np.argmax(table[:, ::-1] != 0, axis=1)
    if frame.rise:
        for offset, edge in enumerate((sources.low, sources.high)):
            views[:, _LOW + offset] = edge - sources.angles
            views[:, _EDGES + 2 * offset] = np.cos(edge)
            views[:, _EDGES + 2 * offset + 1] = np.sin(edge)
    width = register_width(form)
    run = (
        _across_tiles(width, slices == 1 and not weighted)
        if slices <= THIN
        else _along_z(width, weighted)
    )
    run(
        sums[part], tiles.points[part], data, views, table, Frame._make(np.array(frame, np.float32))
    )


@inline
def _seen_from(x: Any, y: Any, cos: float, sin: float, radius: float) -> Any:
    """A point's depth along the central ray, and its distance across it."""
    return radius - x * cos - y * sin, y * cos - x * sin


@inline
def _locate(points: Any, has_chords: bool, view: Any, frame: Frame) -> Any:
    """For a tile: the left column, both columns' weights, slice 0's row, and rows per slice."""
    x, y = load(points, 0), load(points, LANES)
    depth, across = _seen_from(x, y, view[_COS], view[_SIN], frame.radius)
    if frame.curved:
        distance = sqrt(depth * depth + across * across)
        both = 1 / (distance * (distance + depth))
        near = both * (distance + depth)
        position = 2 * arctan(across * distance * both)
    else:
        near = 1 / depth
        position = across * near
    position = position * frame.column_scale + frame.column_center
    weight = if_less(0, depth, view[_WEIGHT], 0)
    if frame.power >= 1:
        weight *= near
    if frame.power >= 2:
        weight *= near
    if has_chords:
        ends = load(points, 2 * LANES), load(points, 3 * LANES)
        first, second = _chord_shares(ends[0], ends[1], view[_LOW], view[_HIGH], clip)
        weight *= (first + second) * 0.5
    weight = if_less(0, position, if_less(position, frame.last_column, weight, 0), 0)
    position = clip(position, 0, frame.last_column - np.float32(0.001))
    column = truncate(position)
    right = (position - column) * weight
    scale = near * frame.row_scale
    row = scale * view[_HEIGHT] + frame.row_center
    return column, weight - right, right, row, scale * frame.slice_step


@inline
def _pi_ends(points: Any, view: Any, edge: int, frame: Frame) -> Any:
    """The slices whose π-interval starts, and ends, at one edge of the view's cell."""
    cos, sin = view[_EDGES + 2 * edge], view[_EDGES + 2 * edge + 1]
    depth, across = _seen_from(load(points, 0), load(points, LANES), cos, sin, frame.radius)
    square = depth * depth + across * across
    twice_gamma = 4 * arctan(across / (sqrt(square) + depth))
    along = square / (depth * (2 * frame.radius))  # the voxel's place on the chord, 0 to 1
    source = (view[_LOW + edge] * frame.rise - view[_HEIGHT]) / frame.slice_step
    along *= frame.rise / frame.slice_step
    return source + along * (_PI - twice_gamma), source - along * (_PI + twice_gamma)


@inline
def _pi_window(points: Any, view: Any, frame: Frame) -> Any:
    """Two ramps in the slice number, whose difference is the cell's share of the π-interval."""
    enter_low, leave_low = _pi_ends(points, view, np.intp(0), frame)
    enter, leave = _pi_ends(points, view, np.intp(1), frame)
    ramps = enter, 1 / (enter - enter_low), leave, 1 / (leave - leave_low)
    return ramps, ((leave_low, enter) if frame.rise > 0 else (enter, leave_low))


@inline
def _pi_share(index: Any, ramps: Any) -> Any:
    return clip((ramps[0] - index) * ramps[1], 0, 1) - clip((ramps[2] - index) * ramps[3], 0, 1)


@inline
def _by_slice(value: Any, index: Any, start: int, arguments: Any) -> Any:
    table, rise, ramps = arguments
    return value * (_pi_share(index, ramps) if rise else load(table, start))


_add_plain, _add_weighted = column_adder(), column_adder(_by_slice)


@cache
def _across_tiles(width: int, single: bool) -> Any:
    """The loop for thin slabs. `single`, one slice with no weights by z, is the usual case."""

    def run(
        sums: Floats, points: Floats, data: Columns, views: Floats, table: Floats, frame: Frame
    ) -> None:
        slices, has_chords = 1 if single else sums.shape[1], points.shape[1] > 2
        (_, columns, stride), helix = data.shape, not single and frame.rise != 0
        notes = np.empty((len(views), slices, 5, LANES), np.float32)
        for tile in range(len(points)):
            here = advance(pointer(points), tile * points.shape[1] * LANES)
            # Two short loops overlap better than one whose loads wait for a division.
            for v in range(len(views)):
                view = advance(pointer(views), v * views.shape[1])
                column, left, right, first, step = _locate(here, has_chords, view, frame)
                ramps = _pi_window(here, view, frame)[0] if helix else (step, step, step, step)
                for z in range(slices):
                    note = advance(pointer(notes), (v * slices + z) * 5 * LANES)
                    row, share = clip(first + step * z, 0, frame.last_row), splat(1)
                    if helix:
                        share = _pi_share(splat(z), ramps)
                    elif not single and len(table):
                        share = splat(table[v, z])
                    note_points(note, column, row)
                    _keep(note, np.intp(2), (left * share, right * share, row - truncate(row)))
            for z in range(slices):
                total = load(pointer(sums), (tile * slices + z) * LANES)
                for v in range(len(views)):
                    note = advance(pointer(notes), (v * slices + z) * 5 * LANES)
                    image = advance(pointer(data), v * columns * stride)
                    around = neighbours(width, image, stride, note, columns)
                    left, right = load(note, 2 * LANES), load(note, 3 * LANES)
                    total += bilinear(around, left, right, load(note, 4 * LANES))
                store(pointer(sums), (tile * slices + z) * LANES, total)

    return kernel(run)


@inline
def _keep(notes: Any, first: int, vectors: Any) -> None:
    for index, values in enumerate(vectors):
        store(notes, (first + index) * LANES, values)


@cache
def _along_z(width: int, weighted: bool) -> Any:
    # Only plain values are closed over: anything else would defeat Numba's disk cache.
    def run(
        sums: Floats, points: Floats, data: Columns, views: Floats, table: Floats, frame: Frame
    ) -> None:
        height, stride, has_chords = sums.shape[2], data.shape[2], points.shape[1] > 2
        notes = np.zeros((11, LANES), np.float32)
        for tile in range(len(points)):
            here = advance(pointer(points), tile * points.shape[1] * LANES)
            for v in range(len(views)):
                view = advance(pointer(views), v * views.shape[1])
                image = advance(pointer(data), v * data.shape[1] * stride)
                located = _locate(here, has_chords, view, frame)
                _keep(pointer(notes), np.intp(0), located)
                registers = registers_needed(width, largest(located[4]))
                span = int(view[_FIRST]) // LANES * LANES, int(view[_LAST])
                if weighted and frame.rise:
                    ramps, (lowest, highest) = _pi_window(here, view, frame)
                    reach = clip(lowest, 0, height), clip(highest + 1, 0, height)
                    _keep(pointer(notes), np.intp(5), ramps + reach)
                for i in range(LANES):
                    left, right = notes[1, i], notes[2, i]
                    if left + right == 0:
                        continue
                    if weighted and frame.rise:
                        span = int(notes[9, i]) // LANES * LANES, int(notes[10, i])
                    total = advance(pointer(sums), (tile * LANES + i) * height)
                    source = advance(image, int(notes[0, i]) * stride), stride, left, right
                    rows = notes[3, i], notes[4, i], frame.last_row
                    if weighted:
                        ramp = notes[5, i], notes[6, i], notes[7, i], notes[8, i]
                        extra = advance(pointer(table), v * height), frame.rise, ramp
                        _add_weighted(width, registers, (total, span, source, rows, extra))
                    else:
                        _add_plain(width, registers, (total, span, source, rows, None))

    return kernel(run)
