"""`Batch`: the scans of a batch and their state, which is kept in the folder of its outputs.

Each scan has one file, which is replaced in one step, so that a power cut cannot damage it.
"""

import json
import os
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from arcbeam.batches.discovery import STATE_FOLDER, identity, is_batch_folder, is_surely_a_scan
from arcbeam.batches.entries import Entry, Status
from arcbeam.batches.jobs import open_entry
from arcbeam.batches.options import BatchOptions
from arcbeam.batches.outputs import Names, remove_temporary_files
from arcbeam.batches.review import differences_in
from arcbeam.errors import ArcbeamError
from arcbeam.reports.series import Row, index_targets, write_index
from arcbeam.runtime.filesystem import as_stored, flush_to_disk, rename_patiently
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.labels import with_labels
from arcbeam.writing.output.locking import BusyError, locked
from arcbeam.writing.output.staging import durable_outputs

_VERSION = 1
_QUEUED: dict[str, Any] = {"status": Status.QUEUED, "is_removed": False, "is_unchanged": False}


class Batch:
    """Any thread may call any method, also while the batch runs. Creating one writes nothing.

    A scan that is added again with other settings loses its fixes, unless `keeps_fixes` is set.
    """

    def __init__(self, out: str | Path, keeps_fixes: bool = False) -> None:
        self._keeps_fixes = keeps_fixes
        self.out = Path(os.path.normpath(as_stored(Path(out).expanduser().absolute())))
        self._folder = self.out / STATE_FOLDER
        self._mutex = threading.RLock()
        self._is_locked = False
        self._entries: dict[str, Entry] = {}
        self._load()

    @property
    def entries(self) -> list[Entry]:
        with self._mutex:
            return [entry for entry in self._entries.values() if not entry.is_removed]

    def entry(self, name: str) -> Entry:
        with self._mutex:
            return self._entries[name]

    @property
    def options(self) -> BatchOptions | None:
        """The options of the last scan, if there is one."""
        entries = self.entries
        return entries[-1].options if entries else None

    def dataset_of(self, name: str) -> Dataset:
        """Open a scan with the settings that its volume was made with, or else will be."""
        entry = self.entry(name)
        if entry.finished is not None and entry.summary is not None:
            return open_entry(entry, entry.finished.layers)
        return open_entry(entry)

    # Changing the queue

    def add(self, scans: Iterable[str], options: BatchOptions) -> list[str]:
        """Queue scans, and return their names. One that was added before keeps its name."""
        scans = list(scans)
        if not scans:
            return []
        with self._changing():
            added = self.as_added(scans, options)
            for entry in added:
                self._store(entry)
        return [entry.name for entry in added]

    def as_added(self, scans: Iterable[str], options: BatchOptions) -> list[Entry]:
        """Return the entries that `add` would make."""
        with self._mutex:
            entries = list(self._entries.values())
        known = {identity(entry.scan): entry for entry in entries}
        names = Names(entry.name for entry in entries)
        number = max((entry.number for entry in entries), default=0)
        added = []
        for scan in scans:
            entry = known.get(identity(scan))
            if entry is None:
                number += 1
                entry = Entry(names.new(scan), scan, self.out, options, number)
            elif entry.status is not Status.RUNNING or entry.options != options:
                is_same_request = _decisive(entry.options) == _decisive(options)
                fixes = entry.fixes if is_same_request or self._keeps_fixes else None
                entry = replace(entry, options=options, fixes=fixes, **_QUEUED)
            known[identity(scan)] = entry
            added.append(entry)
        return added

    def requeue(self, name: str, dataset: Dataset | None = None) -> None:
        """Queue a scan again. The settings of `dataset` then apply to it, and to no other scan."""
        with self._changing():
            fixes = self._entries[name].fixes if dataset is None else dataset.layers
            self.update(name, fixes=fixes, **_QUEUED)

    def discard_fixes(self, name: str) -> None:
        """Queue a scan again, with the settings of the series."""
        with self._changing():
            self.update(name, fixes=None, **_QUEUED)

    def remove(self, names: Iterable[str]) -> None:
        """Take scans off the list. Their files stay."""
        with self._changing():
            for name in names:
                self.update(name, status=Status.QUEUED, is_removed=True)
            self.write_index()

    # Running

    def check_folder(self) -> None:
        """Raise an error if the outputs may not go into the folder."""
        if self.out.is_file():
            raise ArcbeamError(f"{self.out} is a file. Name a folder for the volumes.")
        if not self.out.exists() or is_batch_folder(self.out):
            return
        if is_surely_a_scan(self.out):
            raise ArcbeamError(f"{self.out} is a scan. Name another folder for the volumes.")
        for target in index_targets(self.out):
            target.check()

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep other batches out of the folder, and read what they have done so far."""
        with ExitStack() as stack:
            with self._mutex:
                self.check_folder()
                self._folder.mkdir(parents=True, exist_ok=True)
                try:
                    stack.enter_context(locked(self._folder / "batch"))
                except BusyError as error:
                    claim = self._folder / ".batch.claim"
                    advice = f" If it was killed, delete {claim}." if claim.exists() else ""
                    raise BusyError(
                        f"Another batch is running in {self.out}. Wait for it, or choose another "
                        f"folder.{advice}"
                    ) from error
                for target in index_targets(self.out):
                    remove_temporary_files(target.path)
                self._load()
                self._is_locked = True
            try:
                yield
            finally:
                with self._mutex:
                    self._is_locked = False
                    stack.close()

    def update(self, name: str, **changes: Any) -> Entry:
        """Change an entry and store it. The folder must have been claimed."""
        with self._mutex:
            earlier = self._entries[name]
            self._store(replace(earlier, **changes))
            if changes.get("status", Status.QUEUED) is not Status.QUEUED or "is_removed" in changes:
                self._compare()
            return self._entries[name]

    def start(self, name: str) -> bool:
        """Mark a scan as running, and return True, if it is queued."""
        with self._mutex:
            entry = self._entries[name]
            if entry.status is not Status.QUEUED or entry.is_removed:
                return False
            self._entries[name] = replace(entry, status=Status.RUNNING, stage="Opening", progress=0)
            return True

    def end(self, name: str, **changes: Any) -> Entry:
        """Like `update`, but a scan that was queued again or removed while it ran stays so."""
        with self._mutex:
            if self._entries[name].status is not Status.RUNNING:
                del changes["status"]
            return self.update(name, stage="", progress=0, **changes)

    def set_progress(self, name: str, stage: str, done: float) -> Entry:
        with self._mutex:
            self._entries[name] = replace(self._entries[name], stage=stage, progress=done)
            return self._entries[name]

    def write_index(self) -> None:
        with self._mutex, durable_outputs():
            write_index(self.out, map(_row_of, self.entries))

    @contextmanager
    def _changing(self) -> Iterator[None]:
        with self._mutex, ExitStack() as stack:
            if not self._is_locked:
                stack.enter_context(self.claimed())
            yield

    def _compare(self) -> None:
        """Give each finished scan its status, which depends on the other scans too."""
        # A scan that is only queued again still counts, so that no status changes for a while.
        series = {
            entry.name: entry.finished.traits
            for entry in self.entries
            if entry.finished is not None and entry.status is not Status.FAILED
        }
        for name, differences in differences_in(series).items():
            entry = self._entries[name]
            if entry.summary is not None:
                self._entries[name] = entry.reviewed(differences)

    # The files

    def _store(self, entry: Entry) -> None:
        path = self._folder / f"{entry.name}.json"
        temporary = path.with_suffix(".new")
        temporary.write_text(json.dumps({"version": _VERSION} | entry.to_json()), encoding="utf-8")
        flush_to_disk(temporary)
        rename_patiently(temporary, path)
        flush_to_disk(self._folder)
        self._entries[entry.name] = entry

    def _load(self) -> None:
        entries = [entry for path in self._folder.glob("*.json") for entry in self._read(path)]
        self._entries = {one.name: one for one in sorted(entries, key=lambda one: one.number)}
        self._compare()

    def _read(self, path: Path) -> list[Entry]:
        """Return the entry in a file, or none if it is damaged. Its scan is then new again."""
        try:
            stored = json.loads(path.read_bytes())
            if stored["version"] <= _VERSION:
                return [Entry.from_json(stored, self.out)]
        except (ValueError, LookupError, TypeError):
            return []
        raise ArcbeamError(f"The batch in {self.out} is from a newer arcbeam. Upgrade arcbeam.")


def _row_of(entry: Entry) -> Row:
    reasons = [with_labels(problem.text) for problem in entry.problems]
    scan = Path(entry.scan)
    return Row(entry.name, scan, entry.status, reasons, entry.summary, entry.output, entry.report)


def _decisive(options: BatchOptions) -> tuple[object, ...]:
    """Return the options that a scan's own fixes take the place of."""
    return options.template.settings, options.settings
