"""The memory layout of projections in the kernels: ``[view, column, row]``, with padding.

Column 0 and the columns after the data are zero, so values fade out beside the detector. The
columns at the end also make it safe for a sampling window to read past the data.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.vectors.sampling import SLACK
from arcbeam.kernels.vectors.simd import aligned, padded

Columns = NDArray[np.float32]


class Rows(NamedTuple):
    """A reference to ``block[views, start:stop]``, which a kernel can read without a copy."""

    block: NDArray[np.float32]
    views: NDArray[np.intp]
    start: int
    stop: int

    @staticmethod
    def of(block: NDArray[np.float32]) -> "Rows":
        return Rows(block, np.arange(len(block)), 0, block.shape[1])

    def copy(self) -> NDArray[np.float32]:
        return self.block[self.views, self.start : self.stop]


def columns_shape(views: int, columns: int, height: int) -> tuple[int, int, int]:
    """Return the padded shape for data with this number of columns and rows."""
    stride = padded(height)
    return views, columns + 3 + SLACK // stride, stride


def new_columns(views: int, columns: int, height: int, room: Columns | None = None) -> Columns:
    """Return an array for at least `height` rows, in which only the border columns are zeroed.

    If the flat array `room` is given, its memory is used.
    """
    shape = columns_shape(views, columns, height)
    array = aligned(shape) if room is None else room[: math.prod(shape)].reshape(shape)
    array[:, 0] = array[:, columns + 1 :] = 0
    return array


def to_columns(
    rows: NDArray[np.float32], lead: int, height: int, out: Columns | None = None
) -> Columns:
    """Convert ``[view, row, column]`` data to this layout, after `lead` rows of zeros."""
    views, count, columns = rows.shape
    array = new_columns(views, columns, height) if out is None else out
    array[:, :, :lead] = array[:, :, lead + count :] = 0
    array[:, 1 : columns + 1, lead : lead + count] = rows.transpose(0, 2, 1)
    return array


def from_columns(array: Columns, columns: int, lead: int, count: int) -> NDArray[np.float32]:
    """Return `count` rows, from row `lead` on, as ``[view, row, column]``."""
    return np.ascontiguousarray(array[:, 1 : columns + 1, lead : lead + count].transpose(0, 2, 1))
