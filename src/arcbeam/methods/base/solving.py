"""Work that a method does once for all its slabs, in steps that can be watched and stopped."""

import threading
import weakref
from collections import deque
from collections.abc import Callable, Generator
from typing import Any, NamedTuple, TypeAlias

from arcbeam.runtime.progress import checkpoint

#: What a solve leaves for the slabs: such as a volume, estimated views or a denoiser. It pickles.
Solution: TypeAlias = Any
#: Yields the share that is done after each step, and returns the result.
Steps = Generator[float, None, Solution]


class Solve(NamedTuple):
    token: str  #: on the same data, solves with one token have one result
    start: Callable[[], Steps]


class Run:
    """A solve under way. One that was left resumes."""

    def __init__(self, solve: Solve) -> None:
        self._lock, self._start, self._steps = threading.Lock(), solve.start, solve.start()
        self._solution: Solution | None = None

    def advance(self) -> float:
        """Take one step, and return the share that is done."""
        with self._lock:
            if self._solution is not None:
                return 1.0
            try:
                return min(next(self._steps), 0.999)
            except StopIteration as end:
                self._solution = end.value
                return 1.0
            except BaseException:
                self._steps = self._start()  # the next caller meets the same error
                raise

    @property
    def is_done(self) -> bool:
        return self._solution is not None

    def result(self) -> Solution:
        while self.advance() < 1:
            checkpoint()
        assert self._solution is not None
        return self._solution


_runs: "weakref.WeakValueDictionary[tuple[str, str], Run]" = weakref.WeakValueDictionary()
_recent: deque[Run] = deque(maxlen=2)
_runs_lock = threading.Lock()


def hold(solve: Solve, data_name: str) -> Run:
    """The solve's run. It is kept while the caller keeps it, or while it is a recent one."""
    with _runs_lock:
        key = (solve.token, data_name)
        run = _runs.get(key) or _runs.setdefault(key, Run(solve))
        if run not in _recent:
            _recent.append(run)
        return run


def forget() -> None:
    with _runs_lock:
        _runs.clear()
        _recent.clear()
