"""The batch's scans that are open in the workbench, where the user can fix them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from napari.layers import Image

from arcbeam.batches.entries import Entry, Status
from arcbeam.batches.jobs import open_entry
from arcbeam.diagnostics import Diagnostic, warning
from arcbeam.gui.batch.request import Request
from arcbeam.gui.logic.prepared_scan import prepare
from arcbeam.gui.logic.revision import Revision
from arcbeam.gui.viewer.active_scan import ActiveScan
from arcbeam.gui.viewer.scan_layers import ScanLayers
from arcbeam.workflow.auto.state import CHOSEN
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.export_options import ExportOptions
from arcbeam.workflow.layered_settings import LayeredSettings


@dataclass
class _Opened:
    layers: ScanLayers
    entry: Entry
    #: The settings that the batch has for this scan.
    known: LayeredSettings

    @property
    def is_changed(self) -> bool:
        return self.layers.scan.dataset.layers != self.known


class OpenedScans:
    def __init__(self, active: ActiveScan) -> None:
        self._active = active
        self._by_scan: dict[str, _Opened] = {}

    def _find(self, entry: Entry) -> _Opened | None:
        layers = self._active.viewer.layers
        self._by_scan = {
            scan: one for scan, one in self._by_scan.items() if one.layers.layer in layers
        }
        return self._by_scan.get(entry.scan)

    def open(self, entry: Entry, request: Request) -> None:
        """Show a scan with the settings that the batch used for it, or will, and its problems."""
        active = self._active
        opened = self._find(entry)
        if opened is not None and (opened.is_changed or _is_same_result(opened.entry, entry)):
            active.select(opened.layers.layer)
            return
        if opened is not None:
            active.workspace.remove(*opened.layers.layers)
        findings: list[Diagnostic] = []

        def read() -> Dataset:
            dataset = _dataset_of(entry, request)
            findings.extend(_known_only_to_batch(entry, dataset))
            return dataset

        def on_added(layer: Image) -> None:
            active.select(layer)
            layers = active.scans.current
            assert layers is not None
            dataset = layers.scan.dataset
            self._by_scan[entry.scan] = _Opened(layers, entry, dataset.layers)
            failures = [one for one in findings if entry.status is Status.FAILED]
            layers.scan.history.amend(Revision.opened(dataset, () if failures else findings))
            active.export_options = _export_options_of(entry, dataset)
            active.edit()  # The pages then show both.
            active.reconstruct()
            active.workspace.report("batch", *failures)

        active.opener.open_path(Path(entry.scan), read, entry.name, on_added)

    def changed(self, entries: Iterable[Entry]) -> dict[str, Dataset]:
        """Return the datasets of those scans that the user has changed, by their `scan`."""
        found = {entry.scan: self._find(entry) for entry in entries}
        return {
            scan: one.layers.scan.dataset for scan, one in found.items() if one and one.is_changed
        }

    def note_stored(self, entries: Iterable[Entry]) -> None:
        """Count the changes as saved that the batch now keeps, so that closing does not ask."""
        for entry in entries:
            opened = self._by_scan.get(entry.scan)
            if opened is None or entry.fixes is None:
                continue
            scan = opened.layers.scan
            if entry.fixes.chosen == scan.dataset.chosen:
                opened.known = scan.dataset.layers
                scan.saved = scan.dataset.chosen


def _is_same_result(one: Entry, other: Entry) -> bool:
    """Return whether both would open alike. A queued scan's template may have changed."""
    if other.status is Status.QUEUED:
        return False
    return (one.summary, one.diagnostics) == (other.summary, other.diagnostics)


def _dataset_of(entry: Entry, request: Request) -> Dataset:
    if entry.finished is not None and entry.summary is not None:
        return open_entry(entry, entry.finished.layers)
    if entry.status is Status.QUEUED:  # Start will give it the settings in the dock's fields.
        entry = replace(entry, options=request.with_file_reread().options())
    return open_entry(entry)


def _known_only_to_batch(entry: Entry, dataset: Dataset) -> list[Diagnostic]:
    """Return the diagnostics that the workbench would not find, or withdraw, by itself."""
    state = prepare(dataset)
    if entry.status is Status.FAILED:
        failures = entry.diagnostics if state.error is None else []
        return [warning(one.code, f"It failed in the batch: {one.text}") for one in failures]
    own = [*state.diagnostics, *(state.plan.diagnostics if state.plan else ())]
    codes = {CHOSEN, *(one.code for one in own)}
    return [one for one in entry.diagnostics if one.code not in codes]


def _export_options_of(entry: Entry, dataset: Dataset) -> ExportOptions:
    export = entry.options.export
    if entry.finished is not None and entry.finished.series_range is not None:
        _, unit, low, high = entry.finished.series_range
        return replace(export, value_range=(low, high), unit=unit)
    return replace(export, unit=export.unit or dataset.unit)
