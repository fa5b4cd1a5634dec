"""Reporting the progress of long work, and cancelling it.

Long work takes a `Progress` callback as an argument. That is the only way to report progress.
Inner loops that have no callback call `checkpoint`, so that they can still be cancelled.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_cancel_check: ContextVar[Callable[[], None] | None] = ContextVar("cancel_check", default=None)


def checkpoint() -> None:
    """Raise `Cancelled` if the work on this thread is no longer wanted."""
    check = _cancel_check.get()
    if check is not None:
        check()


@contextmanager
def cancellable_by(check: Callable[[], None] | None) -> Iterator[None]:
    """Call `check` at every `checkpoint` inside this block. It raises to cancel the work."""
    token = _cancel_check.set(check)
    try:
        yield
    finally:
        _cancel_check.reset(token)


#: Called with a stage's name and the fraction of it that is done. It may raise to cancel.
Progress = Callable[[str, float], None]


def silent(stage: str, done: float) -> None:
    """The `Progress` callback that shows nothing."""


def subrange(progress: Progress, start: float, stop: float, stage: str | None = None) -> Progress:
    """Return the callback for one step, which takes longer work from `start` to `stop`.

    If `stage` is given, it replaces the name that the step reports.
    """

    def report_step(step_name: str, done: float) -> None:
        progress(stage or step_name, start + (stop - start) * done)

    return report_step
