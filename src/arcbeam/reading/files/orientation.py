"""Lazy transposes and flips, which bring stored images into the order ``[view, row, column]``."""

from collections.abc import Sequence

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.images import ImageSeries
from arcbeam.scans.stack import Block, Derived, Stack, Views

AXES = ("view", "row", "column")
#: If the views run along the rows or columns of the stored images, reading one view touches every
#: image. It is then cheaper to read this many at a time.
_VIEWS_PER_READ_ACROSS_IMAGES = 256


def as_sinogram(image: Stack) -> Stack:
    """Interpret a stack of one image as a sinogram, in which each image row is a view."""
    return _Reordered(image, ("row", "view", "column"))


def reordered(stack: Stack, stored_axes: Sequence[str]) -> Stack:
    """Return the stack as ``[view, row, column]``.

    `stored_axes` names the three axes of `stack`, or only the two axes of a sinogram.
    """
    if len(stored_axes) == 2:
        if stack.shape[1] != 1:
            raise ArcbeamError(
                f"axis_order names two axes, but the data have the shape {stack.shape}. Name all "
                "three, such as 'row, view, column'."
            )
        stored_axes = (stored_axes[0], "row", stored_axes[1])
    if tuple(stored_axes) == AXES:
        return stack
    if tuple(stored_axes) == ("view", "column", "row"):
        if isinstance(stack, ImageSeries):
            return stack.transposed()
        if isinstance(stack, _Flipped) and isinstance(stack.source, ImageSeries):
            # A series caches its transposed images, so the flip is applied after the transpose.
            swapped = flipped(stack.source.transposed(), stack.column_step < 0, stack.row_step < 0)
            return swapped.with_inputs(stack.inputs)
    return _Reordered(stack, stored_axes)


def transposed(stack: Stack) -> Stack:
    """Return the stack with the rows and columns of each image swapped."""
    return reordered(stack, ("view", "column", "row"))


def flipped(stack: Stack, rows: bool, columns: bool = False) -> Stack:
    """Return the stack with the order of its rows or columns reversed, or both."""
    return _Flipped(stack, rows, columns) if rows or columns else stack


class _Reordered(Derived):
    """A stack whose three axes are a permutation of its source's."""

    token_name = "_Reordered"

    def __init__(self, source: Stack, stored_axes: Sequence[str]) -> None:
        super().__init__(source, tuple(stored_axes))
        self.stored_axes = tuple(stored_axes)
        self.permutation = [self.stored_axes.index(axis) for axis in AXES]
        views, rows, columns = (source.shape[axis] for axis in self.permutation)
        self.shape = (views, rows, columns)
        if self.stored_axes[0] != "view":
            self.views_per_read = _VIEWS_PER_READ_ACROSS_IMAGES

    def peak_bytes(self, views: int, rows: int) -> int:
        stored_rows = rows if self.stored_axes[1] == "row" else self.source.shape[1]
        return self.block_bytes(views, rows) + 2 * self.source.pass_bytes(stored_rows)

    def read(self, views: Views, rows: slice) -> Block:
        wanted = (views, np.arange(rows.start, rows.stop), np.arange(self.shape[2]))
        out = np.empty([len(indices) for indices in wanted], np.float32)
        out_as_stored = out.transpose(np.argsort(self.permutation))
        images, stored_rows, stored_columns = (wanted[AXES.index(a)] for a in self.stored_axes)
        band = slice(int(stored_rows.min()), int(stored_rows.max()) + 1)
        rows_in_band = _as_slice_if_consecutive(stored_rows - band.start)
        columns = _as_slice_if_consecutive(stored_columns)
        step = self.source.batch_views(band.stop - band.start)
        for start in range(0, len(images), step):
            block = self.source.read(images[start : start + step], band)
            out_as_stored[start : start + step] = block[:, rows_in_band][:, :, columns]
        return out


def _as_slice_if_consecutive(indices: Views) -> Views | slice:
    """Return consecutive indices as a slice, because indexing with a slice makes no copy."""
    if (np.diff(indices) == 1).all():
        return slice(indices[0], indices[-1] + 1)
    return indices


class _Flipped(Derived):
    """A stack with its source's rows or columns reversed."""

    token_name = "_Flipped"

    def __init__(self, source: Stack, rows: bool, columns: bool) -> None:
        super().__init__(source, rows, columns)
        self.row_step = -1 if rows else 1
        self.column_step = -1 if columns else 1

    def read(self, views: Views, rows: slice) -> Block:
        if self.row_step < 0:
            rows = slice(self.shape[1] - rows.stop, self.shape[1] - rows.start)
        return self.source.read(views, rows)[:, :: self.row_step, :: self.column_step]
