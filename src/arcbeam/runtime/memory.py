"""The memory limit, and a cache that stays under its share of it."""

import os
import threading
from collections import OrderedDict
from collections.abc import Hashable

import numpy as np
import psutil
from dask.utils import parse_bytes
from numpy.typing import NDArray

from arcbeam.errors import ArcbeamError

#: Anything smaller is a size typed without its unit.
_LEAST_LIMIT = 2**20


def memory_limit(given: int | str | None = None) -> int:
    """Bytes that a reconstruction may use: `given`, ``ARCBEAM_MEMORY`` or a quarter of RAM."""
    if given is None:
        given = os.environ.get("ARCBEAM_MEMORY") or psutil.virtual_memory().total // 4
    try:
        limit = parse_bytes(given)
    except (ValueError, OverflowError):
        limit = 0
    if limit < _LEAST_LIMIT:
        raise ArcbeamError(f"The memory limit must be a size such as '2GB', not {given!r}.")
    return limit


class ArrayCache:
    """Arrays by ``(owner, ...)``. The least recently used go when the bytes pass a budget."""

    def __init__(self) -> None:
        self._arrays: OrderedDict[tuple[Hashable, ...], NDArray[np.float32]] = OrderedDict()
        # Re-entrant, as the garbage collector may retire an owner at any moment.
        self._lock = threading.RLock()
        self.nbytes = 0

    def get(self, key: tuple[Hashable, ...]) -> NDArray[np.float32] | None:
        with self._lock:
            if (array := self._arrays.get(key)) is not None:
                self._arrays.move_to_end(key)
            return array

    def put(self, key: tuple[Hashable, ...], array: NDArray[np.float32], budget: int) -> None:
        with self._lock:
            self._drop(key)
            self._arrays[key] = array
            self.nbytes += array.nbytes
            while self.nbytes > budget and self._arrays:
                self._drop(next(iter(self._arrays)))

    def retire(self, owner: Hashable) -> None:
        with self._lock:
            for key in list(self._arrays):
                if key[0] == owner:
                    self._drop(key)

    def _drop(self, key: tuple[Hashable, ...]) -> None:
        if (array := self._arrays.pop(key, None)) is not None:
            self.nbytes -= array.nbytes
