"""Solves: long work that is done once for all slabs, such as an iteration or a training.

A solve is a plain function that takes a `Progress` callback. It runs on a thread of its own, so
that a caller can stop waiting for it without losing the work. It then pauses at its next report of
progress, and continues when any caller asks for the same result again.

A paused solve may hold as much memory as the limit allows, so a new solve first ends all paused
solves of the process. It spares only the solve that it is nested in, and the one that it needs.
"""

import threading
import time
import traceback
from collections.abc import Callable, Hashable
from contextvars import ContextVar, copy_context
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
#: A caller that solves in steps has this long to return, before its solve counts as paused.
#: Otherwise two such callers would end each other's solves forever.
_LEASE_SECONDS = 10.0
#: A waiting caller reports progress at least this often, which lets it cancel.
_POLL_SECONDS = 0.1
#: Between polls, progress is handed to the caller only in steps of at least this fraction.
_SMALLEST_STEP = 0.005

#: Guards the state of all runs and caches, and announces each change of it.
_changed = threading.Condition()
#: All runs of this process that have not ended.
_unfinished: set["_Run"] = set()
#: The runs in whose work this code is, from the outermost to the innermost.
_enclosing: ContextVar[tuple["_Run", ...]] = ContextVar("enclosing_runs", default=())


class _Run:
    """One attempt at a solve, on its own thread."""

    def __init__(self) -> None:
        self.fraction = 0.0
        self.solution: Solution = None
        self.error: BaseException | None = None
        self.is_done = False
        self.is_abandoned = False
        #: Whether another solve has started since a caller last asked this one to continue.
        self.is_displaced = False
        self.callers = 0
        self.last_wanted = time.monotonic()
        #: Until this time, the run does not count as paused, although it has no caller.
        self.lease_end = 0.0
        self._last_report = self.last_wanted
        self._may_continue = False

    def start(
        self, work: Callable[[Progress], Solution], memory: int, needed: "_Run | None"
    ) -> None:
        """Displace the other runs, except `needed`, and start. The caller must hold `_changed`."""
        for other in _unfinished.difference(_enclosing.get(), [needed]):
            other.is_displaced = True
        # The copied context sends the solve's diagnostics to the front end that started it.
        arguments = (self._execute, work, memory)
        threading.Thread(target=copy_context().run, args=arguments, name="solve").start()
        _unfinished.add(self)

    def _execute(self, work: Callable[[Progress], Solution], memory: int) -> None:
        _enclosing.set((*_enclosing.get(), self))
        try:
            self._wait_for_paused_runs_to_end()
            with limited_to(memory), cancellable_by(self._stop_if_abandoned):
                self.solution = work(self._report)
        except BaseException as error:
            # A traceback would keep the solve's arrays alive.
            traceback.clear_frames(error.__traceback__)
            self.error = error
        with _changed:
            self.is_done = True
            _unfinished.discard(self)
            _changed.notify_all()

    def _wait_for_paused_runs_to_end(self) -> None:
        """Wait until their memory is free. One that ends may leave its nested run paused in turn.

        This cannot deadlock, as it waits only for abandoned runs, and those do not wait here.
        """
        with _changed:
            while True:
                self._stop_if_abandoned()
                for run in _unfinished:
                    run._abandon_if_unwanted()
                if not any(run.is_abandoned for run in _unfinished):
                    return
                _changed.wait(_POLL_SECONDS)

    def _abandon_if_unwanted(self) -> None:
        if self.callers or self.is_abandoned:
            return
        now = time.monotonic()
        is_in_the_way = self.is_displaced and now >= self.lease_end
        is_forgotten = now - self.last_wanted > _PATIENCE_SECONDS
        if is_in_the_way or is_forgotten or not threading.main_thread().is_alive():
            self.is_abandoned = True
            _changed.notify_all()

    def _stop_if_abandoned(self) -> None:
        """Raise if the solve is no longer wanted.

        This is all that a checkpoint does. It must not pause, because it may be inside an estimate
        whose lock another thread is waiting for.
        """
        with _changed:
            self._abandon_if_unwanted()
            if self.is_abandoned:
                raise Cancelled

    def _report(self, stage: str, fraction: float) -> None:
        """Hand the progress to a caller, after pausing until a caller has asked for more."""
        is_recent = time.monotonic() - self._last_report < _POLL_SECONDS
        if is_recent and fraction < self.fraction + _SMALLEST_STEP:
            return
        with _changed:
            self._stop_if_abandoned()
            while not self._may_continue:
                _changed.wait(_POLL_SECONDS)
                self._stop_if_abandoned()
            self._may_continue = False
            self.fraction = min(max(fraction, self.fraction), 0.999)
            self._last_report = time.monotonic()
            _changed.notify_all()

    def advance(self) -> None:
        """Let the solve continue, and wait until it reports or ends, or for one poll."""
        with _changed:
            self._may_continue = True
            self.is_displaced = False
            _changed.notify_all()
            _changed.wait_for(lambda: self.is_done or not self._may_continue, _POLL_SECONDS)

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
        self._slots: dict[Hashable, _Slot] = {}

    def solve(
        self,
        inputs: Hashable,
        stage: str,
        work: Callable[[Progress], Solution],
        memory: int,
        needs: "Solve | None" = None,
    ) -> "Solve":
        """Return the solve for these inputs. `work` is called only if there is no result yet.

        `needs` is a solve whose result `work` asks for. If that one is paused, it is not ended.
        """
        with _changed:
            slot = self._slots.pop(inputs, None) or _Slot()
            self._slots[inputs] = slot
            for oldest in list(self._slots)[: -self._keep]:
                del self._slots[oldest]
        return Solve(slot, stage, work, memory, needs)

    def discard(self, inputs: Hashable) -> None:
        with _changed:
            self._slots.pop(inputs, None)


class Solve:
    """A handle on one solve. It keeps the result alive, also after the cache has dropped it."""

    def __init__(
        self,
        slot: _Slot,
        stage: str,
        work: Callable[[Progress], Solution],
        memory: int,
        needs: "Solve | None",
    ) -> None:
        self.stage = stage  #: what progress calls this solve
        self._slot = slot
        self._work = work
        self._memory = memory
        self._needs = needs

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
        run = self._enter()
        lease = 0.0
        try:
            while not run.is_done:
                progress(self.stage, run.fraction)
                checkpoint()
                if time.monotonic() > deadline:
                    lease = _LEASE_SECONDS
                    return run.fraction
                run.advance()
        finally:
            self._leave(run, lease)
        if run.error is not None:
            raise run.error
        return 1.0

    def _enter(self) -> _Run:
        """Register a caller of the slot's run, and start one if there is none that can go on."""
        with _changed:
            run = self._slot.run
            if run is None or run.has_failed:
                run = _Run()
                needed = None if self._needs is None else self._needs._slot.run
                run.start(self._work, self._memory, needed)
                self._slot.run = run
            run.callers += 1
            run.is_displaced = False
            return run

    def _leave(self, run: _Run, lease: float) -> None:
        with _changed:
            run.callers -= 1
            run.last_wanted = time.monotonic()
            run.lease_end = run.last_wanted + lease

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
    needs: Solve | None = None,
) -> Solve:
    """Return a solve that all plans of a scan share, for the projections as they are now.

    `inputs` is a token of all that the result depends on, except for the projections in `stack`.
    """
    cache = stack.estimates.get(f"solves: {kind}", None, lambda: SolveCache(keep=2))
    return cache.solve((inputs, stack.without_cache().name), stage, work, memory, needs)
