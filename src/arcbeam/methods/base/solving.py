"""Solves: long work that is done once for all slabs, such as an iteration or a training.

A solve is a plain function that takes a `Progress` callback. It runs on a thread of its own, so
that a caller can stop waiting for it without losing the work. It then pauses at its next report of
progress, and continues when any caller asks for the same result again.
"""

import threading
import time
import traceback
import weakref
from collections.abc import Callable, Hashable
from contextvars import copy_context
from typing import Any, TypeAlias

from arcbeam.errors import Cancelled
from arcbeam.runtime.memory import limited_to
from arcbeam.runtime.progress import Progress, cancellable_by, checkpoint, silent
from arcbeam.scans.stack import Stack

#: The result of a solve, such as a volume, estimated views or a denoiser. It pickles.
Solution: TypeAlias = Any

#: The name under which an iterative solve reports its progress.
SOLVING = "Solving"
#: A paused solve holds its memory, so it ends if nobody has asked for it for this long.
_PATIENCE_SECONDS = 120.0
#: A waiting caller reports progress at least this often, which lets it cancel.
_POLL_SECONDS = 0.1
#: Between polls, progress is handed to the caller only in steps of at least this fraction.
_SMALLEST_STEP = 0.005


class _Run:
    """One attempt at a solve, on its own thread. `changed` guards all of its state."""

    def __init__(self, changed: threading.Condition) -> None:
        self.changed = changed
        self.thread: threading.Thread | None = None
        self.fraction = 0.0
        self.solution: Solution = None
        self.error: BaseException | None = None
        self.is_done = False
        self.is_abandoned = False
        self.callers = 0
        self.last_wanted = time.monotonic()
        self._last_report = self.last_wanted
        self._may_continue = False

    def start(self, work: Callable[[Progress], Solution], memory: int) -> None:
        # The copied context sends the solve's diagnostics to the front end that started it.
        arguments = (self._execute, work, memory)
        self.thread = threading.Thread(target=copy_context().run, args=arguments, name="solve")
        self.thread.start()

    def _execute(self, work: Callable[[Progress], Solution], memory: int) -> None:
        try:
            with limited_to(memory), cancellable_by(self._stop_if_abandoned):
                self.solution = work(self._report)
        except BaseException as error:
            # A traceback would keep the solve's arrays alive.
            traceback.clear_frames(error.__traceback__)
            self.error = error
        with self.changed:
            self.is_done = True
            self.changed.notify_all()

    def _stop_if_abandoned(self) -> None:
        """Raise if the solve is no longer wanted.

        This is all that a checkpoint does. It must not pause, because it may be inside an estimate
        whose lock another thread is waiting for.
        """
        with self.changed:
            if not self.callers:
                is_forgotten = time.monotonic() - self.last_wanted > _PATIENCE_SECONDS
                if is_forgotten or not threading.main_thread().is_alive():
                    self.is_abandoned = True
            if self.is_abandoned:
                raise Cancelled

    def _report(self, stage: str, fraction: float) -> None:
        """Hand the progress to a caller, after pausing until a caller has asked for more."""
        is_recent = time.monotonic() - self._last_report < _POLL_SECONDS
        if is_recent and fraction < self.fraction + _SMALLEST_STEP:
            return
        with self.changed:
            self._stop_if_abandoned()
            while not self._may_continue:
                self.changed.wait(_POLL_SECONDS)
                self._stop_if_abandoned()
            self._may_continue = False
            self.fraction = min(max(fraction, self.fraction), 0.999)
            self._last_report = time.monotonic()
            self.changed.notify_all()

    def advance(self) -> None:
        """Let the solve continue, and wait until it reports or ends, or for one poll."""
        with self.changed:
            self._may_continue = True
            self.changed.notify_all()
            self.changed.wait_for(lambda: self.is_done or not self._may_continue, _POLL_SECONDS)

    @property
    def has_failed(self) -> bool:
        return self.is_abandoned or self.error is not None


class _Slot:
    """The place of one result, which all solves with the same inputs share."""

    run: _Run | None = None


class SolveCache:
    """The last few solves of one kind, finished or paused, by their inputs."""

    def __init__(self, keep: int) -> None:
        self._keep = keep
        self._changed = threading.Condition()
        self._slots: dict[Hashable, _Slot] = {}
        self._runs: weakref.WeakSet[_Run] = weakref.WeakSet()

    def solve(
        self, inputs: Hashable, stage: str, work: Callable[[Progress], Solution], memory: int
    ) -> "Solve":
        """Return the solve for these inputs. `work` is called only if there is no result yet."""
        with self._changed:
            slot = self._slots.pop(inputs, None) or _Slot()
            self._slots[inputs] = slot
            for oldest in list(self._slots)[: -self._keep]:
                del self._slots[oldest]
        return Solve(self, slot, stage, work, memory)

    def discard(self, inputs: Hashable) -> None:
        with self._changed:
            self._slots.pop(inputs, None)

    def _enter(self, slot: _Slot, work: Callable[[Progress], Solution], memory: int) -> _Run:
        """Register a caller of the slot's run, and start one if there is none that can go on."""
        with self._changed:
            if slot.run is not None and not slot.run.has_failed:
                slot.run.callers += 1
                return slot.run
            # Each paused run may hold as much memory as the limit allows, so they end first.
            paused = [one for one in self._runs if not (one.callers or one.is_done)]
            for one in paused:
                one.is_abandoned = True
            self._changed.notify_all()
            run = slot.run = _Run(self._changed)
            run.callers = 1
            self._runs.add(run)
        threads = [one.thread for one in paused if one.thread is not None]

        def work_after_the_others(progress: Progress) -> Solution:
            for thread in threads:
                thread.join()
            return work(progress)

        run.start(work_after_the_others, memory)
        return run

    def _leave(self, run: _Run) -> None:
        with self._changed:
            run.callers -= 1
            run.last_wanted = time.monotonic()


class Solve:
    """A handle on one solve. It keeps the result alive, also after the cache has dropped it."""

    def __init__(
        self,
        cache: SolveCache,
        slot: _Slot,
        stage: str,
        work: Callable[[Progress], Solution],
        memory: int,
    ) -> None:
        self.stage = stage  #: what progress calls this solve
        self._cache = cache
        self._slot = slot
        self._work = work
        self._memory = memory

    @property
    def solution(self) -> Solution | None:
        """The result, or None if the solve has not finished in this process."""
        run = self._slot.run
        return run.solution if run is not None and run.is_done else None

    def run_for(self, seconds: float, progress: Progress = silent) -> float:
        """Continue the solve for at most about this long, and return the fraction that is done.

        If `progress` or a checkpoint raises, the solve pauses. If the solve itself raises, so does
        this, and the next call starts it again.
        """
        deadline = time.monotonic() + seconds
        run = self._cache._enter(self._slot, self._work, self._memory)
        try:
            while not run.is_done:
                progress(self.stage, run.fraction)
                checkpoint()
                if time.monotonic() > deadline:
                    return run.fraction
                run.advance()
        finally:
            self._cache._leave(run)
        if run.error is not None:
            raise run.error
        return 1.0

    def result(self, progress: Progress = silent) -> Solution:
        """Run the solve to its end, and return its result."""
        self.run_for(float("inf"), progress)
        return self.solution


def shared_solve(
    stack: Stack,
    kind: str,
    inputs: str,
    stage: str,
    work: Callable[[Progress], Solution],
    memory: int,
) -> Solve:
    """Return a solve that all plans of a scan share, for the projections as they are now.

    `inputs` is a token of all that the result depends on, except for the projections in `stack`.
    """
    cache = stack.estimates.get(f"solves: {kind}", None, lambda: SolveCache(keep=2))
    return cache.solve((inputs, stack.without_cache().name), stage, work, memory)
