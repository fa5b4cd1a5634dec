"""Saving a dataset's settings in its own scan.toml, and never in another scan's."""

import itertools
import shutil
from functools import partial
from pathlib import Path

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.reading.explicit_paths import with_files_named
from arcbeam.reading.files.tables.motion import path_as_text, read_path
from arcbeam.reading.files.text import read_text
from arcbeam.reading.scan_lookup import is_same_scan, locate, settings_at
from arcbeam.runtime.filesystem import is_same_file
from arcbeam.settings.toml_file import to_toml
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.estimate_inputs import MOTION
from arcbeam.workflow.stored_estimates import records_to_save, restore_estimates
from arcbeam.writing.output.staging import OutputExistsError, Target


def settings_target(dataset: Dataset, path: Path | None = None) -> Target:
    """Return where the settings would be saved, by default beside the scan.

    It raises an error if that would replace anything but this scan's own settings.
    """
    if dataset.home is None:
        raise ArcbeamError("This scan has no files to save settings for. Use arcbeam simulate.")
    path = (path or dataset.home).expanduser().absolute()
    is_own = partial(_holds_settings_of, dataset)
    if path.is_dir() or (path.is_file() and path.stat().st_size and not is_own(path)):
        raise OutputExistsError(
            f"{path} exists, and does not hold this scan's settings. Save them under another "
            f"name, such as {Path(str(dataset.chosen.source)).stem.strip('*?_')}.toml."
        )
    target = Target(path, overwrite=True, is_earlier_output=is_own)
    target.check()
    return target


def _holds_settings_of(dataset: Dataset, file: Path) -> bool:
    """Whether `file` is a scan.toml of the same projections."""
    if dataset.read_from is not None and is_same_file(file, dataset.read_from):
        stored = settings_at(dataset.read_from)
    elif file.suffix.lower() == ".toml":
        try:
            stored = settings_at(file)
        except ArcbeamError:
            return False
    else:
        return False
    if stored.array not in (None, dataset.chosen.array, dataset.source.opening.array):
        return False
    if Path(str(stored.source)).resolve() == Path(str(dataset.chosen.source)).resolve():
        return True
    try:
        return is_same_scan(locate(stored, file), locate(dataset.chosen, dataset.read_from))
    except ArcbeamError:  # The file opens no scan, so naming the source in it is a repair.
        return file == dataset.read_from


def save_settings(dataset: Dataset, path: Path | None = None) -> Path:
    """Write the settings, and keep the file's comments and order. Return the file's path.

    The caller checks beforehand that the settings work.
    """
    target = settings_target(dataset, path)
    exists = target.path.is_file()
    old_text = read_text(target.path) if exists else ""
    settings = dataset.chosen
    motion = _motion_to_save(dataset)
    if motion is not None:
        table = _save_motion_table(motion, target.given, bool(old_text))
        settings = settings.updated(motion_file=table)
    settings = with_files_named(dataset.source, settings)
    records = records_to_save(dataset.layers, settings)
    text = to_toml(settings, target.given.parent, old_text, records, dataset.layers.unused)

    newline = "\r\n" if exists and b"\r" in target.path.read_bytes() else "\n"
    with target.written() as partial_file:
        partial_file.write_text(text, encoding="utf-8", newline=newline)
        if exists:
            shutil.copymode(target.path, partial_file)
    return target.given


def _motion_to_save(dataset: Dataset) -> np.ndarray | None:
    """Return the motion path that needs a table beside the settings, if there is one.

    An estimated table may be replaced later, so each file of settings gets its own copy.
    """
    if dataset.chosen.motion_path is not None:
        return np.array(dataset.chosen.motion_path)
    estimate = dataset.layers.estimates.get(MOTION)
    if estimate is None or "motion_file" not in estimate.values:
        return None
    return read_path(Path(estimate.values["motion_file"]))


def _save_motion_table(path: np.ndarray, settings_file: Path, has_settings: bool) -> Path:
    """Write a path of motion beside the settings, under a name that no other table has.

    The only table that is replaced is one that these settings record as arcbeam's own estimate,
    and that has not been edited since.
    """
    text = path_as_text(path)
    own = _own_motion_table(settings_file) if has_settings else None
    suffixes = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
    for suffix in suffixes:
        table = settings_file.with_name(f"{settings_file.stem}-motion{suffix}.csv")
        if table.is_file() and table.read_bytes().split() == text.encode().split():
            return table
        if not table.exists() or (own is not None and is_same_file(table, own)):
            break
    with Target(table, overwrite=True, is_earlier_output=lambda _: True).written() as partial_file:
        partial_file.write_text(text, encoding="utf-8")
    return table


def _own_motion_table(settings_file: Path) -> Path | None:
    saved = settings_at(settings_file)
    estimate = restore_estimates(saved, settings_file).estimates.get(MOTION)
    table = estimate.values.get("motion_file") if estimate else None
    return Path(table) if table else None
