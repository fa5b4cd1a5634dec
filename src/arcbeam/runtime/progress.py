"""Places where long work can be watched and stopped."""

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


#: Called with a stage's name and the share of it that is done. It may raise to cancel.
Progress = Callable[[str, float], None]


def silent(stage: str, done: float) -> None:
    pass
