"""The work on one scan. These functions run in a child process, and may crash it."""

import hashlib
import json
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from arcbeam import diagnostics
from arcbeam.batches.entries import Entry, Finished, layers_to_json
from arcbeam.batches.review import large_corrections, traits_of
from arcbeam.diagnostics import Diagnostic
from arcbeam.errors import ArcbeamError, ArcbeamWarning, MemoryLimitError
from arcbeam.reports.pages import printable, report_target
from arcbeam.reports.volume import write_report
from arcbeam.runtime.progress import Progress
from arcbeam.workflow.consistency import check_dataset_consistency
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.estimate import estimate
from arcbeam.workflow.layered_settings import LayeredSettings
from arcbeam.workflow.process import Result, open_dataset
from arcbeam.workflow.reconstruction import plan_for
from arcbeam.workflow.save_settings import save_settings
from arcbeam.workflow.value_range import estimate_value_range
from arcbeam.writing.output.staging import Target, durable_outputs, remove
from arcbeam.writing.volumes import output_bytes

#: The gray range of the series for each type and unit.
Ranges = dict[tuple[str, str], tuple[float, float]]


class Survey(NamedTuple):
    """A scan's estimates and its gray range, from before any volume of the series is written."""

    fingerprint: str
    layers: LayeredSettings
    diagnostics: list[Diagnostic]
    dtype: str
    unit: str
    value_range: tuple[float, float]


def open_entry(entry: Entry, layers: LayeredSettings | None = None) -> Dataset:
    """Open a scan with these settings, or else with its fixes, or else with the batch's options."""
    layers = layers or entry.fixes
    if layers is None:
        dataset = open_dataset(entry.scan, entry.options.template, **entry.options.settings)
        is_undecided = dataset.source.linked and dataset.settings.stitch is None
        return dataset.updated(stitch=True) if is_undecided else dataset
    opened = open_dataset(entry.scan, **layers.chosen.given())
    layers = replace(layers, from_file=opened.source.settings)
    return Dataset(opened.source, layers, opened.read_from)


def fingerprint_scan(entry: Entry, progress: Progress) -> str:
    dataset = open_entry(entry)
    return _fingerprint_of_data(dataset) + _fingerprint_of_settings(entry, dataset)


def measure_output(entry: Entry, progress: Progress) -> int:
    """Return the size of the volume in bytes, as far as it is known without any estimate."""
    export = entry.options.export
    dataset = open_entry(entry)
    export.check_unit(dataset.unit)
    return output_bytes(dataset.grid, export.format, export.stored_dtype)


def survey_scan(entry: Entry, progress: Progress) -> Survey:
    with _collected() as found:
        dataset = open_entry(entry)
        fingerprint = _fingerprint_of_data(dataset) + _fingerprint_of_settings(entry, dataset)
        dataset = _estimated(entry, dataset, progress)
        diagnostics.report(*dataset.diagnostics())
    value_range = _own_range(entry, dataset, progress)
    dtype = entry.options.export.stored_dtype
    return Survey(fingerprint, dataset.layers, found, dtype, dataset.unit, value_range)


def reconstruct_scan(
    entry: Entry, progress: Progress, ranges: Ranges, survey: Survey | None
) -> Finished:
    """Write the volume, its settings and its report. The caller has checked whose they are."""
    options = entry.options
    with _collected() as found, durable_outputs():
        dataset = open_entry(entry)
        of_data = _fingerprint_of_data(dataset)
        of_settings = _fingerprint_of_settings(entry, dataset)
        options.export.check_unit(dataset.unit)
        Target(entry.volume_path, True, dataset.inputs).check()
        report_target(entry.report_path, True, dataset.inputs).check()

        if survey is not None and survey.fingerprint == of_data + of_settings:
            found += survey.diagnostics
            # This makes only the estimates that are not settings, such as the metal's position.
            dataset, _ = estimate(open_entry(entry, survey.layers), progress=progress)
        else:
            dataset = _estimated(entry, dataset, progress)
        found += dataset.diagnostics()
        found += large_corrections(dataset, found)
        found += _warn_if_unchecked(dataset, progress)

        arguments = options.export.arguments()
        series_range = None
        if options.wants_series_range:
            kind = (options.export.stored_dtype, dataset.unit)
            low, high = ranges.get(kind) or _own_range(entry, dataset, progress)
            arguments["value_range"] = (low, high)
            series_range = (*kind, low, high)
        result = Result(dataset, plan_for(dataset), found, options.slab, progress)
        result.save(entry.volume_path, overwrite=True, **arguments)

        has_saved_settings = _store_settings(entry, dataset)
        if has_saved_settings:  # The next run will open the scan with its new scan.toml.
            of_settings = _fingerprint_of_settings(entry, open_entry(entry))
        summary = write_report(
            result, entry.report_path, name=entry.name, overwrite=True, progress=progress
        )
    # Other threads may have reported more. A summary holds no fixes, as JSON cannot hold all.
    found = [replace(one, text=printable(one.text), fix={}) for one in found]
    ranked = diagnostics.ranked([*summary.diagnostics, *found])
    summary = replace(summary, diagnostics=tuple(ranked))
    traits = traits_of(dataset, summary)
    return Finished(
        of_data + of_settings, summary, dataset.layers, traits, series_range, has_saved_settings
    )


def _estimated(entry: Entry, dataset: Dataset, progress: Progress) -> Dataset:
    options = entry.options
    # What the user has fixed for this scan is not estimated again.
    fixes = entry.fixes or LayeredSettings()
    dataset, found = estimate(
        dataset,
        auto=options.auto and not fixes.reasons,
        align=options.align and fixes.chosen.center is None,
        fit_object=options.fit_object,
        orient_object=options.orient_object,
        progress=progress,
    )
    diagnostics.report(*found)
    return dataset


def _warn_if_unchecked(dataset: Dataset, progress: Progress) -> list[Diagnostic]:
    """A scan is not ok if its consistency check did not fit in memory. The report reuses it."""
    with suppress(ArcbeamError):  # The report says why a scan cannot be checked at all.
        try:
            check_dataset_consistency(dataset, progress)
        except MemoryLimitError as error:
            return [diagnostics.warning("batch.not-checked", error.text)]
    return []


def _own_range(entry: Entry, dataset: Dataset, progress: Progress) -> tuple[float, float]:
    with _collected():  # Its note would name a range that the volume may not have.
        return estimate_value_range(dataset, entry.options.export.stored_dtype, None, progress)


def _store_settings(entry: Entry, dataset: Dataset) -> bool:
    """Save the settings beside the volume. Return whether they are in the scan's folder too."""
    if dataset.home is None:
        return False
    try:
        _replace_settings(dataset, entry.settings_path)
        if entry.options.save_settings:
            save_settings(dataset)
    except (ArcbeamError, OSError) as error:
        text = f"The volume is written, but its settings could not be saved. {error}"
        diagnostics.report(diagnostics.warning("batch.settings-not-saved", text))
        return False
    return entry.options.save_settings


def _replace_settings(dataset: Dataset, path: Path) -> None:
    """Update the file if possible, because that also replaces its table of motion."""
    try:
        save_settings(dataset, path)
    except ArcbeamError:
        if not _was_saved_by_arcbeam(path):
            raise
        remove(path)  # It names files that the scan no longer has.
        save_settings(dataset, path)


def _was_saved_by_arcbeam(path: Path) -> bool:
    return path.is_file() and b"saved by arcbeam" in path.read_bytes().partition(b"\n")[0]


@contextmanager
def _collected() -> Iterator[list[Diagnostic]]:
    """Collect what is reported, also on other threads."""
    found: list[Diagnostic] = []

    def collect(raised: Warning | str, *_: object) -> None:
        if isinstance(raised, ArcbeamWarning):
            found.append(diagnostics.of_warning(raised))

    with warnings.catch_warnings(), diagnostics.reported_to(found.append):
        warnings.simplefilter("always", ArcbeamWarning)
        warnings.showwarning = collect  # type: ignore[assignment]
        yield found


def _image_files(dataset: Dataset) -> set[Path]:
    stacks = (dataset.oriented.images, dataset.oriented.flats, dataset.oriented.darks)
    return {file for stack in stacks if stack is not None for file in stack.inputs}


def _fingerprint_of_data(dataset: Dataset) -> str:
    return _digest(_file_states(_image_files(dataset)))


def _fingerprint_of_settings(entry: Entry, dataset: Dataset) -> str:
    """Identify all that decides the volume, besides the images. The memory limit does not."""
    options = entry.options
    tables = dataset.inputs - _image_files(dataset) - {dataset.read_from}
    return _digest(
        dataset.settings.given(),
        layers_to_json(dataset.layers),
        _file_states(tables),
        [options.auto, options.align, options.fit_object, options.orient_object],
        options.export.arguments(),
    )


def _file_states(paths: Iterable[Path]) -> list[tuple[str, int, int]]:
    states = []
    for path in sorted(paths):
        # A Zarr store is a folder.
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            if file.is_file():
                status = file.stat()
                states.append((str(file), status.st_size, status.st_mtime_ns))
    return states


def _digest(*values: object) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:32]
