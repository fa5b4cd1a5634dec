"""Resampling volumes from one grid onto another."""

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.vectors.simd import kernel

Floats = NDArray[np.float32]


@kernel
def add_upsampled(out: Floats, values: Floats, z: Floats, y: Floats, x: Floats) -> None:
    """Add a coarse volume to `out`, by linear interpolation.

    `z`, `y` and `x` give the position of each index of `out` in `values`. They must lie inside it.
    """
    depth, height, width = values.shape
    plane = np.empty(width + 1, np.float32)
    lines = np.empty((height + 1, len(x)), np.float32)
    for k in range(len(z)):
        below = int(z[k])
        above = min(below + 1, depth - 1)
        part = z[k] - np.float32(below)
        for row in range(height):
            for c in range(width):
                low = values[below, row, c]
                plane[c] = low + part * (values[above, row, c] - low)
            plane[width] = plane[width - 1]
            for i in range(len(x)):
                c = int(x[i])
                lines[row, i] = plane[c] + (x[i] - np.float32(c)) * (plane[c + 1] - plane[c])
        lines[height] = lines[height - 1]
        for j in range(len(y)):
            row = int(y[j])
            first, second, target = lines[row], lines[row + 1], out[k, j]
            weight = y[j] - np.float32(row)
            for i in range(len(x)):
                target[i] += first[i] + weight * (second[i] - first[i])
