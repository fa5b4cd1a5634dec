"""Computes the pictures that layers ask for, the most urgent first, on one worker."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from typing import NamedTuple

from arcbeam.errors import Cancelled
from arcbeam.gui.logic.jobs import Post, explain
from arcbeam.gui.logic.live.lazy_image import LazyImage
from arcbeam.gui.logic.live.picture_cache import PictureCache
from arcbeam.gui.logic.live.refinement import refinement_levels, slice_viewport
from arcbeam.gui.logic.live.regions import Picture, PictureSpec, replaced
from arcbeam.runtime.progress import watched
from arcbeam.runtime.threads import give_way

#: Told, on the GUI thread, of a picture that was asked for, or else of an error message.
Receiver = Callable[[LazyImage, Picture | None, str], None]

#: The planes to prefetch, in steps along the direction of scrolling.
_AHEAD = (1, 2, -1, 3, 4, -2)
#: Sharp pictures of a large volume take seconds, so only so many of those are.
_SHARP_AHEAD = 2
#: After an edit the worker waits at most this long for the new volume, looking this often.
_PAUSE_SECONDS, _LOOK_SECONDS = 1.5, 0.005


class _Urgency(IntEnum):
    FIRST = 0  #: a layer shows nothing of its plane yet
    FINER = 1
    PREPARING = 2
    #: A sharp vertical plane needs the whole scan, so all else that is seen comes before it.
    LONG = 3
    AHEAD = 4


@dataclass(eq=False)
class _Request:
    lazy: LazyImage
    stages: tuple[PictureSpec, ...]
    others: Sequence[LazyImage]  #: that are likely to be shown next
    served: int  #: how many of the stages
    axis: int | None = None  #: that was last scrolled along, and which way
    heading: int = 1


class _Task(NamedTuple):
    urgency: _Urgency
    receiver: Receiver
    lazy: LazyImage
    stage: PictureSpec | None  #: None prepares the sampler


class PictureScheduler:
    def __init__(self, post: Post) -> None:
        self.post, self.store = post, PictureCache()
        self._lock = threading.RLock()
        self._requests: dict[Receiver, _Request] = {}
        self._failed: set[str] = set()
        self._working, self._paused_until = False, 0.0

    @property
    def waiting(self) -> bool:
        """Whether any layer shows less than it should."""
        return any(one.served < len(one.stages) for one in list(self._requests.values()))

    @property
    def is_coarse(self) -> bool:
        """Whether any layer shows the right plane, but not yet sharply."""
        return any(0 < one.served < len(one.stages) for one in list(self._requests.values()))

    def plane(self, lazy: LazyImage, *index: int, exact: bool = False) -> Picture:
        """A plane's first picture, or its true values. Blocks, so only for workers."""
        sight = slice_viewport(lazy, *index)
        stage = (
            PictureSpec(sight.slices, sight.axes) if exact else refinement_levels(lazy, sight)[0]
        )
        return self.store.compute(lazy, stage)

    def ask(
        self,
        receiver: Receiver,
        lazy: LazyImage,
        stages: tuple[PictureSpec, ...],
        served: int,
        others: Sequence[LazyImage] = (),
    ) -> None:
        """`receiver` has so many of the stages, and gets the rest later."""
        request = _Request(
            lazy, stages, others, len(stages) if lazy.array.name in self._failed else served
        )
        with self._lock:
            last = self._requests.get(receiver)
            if last is None or last.lazy is not lazy:
                self._paused_until = 0
            _note_heading(request, last)
            self._requests[receiver] = request
            if not self._working:
                self._working = True
                threading.Thread(target=self._work, name="arcbeam pictures").start()

    def pause(self) -> None:
        """Leave the cores to an edit, whose volume will replace those that are shown."""
        self._paused_until = time.monotonic() + _PAUSE_SECONDS

    def resume(self) -> None:
        self._paused_until = 0

    def forget(self, receiver: Receiver) -> None:
        with self._lock:
            self._requests.pop(receiver, None)
            self._failed.clear()

    def _wanted(self) -> list[_Task]:
        """All but the prefetching."""
        tasks = []
        for receiver, one in self._requests.items():
            lazy = one.lazy
            if one.served < len(one.stages):
                stage = one.stages[one.served]
                reads_whole_scan = (
                    stage.tiled
                    and lazy.sampler is not None
                    and lazy.sampler.reads_whole_scan(stage.axes)
                )
                later = _Urgency.LONG if reads_whole_scan else _Urgency.FINER
                tasks.append(_Task(later if one.served else _Urgency.FIRST, receiver, lazy, stage))
            is_usable = lazy.array.name not in self._failed and len(one.stages) > 1
            if is_usable and lazy.sampler is not None and not lazy.sampler.is_prepared:
                tasks.append(_Task(_Urgency.PREPARING, receiver, lazy, None))
        return tasks

    def _ahead(self) -> Iterator[_Task]:
        """Coarse pictures of all the likely next planes, and then sharp ones."""
        # Prefetching must not push out what it has just fetched.
        each = sum(
            4 * math.prod(map(len, s.region)) for r in self._requests.values() for s in r.stages
        )
        reach = int(self.store.budget // (2 * each or 1))
        for level in (0, 1):
            for receiver, request in self._requests.items():
                if request.lazy.array.name in self._failed or level >= len(request.stages):
                    continue
                stage = request.stages[level]
                near = [(other, stage) for other in request.others]
                near = near or [(request.lazy, one) for one in _neighbours(request, stage)]
                for lazy, one in near[:reach]:
                    if lazy.array.name not in self._failed and not self.store.has(lazy, one):
                        yield _Task(_Urgency.AHEAD, receiver, lazy, one)

    def _next(self) -> _Task | None:
        while self._is_paused() and self._requests:
            time.sleep(_LOOK_SECONDS)
        with self._lock:
            task = min(self._wanted(), key=lambda one: one.urgency, default=None)
            task = task or next(self._ahead(), None)
            if task is None:
                self._working = False
            else:  # to the back of the queue, so that one layer cannot starve the others
                self._requests[task.receiver] = self._requests.pop(task.receiver)
            return task

    def _is_paused(self) -> bool:
        return time.monotonic() < self._paused_until

    def _work(self) -> None:
        give_way()
        while threading.main_thread().is_alive() and (task := self._next()) is not None:
            picture, message = None, ""
            try:
                with watched(partial(self._check, task)):
                    if task.stage is not None:
                        picture = self.store.compute(task.lazy, task.stage)
                    elif task.lazy.sampler is not None:
                        task.lazy.sampler.prepare()
            except Cancelled:
                continue
            except Exception as error:
                self._failed.add(task.lazy.array.name)
                message = explain(error)
            self._deliver(task, picture, message)

    def _deliver(self, task: _Task, picture: Picture | None, message: str) -> None:
        with self._lock:
            request = self._requests.get(task.receiver)
            if request is None or request.lazy is not task.lazy:
                return
            is_wanted = task.stage in request.stages
            if message or is_wanted or task.urgency == _Urgency.FIRST:
                self.post(partial(task.receiver, task.lazy, picture, message))
            if message:
                request.served = len(request.stages)
            elif is_wanted:
                request.served = max(request.served, request.stages.index(task.stage) + 1)

    def _check(self, task: _Task, slices: float) -> None:
        """A first picture runs to its end, so that pictures keep coming while scrolling."""
        with self._lock:
            now, wanted = self._requests.get(task.receiver), self._wanted()
        is_gone = now is None or (now.lazy is not task.lazy and task.lazy not in now.others)
        if is_gone or self._is_paused() or not threading.main_thread().is_alive():
            raise Cancelled
        if task.urgency == _Urgency.FIRST and now is not None and task.stage is not None:
            if task.stage.axes == now.stages[0].axes:
                return
            raise Cancelled
        same = [one.urgency for one in wanted if one[1:] == task[1:]]
        own = same[0] if same else _Urgency.AHEAD
        is_stale = not same and task.urgency != _Urgency.AHEAD
        if is_stale or any(one.urgency < own for one in wanted):
            raise Cancelled


def _note_heading(request: _Request, last: _Request | None) -> None:
    stage = request.stages[0]
    sliders = [axis for axis in range(len(stage.region)) if axis not in stage.axes]
    request.axis = max(sliders, key=lambda axis: request.lazy.array.shape[axis], default=None)
    if last is not None and request.axis is not None and last.axis == request.axis:
        moved = stage.region[request.axis].start - last.stages[0].region[request.axis].start
        request.heading = last.heading if not moved else 1 if moved > 0 else -1


def _neighbours(request: _Request, stage: PictureSpec) -> Iterator[PictureSpec]:
    axis, sampler = request.axis, request.lazy.sampler
    if axis is None or len(stage.axes) > 2 or len(span := stage.region[axis]) > 1:
        return
    is_across_chunks = stage.axes[0] < len(stage.region) - 2
    if is_across_chunks and (sampler is None or stage.tiled):
        return
    for step in _AHEAD[: _SHARP_AHEAD if stage.tiled else None]:
        if 0 <= (at := span.start + step * request.heading) < request.lazy.array.shape[axis]:
            yield stage._replace(region=replaced(stage.region, (axis,), [range(at, at + 1)]))
