"""Backprojection into a thick slab. The SIMD vectors run along z."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.backprojection.pi_intervals import Ramps, SliceWeights, add_weighted, pi_window
from arcbeam.kernels.backprojection.views import (
    FIRST,
    LAST,
    Frame,
    Located,
    is_masked,
    locate,
    store_vectors,
)
from arcbeam.kernels.columns import Columns
from arcbeam.kernels.vectors.sampling import ColumnPair, RowWalk, gathered, registers_needed
from arcbeam.kernels.vectors.simd import (
    LANES,
    Lanes,
    Pointer,
    advance,
    any_less,
    clip,
    if_less,
    inline,
    kernel,
    lane_numbers,
    largest,
    load,
    pointer,
    splat,
    store,
    truncate,
)
from arcbeam.kernels.vectors.walk_loops import ADD, ADD_BLEND, COPY, walk
from arcbeam.kernels.vectors.walk_setup import (
    NO_WALK,
    choose_mode,
    clear,
    new_walk_scratch,
    prepare_walk,
)

Floats = NDArray[np.float32]

#: The scratch vectors of a tile: `Located`, `Ramps`, and the range of slices that is reached.
_COLUMN, _LEFT, _RIGHT, _ROW, _STEP = range(5)
_ENTER, _PER_ENTER, _LEAVE, _PER_LEAVE, _LOWEST, _HIGHEST, _TILE_SLOTS = range(5, 12)


class Queue(NamedTuple):
    """The scratch space of the pending walk, of the next walk, and of the clamped ends."""

    waiting: Pointer
    free: Pointer
    clipped: Pointer


@inline
def _stored(scratch: Pointer, slot: int, pixel: int) -> np.float32:
    return scratch[slot * LANES + pixel]


@inline
def _pair(scratch: Pointer, pixel: int, image: Pointer, stride: int) -> ColumnPair:
    column = advance(image, int(_stored(scratch, _COLUMN, pixel)) * stride)
    return ColumnPair(
        column, stride, _stored(scratch, _LEFT, pixel), _stored(scratch, _RIGHT, pixel)
    )


@inline
def _unclipped(row: Lanes, step: Lanes, slices: int, top: float) -> tuple[Lanes, Lanes]:
    """Return the start and stop of each column's whole vectors whose rows need no clamping."""
    start = LANES * truncate((clip((1 - row) / step + 1, 0, slices + LANES) + (LANES - 1)) / LANES)
    stop = clip((top - row) / step + 1, 0, slices)
    stop = if_less(stop, slices, LANES * truncate(stop / LANES), slices)
    return if_less(start, stop, start, 0), if_less(start, stop, stop, 0)


@inline
def _add_clipped(
    operation: int,
    total: Pointer,
    span: tuple[int, int],
    gains: Pointer,
    pair: ColumnPair,
    walk: RowWalk,
) -> None:
    """Add or copy slices whose rows may be beyond the detector. This is the slow path."""
    for at in range(span[0], span[1], LANES):
        ends = walk.first + at * walk.step, walk.first + (at + LANES) * walk.step
        if max(ends) <= 0 or min(ends) >= walk.top:  # All 16 repeat one edge row.
            edge = 0 if ends[0] <= 0 else int(walk.top)
            value = splat(pair.left * pair.data[edge] + pair.right * pair.data[edge + pair.stride])
        else:
            rows = (lane_numbers() + at) * walk.step + walk.first
            value = gathered(pair, clip(rows, 0, walk.top))
        if operation == ADD:
            value *= load(gains, at)
        store(total, at, value if operation == COPY else load(total, at) + value)


@inline
def add_view(
    width: int,
    operation: int,
    sums: Pointer,
    height: int,
    slices: int,
    gains: Pointer,
    image: Pointer,
    stride: int,
    top: float,
    located: Located,
    queue: Queue,
) -> Queue:
    """Add or copy one view to a tile's ``[pixel, slice]`` sums.

    Most of the work is deferred until the next call, or until `finish`. `width` and `operation`
    must be constants. Only `ADD` reads `gains`.
    """
    row, step, weight = located.row, located.step, located.left + located.right
    mode, scratch = choose_mode(width, step, row, slices), queue.clipped
    start, stop = splat(0), splat(slices)
    if mode == NO_WALK or any_less(row, 1) or any_less(top, row + step * (slices - 1)):
        start, stop = _unclipped(row, step, 0 if mode == NO_WALK else slices, top)
        store_vectors(scratch, np.intp(_COLUMN), located)
        store_vectors(scratch, np.intp(_LOWEST), (start, stop))
        for i in range(LANES):
            pair, total = _pair(scratch, i, image, stride), advance(sums, i * height)
            rows = RowWalk(_stored(scratch, _ROW, i), _stored(scratch, _STEP, i), np.float32(top))
            sides = (
                (0, int(_stored(scratch, _LOWEST, i))),
                (int(_stored(scratch, _HIGHEST, i)), slices),
            )
            for side in sides:
                if pair.left + pair.right != 0:
                    _add_clipped(operation, total, side, gains, pair, rows)
    stop = if_less(0, weight, stop, if_less(weight, 0, stop, 0))
    prepare_walk(
        width, queue.free, (mode, sums, height, image, stride, gains), slices, located, start, stop
    )
    walk(width, operation, queue.waiting, queue.free)
    return Queue(queue.free, queue.waiting, queue.clipped)


@inline
def finish(width: int, operation: int, queue: Queue) -> None:
    """Run the pending walk."""
    walk(width, operation, queue.waiting, queue.waiting)
    clear(queue.waiting)


@cache
def along_z(width: int) -> Callable[..., None]:
    """Return the kernel for views that have one weight for all slices."""

    # The closure holds only plain values, because anything else would defeat the disk cache.
    def run(
        sums: Floats, slices: int, points: Floats, data: Columns, views: Floats, frame: Frame
    ) -> None:
        height, stride, has_chords = sums.shape[2], data.shape[2], points.shape[1] > 2
        queue = Queue(new_walk_scratch(), new_walk_scratch(), new_walk_scratch())
        for tile in range(len(points)):
            here = advance(pointer(points), tile * points.shape[1] * LANES)
            if is_masked(here):
                continue
            total = advance(pointer(sums), tile * LANES * height)
            for v in range(len(views)):
                view = advance(pointer(views), v * views.shape[1])
                image = advance(pointer(data), v * data.shape[1] * stride)
                located = locate(here, has_chords, view, frame)
                top = frame.last_row
                queue = add_view(
                    width,
                    ADD_BLEND,
                    total,
                    height,
                    slices,
                    total,
                    image,
                    stride,
                    top,
                    located,
                    queue,
                )
        finish(width, ADD_BLEND, queue)

    return kernel(run)


@cache
def along_z_weighted(width: int) -> Callable[..., None]:
    """Return the kernel for views whose weights vary by slice, as on a helix."""

    def run(
        sums: Floats, points: Floats, data: Columns, views: Floats, table: Floats, frame: Frame
    ) -> None:
        height, stride, has_chords = sums.shape[2], data.shape[2], points.shape[1] > 2
        scratch = np.zeros((_TILE_SLOTS, LANES), np.float32)
        for tile in range(len(points)):
            here = advance(pointer(points), tile * points.shape[1] * LANES)
            if is_masked(here):
                continue
            for v in range(len(views)):
                view = advance(pointer(views), v * views.shape[1])
                image = advance(pointer(data), v * data.shape[1] * stride)
                located = locate(here, has_chords, view, frame)
                store_vectors(pointer(scratch), np.intp(_COLUMN), located)
                registers = registers_needed(width, largest(located.step))
                start, stop = int(view[FIRST]) // LANES * LANES, int(view[LAST])
                if frame.rise:
                    ramps, lowest, highest = pi_window(here, view, frame)
                    reach = clip(lowest, 0, height), clip(highest + 1, 0, height)
                    store_vectors(pointer(scratch), np.intp(_ENTER), ramps)
                    store_vectors(pointer(scratch), np.intp(_LOWEST), reach)
                for i in range(LANES):
                    pair = _pair(pointer(scratch), i, image, stride)
                    if pair.left + pair.right == 0:
                        continue
                    if frame.rise:
                        start = int(scratch[_LOWEST, i]) // LANES * LANES
                        stop = int(scratch[_HIGHEST, i])
                    total = advance(pointer(sums), (tile * LANES + i) * height)
                    rows = RowWalk(scratch[_ROW, i], scratch[_STEP, i], frame.last_row)
                    own = Ramps(
                        scratch[_ENTER, i],
                        scratch[_PER_ENTER, i],
                        scratch[_LEAVE, i],
                        scratch[_PER_LEAVE, i],
                    )
                    weights = SliceWeights(advance(pointer(table), v * height), frame.rise, own)
                    add_weighted(width, registers, (total, start, stop, pair, rows, weights))

    return kernel(run)
