"""Reporting the progress of long work, and cancelling it.

Long work takes a `Progress` callback as an argument. That is the only way to report progress.
Inner loops that have no callback call `checkpoint`, so that they can still be cancelled.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_watcher: ContextVar[Callable[[float], None] | None] = ContextVar("watcher", default=None)


def checkpoint(slices: float = 0.0) -> None:
    """Tell the watcher, if any, that this many slices' worth of work is done. It may raise."""
    if (watcher := _watcher.get()) is not None:
        watcher(slices)


@contextmanager
def watched(watcher: Callable[[float], None] | None) -> Iterator[None]:
    previous = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(previous)


#: Called with a stage's name and the fraction of it that is done. It may raise to cancel.
Progress = Callable[[str, float], None]


def silent(stage: str, done: float) -> None:
    pass


def subrange(progress: Progress, start: float, stop: float, stage: str | None = None) -> Progress:
    """Return the callback for one step, which takes longer work from `start` to `stop`.

    If `stage` is given, it replaces the name that the step reports.
    """

    def report_step(step_name: str, done: float) -> None:
        progress(stage or step_name, start + (stop - start) * done)

    return report_step
