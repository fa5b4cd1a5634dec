"""Work off the GUI thread. A newer job replaces an older one of the same name."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from arcbeam.errors import ArcbeamError, Cancelled
from arcbeam.runtime.progress import Progress, watched
from arcbeam.runtime.threads import give_way

#: Has a function called on the GUI thread.
Post = Callable[[Callable[[], None]], None]
Result = TypeVar("Result")
#: Redrawing the progress bar more often than this would only slow the window.
_REDRAW_SECONDS = 0.1


def explain(error: BaseException) -> str:
    """A message for the panel. What nobody foresaw also leaves its traceback in the log."""
    if isinstance(error, MemoryError):
        return "There is not enough memory. Use fewer voxels, or bin the scan."
    if isinstance(error, ArcbeamError | OSError):
        return str(error)
    logging.getLogger("arcbeam").error("Unexpected error", exc_info=error)
    return f"Unexpected {type(error).__name__}: {error}"


@dataclass(eq=False)
class Job:
    stage: str  #: empty for work too brief to show
    done: float | None = None
    stop: threading.Event = field(default_factory=threading.Event)

    def check(self, slices: float = 0) -> None:
        if self.stop.is_set() or not threading.main_thread().is_alive():
            raise Cancelled


class Jobs:
    """`changed` is told of progress, and `failed` of a job's name and error message."""

    def __init__(
        self, post: Post, changed: Callable[[], None], failed: Callable[[str, str], None]
    ) -> None:
        self.post, self.changed, self.failed = post, changed, failed
        self.running: dict[str, Job] = {}

    def start(
        self,
        name: str,
        work: Callable[[Progress], Result],
        then: Callable[[Result], None],
        stage: str = "",
    ) -> None:
        self.cancel(name)
        job = self.running[name] = Job(stage)
        threading.Thread(target=self._run, args=(name, job, work, then), name="arcbeam job").start()
        self.changed()

    def cancel(self, *names: str) -> None:
        for name in names:
            if (job := self.running.pop(name, None)) is not None:
                job.stop.set()
        self.changed()

    def _run(
        self,
        name: str,
        job: Job,
        work: Callable[[Progress], Result],
        then: Callable[[Result], None],
    ) -> None:
        give_way()
        shown = 0.0

        def progress(stage: str, done: float) -> None:
            nonlocal shown
            job.check()
            job.stage, job.done = stage, done
            if time.monotonic() - shown > _REDRAW_SECONDS:
                shown = time.monotonic()
                self.post(self.changed)

        try:
            with watched(job.check):
                deliver = partial(then, work(progress))
        except Cancelled:
            return
        except Exception as error:
            deliver = partial(self.failed, name, explain(error))

        def finish() -> None:
            if self.running.get(name) is not job:
                return  # stale
            del self.running[name]
            try:
                deliver()
            except Exception as error:
                self.failed(name, explain(error))
            self.changed()

        self.post(finish)
