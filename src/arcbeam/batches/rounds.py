"""One round of a batch: skip what is unchanged, choose the gray range, and reconstruct the rest."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from arcbeam.batches import jobs, outputs
from arcbeam.batches.entries import Entry, Status
from arcbeam.batches.gray_range import ranges_in_use, ranges_spanning
from arcbeam.batches.processes import POLL_SECONDS, Runner
from arcbeam.batches.state import Batch
from arcbeam.diagnostics import Diagnostic, error
from arcbeam.errors import ArcbeamError, Cancelled, MemoryLimitError
from arcbeam.reports.series import write_failure
from arcbeam.runtime.progress import cancellable_by, silent
from arcbeam.workflow.labels import with_labels

#: The index is written again after a scan, if it is older than this number of seconds.
_INDEX_SECONDS = 10

#: It returns the changes to the scan's entry.
Step = Callable[[Entry], dict[str, Any]]


def is_unchanged(entry: Entry, runner: Runner) -> bool:
    """Return whether a scan's outputs are there, and were made from what it is now."""
    finished = entry.finished
    if finished is None or not outputs.is_intact(entry.volume_path, entry.owned):
        return False
    if entry.options.save_settings and not finished.has_saved_settings:
        return False
    if any(outputs.is_lost(path, entry.owned) for path in entry.paths):
        return False
    return runner.run(jobs.fingerprint_scan, entry, silent) == finished.fingerprint


def check_outputs(entry: Entry) -> None:
    if not entry.options.overwrite:
        for path in entry.paths:
            outputs.check_replaceable(path, entry.owned)


def failure_of(cause: Exception) -> Diagnostic:
    return error("batch.failed", cause.text if isinstance(cause, ArcbeamError) else str(cause))


class Round:
    def __init__(
        self,
        batch: Batch,
        runner: Runner,
        on_change: Callable[[Entry], None],
        stop: threading.Event,
    ) -> None:
        self._batch = batch
        self._runner = runner
        self._on_change = on_change
        self._stop = stop
        self._is_aborted = False
        self._notifying = threading.Lock()
        self._index_time = time.monotonic() - _INDEX_SECONDS
        self._surveys: dict[str, jobs.Survey] = {}
        self._ranges: dict[tuple[str, str], tuple[float, float]] = {}
        self._too_large: list[str] = []

    def run(self, names: list[str]) -> list[str]:
        """Return the scans that stay queued, as they need more than their share of the memory."""
        batch = self._batch
        self._for_each([name for name in names if batch.entry(name).finished], self._skip)

        self._ranges = ranges_in_use(batch.entries, names)
        has_range = {dtype for dtype, _ in self._ranges}
        without_range = [
            entry.name
            for entry in map(batch.entry, names)
            if entry.options.wants_series_range
            and entry.options.export.stored_dtype not in has_range
        ]
        self._for_each(without_range, self._survey)
        self._ranges |= ranges_spanning(self._surveys.values())

        self._for_each([name for name in names if name not in self._too_large], self._reconstruct)
        return self._too_large

    # The steps

    def _skip(self, entry: Entry) -> dict[str, Any]:
        if is_unchanged(entry, self._runner):
            return {"status": Status.OK, "failure": None, "is_unchanged": True}
        return {"status": Status.QUEUED}

    def _survey(self, entry: Entry) -> dict[str, Any]:
        check_outputs(entry)
        progress = partial(self._show_progress, entry.name)
        self._surveys[entry.name] = self._runner.run(jobs.survey_scan, entry, progress)
        return {"status": Status.QUEUED}

    def _reconstruct(self, entry: Entry) -> dict[str, Any]:
        check_outputs(entry)
        progress = partial(self._show_progress, entry.name)
        survey = self._surveys.pop(entry.name, None)
        with self._writing(entry.name, entry.paths):
            finished = self._runner.run(
                jobs.reconstruct_scan, entry, progress, dict(self._ranges), survey
            )
        if finished.series_range is not None:
            dtype, unit, low, high = finished.series_range
            self._ranges.setdefault((dtype, unit), (low, high))
        return {"status": Status.OK, "failure": None, "finished": finished}

    def _fail(self, entry: Entry, cause: Exception) -> dict[str, Any]:
        failure = failure_of(cause)
        # A mistyped option or a disk that is away must not cost a finished volume its report.
        if not self._batch.entry(entry.name).has_earlier_volume:
            with suppress(ArcbeamError, OSError):  # The index gives the reason too.
                outputs.check_replaceable(entry.report_path, self._batch.entry(entry.name).owned)
                with self._writing(entry.name, (entry.report_path,)):
                    reasons = [with_labels(failure.text)]
                    write_failure(entry.report_path, entry.name, Path(entry.scan), reasons)
        return {"status": Status.FAILED, "failure": failure}

    @contextmanager
    def _writing(self, name: str, paths: tuple[Path, ...]) -> Iterator[None]:
        """Record these files as the batch's own before they exist, in case it is killed."""
        entry = self._batch.entry(name)
        for path in paths:
            outputs.clear_remains(path, entry.owned)
        before = {path: outputs.file_identity(path) for path in paths}
        in_progress = {**entry.owned, **dict.fromkeys(path.name for path in paths)}
        outdated = entry.finished and replace(entry.finished, fingerprint="")
        self._batch.update(name, owned=in_progress, finished=outdated)
        try:
            yield
        finally:
            owned = dict(entry.owned)
            for path in paths:
                outputs.remove_temporary_files(path)
                if not path.exists():
                    owned.pop(path.name, None)
                elif outputs.file_identity(path) != before[path]:
                    owned[path.name] = outputs.stamp_of(path)
            is_untouched = all(outputs.file_identity(path) == before[path] for path in paths)
            finished = entry.finished if is_untouched else outdated
            self._batch.update(name, owned=owned, finished=finished)

    # Running a step

    def _for_each(self, names: list[str], step: Step) -> None:
        if self._runner.slots == 1:
            for name in names:
                self._run_step(name, step)
            return
        with ThreadPoolExecutor(self._runner.slots) as pool:
            try:
                pending = {pool.submit(self._run_step, name, step) for name in names}
                while pending:  # Windows cannot interrupt a wait that has no timeout.
                    done, pending = wait(pending, POLL_SECONDS)
                    for future in done:
                        future.result()
            except BaseException:
                self._is_aborted = True
                raise

    def _run_step(self, name: str, step: Step) -> None:
        if self._stop.is_set() or self._is_aborted or not self._batch.start(name):
            return
        entry = self._batch.entry(name)
        changes: dict[str, Any] = {"status": Status.QUEUED}
        try:
            self._notify(entry)
            with cancellable_by(partial(self._check_wanted, name)):
                changes = step(entry)
        except _Unwanted:
            pass
        except (ArcbeamError, OSError) as cause:
            if isinstance(cause, MemoryLimitError) and self._runner.shares > 1:
                self._too_large.append(name)
            else:
                changes = self._fail(entry, cause)
        finally:
            entry = self._batch.end(name, **changes)
        if entry.status is not Status.QUEUED:
            self._refresh_index()
        self._notify(entry)

    def _check_wanted(self, name: str) -> None:
        is_withdrawn = self._batch.entry(name).status is not Status.RUNNING
        if self._stop.is_set() or self._is_aborted or is_withdrawn:
            raise _Unwanted

    def _show_progress(self, name: str, stage: str, done: float) -> None:
        self._notify(self._batch.set_progress(name, stage, done))

    def _notify(self, entry: Entry) -> None:
        with self._notifying:
            self._on_change(entry)

    def _refresh_index(self) -> None:
        if time.monotonic() >= self._index_time + _INDEX_SECONDS:
            self._index_time = time.monotonic()
            with suppress(ArcbeamError, OSError):  # The last attempt, after the round, reports it.
                self._batch.write_index()


class _Unwanted(Cancelled):
    """The batch was stopped, or this scan was removed or queued again."""
