"""Blending the parts of a stitched scan."""

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.vectors.simd import kernel

Floats = NDArray[np.float32]

#: Within this fraction of a part's height from its midplane, all voxels are about equally good.
_CORE = 0.05
#: A voxel at the very end of what a part sees keeps a little weight, in case no other sees it.
_LEAST = 1e-6


@kernel
def add_blended(
    out: Floats, values: Floats, z: Floats, ends: Floats, midplanes: Floats, own: int
) -> None:
    """Add one part's share of its `values` to `out`.

    `ends` is ``[part, (lowest, highest), y, x]``, the heights that each part sees. A part's weight
    is greatest in its midplane, and falls smoothly to zero at those ends.
    """
    width = out.shape[2]
    weights = np.empty((len(ends), width), np.float32)
    total = np.empty(width, np.float32)
    for row in range(out.shape[1]):
        for k in range(len(z)):
            total[:] = 0
            for part in range(len(ends)):
                lows, highs, line = ends[part, 0, row], ends[part, 1, row], weights[part]
                away = (z[k] - midplanes[part]) ** 2
                for i in range(width):
                    room = min(z[k] - lows[i], highs[i] - z[k])
                    core = np.float32(_CORE) * (highs[i] - lows[i])
                    weight = room * room / (away + core * core) + np.float32(_LEAST)
                    line[i] = weight if room >= 0 else np.float32(0)
                    total[i] += line[i]
            for i in range(width):
                if weights[own, i] > 0:
                    out[k, row, i] += values[k, row, i] * weights[own, i] / total[i]
