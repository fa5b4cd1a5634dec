"""The worker thread that computes the pictures that layers request, in order of priority."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from typing import NamedTuple

from arcbeam.diagnostics import Diagnostic
from arcbeam.errors import Cancelled
from arcbeam.gui.logic.jobs import Post
from arcbeam.gui.logic.live.lazy_image import LazyImage
from arcbeam.gui.logic.live.picture_cache import PictureCache
from arcbeam.gui.logic.live.refinement import refinement_levels, slice_viewport
from arcbeam.gui.logic.live.regions import Picture, PictureSpec, replace_spans
from arcbeam.gui.logic.messages import from_exception
from arcbeam.runtime.memory import limited_to
from arcbeam.runtime.progress import cancellable_by
from arcbeam.runtime.threads import lower_thread_priority

#: Called on the GUI thread with a requested picture, or with the error that prevented it.
Receiver = Callable[[LazyImage, Picture | Diagnostic], None]

#: The planes to prefetch, in steps along the direction of scrolling.
_PREFETCH_STEPS = (1, 2, -1, 3, 4, -2)
#: The number of sharp pictures to prefetch. On a large volume, each takes seconds.
_SHARP_PREFETCH_COUNT = 2
#: After an edit, the worker waits at most this long for the new volume.
_PAUSE_SECONDS = 1.5
_POLL_SECONDS = 0.005


class _Priority(IntEnum):
    """The kinds of task, with the most urgent first."""

    FIRST_PICTURE = 0  #: The layer shows nothing of its plane yet.
    REFINE = 1
    PREPARE_SAMPLER = 2
    #: A sharp vertical plane reads the whole scan, so everything else that is visible goes first.
    WHOLE_SCAN = 3
    PREFETCH = 4


@dataclass(eq=False)
class _Request:
    """What one layer wants to show."""

    lazy: LazyImage
    levels: tuple[PictureSpec, ...]
    likely_next: Sequence[LazyImage]  #: The images that the layer will probably show next.
    levels_done: int
    scroll_axis: int | None = None
    scroll_direction: int = 1


class _Task(NamedTuple):
    priority: _Priority
    receiver: Receiver
    lazy: LazyImage
    spec: PictureSpec | None  #: None means that the task prepares the sampler.

    def is_same_work(self, other: "_Task") -> bool:
        return self._replace(priority=other.priority) == other


class PictureScheduler:
    """Holds the latest request of each layer, and serves them all on one thread."""

    def __init__(self, post: Post) -> None:
        self.post = post
        self.cache = PictureCache()
        self._lock = threading.RLock()
        self._requests: dict[Receiver, _Request] = {}
        self._failed_names: set[str] = set()
        self._is_running = False
        self._paused_until = 0.0

    @property
    def is_pending(self) -> bool:
        """Whether any layer is still waiting for a picture."""
        return any(one.levels_done < len(one.levels) for one in list(self._requests.values()))

    @property
    def is_coarse(self) -> bool:
        """Whether any layer shows the right plane, but not yet at its final resolution."""
        return any(0 < one.levels_done < len(one.levels) for one in list(self._requests.values()))

    def plane(self, lazy: LazyImage, *index: int, exact: bool = False) -> Picture:
        """Compute a plane's first picture, or its exact values. Call this only on a worker."""
        viewport = slice_viewport(lazy, *index)
        if exact:
            spec = PictureSpec(viewport.slices, viewport.axes)
        else:
            spec = refinement_levels(lazy, viewport)[0]
        return self.cache.compute(lazy, spec)

    def request(
        self,
        receiver: Receiver,
        lazy: LazyImage,
        levels: tuple[PictureSpec, ...],
        levels_done: int,
        likely_next: Sequence[LazyImage] = (),
    ) -> None:
        """Replace the receiver's request. It already has the first `levels_done` of the levels."""
        if self._has_failed(lazy):
            levels_done = len(levels)
        request = _Request(lazy, levels, likely_next, levels_done)
        with self._lock:
            previous = self._requests.get(receiver)
            if previous is None or previous.lazy is not lazy:
                self.resume()
            _track_scrolling(request, previous)
            self._requests[receiver] = request
            if not self._is_running:
                self._is_running = True
                threading.Thread(target=self._run, name="arcbeam pictures").start()

    def pause(self) -> None:
        """Free the CPU for an edit, because its volume will replace those that are displayed."""
        self._paused_until = time.monotonic() + _PAUSE_SECONDS

    def resume(self) -> None:
        self._paused_until = 0

    def cancel(self, receiver: Receiver) -> None:
        """Drop the receiver's request, and allow the images that failed to be tried again."""
        with self._lock:
            self._requests.pop(receiver, None)
            self._failed_names.clear()

    def _has_failed(self, lazy: LazyImage) -> bool:
        return lazy.array.name in self._failed_names

    def _is_paused(self) -> bool:
        return time.monotonic() < self._paused_until

    def _required_tasks(self) -> list[_Task]:
        """Return all open tasks except prefetching."""
        tasks = []
        for receiver, request in self._requests.items():
            lazy = request.lazy
            if request.levels_done < len(request.levels):
                spec = request.levels[request.levels_done]
                tasks.append(_Task(_priority_of(request, spec), receiver, lazy, spec))
            uses_coarse_pictures = len(request.levels) > 1 and not self._has_failed(lazy)
            if uses_coarse_pictures and lazy.sampler is not None and not lazy.sampler.is_prepared:
                tasks.append(_Task(_Priority.PREPARE_SAMPLER, receiver, lazy, None))
        return tasks

    def _prefetch_tasks(self) -> Iterator[_Task]:
        """Yield the coarse pictures of all likely next planes, and then the sharp ones."""
        # Prefetching must not evict the pictures that it has just computed.
        bytes_per_plane = sum(
            4 * math.prod(map(len, spec.region))
            for request in self._requests.values()
            for spec in request.levels
        )
        max_planes = int(self.cache.budget // (2 * bytes_per_plane or 1))
        for level in (0, 1):
            for receiver, request in self._requests.items():
                if self._has_failed(request.lazy) or level >= len(request.levels):
                    continue
                for lazy, spec in _likely_next_pictures(request, level)[:max_planes]:
                    if not self._has_failed(lazy) and not self.cache.has(lazy, spec):
                        yield _Task(_Priority.PREFETCH, receiver, lazy, spec)

    def _next_task(self) -> _Task | None:
        while self._is_paused() and self._requests:
            time.sleep(_POLL_SECONDS)
        with self._lock:
            task = min(self._required_tasks(), key=lambda one: one.priority, default=None)
            if task is None:
                task = next(self._prefetch_tasks(), None)
            if task is None:
                self._is_running = False
            else:
                # Move the layer to the back of the queue, so that it cannot starve the others.
                self._requests[task.receiver] = self._requests.pop(task.receiver)
            return task

    def _run(self) -> None:
        lower_thread_priority()
        while threading.main_thread().is_alive():
            task = self._next_task()
            if task is None:
                return
            try:
                picture = self._compute(task)
            except Cancelled:
                continue
            except Exception as error:
                self._failed_names.add(task.lazy.array.name)
                self._deliver_error(task, from_exception(error))
            else:
                if picture is not None:
                    self._deliver(task, picture)

    def _compute(self, task: _Task) -> Picture | None:
        with limited_to(self.cache.memory), cancellable_by(partial(self._cancel_if_outdated, task)):
            if task.spec is not None:
                return self.cache.compute(task.lazy, task.spec)
            if task.lazy.sampler is not None:
                task.lazy.sampler.prepare()
            return None

    def _deliver(self, task: _Task, picture: Picture) -> None:
        with self._lock:
            request = self._requests.get(task.receiver)
            if request is None or request.lazy is not task.lazy:
                return
            is_requested = task.spec in request.levels
            if is_requested or task.priority == _Priority.FIRST_PICTURE:
                self.post(partial(task.receiver, task.lazy, picture))
            if is_requested:
                request.levels_done = max(request.levels_done, request.levels.index(task.spec) + 1)

    def _deliver_error(self, task: _Task, error: Diagnostic) -> None:
        with self._lock:
            request = self._requests.get(task.receiver)
            if request is not None and request.lazy is task.lazy:
                self.post(partial(task.receiver, task.lazy, error))
                request.levels_done = len(request.levels)

    def _cancel_if_outdated(self, task: _Task) -> None:
        """Raise `Cancelled` if the running task is no longer needed, or another is more urgent."""
        with self._lock:
            request = self._requests.get(task.receiver)
            required = self._required_tasks()
        if request is None or self._is_paused() or not threading.main_thread().is_alive():
            raise Cancelled
        if request.lazy is not task.lazy and task.lazy not in request.likely_next:
            raise Cancelled
        if task.priority == _Priority.FIRST_PICTURE and task.spec is not None:
            # A first picture runs to its end, so that pictures keep coming during scrolling.
            if task.spec.axes == request.levels[0].axes:
                return
            raise Cancelled
        priority = next((one.priority for one in required if one.is_same_work(task)), None)
        if priority is None:
            if task.priority != _Priority.PREFETCH:
                raise Cancelled
            priority = _Priority.PREFETCH
        if any(one.priority < priority for one in required):
            raise Cancelled


def _priority_of(request: _Request, spec: PictureSpec) -> _Priority:
    sampler = request.lazy.sampler
    if not request.levels_done:
        return _Priority.FIRST_PICTURE
    if spec.tiled and sampler is not None and sampler.reads_whole_scan(spec.axes):
        return _Priority.WHOLE_SCAN
    return _Priority.REFINE


def _track_scrolling(request: _Request, previous: _Request | None) -> None:
    """Set the request's axis and direction of scrolling, from the layer's previous request."""
    spec = request.levels[0]
    slider_axes = [axis for axis in range(len(spec.region)) if axis not in spec.axes]
    axis = max(slider_axes, key=lambda one: request.lazy.array.shape[one], default=None)
    request.scroll_axis = axis
    if previous is None or axis is None or previous.scroll_axis != axis:
        return
    moved = spec.region[axis].start - previous.levels[0].region[axis].start
    if moved:
        request.scroll_direction = 1 if moved > 0 else -1
    else:
        request.scroll_direction = previous.scroll_direction


def _likely_next_pictures(request: _Request, level: int) -> list[tuple[LazyImage, PictureSpec]]:
    spec = request.levels[level]
    if request.likely_next:
        return [(lazy, spec) for lazy in request.likely_next]
    return [(request.lazy, neighbor) for neighbor in _neighboring_planes(request, spec)]


def _neighboring_planes(request: _Request, spec: PictureSpec) -> Iterator[PictureSpec]:
    axis = request.scroll_axis
    if axis is None or len(spec.axes) > 2 or len(spec.region[axis]) > 1:
        return
    cuts_across_chunks = spec.axes[0] < len(spec.region) - 2
    if cuts_across_chunks and (request.lazy.sampler is None or spec.tiled):
        return
    steps = _PREFETCH_STEPS[:_SHARP_PREFETCH_COUNT] if spec.tiled else _PREFETCH_STEPS
    for step in steps:
        index = spec.region[axis].start + step * request.scroll_direction
        if 0 <= index < request.lazy.array.shape[axis]:
            region = replace_spans(spec.region, (axis,), [range(index, index + 1)])
            yield spec._replace(region=region)
