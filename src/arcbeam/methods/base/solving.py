"""Work that a method does once for all its slabs, in steps that can be watched and stopped."""

import threading
import weakref
from collections import deque
from collections.abc import Callable, Generator
from typing import NamedTuple

from arcbeam.runtime.interrupt import checkpoint
from arcbeam.scans.stack import Block

#: What a solve leaves for the slabs: a volume, or sets of estimated views.
Solution = Block | list[Block]
#: Yields the share that is done after each step, and returns the result.
Steps = Generator[float, None, Solution]


class Solve(NamedTuple):
    token: str  #: solves with one token have one result
    start: Callable[[], Steps]


class _Run:
    def __init__(self, solve: Solve) -> None:
        self.lock, self.steps = threading.Lock(), solve.start()
        self.result: Solution | None = None


_runs: "weakref.WeakValueDictionary[str, _Run]" = weakref.WeakValueDictionary()
_recent: deque[_Run] = deque(maxlen=2)
_runs_lock = threading.Lock()


def hold(solve: Solve) -> _Run:
    """The solve's state. It is kept while the caller keeps this, or while it is a recent one."""
    with _runs_lock:
        run = _runs.get(solve.token) or _runs.setdefault(solve.token, _Run(solve))
        if run not in _recent:
            _recent.append(run)
        return run


def _step(solve: Solve, run: _Run) -> float:
    with run.lock:
        if run.result is not None:
            return 1.0
        try:
            return min(next(run.steps), 0.999)
        except StopIteration as end:
            run.result = end.value
            return 1.0
        except BaseException:
            run.steps = solve.start()  # the next caller meets the same error, not an empty result
            raise


def advance(solve: Solve) -> float:
    """Take one step, and return the share that is done. A solve that was left resumes."""
    return _step(solve, hold(solve))


def result(solve: Solve) -> Solution:
    run = hold(solve)
    while _step(solve, run) < 1:
        checkpoint()
    assert run.result is not None
    return run.result


def forget() -> None:
    with _runs_lock:
        _runs.clear()
        _recent.clear()
