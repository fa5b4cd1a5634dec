"""Linear interpolation over the blind pixels of a detector, along its rows or its columns."""

from typing import NamedTuple

import numpy as np

from arcbeam.checks.illumination import Mask
from arcbeam.checks.module_gaps import Runs
from arcbeam.scans.stack import Block, Views


class _Spans(NamedTuple):
    """Some blind pixels, each with the two pixels in its line between which it is interpolated."""

    rows: Views
    columns: Views
    #: The positions of those two along the line. They are the same at the detector's edge.
    before: Views
    after: Views
    fractions: Block  #: The weight of the pixel after.

    @classmethod
    def along_rows(cls, blind: Mask) -> "_Spans":
        """Return the spans of all blind pixels, in row-major order."""
        runs = Runs.of(blind)
        before = np.where(runs.starts > 0, runs.starts - 1, runs.stops)
        after = np.where(runs.stops < blind.shape[1], runs.stops, before)
        before, after = np.repeat((before, after), runs.lengths, axis=1)
        rows, columns = runs.pixels()
        fractions = np.where(after > before, (columns - before) / np.maximum(after - before, 1), 0)
        return cls(rows, columns, before, after, fractions.astype(np.float32))

    @classmethod
    def along_columns(cls, blind: Mask) -> "_Spans":
        """Do as `along_rows` does, for the columns. The order is row-major too."""
        transposed = cls.along_rows(blind.T)
        spans = transposed._replace(rows=transposed.columns, columns=transposed.rows)
        return spans.at(np.argsort(spans.rows, kind="stable"))

    def at(self, index: slice | np.ndarray) -> "_Spans":
        return _Spans._make(part[index] for part in self)

    def in_rows(self, rows: slice) -> "_Spans":
        return self.at(slice(*np.searchsorted(self.rows, (rows.start, rows.stop))))

    def distances(self, size: int) -> np.ndarray:
        """Return how far each is interpolated, in a line of this size. One side alone is worse."""
        one_sided = np.where(self.before < size, 2**30, np.inf)
        return np.where(self.after > self.before, self.after - self.before, one_sided)

    def between(self, before: Block, after: Block) -> Block:
        return before + self.fractions * (after - before)


class Interpolation:
    """How to fill the pixels of a ``[row, column]`` mask, which must not mark them all.

    Each pixel is interpolated in the direction in which its gap is narrower. Where two gaps cross,
    the result is bilinear.
    """

    def __init__(self, blind: Mask) -> None:
        height, width = blind.shape
        across = _Spans.along_rows(blind)
        in_row = across.distances(width)
        in_column = _Spans.along_columns(blind).distances(height)
        self._across = across.at(np.isfinite(in_row) & (in_row <= in_column))
        remaining = blind.copy()
        remaining[self._across.rows, self._across.columns] = False
        self._up = _Spans.along_columns(remaining)

    @property
    def reach(self) -> int:
        """The largest number of further rows that any rows need, on each side."""
        ends = np.array([self._up.before, self._up.after])
        return int(np.abs(ends - self._up.rows).max(initial=0))

    def changes(self, rows: slice) -> bool:
        """Return whether these rows have any blind pixel."""
        return bool(self._across.in_rows(rows).rows.size or self._up.in_rows(rows).rows.size)

    def needed_rows(self, rows: slice) -> slice:
        """Return the rows from which these rows are filled, which include them."""
        up = self._up.in_rows(rows)
        start = up.before.min(initial=rows.start)
        return slice(int(start), int(up.after.max(initial=rows.stop - 1)) + 1)

    def fill(self, images: Block, rows: slice) -> Block:
        """Fill `images`, which hold the `needed_rows` of `rows`, in place. Return those `rows`."""
        needed = self.needed_rows(rows)
        top = needed.start
        across = self._across.in_rows(needed)
        at = across.rows - top
        ends = images[..., at, across.before], images[..., at, across.after]
        images[..., at, across.columns] = across.between(*ends)
        up = self._up.in_rows(rows)
        ends = images[..., up.before - top, up.columns], images[..., up.after - top, up.columns]
        images[..., up.rows - top, up.columns] = up.between(*ends)
        return images[..., rows.start - top : rows.stop - top, :]


def filled(images: Block, blind: Mask) -> Block:
    """Return a copy of whole images, with their blind pixels interpolated."""
    if blind.all():
        return images
    return Interpolation(blind).fill(np.array(images), slice(0, len(blind)))
