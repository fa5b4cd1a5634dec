"""Sorting and small medians of many lines at once. NumPy would handle one line at a time."""

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.vectors.simd import inline, kernel

Floats = NDArray[np.floating]

#: The number of columns that are sorted together, so that they stay in the L1 cache.
_BATCH = 256


@kernel
def sort_columns(values: Floats) -> None:
    """Sort each column in place. It is meant for a few rows of finite values."""
    for first in range(0, values.shape[1], _BATCH):
        columns = np.uintp(first), np.uintp(min(first + _BATCH, values.shape[1]))
        for last in range(1, len(values)):
            for row in range(last, 0, -1):
                for at in range(*columns):
                    one, other = values[row - 1, at], values[row, at]
                    values[row - 1, at], values[row, at] = (
                        _minimum(one, other),
                        _maximum(one, other),
                    )


@kernel
def medians_of_five(out: Floats, padded: Floats) -> None:
    """Apply a median filter of width 5 to each row. `padded` has two extra values at each end."""
    for row in range(len(out)):
        line, medians = padded[row], out[row]
        for at in range(len(medians)):
            a, b, c, d = line[at], line[at + 1], line[at + 3], line[at + 4]
            # The smallest and the largest of the four neighbors cannot be the median.
            one = _maximum(_minimum(a, b), _minimum(c, d))
            other = _minimum(_maximum(a, b), _maximum(c, d))
            medians[at] = _minimum(
                _maximum(line[at + 2], _minimum(one, other)), _maximum(one, other)
            )


@inline
def _minimum(one: float, other: float) -> float:
    return one if one < other else other


@inline
def _maximum(one: float, other: float) -> float:
    return one if one > other else other
