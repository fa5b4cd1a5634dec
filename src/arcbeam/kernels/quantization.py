"""Quantization of values to 16-bit integers, in one pass."""

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.vectors.simd import kernel

UINT16_MAX = 65535


@kernel
def to_uint16(
    out: NDArray[np.uint16],
    values: NDArray[np.floating],
    slope: np.floating,
    intercept: np.floating,
) -> int:
    """Quantize a flat array, and return the number of values that were out of range or NaN."""
    clipped, least, most = 0, np.float32(0), np.float32(UINT16_MAX)
    for index in range(len(values)):
        stored = np.rint((values[index] - intercept) / slope)
        kept = stored if stored > least else least
        kept = kept if kept < most else most
        clipped += kept != stored
        out[index] = np.int32(kept)
    return clipped
