"""A slice cut into tiles of 4×4 pixels, one vector each."""

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.vectors.simd import (
    LANES,
    advance,
    aligned,
    kernel,
    load,
    padded,
    pointer,
    store,
    transpose,
)

Floats = NDArray[np.float32]

SIDE = 4
#: Slabs up to this thick run their vectors across a tile, thicker ones along z.
THIN = 6


class Tiles:
    """Pixel positions, and optionally the two chord ends that describe each pixel's ϖ."""

    def __init__(
        self,
        y: NDArray[np.floating],
        x: NDArray[np.floating],
        chord_ends: tuple[NDArray[np.floating], ...] = (),
    ) -> None:
        self.shape = (len(y), len(x))
        self.has_chords = bool(chord_ends)
        down, across = (index.ravel() for index in np.indices([-(-n // SIDE) for n in self.shape]))
        # In Z order, tiles that follow each other read the same detector columns.
        order = np.argsort(_spread_bits(down) * 2 + _spread_bits(across))
        self.corners = np.stack([down[order], across[order]], axis=1) * SIDE
        self.points = aligned((len(order), 2 + len(chord_ends), LANES))
        for index, plane in enumerate((x[None, :], y[:, None], *chord_ends)):
            values = np.broadcast_to(plane, self.shape).astype(np.float32, order="C")
            _cut(self.points, index, values, self.corners)

    def new_sums(self, slices: int) -> Floats:
        """``[tile, slice, pixel]`` for a thin slab, and ``[tile, pixel, slice]`` for others."""
        inner = (slices, LANES) if slices <= THIN else (LANES, padded(slices))
        return aligned((len(self.points), *inner), zeros=True)

    def to_slab(self, sums: Floats, slices: int) -> Floats:
        slab = np.empty((slices, *self.shape), np.float32)
        _paste(slab, sums, self.corners)
        return slab


def _spread_bits(index: NDArray[np.intp]) -> NDArray[np.intp]:
    for shift, mask in ((8, 0x00FF00FF), (4, 0x0F0F0F0F), (2, 0x33333333), (1, 0x55555555)):
        index = (index | index << shift) & mask
    return index


@kernel
def _cut(points: Floats, index: int, plane: Floats, corners: NDArray[np.intp]) -> None:
    for tile in range(len(corners)):
        for pixel in range(LANES):
            y = min(corners[tile, 0] + pixel // SIDE, plane.shape[0] - 1)
            x = min(corners[tile, 1] + pixel % SIDE, plane.shape[1] - 1)
            points[tile, index, pixel] = plane[y, x]


@kernel
def _paste(slab: Floats, sums: Floats, corners: NDArray[np.intp]) -> None:
    slices, height, width = slab.shape
    block = np.empty((16, LANES, LANES), np.float32)
    # 16 tiles in Z order fill whole cache lines of a slice.
    for group in range(0, len(corners), 16):
        count = min(16, len(corners) - group)
        for first in range(0, slices, LANES):
            for i in range(count):
                source = advance(pointer(sums), (group + i) * sums[0].size + first)
                target = advance(pointer(block), i * LANES * LANES)
                if slices > THIN:
                    transpose(source, sums.shape[2], target, LANES)
                else:
                    for z in range(slices):
                        store(target, z * LANES, load(source, z * LANES))
            for z in range(min(LANES, slices - first)):
                for i in range(count):
                    top, left = corners[group + i, 0], corners[group + i, 1]
                    line = advance(pointer(slab), ((first + z) * height + top) * width + left)
                    for y in range(min(SIDE, height - top)):
                        for x in range(SIDE):
                            if left + x < width:
                                line[y * width + x] = block[i, z, y * SIDE + x]
