"""A path's scan.toml, and the scan that the two open."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

from arcbeam.diagnostics import note
from arcbeam.errors import ArcbeamError, listed
from arcbeam.reading import keeping
from arcbeam.reading.files.images import TIFF_SUFFIXES, is_image
from arcbeam.reading.files.named_arrays import is_zarr
from arcbeam.reading.files.stored_scan import FILES_LEFT_OUT, StoredScan
from arcbeam.reading.files.text import read_text
from arcbeam.reading.folders.name_numbers import name_pattern
from arcbeam.reading.folders.patterns import entries_in
from arcbeam.reading.folders.roles import says_projections
from arcbeam.reading.folders.settled import Settled
from arcbeam.reading.formats import READERS
from arcbeam.reading.opening import Located, is_folder, is_recognised
from arcbeam.runtime.filesystem import is_same_file
from arcbeam.settings.keys import Settings
from arcbeam.settings.toml_file import FILE_NAME, from_toml
from arcbeam.writing.output import ownership

_LEAST_PICTURES = 8


def read_settings(path: Path) -> Settings:
    return from_toml(read_text(path), path)


def _settings_in(folder: Path) -> Path | None:
    names = (FILE_NAME, FILE_NAME.capitalize(), FILE_NAME.upper())
    return next((folder / name for name in names if (folder / name).is_file()), None)


def settings_file(path: Path) -> Path | None:
    """The scan.toml of a path: in it, beside or above it, or with its projections below it."""
    if path.suffix.lower() == ".toml":
        return path
    if inside := _settings_in(path):
        return inside
    if (beside := _settings_in(path.parent)) and _is_opened_by(beside, path):
        return beside
    if is_folder(path) and any(map(_settings_in, entries_in(path))):
        entry = locate(Settings(source=str(path))).files[0]
        return _settings_in(entry) or _settings_in(entry.parent)
    return None


def settings_at(path: Path) -> Settings:
    """The settings stored for a path. Their `source` is always set."""
    if (file := settings_file(path)) is None:
        return Settings(source=str(path))
    stored = read_settings(file)
    return stored.updated(source=stored.source or file.parent)


def _is_opened_by(file: Path, path: Path) -> bool:
    """Whether opening the scan.toml `file` comes to the same as opening `path`."""
    stored = settings_at(file)
    if stored.source == str(path):
        return True
    try:
        return is_same_scan(locate(stored, file), locate(stored.updated(source=path)))
    except ArcbeamError:
        return False


def is_same_scan(one: Located, other: Located) -> bool:
    """Whether they start from the same file. A pattern and its folder may differ in the rest."""
    return is_same_file(one.files[0], other.files[0])


def locate(chosen: Settings, file: Path | None = None) -> Located:
    """The scan at `chosen.source`. `file` is the scan.toml that `chosen` began as, if any."""
    source = Path(str(chosen.source))
    if file is None or settings_at(file).source != chosen.source:
        file = _settings_in(source)
    settled = None
    if file is not None:
        settled = Settled(frozenset(read_settings(file).given()), file.stat().st_mtime)
    located = keeping.locate(source, chosen, settled)
    return Located(located.files, lambda: _with_left_out_note(located.read()))


def _with_left_out_note(stored: StoredScan) -> StoredScan:
    if not stored.left_out:
        return stored
    names = listed([path.name for path in stored.left_out], 8)
    left_out = note(FILES_LEFT_OUT, f"Left out: {names}.")
    return replace(stored, diagnostics=(*stored.diagnostics, left_out))


def looks_like_scan(path: Path) -> bool:
    """Whether to offer to open a path. Plain images and arrays are left to other readers."""
    suffix = path.suffix.lower()
    if suffix == ".toml":
        return path.is_file() and (
            path.name.lower() == FILE_NAME or "[geometry]" in read_text(path).lower()
        )
    if _settings_in(path) or (suffix in READERS and path.is_file() and settings_file(path)):
        return True
    if not path.is_dir():
        is_format = path.is_file() and READERS.get(suffix) not in (
            None,
            "arrays",
            "series",
            "dicom",
        )
        return is_format and is_recognised(path)
    if (path / ownership.MARKER).exists() or is_zarr(path):
        return False
    inside = (
        p for entry in entries_in(path) for p in (entries_in(entry) if entry.is_dir() else [entry])
    )
    known = [one for one in inside if one.suffix.lower() in READERS and is_recognised(one)]
    # Pictures are a scan only as a numbered series. One TIFF may be a stack or a sinogram.
    pictures = [one for one in known if is_image(one) and one.suffix.lower() not in TIFF_SUFFIXES]
    longest = max(Counter(map(name_pattern, pictures)).values(), default=0)
    return (
        len(pictures) < len(known)
        or longest >= _LEAST_PICTURES
        or (len(known) == 1 and says_projections(known[0].stem))
    )
