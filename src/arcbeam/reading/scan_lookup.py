"""The entry point of reading: finding the scan.toml of a path, and the scan that it describes."""

from collections import Counter
from pathlib import Path

from arcbeam.diagnostics import note
from arcbeam.errors import ArcbeamError, listed
from arcbeam.reading.dispatch import Located, is_folder, is_recognized, middle_walnut_orbit
from arcbeam.reading.files.images import is_image, is_tiff
from arcbeam.reading.files.named_arrays import is_zarr
from arcbeam.reading.files.optional_formats import has_optional_format
from arcbeam.reading.files.stored_scan import FILES_LEFT_OUT, StoredScan
from arcbeam.reading.files.text import read_text
from arcbeam.reading.folders.name_numbers import name_pattern
from arcbeam.reading.folders.patterns import entries_in
from arcbeam.reading.folders.roles import suggests_projections
from arcbeam.reading.folders.selection import SettingsFileInfo
from arcbeam.reading.formats import READERS, is_tescan_file
from arcbeam.reading.formats.image_headers import with_header_geometry
from arcbeam.reading.legacy_folder_rules import locate_compatibly
from arcbeam.runtime.filesystem import is_same_file
from arcbeam.settings.keys import Settings
from arcbeam.settings.toml_file import FILE_NAME, from_toml
from arcbeam.writing.output import ownership

#: A series of PNG, JPEG or BMP files looks like a scan if it has at least this many.
_MIN_SERIES_LENGTH = 8
#: The readers of formats that hold many other things than CT scans.
_GENERIC_READERS = ("arrays", "series", "dicom")


def read_settings(path: Path) -> Settings:
    """Read a scan.toml."""
    return from_toml(read_text(path), path)


def _settings_file_in(folder: Path) -> Path | None:
    names = (FILE_NAME, FILE_NAME.capitalize(), FILE_NAME.upper())
    return next((folder / name for name in names if (folder / name).is_file()), None)


def settings_file(path: Path) -> Path | None:
    """Return the scan.toml that applies to a path, or None.

    It may be in the folder `path`, or beside `path` if it describes the same scan, or in the
    subfolder that holds the projections.
    """
    if path.suffix.lower() == ".toml":
        return path
    inside = _settings_file_in(path)
    if inside:
        return inside
    beside = _settings_file_in(path.parent)
    if beside and _describes(beside, path):
        return beside
    if is_folder(path) and any(map(_settings_file_in, entries_in(path))):
        first_file = locate(Settings(source=str(path))).files[0]
        return _settings_file_in(first_file) or _settings_file_in(first_file.parent)
    return None


def settings_at(path: Path) -> Settings:
    """Return the settings that are saved for a path. Their `source` is always set."""
    file = settings_file(path)
    if file is None:
        return Settings(source=str(path))
    saved = read_settings(file)
    return saved.updated(source=saved.source or file.parent)


def _describes(toml_file: Path, path: Path) -> bool:
    """Return whether opening `toml_file` gives the same scan as opening `path`."""
    saved = settings_at(toml_file)
    if saved.source == str(path):
        return True
    try:
        return is_same_scan(locate(saved, toml_file), locate(saved.updated(source=path)))
    except ArcbeamError:
        return False


def is_same_scan(one: Located, other: Located) -> bool:
    """Compare two scans by their first file, as a pattern and its folder may differ in the rest."""
    return is_same_file(one.files[0], other.files[0])


def locate(user_settings: Settings, toml_file: Path | None = None) -> Located:
    """Find the scan at `user_settings.source`.

    `toml_file` is the scan.toml that these settings started from, if there is one.
    """
    source = Path(str(user_settings.source))
    if toml_file is None or settings_at(toml_file).source != user_settings.source:
        toml_file = _settings_file_in(source)
    info = None
    if toml_file is not None:
        keys = frozenset(read_settings(toml_file).given())
        info = SettingsFileInfo(keys, toml_file.stat().st_mtime)
    located = locate_compatibly(source, user_settings, info)

    def read() -> StoredScan:
        return _with_left_out_note(with_header_geometry(located.read(), user_settings))

    return Located(located.files, read)


def _with_left_out_note(stored: StoredScan) -> StoredScan:
    if not stored.left_out:
        return stored
    names = listed([path.name for path in stored.left_out], 8)
    return stored.with_diagnostics(note(FILES_LEFT_OUT, f"Left out: {names}."))


def looks_like_scan(path: Path) -> bool:
    """Return whether the plugin should offer to open a path.

    A single image or array without a scan.toml is left to napari's other readers.
    """
    suffix = path.suffix.lower()
    if suffix == ".toml":
        if not path.is_file():
            return False
        return path.name.lower() == FILE_NAME or "[geometry]" in read_text(path).lower()
    if _settings_file_in(path):
        return True
    if path.is_dir():
        return _folder_looks_like_scan(path)
    if is_tescan_file(path) or has_optional_format(path):
        return path.is_file()
    if suffix not in READERS or not path.is_file():
        return False
    if settings_file(path):
        return True
    return READERS[suffix] not in _GENERIC_READERS and is_recognized(path)


def _folder_looks_like_scan(folder: Path) -> bool:
    """Judge a folder without a scan.toml, by its files and by those one level down."""
    if (folder / ownership.MARKER).exists() or is_zarr(folder):
        return False
    if middle_walnut_orbit(folder):
        return True
    contents = []
    for entry in entries_in(folder):
        contents += entries_in(entry) if entry.is_dir() else [entry]
    readable = [path for path in contents if path.suffix.lower() in READERS and is_recognized(path)]
    # One TIFF may be a stack or a sinogram, but other images must form a numbered series.
    photos = [path for path in readable if is_image(path) and not is_tiff(path)]
    longest_series = max(Counter(map(name_pattern, photos)).values(), default=0)
    return (
        len(photos) < len(readable)
        or longest_series >= _MIN_SERIES_LENGTH
        or (len(readable) == 1 and suggests_projections(readable[0].stem))
    )
