"""Running short work on several threads, outside any Dask graph."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from typing import TypeVar

from dask.system import CPU_COUNT

from arcbeam.runtime.progress import checkpoint

Item = TypeVar("Item")
Result = TypeVar("Result")
#: More threads would only wait for the disk, while each holds some images in memory.
_MAX_THREADS = 4
_NICENESS = 5


def lower_thread_priority() -> None:
    """Lower the priority of this thread and those it starts, so that the window stays quick.

    Only Linux can do that for one thread.
    """
    if sys.platform == "linux":
        with suppress(OSError):
            os.nice(_NICENESS)


def in_threads(
    work: Callable[[Item], Result], items: Iterable[Item], threads: int | None = None
) -> Iterator[Result]:
    """Yield the result of `work` for each item, in order. It can be cancelled between items."""
    if threads == 1:
        yield from map(work, items)
        return
    context = copy_context()

    def in_callers_context(item: Item) -> Result:
        """The memory limit and the check for cancellation apply in the other threads too."""
        return context.copy().run(work, item)

    pool = ThreadPoolExecutor(threads or min(CPU_COUNT, _MAX_THREADS))
    try:
        for result in pool.map(in_callers_context, items):
            checkpoint()
            yield result
    finally:
        pool.shutdown(cancel_futures=True)
