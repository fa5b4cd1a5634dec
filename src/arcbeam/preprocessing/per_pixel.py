"""Corrections that first look across the views, a strip of rows at a time and only when needed."""

import threading
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from arcbeam.preprocessing.correction import Correction
from arcbeam.scans.stack import Block

STRIP = 16
#: A scan keeps the measurements of this number of variants of each correction.
_KEPT_VARIANTS = 4


class _Strips:
    """The strips of rows that one correction has measured so far."""

    def __init__(self) -> None:
        # Each correction has its own lock, as it reads through earlier ones on other threads.
        self.lock = threading.RLock()
        self.measured: dict[int, Block] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy that is sent to another process starts empty."""
        return _Strips, ()


class PerPixel(Correction):
    """A correction that needs one number for each pixel."""

    @property
    def readers(self) -> int:
        """Threads that read while it is measured."""
        return 1

    @abstractmethod
    def measure(self, rows: slice) -> Block: ...

    @cached_property
    def _strips(self) -> _Strips:
        """The measurements of the data as they are when they are first read."""
        return self.estimates.get(self.token_name, self.afresh().name, _Strips, _KEPT_VARIANTS)

    def peak_bytes(self, views: int, rows: int) -> int:
        numbers = self.block_bytes(2, rows + 2 * STRIP)
        more = numbers if self.is_measured else self.measuring_bytes(rows + 2 * STRIP)
        return super().peak_bytes(views, rows) + more

    def measuring_bytes(self, strips: int) -> int:
        """For so many rows."""
        measuring = self.readers * self.source.pass_bytes(strips) + 12 * self.block_bytes(1, strips)
        sampling = self.source.peak_bytes(15, STRIP) + 4 * self.block_bytes(15, STRIP)
        return max(measuring, self.readers * sampling)

    def numbers(self, rows: slice) -> Block:
        wanted = range(rows.start // STRIP, -(-rows.stop // STRIP))
        strips = self._strips
        with strips.lock:
            if lacking := [strip for strip in wanted if strip not in strips.measured]:
                first, stop = lacking[0] * STRIP, min((lacking[-1] + 1) * STRIP, self.shape[1])
                measured = self.measure(slice(first, stop))

                for strip in lacking:
                    strips.measured[strip] = measured[strip * STRIP - first :][:STRIP].copy()
        whole = np.concatenate([strips.measured[strip] for strip in wanted])
        return whole[rows.start % STRIP :][: rows.stop - rows.start]
