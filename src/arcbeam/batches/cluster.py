"""Running jobs on a Dask cluster, one scan on each worker at a time.

A worker runs the job in a child process of its own, so a crash never takes the worker down.
"""

import queue
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from dask.system import CPU_COUNT

from arcbeam.batches.entries import Entry
from arcbeam.batches.processes import POLL_SECONDS, ChildProcess, Value
from arcbeam.errors import ArcbeamError, Cancelled
from arcbeam.runtime.memory import memory_limit
from arcbeam.runtime.progress import Progress, cancellable_by, checkpoint, silent
from arcbeam.volumes.workers import Workers, connected_to, require_distributed

if TYPE_CHECKING:
    from distributed import Client

#: The scans of a local cluster share the memory limit, and each gets at least this many bytes.
_MIN_SHARE = 10**9
#: Each scan uses several cores, so more at once would gain nothing.
_MAX_LOCAL_WORKERS = 4
#: The child processes of this worker that have no job.
_idle: "queue.SimpleQueue[ChildProcess]" = queue.SimpleQueue()


@contextmanager
def cluster_runner(workers: Workers, memory: int | str | None) -> Iterator["Cluster | None"]:
    """Yield the `Runner` for these workers, or None if they are threads."""
    with ExitStack() as stack:
        shares = 1
        if workers == "local":
            shares = min(CPU_COUNT, _MAX_LOCAL_WORKERS, max(memory_limit(memory) // _MIN_SHARE, 1))
            # These workers only wait for their child processes, so they can be threads.
            local = require_distributed().LocalCluster(
                n_workers=shares,
                threads_per_worker=1,
                processes=False,
                protocol="tcp",
                host="127.0.0.1",
                dashboard_address=None,
                memory_limit=0,
            )
            workers = stack.enter_context(local).scheduler_address
        client = stack.enter_context(connected_to(workers))
        if client is None:
            yield None
            return
        stack.callback(_close_children_of, client)
        yield Cluster(client, shares)


class Cluster:
    """A `Runner`."""

    def __init__(self, client: "Client", shares: int) -> None:
        self._client = client
        self.shares = shares
        addresses = list(client.nthreads())
        if not addresses:
            raise ArcbeamError("The Dask cluster has no workers. Start some, or use threads.")
        self.slots = len(addresses)
        self._free: queue.SimpleQueue[str] = queue.SimpleQueue()
        for address in addresses:
            self._free.put(address)

    def run(
        self, job: Callable[..., Value], entry: Entry, progress: Progress, *arguments: Any
    ) -> Value:
        if self.shares > 1:
            share = memory_limit(entry.options.memory) // self.shares
            entry = replace(entry, options=replace(entry.options, memory=share))
        address = self._free.get()
        try:
            progress("Running on the cluster", 0)
            return self._result_from(address, _Task(job, entry, arguments))
        finally:
            self._free.put(address)

    def _result_from(self, address: str, task: "_Task") -> Any:
        distributed = require_distributed()
        key = f"arcbeam-scan-{uuid.uuid4().hex}"
        future = self._client.submit(task, key=key, workers=[address], allow_other_workers=True)
        try:
            while True:
                checkpoint()
                with suppress(TimeoutError):
                    return future.result(POLL_SECONDS if not future.done() else None)
        except (
            distributed.KilledWorker,
            distributed.CancelledError,
            OSError,
            ImportError,
        ) as error:
            raise ArcbeamError(f"The cluster could not finish this scan: {error}") from None
        finally:
            future.release()


class _Task:
    """A job for a worker. As an object, its arguments are not searched for Dask's keys."""

    def __init__(self, job: Callable[..., Any], entry: Entry, arguments: tuple[Any, ...]) -> None:
        self.job = job
        self.entry = entry
        self.arguments = arguments

    def __call__(self) -> Any:
        worker = require_distributed().get_worker()
        key = worker.get_current_task()

        def stop_if_unwanted() -> None:
            """The scheduler cancels the task when the batch is stopped, and also when it dies."""
            task = worker.state.tasks.get(key)
            if task is None or task.state == "cancelled":
                raise Cancelled

        try:
            process = _idle.get_nowait()
        except queue.Empty:
            process = ChildProcess()
        try:
            with cancellable_by(stop_if_unwanted):
                return process.run(self.job, self.entry, silent, *self.arguments)
        finally:
            _idle.put(process)


def _close_children_of(client: "Client") -> None:
    with suppress(OSError, RuntimeError):  # The cluster may be gone.
        client.run(_close_idle_children, on_error="ignore")


def _close_idle_children() -> None:
    with suppress(queue.Empty):
        while True:
            _idle.get_nowait().close()
