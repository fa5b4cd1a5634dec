"""Computes the slices that layers ask for, and then their neighbours, on one worker."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from arcbeam.errors import Cancelled
from arcbeam.gui.logic.jobs import Courier, explain
from arcbeam.runtime.interrupt import watched
from arcbeam.runtime.memory import ArrayCache, memory_limit
from arcbeam.scans.stack import Block
from arcbeam.volumes.execution import block_of

#: Of a plane: every axis but the last two.
Index = tuple[int, ...]
#: Told, on the GUI thread, of a plane that was asked for, or else of an error message.
Receiver = Callable[["Feed", Block | None, str], None]

_AHEAD = (1, 2, -1, 3, 4, -2)


@dataclass(frozen=True, eq=False)
class Feed:
    """A lazy array with one plane per chunk, and where it lies in the viewer."""

    array: da.Array
    scale: tuple[float, ...]
    translate: tuple[float, ...]
    #: Makes the array with so many times fewer voxels a side, if that beats skipping planes.
    coarse: Callable[[int], "Feed"] | None = None
    #: The feeds that this is the difference of, whose planes are likely at hand.
    minus: tuple["Feed", "Feed"] | None = None


@dataclass
class _Wish:
    feed: Feed
    index: Index
    heading: int
    served: bool


class SliceServer:
    def __init__(self, courier: Courier) -> None:
        self.courier = courier
        self.cache, self.budget = ArrayCache(), min(512 * 2**20, memory_limit() // 8)
        self._lock = threading.Lock()
        self._wishes: dict[Receiver, _Wish] = {}
        self._failed: set[Hashable] = set()
        self._working = False

    @property
    def waiting(self) -> bool:
        """Whether any layer shows another plane than the one it should."""
        return any(not wish.served for wish in list(self._wishes.values()))

    def cached(self, feed: Feed, index: Index) -> Block | None:
        return self.cache.get((feed.array.name, index))

    def compute(self, feed: Feed, index: Index) -> Block:
        """Blocks, so only for workers."""
        if (plane := self.cached(feed, index)) is None:
            if feed.minus is not None:
                plane = self.compute(feed.minus[0], index) - self.compute(feed.minus[1], index)
            else:
                plane = block_of(feed.array, index, threads=True).reshape(feed.array.shape[-2:])
            self.cache.put((feed.array.name, index), plane, max(self.budget, plane.nbytes))
        return plane

    def ask(self, receiver: Receiver, feed: Feed, index: Index) -> Block | None:
        """The plane if it is at hand. If not, `receiver` gets it later."""
        plane = self.cached(feed, index)
        with self._lock:
            last = self._wishes.get(receiver)
            heading = 1 if last is None else last.heading
            if last is not None and last.index != index:
                heading = 1 if index > last.index else -1
            served = plane is not None or (feed.array.name, index) in self._failed
            self._wishes[receiver] = _Wish(feed, index, heading, served)
            if not self._working:
                self._working = True
                threading.Thread(target=self._work, name="arcbeam slices").start()
        return plane

    def forget(self, receiver: Receiver) -> None:
        with self._lock:
            self._wishes.pop(receiver, None)
            self._failed.clear()

    def _next(self) -> tuple[Receiver, _Wish, Index] | None:
        with self._lock:
            for receiver, wish in self._wishes.items():
                if not wish.served:
                    # To the back of the queue, so that one layer cannot starve the others.
                    self._wishes[receiver] = self._wishes.pop(receiver)
                    return receiver, wish, wish.index
            # Prefetching must not push out what it has just fetched.
            per_step = sum(4 * np.prod(w.feed.array.shape[-2:]) for w in self._wishes.values())
            for step in _AHEAD[: int(self.budget // (2 * per_step or 1))]:
                for receiver, wish in self._wishes.items():
                    index = (wish.index[0] + step * wish.heading, *wish.index[1:])
                    known = (wish.feed.array.name, index) in self._failed
                    exists = 0 <= index[0] < wish.feed.array.shape[0]
                    if exists and not known and self.cached(wish.feed, index) is None:
                        return receiver, wish, index
            self._working = False
            return None

    def _work(self) -> None:
        while threading.main_thread().is_alive() and (task := self._next()) is not None:
            receiver, wish, index = task
            plane, message = None, ""
            try:
                with watched(partial(self._check, receiver, wish, index)):
                    plane = self.compute(wish.feed, index)
            except Cancelled:
                continue
            except Exception as error:
                self._failed.add((wish.feed.array.name, index))
                message = explain(error)
            if index == wish.index:
                self.courier.post(partial(receiver, wish.feed, plane, message))
                wish.served = True

    def _check(self, receiver: Receiver, wish: _Wish, index: Index, slices: Any) -> None:
        """A plane that was asked for runs to its end, so pictures keep coming while scrolling."""
        now = self._wishes.get(receiver)
        if now is None or now.feed is not wish.feed or not threading.main_thread().is_alive():
            raise Cancelled
        if index not in (wish.index, now.index) and self.waiting:
            raise Cancelled
