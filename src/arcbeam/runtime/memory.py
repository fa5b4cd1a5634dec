"""The memory limit, and the cache of pixels that stays under a fraction of it."""

import os
import threading
from collections import OrderedDict
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
import psutil
from dask.utils import parse_bytes
from numpy.typing import NDArray

from arcbeam.errors import ArcbeamError, MemoryLimitError, sized

#: A smaller limit is probably a size that was typed without its unit.
_MIN_LIMIT = 2**20
#: The cache of pixels may take this fraction of the limit.
_CACHE_FRACTION = 0.25

_current_limit: ContextVar[int | None] = ContextVar("memory_limit", default=None)


def memory_limit(given: int | str | None = None) -> int:
    """Return the number of bytes that arcbeam may use.

    That is `given`, or else the limit of an enclosing `limited_to`, or else ``ARCBEAM_MEMORY``, or
    else a quarter of the RAM.
    """
    if given is None:
        given = _current_limit.get()
    if given is None:
        given = os.environ.get("ARCBEAM_MEMORY") or psutil.virtual_memory().total // 4
    try:
        limit = parse_bytes(given)
    except (ValueError, OverflowError):
        limit = 0
    if limit < _MIN_LIMIT:
        raise ArcbeamError(f"The memory limit must be a size such as '2GB', not {given!r}.")
    return limit


@contextmanager
def limited_to(memory: int | str | None) -> Iterator[None]:
    """Make `memory` the limit of all work inside this block. None keeps the current limit."""
    token = _current_limit.set(memory_limit(memory))
    try:
        yield
    finally:
        _current_limit.reset(token)


def require_memory(needed: int, work: str) -> None:
    """Refuse `work`, such as "Estimating the motion", if it needs more bytes than the limit.

    An estimate never adapts its resolution to the limit, because its result would then change.
    """
    limit = memory_limit()
    if needed > limit:
        raise MemoryLimitError(
            f"{work} needs {sized(needed)}, over the memory limit of {sized(limit)}. Raise the "
            "limit."
        )


def cache_budget(memory: int | None = None) -> int:
    """Return the number of bytes that `pixel_cache` may hold under this memory limit."""
    return int(_CACHE_FRACTION * memory_limit(memory))


class ArrayCache:
    """Arrays by keys of the form ``(owner, ...)``, under a budget in bytes.

    When the budget is exceeded, the least recently used arrays are dropped.
    """

    def __init__(self) -> None:
        self._arrays: OrderedDict[tuple[Hashable, ...], NDArray[np.float32]] = OrderedDict()
        # It is re-entrant, because the garbage collector may call `drop_owner` at any moment.
        self._lock = threading.RLock()
        self._reserved: dict[Hashable, int] = {}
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
            self._evict(budget)

    def reserve(self, owner: Hashable, nbytes: int, budget: int) -> None:
        """Count bytes that this owner holds elsewhere against the budget, until it retires."""
        with self._lock:
            self._reserved[owner] = nbytes
            self._evict(budget)

    def drop_owner(self, owner: Hashable) -> None:
        """Drop all arrays of this owner, and its reservation."""
        with self._lock:
            self._reserved.pop(owner, None)
            for key in list(self._arrays):
                if key[0] == owner:
                    self._drop(key)

    def clear(self) -> None:
        with self._lock:
            self._evict(0)

    def _evict(self, budget: int) -> None:
        room = budget - sum(self._reserved.copy().values())
        while self.nbytes > room and self._arrays:
            self._drop(next(iter(self._arrays)))

    def _drop(self, key: tuple[Hashable, ...]) -> None:
        if (array := self._arrays.pop(key, None)) is not None:
            self.nbytes -= array.nbytes


#: The one cache of arrays that are large and can be computed again, such as filtered rows.
pixel_cache = ArrayCache()
