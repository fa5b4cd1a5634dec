"""Voxel-driven backprojection.

A column of voxels keeps one detector column, one distance weight and one ϖ, and its
detector row is linear in z. So the geometry is worked out once per column and view, a tile at
a time, and the loop along z only samples.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.backprojection.parallel import backproject_parallel
from arcbeam.kernels.backprojection.tiles import THIN, Tiles
from arcbeam.kernels.columns import Columns
from arcbeam.kernels.vectors.sampling import (
    ColumnPair,
    RowWalk,
    bilinear,
    column_adder,
    neighbours,
    note_points,
    register_width,
    registers_needed,
)
from arcbeam.kernels.vectors.simd import (
    LANES,
    Lanes,
    Pointer,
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

Floats = NDArray[np.float32]

#: A view's slots. From _EDGES on are the cosine and sine of its cell's low and high edge.
_COS, _SIN, _RADIUS, _WEIGHT, _HEIGHT, _LOW, _HIGH, _FIRST, _LAST, _EDGES = range(10)
#: Where a tile's vectors are: its pixels' positions, and their chords' ends if it has any.
_X, _Y, _FIRST_END, _SECOND_END = (slot * LANES for slot in range(4))
#: The vectors that the loop along z notes for a tile: `Located`, `Ramps` and the slices reached.
_COLUMN, _LEFT, _RIGHT, _ROW, _STEP = range(5)
_ENTER, _PER_ENTER, _LEAVE, _PER_LEAVE, _LOWEST, _HIGHEST, _TILE_NOTES = range(5, 12)
#: Those that the loop across tiles notes for a slice, after the two of `note_points`.
_LEFT_SHARE, _RIGHT_SHARE, _FRACTION, _SLICE_NOTES = range(2, 6)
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
    parallel: float = 0  #: if so, the radius and the scales are only in the right proportions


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


class Ramps(NamedTuple):
    """Two ramps in the slice number, whose difference is a cell's share of the π-interval."""

    enter: Lanes
    per_enter: Lanes
    leave: Lanes
    per_leave: Lanes


class SliceWeights(NamedTuple):
    """A view's weight by slice: from `ramps` if the helix has a `rise`, and else from `table`."""

    table: Pointer
    rise: float
    ramps: Ramps


def chord_shares(
    first_end: Lanes, second_end: Lanes, low: Lanes, high: Lanes, clip: Callable[..., Lanes]
) -> tuple[Lanes, Lanes]:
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
    if frame.parallel:
        _parallel(sums[part], slices, tiles.points[part], data, sources, frame, form)
        return
    count, slice_weights = len(data), sources.slice_weights
    weighted = slice_weights is not None or frame.rise != 0
    table = np.zeros((count if weighted else 0, padded(slices)), np.float32)
    table[:, :slices] = 1 if slice_weights is None else slice_weights
    views = np.empty((count, _EDGES + 4), np.float32)
    views[:, _COS], views[:, _SIN] = np.cos(sources.angles), np.sin(sources.angles)
    views[:, _RADIUS] = frame.radius if sources.radii is None else sources.radii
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


def _parallel(
    sums: Floats,
    slices: int,
    points: Floats,
    data: Columns,
    sources: Sources,
    frame: Frame,
    form: str | None,
) -> None:
    """The limit of a far source: one depth, and one ϖ, for all pixels."""
    weights = sources.weights / frame.radius**frame.power
    if points.shape[1] > 2 and len(points):
        first, second = points[0, 2:, 0].astype(float)
        weights = weights * sum(chord_shares(first, second, sources.low, sources.high, np.clip)) / 2
    scale, center = frame.column_scale / frame.radius, np.full(len(data), frame.column_center)
    views = np.stack([-scale * np.sin(sources.angles), scale * np.cos(sources.angles), center], 1)
    heights = sources.heights[0] + frame.slice_step * np.arange(slices)
    rows = np.round(frame.row_center + heights * frame.row_scale / frame.radius, 4)
    rows, columns = rows.clip(0, frame.last_row), int(frame.last_column) + 1
    backproject_parallel(sums, points, data, views, weights, rows, columns, form)


@inline
def _seen_from(x: Lanes, y: Lanes, cos: float, sin: float, radius: float) -> tuple[Lanes, Lanes]:
    """A point's depth along the central ray, and its distance across it."""
    return radius - x * cos - y * sin, y * cos - x * sin


@inline
def _locate(points: Pointer, has_chords: bool, view: Pointer, frame: Frame) -> Located:
    x, y = load(points, _X), load(points, _Y)
    depth, across = _seen_from(x, y, view[_COS], view[_SIN], view[_RADIUS])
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
        first_end, second_end = load(points, _FIRST_END), load(points, _SECOND_END)
        first, second = _chord_shares(first_end, second_end, view[_LOW], view[_HIGH], clip)
        weight *= (first + second) * 0.5
    weight = if_less(0, position, if_less(position, frame.last_column, weight, 0), 0)
    position = clip(position, 0, frame.last_column - np.float32(0.001))
    column = truncate(position)
    right = (position - column) * weight
    scale = near * frame.row_scale
    row = scale * view[_HEIGHT] + frame.row_center
    return Located(column, weight - right, right, row, scale * frame.slice_step)


@inline
def _pi_ends(points: Pointer, view: Pointer, edge: int, frame: Frame) -> tuple[Lanes, Lanes]:
    """The slices whose π-interval starts, and ends, at one edge of the view's cell."""
    cos, sin = view[_EDGES + 2 * edge], view[_EDGES + 2 * edge + 1]
    depth, across = _seen_from(load(points, _X), load(points, _Y), cos, sin, frame.radius)
    square = depth * depth + across * across
    twice_gamma = 4 * arctan(across / (sqrt(square) + depth))
    along = square / (depth * (2 * frame.radius))  # the voxel's place on the chord, 0 to 1
    source = (view[_LOW + edge] * frame.rise - view[_HEIGHT]) / frame.slice_step
    along *= frame.rise / frame.slice_step
    return source + along * (_PI - twice_gamma), source - along * (_PI + twice_gamma)


@inline
def _pi_window(points: Pointer, view: Pointer, frame: Frame) -> tuple[Ramps, Lanes, Lanes]:
    """The view's ramps, and the lowest and highest slice that they reach."""
    enter_low, leave_low = _pi_ends(points, view, np.intp(0), frame)
    enter, leave = _pi_ends(points, view, np.intp(1), frame)
    ramps = Ramps(enter, 1 / (enter - enter_low), leave, 1 / (leave - leave_low))
    return (ramps, leave_low, enter) if frame.rise > 0 else (ramps, enter, leave_low)


@inline
def _pi_share(index: Lanes, ramps: Ramps) -> Lanes:
    entered = clip((ramps.enter - index) * ramps.per_enter, 0, 1)
    return entered - clip((ramps.leave - index) * ramps.per_leave, 0, 1)


@inline
def _by_slice(value: Lanes, index: Lanes, start: int, weights: SliceWeights) -> Lanes:
    return value * (_pi_share(index, weights.ramps) if weights.rise else load(weights.table, start))


_add_plain, _add_weighted = column_adder(), column_adder(_by_slice)


@cache
def _across_tiles(width: int, single: bool) -> Callable[..., None]:
    """The loop for thin slabs. `single`, one slice with no weights by z, is the usual case."""

    def run(
        sums: Floats, points: Floats, data: Columns, views: Floats, table: Floats, frame: Frame
    ) -> None:
        slices, has_chords = 1 if single else sums.shape[1], points.shape[1] > 2
        (_, columns, stride), helix = data.shape, not single and frame.rise != 0
        notes = np.empty((len(views), slices, _SLICE_NOTES, LANES), np.float32)
        for tile in range(len(points)):
            here = advance(pointer(points), tile * points.shape[1] * LANES)
            # Two short loops overlap better than one whose loads wait for a division.
            for v in range(len(views)):
                view = advance(pointer(views), v * views.shape[1])
                column, left, right, first, step = _locate(here, has_chords, view, frame)
                ramps = Ramps(step, step, step, step)  # unused, but Numba wants them typed
                if helix:
                    ramps, _, _ = _pi_window(here, view, frame)
                for z in range(slices):
                    note = advance(pointer(notes), (v * slices + z) * _SLICE_NOTES * LANES)
                    row, share = clip(first + step * z, 0, frame.last_row), splat(1)
                    if helix:
                        share = _pi_share(splat(z), ramps)
                    elif not single and len(table):
                        share = splat(table[v, z])
                    note_points(note, column, row)
                    _keep(
                        note,
                        np.intp(_LEFT_SHARE),
                        (left * share, right * share, row - truncate(row)),
                    )
            for z in range(slices):
                total = load(pointer(sums), (tile * slices + z) * LANES)
                for v in range(len(views)):
                    note = advance(pointer(notes), (v * slices + z) * _SLICE_NOTES * LANES)
                    image = advance(pointer(data), v * columns * stride)
                    around = neighbours(width, image, stride, note, columns)
                    left, right = load(note, _LEFT_SHARE * LANES), load(note, _RIGHT_SHARE * LANES)
                    total += bilinear(around, left, right, load(note, _FRACTION * LANES))
                store(pointer(sums), (tile * slices + z) * LANES, total)

    return kernel(run)


@inline
def _keep(notes: Pointer, first: int, vectors: tuple[Lanes, ...]) -> None:
    for index, values in enumerate(vectors):
        store(notes, (first + index) * LANES, values)


@cache
def _along_z(width: int, weighted: bool) -> Callable[..., None]:
    # Only plain values are closed over: anything else would defeat Numba's disk cache.
    def run(
        sums: Floats, points: Floats, data: Columns, views: Floats, table: Floats, frame: Frame
    ) -> None:
        height, stride, has_chords = sums.shape[2], data.shape[2], points.shape[1] > 2
        notes = np.zeros((_TILE_NOTES, LANES), np.float32)
        for tile in range(len(points)):
            here = advance(pointer(points), tile * points.shape[1] * LANES)
            for v in range(len(views)):
                view = advance(pointer(views), v * views.shape[1])
                image = advance(pointer(data), v * data.shape[1] * stride)
                located = _locate(here, has_chords, view, frame)
                _keep(pointer(notes), np.intp(_COLUMN), located)
                registers = registers_needed(width, largest(located.step))
                start, stop = int(view[_FIRST]) // LANES * LANES, int(view[_LAST])
                if weighted and frame.rise:
                    ramps, lowest, highest = _pi_window(here, view, frame)
                    reach = clip(lowest, 0, height), clip(highest + 1, 0, height)
                    _keep(pointer(notes), np.intp(_ENTER), ramps)
                    _keep(pointer(notes), np.intp(_LOWEST), reach)
                for i in range(LANES):
                    left, right = notes[_LEFT, i], notes[_RIGHT, i]
                    if left + right == 0:
                        continue
                    if weighted and frame.rise:
                        start = int(notes[_LOWEST, i]) // LANES * LANES
                        stop = int(notes[_HIGHEST, i])
                    total = advance(pointer(sums), (tile * LANES + i) * height)
                    column = advance(image, int(notes[_COLUMN, i]) * stride)
                    pair = ColumnPair(column, stride, left, right)
                    walk = RowWalk(notes[_ROW, i], notes[_STEP, i], frame.last_row)
                    if weighted:
                        own = Ramps(
                            notes[_ENTER, i],
                            notes[_PER_ENTER, i],
                            notes[_LEAVE, i],
                            notes[_PER_LEAVE, i],
                        )
                        weights = SliceWeights(advance(pointer(table), v * height), frame.rise, own)
                        _add_weighted(width, registers, (total, start, stop, pair, walk, weights))
                    else:
                        _add_plain(width, registers, (total, start, stop, pair, walk, None))

    return kernel(run)
