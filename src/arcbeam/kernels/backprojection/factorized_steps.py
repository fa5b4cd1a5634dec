"""The kernel of factorized backprojection. The module `factorized` explains steps 1 to 4."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.backprojection.column_sums import TERM, mix, place_term, store_term
from arcbeam.kernels.backprojection.planes import (
    Chords,
    Line,
    Plane,
    Planes,
    line_for,
    middle_of,
    on_detector,
    on_line,
    on_plane,
    plane_for,
)
from arcbeam.kernels.backprojection.thick import Queue, add_view, finish
from arcbeam.kernels.backprojection.views import (
    Frame,
    Located,
    X,
    Y,
    is_masked,
    locate,
    seen_from,
    store_vectors,
)
from arcbeam.kernels.columns import Columns
from arcbeam.kernels.vectors.sampling import SLACK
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
    lane_numbers,
    largest,
    load,
    pointer,
    splat,
    sqrt,
    store,
)
from arcbeam.kernels.vectors.walk_loops import ADD, COPY
from arcbeam.kernels.vectors.walk_setup import new_walk_scratch

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Indices = NDArray[np.intp]

#: Linear interpolation blurs with a variance of 1/6 sample². Subtracting 1/12 of the second
#: difference would undo that at low frequencies. A little more also keeps edges as steep.
_SHARPEN_ACROSS, _SHARPEN_UP = 0.12, 0.15
#: The number of vectors in a tile that has chord ends.
_TILE = 4


class Batch(NamedTuple):
    """The views that one call backprojects, and their grouping."""

    data: Columns
    views: Floats
    first_views: Indices  #: The first view of each group, and then the number of views.
    groups: Doubles  #: The mean source of each.
    supergroup_of: Indices  #: The supergroup of each group.
    supergroups: Doubles  #: The mean source of each.
    gains: Floats  #: ``[supergroup, slice]``


@inline
def _chord_end(x: Lanes, y: Lanes, source: float, offset: float, radius: float) -> Lanes:
    """Return the angle of the far end of the chord from `source` through each point."""
    if radius == np.inf:
        return splat(offset)
    depth, across = seen_from(x, y, np.cos(source), np.sin(source), radius)
    return offset - 4 * arctan(across / (sqrt(depth * depth + across * across) + depth))


@inline
def _store_line(
    points: Pointer, line: Line, middle: tuple[float, float], planes: Planes, chords: Chords
) -> None:
    """Store the positions of a line's samples, in the layout of tiles."""
    for first in range(0, line.columns, LANES):
        beside = (clip(lane_numbers() + first, 0, line.columns - 1) + line.left) * planes.across
        x, y = middle[0] - beside * line.facing.y, middle[1] + beside * line.facing.x
        ends = x, y
        if not np.isnan(chords.first_offset):
            ends = (
                _chord_end(x, y, chords.first_source, chords.first_offset, chords.radius),
                _chord_end(x, y, chords.second_source, chords.second_offset, chords.radius),
            )
        store_vectors(points, first // LANES * _TILE, (x, y, ends[0], ends[1]))


@inline
def _sharpen(out: Pointer, raw: Pointer, columns: int, rows: int, stride: int, up: float) -> None:
    """Sharpen all but the outermost columns. The outermost rows become invalid."""
    middle = np.float32(1 + 2 * _SHARPEN_ACROSS + 2 * up)
    for column in range(1, columns - 1):
        for at in range(column * stride, column * stride + rows, LANES):
            beside = load(raw, at - stride) + load(raw, at + stride)
            above_and_below = load(raw, at - 1) + load(raw, at + 1)
            value = load(raw, at) * middle - beside * _SHARPEN_ACROSS - above_and_below * up
            store(out, at, value)


@inline
def _new_buffer(floats: int, is_cleared: bool = True) -> Floats:
    """Return a buffer that starts on a cache line, and that can be read past its end."""
    buffer = np.empty(floats + SLACK + LANES, np.float32)
    if is_cleared:
        buffer[:] = 0
    return buffer[-np.intp(buffer.ctypes.data) // 4 % LANES :]


class _Buffers(NamedTuple):
    """The working buffers for one block. All their columns have the same stride."""

    resampled: Pointer  #: A group's views, resampled to the plane's rows.
    raw: Pointer  #: The group's line, before sharpening.
    lines: Pointer  #: The supergroup's sharpened lines, each in `columns` columns.
    pixels: Pointer  #: The pixel columns of two tiles, because one tile waits in the queue.
    samples: Pointer  #: The positions of the samples along a line.
    terms: Pointer
    columns: int
    stride: int


class _Block(NamedTuple):
    """The geometry of one block of pixels for one supergroup."""

    middle: tuple[float, float]
    plane: Plane
    frame: Frame
    planes: Planes
    gains: Pointer


@inline
def _resample_view(
    width: int,
    out: Pointer,
    stride: int,
    span: tuple[int, int],
    batch: Batch,
    v: int,
    block: _Block,
    queue: Queue,
) -> Queue:
    """Do step 1 for a range `span` of one view's detector columns."""
    (low, high), (middle, plane, frame, planes, gains), height = span, block, batch.data.shape[2]
    view = advance(pointer(batch.views), v * batch.views.shape[1])
    image = advance(pointer(batch.data), v * batch.data.shape[1] * height)
    for first in range(low, high, LANES):
        columns = clip(lane_numbers() + first, 0, high - 1)
        row, step = on_detector(columns, view, middle, plane, frame, planes)
        at = Located(columns, if_less(lane_numbers(), high - first, 1, 0), splat(0), row, step)
        target = advance(out, (first - low) * stride)
        queue = add_view(
            width, COPY, target, stride, plane.rows, gains, image, height, frame.last_row, at, queue
        )
    return queue


@inline
def _sum_group(
    width: int,
    batch: Batch,
    group: int,
    line: Line,
    has_chords: bool,
    block: _Block,
    buffers: _Buffers,
    queue: Queue,
) -> Queue:
    """Do steps 1 and 2 for one group."""
    first, stride = batch.first_views[group], buffers.stride
    members, tiles, filled = batch.first_views[group + 1] - first, -(-line.columns // LANES), 0
    for member in range(members):
        view = advance(pointer(batch.views), (first + member) * batch.views.shape[1])
        least, most = splat(np.inf), splat(0)
        for tile in range(tiles):
            at = locate(
                advance(buffers.samples, tile * _TILE * LANES), has_chords, view, block.frame
            )
            least, most = clip(at.column, 0, least), clip(at.column, most, np.inf)
            store_term(
                advance(buffers.terms, (tile * members + member) * TERM),
                at.column,
                at.left,
                at.right,
            )
        low, high = int(-largest(0 - least)), int(largest(most)) + 2
        for tile in range(tiles):
            term = advance(buffers.terms, (tile * members + member) * TERM)
            place_term(term, (filled - low) * stride, stride)
        out = advance(buffers.resampled, filled * stride)
        queue = _resample_view(width, out, stride, (low, high), batch, first + member, block, queue)
        filled += high - low
    finish(width, COPY, queue)
    for tile in range(tiles):
        out, terms = (
            advance(buffers.raw, tile * LANES * stride),
            advance(buffers.terms, tile * members * TERM),
        )
        count = min(LANES, line.columns - tile * LANES)
        mix(out, buffers.resampled, stride, (0, block.plane.rows), terms, members, count)
    return queue


@inline
def _sum_tile(
    width: int,
    total: Pointer,
    height: int,
    slices: int,
    own: Pointer,
    lines: list[Line],
    pixels: Pointer,
    block: _Block,
    buffers: _Buffers,
    queue: Queue,
) -> Queue:
    """Do steps 3 and 4 for one tile."""
    (middle, plane, frame, planes, gains), stride = block, buffers.stride
    x, y = load(own, X) - middle[0], load(own, Y) - middle[1]
    for index in range(len(lines)):
        column, left, right = on_line(x, y, lines[index], frame, planes)
        term = advance(buffers.terms, index * TERM)
        store_term(term, column, left, right)
        place_term(term, index * buffers.columns * stride, stride)
    row, step = on_plane(x, y, plane, frame, planes)
    rows = int(-largest(0 - row)), int(largest(row + step * (slices - 1))) + 2
    mix(pixels, buffers.lines, stride, rows, buffers.terms, len(lines), LANES)
    at, top = Located(lane_numbers(), splat(1), splat(0), row, step), np.float32(stride - 1)
    return add_view(width, ADD, total, height, slices, gains, pixels, stride, top, at, queue)


@inline
def _sizes(
    bounds: Floats, order: Indices, batch: Batch, slices: int, frame: Frame, planes: Planes
) -> tuple[int, int]:
    """Return the number of columns that is enough for any line, and their stride."""
    columns = rows = 0
    for block in order:
        for group in batch.groups:
            columns = max(columns, line_for(bounds[block], group, frame, planes).columns)
        for supergroup in batch.supergroups:
            rows = max(rows, plane_for(bounds[block], supergroup, slices, frame, planes).rows)
    # With an odd number of cache lines per column, the columns do not compete for cache sets.
    return (columns // LANES + 1) * LANES, (-(-rows // LANES) | 1) * LANES


@cache
def by_planes(width: int) -> Callable[..., None]:
    """Return the kernel for registers of `width` floats."""

    def run(
        sums: Floats,
        skipped: int,
        slices: int,
        tiling: tuple[Floats, Indices, Floats, Indices],
        batch: Batch,
        frame: Frame,
        planes: Planes,
        chords: Chords,
    ) -> None:
        (points, blocks, bounds, order), height = tiling, sums.shape[2]
        columns, stride = _sizes(bounds, order, batch, slices, frame, planes)
        views, groups = np.diff(batch.first_views).max(), len(batch.groups)
        held = (
            # Little of this buffer is used, so it is not cleared.
            _new_buffer(views * (batch.data.shape[1] + LANES) * stride, False),
            _new_buffer(columns * stride),
            _new_buffer(groups * columns * stride),
            _new_buffer(2 * LANES * stride),
            _new_buffer(_TILE * columns),
            _new_buffer(max(columns // LANES * views, groups) * TERM),
        )
        queue = Queue(new_walk_scratch(), new_walk_scratch(), new_walk_scratch())
        lines = [line_for(bounds[0], batch.groups[0], frame, planes)]
        has_chords, up = not np.isnan(chords.first_offset), 0.0 if frame.parallel else _SHARPEN_UP
        for job in range(len(order) * len(batch.supergroups)):
            number, supergroup = order[job // len(batch.supergroups)], job % len(batch.supergroups)
            buffers = _Buffers(
                pointer(held[0]),
                pointer(held[1]),
                pointer(held[2]),
                pointer(held[3]),
                pointer(held[4]),
                pointer(held[5]),
                columns,
                stride,
            )
            plane = plane_for(bounds[number], batch.supergroups[supergroup], slices, frame, planes)
            gains = advance(pointer(batch.gains), supergroup * batch.gains.shape[1])
            block = _Block(middle_of(bounds[number]), plane, frame, planes, gains)
            lines.clear()
            for group in range(groups):
                if batch.supergroup_of[group] != supergroup:
                    continue
                line = line_for(bounds[number], batch.groups[group], frame, planes)
                _store_line(buffers.samples, line, block.middle, planes, chords)
                queue = _sum_group(width, batch, group, line, has_chords, block, buffers, queue)
                out = advance(buffers.lines, len(lines) * columns * stride)
                _sharpen(out, buffers.raw, line.columns, plane.rows, stride, up)
                lines.append(line)
            turn = 0
            for tile in range(blocks[number], blocks[number + 1]):
                own = advance(pointer(points), tile * points.shape[1] * LANES)
                if not is_masked(own):
                    turn, total = 1 - turn, advance(pointer(sums), tile * LANES * height + skipped)
                    pixels = advance(buffers.pixels, turn * LANES * stride)
                    queue = _sum_tile(
                        width, total, height, slices, own, lines, pixels, block, buffers, queue
                    )
            finish(width, ADD, queue)

    return kernel(run)
