"""Stored images, with their axes put in the order ``[view, row, column]``."""

from collections.abc import Sequence

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.images import ImageSeries
from arcbeam.scans.stack import Block, Derived, Stack, Views

AXES = ("view", "row", "column")
#: Views that lie along a stored image's rows or columns are cheap to read many at a time.
_VIEWS_ACROSS_IMAGES = 256


def as_sinogram(image: Stack) -> Stack:
    """One image, with its rows as the views."""
    return _Reordered(image, ("row", "view", "column"))


def reordered(stack: Stack, stored_axes: Sequence[str]) -> Stack:
    """`stored_axes` names the axes of `stack`, or only the two of a sinogram."""
    if len(stored_axes) == 2:
        if stack.shape[1] != 1:
            raise ArcbeamError(
                f"axis_order names two axes, but the data have the shape {stack.shape}. Name all "
                "three, such as 'row, view, column'."
            )
        stored_axes = (stored_axes[0], "row", stored_axes[1])
    if tuple(stored_axes) == AXES:
        return stack
    if tuple(stored_axes) == ("view", "column", "row") and isinstance(stack, ImageSeries):
        return stack.transposed()
    return _Reordered(stack, stored_axes)


def transposed(stack: Stack) -> Stack:
    return reordered(stack, ("view", "column", "row"))


def flipped(stack: Stack, rows: bool, columns: bool = False) -> Stack:
    return _Flipped(stack, rows, columns) if rows or columns else stack


class _Reordered(Derived):
    def __init__(self, source: Stack, stored_axes: Sequence[str]) -> None:
        super().__init__(source, tuple(stored_axes))
        self.stored_axes = tuple(stored_axes)
        self.places = [self.stored_axes.index(axis) for axis in AXES]
        views, rows, columns = (source.shape[place] for place in self.places)
        self.shape = (views, rows, columns)
        if self.stored_axes[0] != "view":
            self.views_per_read = _VIEWS_ACROSS_IMAGES

    def peak_bytes(self, views: int, rows: int) -> int:
        across = rows if self.stored_axes[1] == "row" else self.source.shape[1]
        return self.block_bytes(views, rows) + 2 * self.source.pass_bytes(across)

    def read(self, views: Views, rows: slice) -> Block:
        wanted = (views, np.arange(rows.start, rows.stop), np.arange(self.shape[2]))
        out = np.empty([len(indices) for indices in wanted], np.float32)
        as_stored = out.transpose(np.argsort(self.places))
        first, second, third = (wanted[AXES.index(axis)] for axis in self.stored_axes)
        span = slice(int(second.min()), int(second.max()) + 1)
        step = self.source.batch_views(span.stop - span.start)
        for at in range(0, len(first), step):
            block = self.source.read(first[at : at + step], span)
            as_stored[at : at + step] = block[:, _run(second - span.start)][:, :, _run(third)]
        return out


def _run(indices: Views) -> Views | slice:
    """As a slice if they follow each other, which spares a copy."""
    return slice(indices[0], indices[-1] + 1) if (np.diff(indices) == 1).all() else indices


class _Flipped(Derived):
    def __init__(self, source: Stack, rows: bool, columns: bool) -> None:
        super().__init__(source, rows, columns)
        self.steps = (-1 if rows else 1, -1 if columns else 1)

    def read(self, views: Views, rows: slice) -> Block:
        if self.steps[0] < 0:
            rows = slice(self.shape[1] - rows.stop, self.shape[1] - rows.start)
        return self.source.read(views, rows)[:, :: self.steps[0], :: self.steps[1]]
