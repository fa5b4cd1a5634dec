"""Work that a method does once for all its slabs, in steps that can be watched and stopped."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Generator
from typing import Any, NamedTuple

from arcbeam.interrupt import checkpoint

#: Yields the share that is done after each step, and returns the result.
Steps = Generator[float, None, Any]

_KEPT = 4


class Solve(NamedTuple):
    token: str  #: solves with one token have one result
    start: Callable[[], Steps]


class _Run:
    def __init__(self, solve: Solve) -> None:
        self.lock, self.steps = threading.Lock(), solve.start()
        self.finished, self.result = False, None


_runs: OrderedDict[str, _Run] = OrderedDict()
_runs_lock = threading.Lock()


def _run_of(solve: Solve) -> _Run:
    with _runs_lock:
        run = _runs[solve.token] = _runs.pop(solve.token, None) or _Run(solve)
        while len(_runs) > _KEPT:
            _runs.popitem(last=False)
        return run


def _step(solve: Solve, run: _Run) -> float:
    with run.lock:
        if run.finished:
            return 1.0
        try:
            return min(next(run.steps), 0.999)
        except StopIteration as end:
            run.finished, run.result = True, end.value
            return 1.0
        except BaseException:
            run.steps = solve.start()  # the next caller meets the same error, not an empty result
            raise


def advance(solve: Solve) -> float:
    """Take one step, and return the share that is done. A solve that was left resumes."""
    return _step(solve, _run_of(solve))


def result(solve: Solve) -> Any:
    run = _run_of(solve)
    while _step(solve, run) < 1:
        checkpoint()
    return run.result


def forget() -> None:
    with _runs_lock:
        _runs.clear()
