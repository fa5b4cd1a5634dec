"""Computes the slices that layers ask for, and then their neighbours, on one worker."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np

from arcbeam.errors import Cancelled
from arcbeam.gui.logic.jobs import Post, explain
from arcbeam.gui.logic.lazy_image import LazyImage
from arcbeam.runtime.interrupt import watched
from arcbeam.runtime.memory import ArrayCache, memory_limit
from arcbeam.scans.stack import Block
from arcbeam.volumes.execution import block_of

#: Of a plane: every axis but the last two.
Index = tuple[int, ...]
#: Told, on the GUI thread, of a plane that was asked for, or else of an error message.
Receiver = Callable[["LazyImage", Block | None, str], None]

#: The planes to prefetch, in steps along the direction of scrolling.
_AHEAD = (1, 2, -1, 3, 4, -2)
#: The cache takes this share of the memory limit, up to a size that holds plenty of planes.
_CACHE_SHARE, _MOST_CACHE_BYTES = 1 / 8, 512 * 2**20


@dataclass
class _Request:
    lazy: LazyImage
    index: Index
    heading: int
    served: bool


class PlaneServer:
    def __init__(self, post: Post) -> None:
        self.post = post
        self.cache = ArrayCache()
        self.budget = min(_MOST_CACHE_BYTES, int(_CACHE_SHARE * memory_limit()))
        self._lock = threading.Lock()
        self._requests: dict[Receiver, _Request] = {}
        self._failed: set[Hashable] = set()
        self._working = False

    @property
    def waiting(self) -> bool:
        """Whether any layer shows another plane than the one it should."""
        return any(not request.served for request in list(self._requests.values()))

    def cached(self, lazy: LazyImage, index: Index) -> Block | None:
        return self.cache.get((lazy.array.name, index))

    def compute(self, lazy: LazyImage, index: Index) -> Block:
        """Blocks, so only for workers."""
        if (plane := self.cached(lazy, index)) is None:
            if lazy.minus is not None:
                plane = self.compute(lazy.minus[0], index) - self.compute(lazy.minus[1], index)
            else:
                plane = block_of(lazy.array, index, threads=True).reshape(lazy.array.shape[-2:])
            self.cache.put((lazy.array.name, index), plane, max(self.budget, plane.nbytes))
        return plane

    def ask(self, receiver: Receiver, lazy: LazyImage, index: Index) -> Block | None:
        """The plane if it is at hand. If not, `receiver` gets it later."""
        plane = self.cached(lazy, index)
        with self._lock:
            last = self._requests.get(receiver)
            heading = 1 if last is None else last.heading
            if last is not None and last.index != index:
                heading = 1 if index > last.index else -1
            served = plane is not None or (lazy.array.name, index) in self._failed
            self._requests[receiver] = _Request(lazy, index, heading, served)
            if not self._working:
                self._working = True
                threading.Thread(target=self._work, name="arcbeam slices").start()
        return plane

    def forget(self, receiver: Receiver) -> None:
        with self._lock:
            self._requests.pop(receiver, None)
            self._failed.clear()

    def _next(self) -> tuple[Receiver, _Request, Index] | None:
        with self._lock:
            for receiver, request in self._requests.items():
                if not request.served:
                    # To the back of the queue, so that one layer cannot starve the others.
                    self._requests[receiver] = self._requests.pop(receiver)
                    return receiver, request, request.index
            # Prefetching must not push out what it has just fetched.
            per_step = sum(4 * np.prod(w.lazy.array.shape[-2:]) for w in self._requests.values())
            for step in _AHEAD[: int(self.budget // (2 * per_step or 1))]:
                for receiver, request in self._requests.items():
                    index = (request.index[0] + step * request.heading, *request.index[1:])
                    known = (request.lazy.array.name, index) in self._failed
                    exists = 0 <= index[0] < request.lazy.array.shape[0]
                    if exists and not known and self.cached(request.lazy, index) is None:
                        return receiver, request, index
            self._working = False
            return None

    def _work(self) -> None:
        while threading.main_thread().is_alive() and (task := self._next()) is not None:
            receiver, request, index = task
            plane, message = None, ""
            try:
                with watched(partial(self._check, receiver, request, index)):
                    plane = self.compute(request.lazy, index)
            except Cancelled:
                continue
            except Exception as error:
                self._failed.add((request.lazy.array.name, index))
                message = explain(error)
            if index == request.index:
                self.post(partial(receiver, request.lazy, plane, message))
                request.served = True

    def _check(self, receiver: Receiver, request: _Request, index: Index, slices: float) -> None:
        """A plane that was asked for runs to its end, so pictures keep coming while scrolling."""
        now = self._requests.get(receiver)
        if now is None or now.lazy is not request.lazy or not threading.main_thread().is_alive():
            raise Cancelled
        if index not in (request.index, now.index) and self.waiting:
            raise Cancelled
