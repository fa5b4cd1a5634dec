"""Fast medians and quantiles of finite values. NumPy's own would take most of the checks' time."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from arcbeam.kernels.sorting import medians_of_five, sort_columns
from arcbeam.scans.stack import Block

#: Up to this many values along the first axis, a kernel sorts all columns at once.
_MAX_KERNEL_SORT = 32


def quantile(values: np.ndarray, fractions: ArrayLike, axis: int | None = None) -> Any:
    """Return the same as `numpy.quantile`."""
    if not values.size:
        return np.quantile(values, fractions, axis)  # type: ignore[arg-type]
    count = values.size if axis is None else values.shape[axis]
    positions = np.asarray(fractions) * (count - 1)
    below = np.floor(positions).astype(int)
    above = np.ceil(positions).astype(int)
    if axis == 0 and len(values) <= _MAX_KERNEL_SORT and values.dtype == np.float32:
        ordered = np.array(values, order="C")
        sort_columns(ordered.reshape(len(values), -1))
    else:
        # Sorting is faster than partitioning, which many equal values slow down.
        ordered = np.moveaxis(np.sort(values, axis), axis or 0, 0)
    weights = (positions - below).reshape(positions.shape + (1,) * (ordered.ndim - 1))
    weights = weights.astype(np.result_type(values.dtype, np.float32))
    return ordered[below] + (ordered[above] - ordered[below]) * weights


def median(values: np.ndarray, axis: int | None = None) -> Any:
    return quantile(values, 0.5, axis)


def median_of_five(values: Block) -> Block:
    """Apply a median filter of width 5 along the last axis, which is mirrored at its ends."""
    lines = values.reshape(-1, values.shape[-1])
    out = np.empty(lines.shape, values.dtype)
    medians_of_five(out, np.ascontiguousarray(np.pad(lines, ((0, 0), (2, 2)), mode="reflect")))
    return out.reshape(values.shape)
