"""Background jobs, each on its own thread. A new job cancels an older one of the same name."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from arcbeam.diagnostics import Diagnostic
from arcbeam.errors import Cancelled
from arcbeam.gui.logic.messages import from_exception
from arcbeam.runtime.memory import limited_to
from arcbeam.runtime.progress import Progress, cancellable_by
from arcbeam.runtime.threads import lower_thread_priority

#: Schedules a function to be called on the GUI thread.
Post = Callable[[Callable[[], None]], None]
Result = TypeVar("Result")
#: Redrawing the progress bar more often than this would only slow the window.
_REDRAW_SECONDS = 0.1


@dataclass(eq=False)
class Job:
    stage: str  #: The progress bar's text. It is empty for work that is too short to show.
    fraction_done: float | None = None
    cancelled: threading.Event = field(default_factory=threading.Event)

    def raise_if_cancelled(self) -> None:
        if self.cancelled.is_set() or not threading.main_thread().is_alive():
            raise Cancelled


class Jobs:
    """The running jobs of one viewer.

    `on_change` is called when a job starts, advances or ends. `on_failure` is called with a job's
    name and its error. Both are called on the GUI thread.
    """

    def __init__(
        self,
        post: Post,
        on_change: Callable[[], None],
        on_failure: Callable[[str, Diagnostic], None],
    ) -> None:
        self.post = post
        self.on_change = on_change
        self.on_failure = on_failure
        self.running: dict[str, Job] = {}
        self.memory: str | None = None  #: The memory limit of each job. None is the default.

    def start(
        self,
        name: str,
        work: Callable[[Progress], Result],
        on_result: Callable[[Result], None],
        stage: str = "",
    ) -> None:
        """Run `work` on a new thread, and then pass its result to `on_result` on the GUI thread."""
        self.cancel(name)
        job = Job(stage)
        self.running[name] = job
        arguments = (name, job, work, on_result)
        threading.Thread(target=self._run, args=arguments, name="arcbeam job").start()
        self.on_change()

    def cancel(self, *names: str) -> None:
        for name in names:
            if name in self.running:
                self.running.pop(name).cancelled.set()
        self.on_change()

    def _run(
        self,
        name: str,
        job: Job,
        work: Callable[[Progress], Result],
        on_result: Callable[[Result], None],
    ) -> None:
        lower_thread_priority()
        last_redraw = 0.0

        def progress(stage: str, done: float) -> None:
            nonlocal last_redraw
            job.raise_if_cancelled()
            job.stage = stage
            job.fraction_done = done
            if time.monotonic() - last_redraw > _REDRAW_SECONDS:
                last_redraw = time.monotonic()
                self.post(self.on_change)

        try:
            with limited_to(self.memory), cancellable_by(job.raise_if_cancelled):
                deliver = partial(on_result, work(progress))
        except Cancelled:
            return
        except Exception as error:
            deliver = partial(self.on_failure, name, from_exception(error))
        self.post(partial(self._finish, name, job, deliver))

    def _finish(self, name: str, job: Job, deliver: Callable[[], None]) -> None:
        if self.running.get(name) is not job:
            return  # The job was cancelled or replaced after its work had ended.
        del self.running[name]
        try:
            deliver()
        except Exception as error:
            self.on_failure(name, from_exception(error))
        self.on_change()
