"""Stored images turned so that their rows run along z."""

import numpy as np

from arcbeam.reading.files.images import ImageSeries
from arcbeam.scans.stack import Block, Derived, Stack, Views


def oriented(stack: Stack, transpose: bool, rows: bool, columns: bool) -> Stack:
    if transpose:
        stack = stack.transposed() if isinstance(stack, ImageSeries) else _Transposed(stack)
    return _Flipped(stack, rows, columns) if rows or columns else stack


class _Transposed(Derived):
    def __init__(self, source: Stack) -> None:
        super().__init__(source)
        self.shape = (source.shape[0], source.shape[2], source.shape[1])

    def read(self, views: Views, rows: slice) -> Block:
        out = np.empty((len(views), rows.stop - rows.start, self.shape[2]), np.float32)
        step = min(self.views_per_read, 16)
        for first in range(0, len(views), step):
            images = self.source.read(views[first : first + step], slice(0, self.shape[2]))
            out[first : first + step] = images[:, :, rows].transpose(0, 2, 1)
        return out


class _Flipped(Derived):
    def __init__(self, source: Stack, rows: bool, columns: bool) -> None:
        super().__init__(source, rows, columns)
        self.steps = (-1 if rows else 1, -1 if columns else 1)

    def read(self, views: Views, rows: slice) -> Block:
        if self.steps[0] < 0:
            rows = slice(self.shape[1] - rows.stop, self.shape[1] - rows.start)
        return self.source.read(views, rows)[:, :: self.steps[0], :: self.steps[1]]
