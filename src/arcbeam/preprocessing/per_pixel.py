"""Corrections that first look across the views, a strip of rows at a time and only when needed."""

import threading
from abc import abstractmethod
from functools import cached_property, lru_cache

import numpy as np

from arcbeam.runtime.memory import ArrayCache
from arcbeam.scans.stack import Block, Derived

STRIP = 16
_strips, _STRIPS_BYTES = ArrayCache(), 64 * 2**20


@lru_cache(64)
def _lock_of(name: str) -> "threading.RLock":
    """One for each correction, as measuring reads through those before it, on other threads."""
    return threading.RLock()


class PerPixel(Derived):
    """A correction that needs one number for each pixel."""

    @property
    def readers(self) -> int:
        """Threads that read while it is measured."""
        return 1

    @abstractmethod
    def measure(self, rows: slice) -> Block: ...

    @cached_property
    def _name(self) -> str:
        """Of the data as they are when they are first measured."""
        return self.afresh().name

    def peak_bytes(self, views: int, rows: int) -> int:
        numbers = self.block_bytes(2, rows + 2 * STRIP)
        more = numbers if self.is_measured else self.measuring_bytes(rows + 2 * STRIP)
        return super().peak_bytes(views, rows) + more

    def measuring_bytes(self, strips: int) -> int:
        """For so many rows."""
        measuring = self.readers * self.source.pass_bytes(strips) + 12 * self.block_bytes(1, strips)
        sampling = self.source.peak_bytes(15, STRIP) + 4 * self.block_bytes(15, STRIP)
        return max(measuring, sampling)

    def numbers(self, rows: slice) -> Block:
        wanted = range(rows.start // STRIP, -(-rows.stop // STRIP))
        with _lock_of(self._name):
            found = {strip: _strips.get((self._name, strip)) for strip in wanted}
            if lacking := [strip for strip in wanted if found[strip] is None]:
                first, stop = lacking[0] * STRIP, min((lacking[-1] + 1) * STRIP, self.shape[1])
                measured = self.measure(slice(first, stop))

                for strip in lacking:
                    found[strip] = part = measured[strip * STRIP - first :][:STRIP].copy()
                    _strips.put((self._name, strip), part, _STRIPS_BYTES)
        whole = np.concatenate([part for part in found.values() if part is not None])
        return whole[rows.start % STRIP :][: rows.stop - rows.start]
