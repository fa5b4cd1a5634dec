"""Backprojection through any projection matrices, a voxel at a time."""

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.backprojection.tiles import THIN
from arcbeam.kernels.columns import Columns
from arcbeam.kernels.vectors.simd import LANES, kernel

Floats = NDArray[np.float32]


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
    """Add to tile sums. The data have a row and a column of zeros before them and after."""
    one = np.float32(1)
    for tile in range(len(points)):
        for v in range(len(data)):
            m, image = matrices[v], data[v]
            for pixel in range(LANES):
                x, y = points[tile, 0, pixel], points[tile, 1, pixel]
                up = m[0, 0] * x + m[0, 1] * y + m[0, 3]
                across = m[1, 0] * x + m[1, 1] * y + m[1, 3]
                ahead = m[2, 0] * x + m[2, 1] * y + m[2, 3]
                for k in range(len(z)):
                    near = one / (ahead + m[2, 2] * z[k])
                    row = (up + m[0, 2] * z[k]) * near + one
                    column = (across + m[1, 2] * z[k]) * near + one
                    if not (near > 0 and 0 < row < rows + 1 and 0 < column < columns + 1):
                        continue
                    i, j = np.uintp(row), np.uintp(column)
                    p, q, i1, j1 = row - i, column - j, i + np.uintp(1), j + np.uintp(1)
                    left = image[j, i] + p * (image[j, i1] - image[j, i])
                    right = image[j1, i] + p * (image[j1, i1] - image[j1, i])
                    if len(z) <= THIN:
                        sums[tile, k, pixel] += left + q * (right - left)
                    else:
                        sums[tile, pixel, k] += left + q * (right - left)
