"""Flat-field correction and log transform in one pass, with a logarithm that can be vectorized."""

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.vectors.simd import inline, kernel

Floats = NDArray[np.float32]

# The lower limit makes zero counts give a large value and not infinity.
MIN_TRANSMISSION = np.float32(1e-5)
_ROOT_HALF = np.float32(np.sqrt(0.5)).view(np.int32)
_MANTISSA_BITS, _LOG_2 = 23, np.float32(np.log(2))
_SERIES = tuple(np.float32(2 / n) for n in (9, 7, 5, 3, 1))


@inline
def _log(value: np.float32) -> np.float32:
    """Return the natural logarithm of a positive number, accurate to float32 rounding.

    For the number 2ᵏ m, it is ``k log 2 + 2 artanh((m - 1) / (m + 1))``.
    """
    bits = np.float32(value).view(np.int32)
    power = np.int32(np.int32(bits - _ROOT_HALF) >> _MANTISSA_BITS)
    rest = np.int32(bits - (power << _MANTISSA_BITS)).view(np.float32)
    ratio, total = (rest - np.float32(1)) / (rest + np.float32(1)), np.float32(0)
    for coefficient in _SERIES:
        total = total * (ratio * ratio) + coefficient
    return np.float32(power) * _LOG_2 + total * ratio


@kernel
def minus_log(out: Floats, counts: Floats, dark: Floats, gain: Floats) -> None:
    """Write ``-log((counts - dark) * gain)`` to `out`.

    `dark` and `gain` have either all the rows, or one row that applies to all.
    """
    for v in range(len(out)):
        for r in range(out.shape[1]):
            line, result = counts[v, r], out[v, r]
            offsets, gains = dark[r % len(dark)], gain[r % len(gain)]
            for c in range(len(line)):
                transmission = (line[c] - offsets[c]) * gains[c]
                transmission = MIN_TRANSMISSION if transmission < MIN_TRANSMISSION else transmission
                result[c] = -(
                    _log(transmission) if transmission < np.float32(np.inf) else transmission
                )
