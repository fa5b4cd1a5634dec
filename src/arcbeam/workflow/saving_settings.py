"""A dataset's settings into its own scan.toml, and into no other scan's."""

import shutil
from functools import partial
from pathlib import Path

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.tables.motion import path_as_text, read_path
from arcbeam.reading.files.text import read_text
from arcbeam.reading.locating import is_same_scan, locate, settings_at
from arcbeam.reading.naming import with_files_named
from arcbeam.runtime.filesystem import is_same_file
from arcbeam.settings.keys import Settings
from arcbeam.settings.toml_file import to_toml
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.motion import followed
from arcbeam.writing.output.staging import OutputExistsError, Target


def settings_target(dataset: Dataset, path: Path | None = None) -> Target:
    """Where the settings would go, by default beside the scan. Raises if they may not."""
    if dataset.home is None:
        raise ArcbeamError("This scan has no files to save settings for. Use arcbeam simulate.")
    path = (path or dataset.home).expanduser().absolute()
    is_own = partial(_describes, dataset)
    if path.is_dir() or (path.is_file() and path.stat().st_size and not is_own(path)):
        raise OutputExistsError(
            f"{path} exists, and does not hold this scan's settings. Save them under another "
            f"name, such as {Path(str(dataset.chosen.source)).stem.strip('*?_')}.toml."
        )
    target = Target(path, overwrite=True, is_earlier=is_own)
    target.check()
    return target


def _describes(dataset: Dataset, file: Path) -> bool:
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
    except ArcbeamError:  # it opens nothing, so naming the source mends it
        return file == dataset.read_from


def save_settings(dataset: Dataset, path: Path | None = None) -> Path:
    """Update the file, keeping its comments and order. The caller has tried the settings."""
    target = settings_target(dataset, path)
    exists = target.path.is_file()
    named = with_files_named(dataset.source, _with_path_saved(dataset, target.given))
    text = to_toml(named, target.given.parent, read_text(target.path) if exists else "")
    newline = "\r\n" if exists and b"\r" in target.path.read_bytes() else "\n"
    with target.written() as partial_file:
        partial_file.write_text(text, encoding="utf-8", newline=newline)
        if exists:
            shutil.copymode(target.path, partial_file)
    return target.given


def _with_path_saved(dataset: Dataset, file: Path) -> Settings:
    """A path of motion goes into a table beside the settings, which then name it."""
    chosen = followed(dataset)[0].chosen
    if chosen.motion_path is None:
        return chosen
    table = file.with_name(f"{file.stem}-motion.csv")
    with Target(table, overwrite=True, is_earlier=_is_path).written() as partial_file:
        partial_file.write_text(path_as_text(np.array(chosen.motion_path)), encoding="utf-8")
    return chosen.updated(motion_file=table)


def _is_path(file: Path) -> bool:
    try:
        read_path(file)
    except ArcbeamError:
        return False
    return True
