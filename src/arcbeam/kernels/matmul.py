"""Small matrix products on one thread. BLAS would start threads that compete with Dask's."""

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.vectors.simd import LANES, kernel, load, padded, pointer, splat, store

Floats = NDArray[np.float32]


def product(left: Floats, right: Floats) -> Floats:
    """Return ``left @ right`` in float32."""
    rows, columns = len(left), right.shape[1]
    a = np.zeros((padded(rows), len(right)), np.float32)
    b = np.zeros((len(right), padded(columns)), np.float32)
    a[:rows], b[:, :columns] = left, right
    out = np.empty((len(a), b.shape[1]), np.float32)
    _multiply(out, a, b)
    return out[:rows, :columns]


@kernel
def _multiply(out: Floats, a: Floats, b: Floats) -> None:
    width = out.shape[1]
    for j in range(0, width, LANES):
        for i in range(0, len(out), 4):
            p = q = r = s = splat(0)
            for k in range(len(b)):
                line = load(pointer(b), k * width + j)
                p, q = p + line * a[i, k], q + line * a[i + 1, k]
                r, s = r + line * a[i + 2, k], s + line * a[i + 3, k]
            for offset, total in enumerate((p, q, r, s)):
                store(pointer(out), (i + offset) * width + j, total)
