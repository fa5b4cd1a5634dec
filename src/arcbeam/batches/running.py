"""Working through the queued scans of a batch, or only finding out what that would do."""

import threading
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from dataclasses import replace

from arcbeam.batches import jobs
from arcbeam.batches.cluster import cluster_runner
from arcbeam.batches.entries import Entry, Status
from arcbeam.batches.options import BatchOptions
from arcbeam.batches.processes import ChildProcess
from arcbeam.batches.rounds import Round, check_outputs, failure_of, is_unchanged
from arcbeam.batches.state import Batch
from arcbeam.batches.watching import Watcher
from arcbeam.diagnostics import report, warning
from arcbeam.errors import ArcbeamError
from arcbeam.runtime.progress import silent
from arcbeam.volumes.workers import Workers
from arcbeam.writing.output.staging import OutputExistsError, WriteError


def run_batch(
    batch: Batch,
    on_change: Callable[[Entry], None] = lambda entry: None,
    *,
    scans: Iterable[str] | None = None,
    options: BatchOptions | None = None,
    watch: Watcher | None = None,
    stop: threading.Event | None = None,
    workers: Workers = "threads",
    low_priority: bool = False,
) -> list[Entry]:
    """Reconstruct the queued scans, and return the entries.

    Parameters
    ----------
    on_change
        Called with a scan's entry as it progresses, on one thread at a time. It may raise.
    scans, options
        Scans to queue first. Any others in the batch are then left alone, and are not returned.
    watch
        Keep adding the scans that become ready, until `stop` is set.
    stop
        Set it to return at once. The scan in progress is queued again.
    """
    stop = stop or threading.Event()
    options = options or BatchOptions()
    with (
        cluster_runner(workers, options.memory) as cluster,
        closing(ChildProcess(low_priority)) as own_process,
        batch.claimed(),
    ):
        added = set(batch.add(scans or (), options))

        def wanted() -> list[Entry]:
            return [entry for entry in batch.entries if scans is None or entry.name in added]

        try:
            while not stop.is_set():
                if watch is not None:
                    added.update(batch.add(watch.ready(batch.out), watch.options))
                queued = [entry.name for entry in wanted() if entry.status is Status.QUEUED]
                if queued:
                    too_large = Round(batch, cluster or own_process, on_change, stop).run(queued)
                    Round(batch, own_process, on_change, stop).run(too_large)
                    _write_index(batch)
                elif watch is None:
                    break
                else:
                    own_process.close()  # Its memory is free while there is nothing to do.
                    stop.wait(watch.pause)
        except BaseException:
            with suppress(ArcbeamError, OSError):
                batch.write_index()
            raise
        return wanted()


def _write_index(batch: Batch) -> None:
    """A spreadsheet may hold or change the table. That must not end a batch which is watching."""
    try:
        batch.write_index()
    except (WriteError, OutputExistsError) as cause:
        report(warning("batch.index-not-written", cause.text))


def preview_batch(batch: Batch, scans: Iterable[str], options: BatchOptions) -> list[Entry]:
    """Return the entries of these scans, and write nothing. Those that need work are queued."""
    batch.check_folder()
    with closing(ChildProcess()) as process:
        return [_preview(batch, entry, process) for entry in batch.as_added(scans, options)]


def _preview(batch: Batch, entry: Entry, process: ChildProcess) -> Entry:
    try:
        if is_unchanged(entry, process):
            return replace(entry, status=Status.OK, is_unchanged=True).reviewed(entry.differences)
        check_outputs(entry)
        return replace(entry, needed_bytes=process.run(jobs.measure_output, entry, silent))
    except (ArcbeamError, OSError) as cause:
        return replace(entry, status=Status.FAILED, failure=failure_of(cause))
