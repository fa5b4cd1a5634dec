"""Backprojection of parallel rays, for which rows do not mix and no weight depends on depth.

First, each view is resampled to one line per slice. In a thin slab, a tile's 16 pixels then fall on
a few samples of that line, which fit in one register. So a pixel costs two permutes and no
division. In a thick slab, the vectors run along z, and a voxel costs two multiplications.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.backprojection.tiles import THIN
from arcbeam.kernels.backprojection.views import is_masked
from arcbeam.kernels.columns import Columns
from arcbeam.kernels.vectors.instruction_sets import register_width
from arcbeam.kernels.vectors.sampling import picked
from arcbeam.kernels.vectors.simd import (
    LANES,
    advance,
    aligned,
    clip,
    kernel,
    load,
    padded,
    pointer,
    splat,
    store,
    truncate,
)

Floats = NDArray[np.float32]

#: The fields of a view. A point projects to the column ``per_x * x + per_y * y + center``.
_PER_X, _PER_Y, _CENTER = range(3)
#: The number of zeros on each side of a line, so that a tile beside the detector reads only zeros.
_PAD = 2 * LANES


def backproject_parallel(
    sums: Floats,
    points: Floats,
    in_tile: Floats,
    data: Columns,
    views: NDArray[np.floating],
    weights: NDArray[np.floating],
    rows: NDArray[np.floating],
    columns: int,
    instruction_set: str | None,
) -> None:
    """Backproject the views in `data` and add them to `sums`.

    `views` is ``[view, 3]``, `rows` is each slice's row in `data`, and `columns` is the number of
    valid columns.
    """
    if not len(points):
        return
    slots, weights, rows = (np.ascontiguousarray(a, np.float32) for a in (views, weights, rows))
    if len(rows) > THIN:
        lines = aligned((len(data), columns + 1, padded(len(rows))), zeros=True)
        _along_columns(lines[:, :columns], data, weights, rows)
        _add_along_z(sums, points, lines, slots)
        return
    offsets = views[:, :2] @ in_tile
    nearest = offsets.min(axis=1)
    offsets = np.ascontiguousarray(offsets - nearest[:, None], np.float32)
    width = register_width(instruction_set)
    width = width if offsets.max() + 1.01 < width else 0
    pad = max(_PAD, int(offsets.max()) + 3)
    starts = np.zeros((3, padded(len(data))), np.float32)
    starts[:, : len(data)] = (views + np.outer(nearest + pad, (0, 0, 1))).T
    lines = np.zeros((len(data), 2, columns + 2 * pad + LANES), np.float32)
    for z in range(len(rows)):
        _one_line(lines[:, :, pad - 1 :], data, weights, rows[z], columns)
        _across_tiles(width)(sums, z, points, lines, starts, offsets, columns + pad)


@kernel
def _one_line(lines: Floats, data: Columns, weights: Floats, row: float, columns: int) -> None:
    """Store a row's weighted values, from index 1 on, and their forward differences."""
    low = min(int(row), data.shape[2] - 2)
    part = np.float32(row - low)
    for v in range(len(data)):
        last = np.float32(0)
        for c in range(columns):
            value = data[v, c, low]
            if part:  # Otherwise the next row may be uninitialized.
                value += part * (data[v, c, low + 1] - value)
            value *= weights[v]
            lines[v, 0, c + 1], lines[v, 1, c] = value, value - last
            last = value
        lines[v, 1, columns] = -last


@cache
def _across_tiles(width: int) -> Callable[..., None]:
    """Return the kernel for one slice of a thin slab, for registers of `width` floats."""

    def run(
        sums: Floats,
        z: int,
        points: Floats,
        lines: Floats,
        starts: Floats,
        offsets: Floats,
        last: int,
    ) -> None:
        count, stride = starts.shape[1], lines.shape[2]
        wholes, parts = np.empty(count, np.uint32), np.empty(count, np.float32)
        for tile in range(len(points)):
            x, y = points[tile, 0, 0], points[tile, 1, 0]
            if np.isnan(x):  # The tile is masked.
                continue
            for v in range(count):
                start = starts[_PER_X, v] * x + starts[_PER_Y, v] * y + starts[_CENTER, v]
                start = min(max(start, np.float32(0)), np.float32(last))
                whole = np.int32(start)
                wholes[v], parts[v] = whole + np.int32(2 * v * stride), start - np.float32(whole)
            at = (tile * sums.shape[1] + z) * LANES
            values, rises = load(pointer(sums), at), splat(0)
            for v in range(len(lines)):
                position = load(pointer(offsets), v * LANES) + parts[v]
                line = advance(pointer(lines), np.intp(wholes[v]))
                values += picked(width, line, position)
                rises += (position - truncate(position)) * picked(
                    width, advance(line, stride), position
                )
            store(pointer(sums), at, values + rises)

    return kernel(run)


@kernel
def _along_columns(lines: Floats, data: Columns, weights: Floats, rows: Floats) -> None:
    """Resample the weighted views to ``lines[view, column, slice]``."""
    lows = np.minimum(rows.astype(np.uint32), data.shape[2] - 1)
    parts = rows - lows.astype(np.float32)
    highs = lows + (parts > 0)
    is_run = not parts.any() and (np.diff(rows) == 1).all()
    for v in range(len(data)):
        for c in range(lines.shape[1]):
            line, column = lines[v, c], data[v, c]
            if is_run:
                column = column[lows[0] :]
                for z in range(len(rows)):
                    line[z] = weights[v] * column[z]
            else:
                for z in range(len(rows)):
                    low = column[lows[z]]
                    line[z] = weights[v] * (low + parts[z] * (column[highs[z]] - low))


@kernel
def _add_along_z(sums: Floats, points: Floats, lines: Floats, views: Floats) -> None:
    """Backproject `lines` into a thick slab."""
    count, columns, height = lines.shape
    wholes, parts = np.empty((count, LANES), np.float32), np.empty((count, LANES), np.float32)
    places = np.empty((count, LANES), np.uint32)
    for tile in range(len(points)):
        here = advance(pointer(points), tile * points.shape[1] * LANES)
        if is_masked(here):
            continue
        x, y = load(here, 0), load(here, LANES)
        for v in range(count):
            position = x * views[v, _PER_X] + y * views[v, _PER_Y] + views[v, _CENTER]
            position = clip(position, 0, columns - 2)  # The first and last columns are zero.
            store(pointer(wholes), v * LANES, (truncate(position) + v * columns))
            store(pointer(parts), v * LANES, position - truncate(position))
        for v in range(count):
            for i in range(LANES):
                places[v, i] = np.int32(wholes[v, i]) * np.int32(height)
        for first in range(0, height, 2 * LANES):
            second = LANES if first + LANES < height else 0
            for i in range(LANES):
                total = advance(pointer(sums), (tile * LANES + i) * height + first)
                one, other = load(total, 0), load(total, second)
                one_rise = other_rise = splat(0)
                for v in range(count):
                    left = advance(pointer(lines), np.intp(places[v, i]) + first)
                    right, part = advance(left, height), parts[v, i]
                    rest = np.float32(1) - part
                    one += load(left, 0) * rest
                    other += load(left, second) * rest
                    one_rise += load(right, 0) * part
                    other_rise += load(right, second) * part
                store(total, second, other + other_rise)
                store(total, 0, one + one_rise)
