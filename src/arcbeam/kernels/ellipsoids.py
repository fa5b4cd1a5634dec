"""Exact line integrals through ellipsoids, and their voxelization.

An ellipsoid is given by its center, its value, and the matrix `m` that maps it onto the unit ball.
"""

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.vectors.simd import kernel

Doubles = NDArray[np.float64]


@kernel
def add_chords(out: Doubles, rays: Doubles, start: Doubles, m: Doubles, value: float) -> None:
    """Add `value` times the length of each ray inside the ellipsoid.

    `rays` are unit vectors as ``[axis, ray]``. `start` is the source in the unit ball's frame.
    """
    z, y, x = rays[0], rays[1], rays[2]
    p, q, r = start[0], start[1], start[2]
    for i in range(len(out)):
        a = m[0, 0] * z[i] + m[0, 1] * y[i] + m[0, 2] * x[i]
        b = m[1, 0] * z[i] + m[1, 1] * y[i] + m[1, 2] * x[i]
        c = m[2, 0] * z[i] + m[2, 1] * y[i] + m[2, 2] * x[i]
        square, along = a * a + b * b + c * c, a * p + b * q + c * r
        # The cross product stays accurate however far away the source is.
        miss = (b * r - c * q) ** 2 + (c * p - a * r) ** 2 + (a * q - b * p) ** 2
        root = np.sqrt(max(square - miss, 0))
        out[i] += value * (max(root - along, 0) - max(-root - along, 0)) / square


@kernel
def add_inside(out: Doubles, z: float, y: Doubles, x: Doubles, m: Doubles, value: float) -> None:
    """Add `value` to the points inside the ellipsoid. Coordinates are relative to its center."""
    for i in range(len(y)):
        p, q = m[0, 0] * z + m[0, 1] * y[i], m[1, 0] * z + m[1, 1] * y[i]
        r = m[2, 0] * z + m[2, 1] * y[i]
        for j in range(len(x)):
            a, b, c = p + m[0, 2] * x[j], q + m[1, 2] * x[j], r + m[2, 2] * x[j]
            out[i, j] += value if a * a + b * b + c * c <= 1 else 0.0
