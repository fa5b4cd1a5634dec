"""The base class of corrections that measure a map of the detector's pixels across the views.

The map is measured in strips of rows, and only when those rows are first read.
"""

import threading
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from arcbeam.preprocessing.correction import Correction
from arcbeam.runtime.memory import cache_budget
from arcbeam.scans.stack import Block

#: The number of rows in a strip.
STRIP = 16
#: A scan keeps the maps of up to this number of variants of each correction.
_KEPT_VARIANTS = 4
#: Those of one correction may take this fraction of the cache's budget.
_BUDGET_FRACTION = 1 / 8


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
    """A correction that needs a map with one number for each pixel of the detector."""

    @property
    def readers(self) -> int:
        """The number of threads that read while the map is measured."""
        return 1

    @abstractmethod
    def measure(self, rows: slice) -> Block:
        """Return the map of these rows, as ``[row, column]``."""

    @cached_property
    def _strips(self) -> _Strips:
        """The measurements of the data as they are when they are first read."""
        fitting = int(_BUDGET_FRACTION * cache_budget() / self.block_bytes(1, self.shape[1]))
        keep = min(max(fitting, 1), _KEPT_VARIANTS)
        return self.estimates.get(self.token_name, self.without_cache().name, _Strips, keep)

    def peak_bytes(self, views: int, rows: int) -> int:
        strip_rows = rows + 2 * STRIP
        if self.is_measured:
            return super().peak_bytes(views, rows) + self.block_bytes(2, strip_rows)
        return super().peak_bytes(views, rows) + self.measuring_bytes(strip_rows)

    def measuring_bytes(self, rows: int) -> int:
        """Return the most memory that measuring this number of rows takes."""
        measuring = self.readers * self.source.pass_bytes(rows) + 12 * self.block_bytes(1, rows)
        sampling = self.source.peak_bytes(15, STRIP) + 4 * self.block_bytes(15, STRIP)
        return max(measuring, self.readers * sampling)

    def pixel_map(self, rows: slice) -> Block:
        """Return the map of these rows, and measure the strips that are still missing."""
        wanted = range(rows.start // STRIP, -(-rows.stop // STRIP))
        strips = self._strips
        with strips.lock:
            missing = [strip for strip in wanted if strip not in strips.measured]
            if missing:
                first = missing[0] * STRIP
                stop = min((missing[-1] + 1) * STRIP, self.shape[1])
                measured = self.measure(slice(first, stop))

                for strip in missing:
                    strips.measured[strip] = measured[strip * STRIP - first :][:STRIP].copy()
        whole = np.concatenate([strips.measured[strip] for strip in wanted])
        return whole[rows.start % STRIP :][: rows.stop - rows.start]
