"""Backprojection with arbitrary projection matrices. The SIMD vectors run across a tile."""

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.backprojection.tiles import THIN
from arcbeam.kernels.columns import Columns
from arcbeam.kernels.vectors.points import POINT_SLOTS, bilinear, neighbors, store_points
from arcbeam.kernels.vectors.simd import (
    LANES,
    advance,
    clip,
    if_less,
    kernel,
    load,
    pointer,
    splat,
    store,
    truncate,
)

Floats = NDArray[np.float32]

#: The scratch vectors of a view, after those of `store_points`.
_ACROSS, _DOWN, _VIEW_SLOTS = range(POINT_SLOTS, POINT_SLOTS + 3)


@kernel
def backproject_posed(
    sums: Floats,
    points: Floats,
    z: Floats,
    data: Columns,
    matrices: Floats,
    rows: int,
    columns: int,
) -> None:
    """Add the views to the tiles' sums. The data have a border of zeros on all four sides."""
    _, width, stride = data.shape
    scratch, totals = (
        np.empty((len(data), _VIEW_SLOTS, LANES), np.float32),
        np.empty(LANES, np.float32),
    )
    for tile in range(len(points)):
        here = advance(pointer(points), tile * points.shape[1] * LANES)
        x, y = load(here, 0), load(here, LANES)
        for k in range(len(z)):
            # Two short loops pipeline better than one whose loads wait for a division.
            for v in range(len(data)):
                m, slot = matrices[v], advance(pointer(scratch), v * _VIEW_SLOTS * LANES)
                up = x * m[0, 0] + y * m[0, 1] + (m[0, 2] * z[k] + m[0, 3])
                across = x * m[1, 0] + y * m[1, 1] + (m[1, 2] * z[k] + m[1, 3])
                near = splat(1) / (x * m[2, 0] + y * m[2, 1] + (m[2, 2] * z[k] + m[2, 3]))
                row = clip(up * near + 1, 0, rows + 1)
                column = if_less(0, near, clip(across * near + 1, 0, columns + 1), 0)
                store_points(slot, column, row, stride)
                store(slot, _ACROSS * LANES, column - truncate(column))
                store(slot, _DOWN * LANES, row - truncate(row))
            total = splat(0)
            for v in range(len(data)):
                slot = advance(pointer(scratch), v * _VIEW_SLOTS * LANES)
                around = neighbors(
                    1, advance(pointer(data), v * width * stride), stride, slot, width
                )
                right = load(slot, _ACROSS * LANES)
                total += bilinear(around, splat(1) - right, right, load(slot, _DOWN * LANES))
            store(pointer(totals), 0, total)
            for pixel in range(LANES):
                if len(z) <= THIN:
                    sums[tile, k, pixel] += totals[pixel]
                else:
                    sums[tile, pixel, k] += totals[pixel]
