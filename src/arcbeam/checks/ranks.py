"""Medians and quantiles of finite values. NumPy's own took most of a survey's time."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from arcbeam.kernels.ordering import medians_of_five, sort_columns
from arcbeam.scans.stack import Block

#: Up to so many values along the first axis are sorted for all places at once.
_FEW = 32


def quantile(values: np.ndarray, shares: ArrayLike, axis: int | None = None) -> Any:
    """As `numpy.quantile`."""
    if not values.size:
        return np.quantile(values, shares, axis)  # type: ignore[arg-type]
    places = np.asarray(shares) * ((values.size if axis is None else values.shape[axis]) - 1)
    below, above = np.floor(places).astype(int), np.ceil(places).astype(int)
    if axis == 0 and len(values) <= _FEW and values.dtype == np.float32:
        ordered = np.array(values, order="C")
        sort_columns(ordered.reshape(len(values), -1))
    else:  # quicker than a partition, which many equal values slow down
        ordered = np.moveaxis(np.sort(values, axis), axis or 0, 0)
    parts = (places - below).reshape(places.shape + (1,) * (ordered.ndim - 1))
    parts = parts.astype(np.result_type(values.dtype, np.float32))
    return ordered[below] + (ordered[above] - ordered[below]) * parts


def median(values: np.ndarray, axis: int | None = None) -> Any:
    return quantile(values, 0.5, axis)


def median_of_five(values: Block) -> Block:
    """The running median along the last axis, mirrored at its ends."""
    lines = values.reshape(-1, values.shape[-1])
    out = np.empty(lines.shape, values.dtype)
    medians_of_five(out, np.ascontiguousarray(np.pad(lines, ((0, 0), (2, 2)), mode="reflect")))
    return out.reshape(values.shape)
