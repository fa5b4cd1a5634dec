"""Backprojection into a thin slab. The SIMD vectors run across a tile's pixels."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.backprojection.pi_intervals import Ramps, pi_fraction, pi_window
from arcbeam.kernels.backprojection.views import Frame, is_masked, locate, store_vectors
from arcbeam.kernels.columns import Columns
from arcbeam.kernels.vectors.points import POINT_SLOTS, bilinear, neighbors, store_points
from arcbeam.kernels.vectors.simd import (
    LANES,
    advance,
    clip,
    kernel,
    load,
    pointer,
    splat,
    store,
    truncate,
)

Floats = NDArray[np.float32]

#: The scratch vectors of a slice, after those of `store_points`.
_LEFT_WEIGHT, _RIGHT_WEIGHT, _FRACTION, _SLICE_SLOTS = range(POINT_SLOTS, POINT_SLOTS + 4)


@cache
def across_tiles(width: int, single: bool) -> Callable[..., None]:
    """Return the kernel for registers of `width` floats.

    `single` specializes it for the usual case: one slice, with no weights that depend on z.
    """

    def run(
        sums: Floats, points: Floats, data: Columns, views: Floats, table: Floats, frame: Frame
    ) -> None:
        slices, has_chords = 1 if single else sums.shape[1], points.shape[1] > 2
        (_, columns, stride), helix = data.shape, not single and frame.rise != 0
        scratch = np.empty((len(views), slices, _SLICE_SLOTS, LANES), np.float32)
        for tile in range(len(points)):
            here = advance(pointer(points), tile * points.shape[1] * LANES)
            if is_masked(here):
                continue
            # Two short loops pipeline better than one whose loads wait for a division.
            for v in range(len(views)):
                view = advance(pointer(views), v * views.shape[1])
                column, left, right, first, step = locate(here, has_chords, view, frame)
                # A placeholder, so that Numba can infer the type.
                ramps = Ramps(step, step, step, step)
                if helix:
                    ramps, _, _ = pi_window(here, view, frame)
                for z in range(slices):
                    slot = advance(pointer(scratch), (v * slices + z) * _SLICE_SLOTS * LANES)
                    row, slice_weight = clip(first + step * z, 0, frame.last_row), splat(1)
                    if helix:
                        slice_weight = pi_fraction(splat(z), ramps)
                    elif not single and len(table):
                        slice_weight = splat(table[v, z])
                    store_points(slot, column, row, stride)
                    store_vectors(
                        slot,
                        np.intp(_LEFT_WEIGHT),
                        (left * slice_weight, right * slice_weight, row - truncate(row)),
                    )
            for z in range(slices):
                total = load(pointer(sums), (tile * slices + z) * LANES)
                for v in range(len(views)):
                    slot = advance(pointer(scratch), (v * slices + z) * _SLICE_SLOTS * LANES)
                    image = advance(pointer(data), v * columns * stride)
                    around = neighbors(width, image, stride, slot, columns)
                    left, right = (
                        load(slot, _LEFT_WEIGHT * LANES),
                        load(slot, _RIGHT_WEIGHT * LANES),
                    )
                    total += bilinear(around, left, right, load(slot, _FRACTION * LANES))
                store(pointer(sums), (tile * slices + z) * LANES, total)

    return kernel(run)
