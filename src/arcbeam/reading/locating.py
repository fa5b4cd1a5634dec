"""Work out what a path is, find its scan.toml, and hand it to its reader."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from arcbeam.errors import ArcbeamError, listed
from arcbeam.reading.files.dicom_pages import is_dicom
from arcbeam.reading.files.headerless import is_raw
from arcbeam.reading.files.images import TIFF_SUFFIXES, is_image
from arcbeam.reading.files.named_arrays import is_zarr
from arcbeam.reading.files.stored_scan import Caution, StoredScan
from arcbeam.reading.files.text import read_text
from arcbeam.reading.folders.choosing import Candidate, Shape, choose
from arcbeam.reading.folders.inventory import Inventory, take_inventory
from arcbeam.reading.folders.joining import join
from arcbeam.reading.folders.name_numbers import name_pattern
from arcbeam.reading.folders.patterns import entries_in, files_in, is_pattern, matching
from arcbeam.reading.folders.roles import guess_role, says_projections
from arcbeam.reading.formats import READERS, reader_for, series
from arcbeam.settings.keys import Settings
from arcbeam.settings.toml_file import FILE_NAME, from_toml
from arcbeam.writing.output import ownership

_LEAST_PICTURES = 8
_SCANNER_SUFFIXES = (".xtekct", ".pca", ".log", ".xml")
_CONTAINER_SUFFIXES = {
    suffix
    for suffix, reader in READERS.items()
    if suffix not in _SCANNER_SUFFIXES and reader not in ("series", "dicom")
}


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
    if (beside := _settings_in(path.parent)) and _opens(
        Path(str(settings_at(beside).source)), path
    ):
        return beside
    if path.is_dir() and any(map(_settings_in, entries_in(path))):
        entry = entry_of(path)
        return _settings_in(entry if entry.is_dir() else entry.parent)
    return None


def settings_at(path: Path) -> Settings:
    """The settings stored for a path. Their `source` is always set."""
    if (file := settings_file(path)) is None:
        return Settings(source=str(path))
    stored = read_settings(file)
    return stored.updated(source=stored.source or file.parent)


def _opens(source: Path, path: Path) -> bool:
    """Whether opening `source` comes to the same as opening `path`."""
    try:
        return source == path or (path.exists() and entry_of(source) == entry_of(path))
    except ArcbeamError:
        return False


def entry_of(path: Path) -> Path:
    """The file, the folder of images or the pattern that opening a path comes down to."""
    if not path.is_dir() or is_zarr(path):
        return path
    if described := scanner_file(path):
        return described
    found = _inventory(path, Settings())
    if dicom := _dicom_in(found):
        return dicom[0] if len(dicom) == 1 else path
    scan = _scan_in(path, found)
    if len(scan.files) == 1:
        return scan.files[0]
    return scanner_file(scan.files[0].parent) or scan.files[0].parent


def _inventory(folder: Path, chosen: Settings) -> Inventory:
    """Raw files count if the user says what they hold, or if there is nothing else."""
    found = take_inventory(folder, _CONTAINER_SUFFIXES, chosen if chosen.raw_shape else None)
    if found.raw is None and _stand_out(found, lambda path: is_raw(path, chosen)):
        found = take_inventory(folder, _CONTAINER_SUFFIXES, chosen)
    found.others = [path for path in found.others if path.name.lower() != FILE_NAME]
    return found


def _stand_out(found: Inventory, is_of_kind: Callable[[Path], bool]) -> list[Path]:
    """Other files of one kind, unless there is a scan beside them, of which they may be slices."""
    if found.containers or any(not one.guess.role and one.shape[0] > 1 for one in found.series):
        return []
    files = list(filter(is_of_kind, found.others))
    return files if len(files) > 1 or not found.series else []


def _dicom_in(found: Inventory) -> list[Path]:
    return _stand_out(found, lambda path: is_dicom(path) and not ownership.is_own_file(path))


def _scan_in(folder: Path, found: Inventory) -> Candidate:
    return choose(folder, found, _peek, settled=_settings_in(folder) is not None)


def _open_dicom(files: list[Path], chosen: Settings) -> StoredScan:
    from arcbeam.reading.formats import dicom

    return dicom.read_files(files, chosen)


def _peek(path: Path) -> Shape | None:
    try:
        return open_source(path, Settings()).images.shape
    except ArcbeamError:
        return None


def open_source(path: Path, chosen: Settings) -> StoredScan:
    if is_pattern(path):
        return _open_pattern(path, chosen)
    if not path.exists():
        raise ArcbeamError(f"{path} does not exist. Check the path.")
    if path.is_dir() and not is_zarr(path):
        if (described := scanner_file(path)) is None:
            return _open_folder(path, chosen)
        path = described
    reader = reader_for(path.with_name("a.zarr") if path.is_dir() else path)
    if reader is None and is_dicom(path):
        return _open_dicom([path], chosen)
    if reader is None and chosen.raw_shape:
        reader = series
    if reader is None:
        raise ArcbeamError(
            f"arcbeam does not read {path.name}. It reads .toml, {', '.join(READERS)}. For "
            "other raw binary files, give raw_shape and raw_type."
        )
    if not _is_recognised(path):
        raise ArcbeamError(
            f"{path.name} is neither RTK's, RX's or Diondo's geometry nor a SkyScan log, "
            f"and arcbeam reads no other {path.suffix} file. Open the projections, and give the "
            f"geometry in a {FILE_NAME}."
        )
    stored: StoredScan = reader.read(path, chosen)
    if ownership.is_own_zarr(path) if path.is_dir() else ownership.is_own_file(path):
        text = f"{path.name} is a volume that arcbeam wrote, and no scan. Open the projections."
        stored = replace(stored, cautions=(*stored.cautions, Caution(text)))
    return replace(stored, images=stored.images.with_inputs([path]))


def _open_pattern(pattern: Path, chosen: Settings) -> StoredScan:
    files = matching(pattern, chosen)
    if not is_image(files[0]) and is_dicom(files[0]):
        return _open_dicom(files, chosen)
    stored = series.read_files(files, chosen, by_pattern=True)
    outside = set(entries_in(pattern.parent)).difference(files)
    fields = sorted(p.name for p in outside if guess_role(p.stem).role in ("flat", "dark"))
    if not fields or stored.flats or chosen.flat:
        return stored
    note = f"{listed(fields, 2)} is outside the pattern. To apply such fields, set flat and dark."
    return replace(stored, notes=(*stored.notes, note))


def _open_folder(folder: Path, chosen: Settings) -> StoredScan:
    found = _inventory(folder, chosen)
    if dicom := _dicom_in(found):
        stored = _open_dicom(dicom, chosen)
        images = (file for one in found.series for file in one.files)
        rest = sorted(set(found.others).difference(dicom))
        return replace(stored, left_out=(*stored.left_out, *images, *found.own, *rest))
    scan = _scan_in(folder, found)
    home = scan.files[0].parent
    if home != folder and (described := scanner_file(home)):
        return open_source(described, chosen)
    if scan.series is not None:
        return join(scan.series, found, chosen, by_pattern=False)
    images = (file for one in found.series for file in one.files)
    others = (*images, *found.containers, *found.own, *found.others)
    stored = open_source(scan.files[0], chosen)
    return replace(stored, left_out=tuple(p for p in others if p not in stored.images.inputs))


def _is_recognised(path: Path) -> bool:
    """Some suffixes, such as .xml, are shared with much else."""
    reader = reader_for(path)
    return not hasattr(reader, "recognises") or bool(reader and reader.recognises(path))


def scanner_file(folder: Path) -> Path | None:
    """The one file in which a scanner describes the folder's scan."""
    files = files_in(folder)
    for suffix in _SCANNER_SUFFIXES:
        found = [file for file in files if file.suffix.lower() == suffix and _is_recognised(file)]
        found = [file for file in found if not file.stem.lower().endswith("_rec")] or found
        if suffix == ".xtekct" and found:
            # Each run of Nikon's own reconstruction adds a copy: name_01.xtekct and so on.
            stem = min((file.stem for file in found), key=len)
            found = [f for f in found if not re.fullmatch(re.escape(stem) + r"_\d+", f.stem)]
        if len(found) > 1:
            names = listed([f'"{file.as_posix()}"' for file in found])
            raise ArcbeamError(f"{folder} holds several scans. Open one of {names}.")
        if found:
            return found[0]
    return None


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
        return is_format and _is_recognised(path)
    if (path / ownership.MARKER).exists() or is_zarr(path):
        return False
    inside = (
        p for entry in entries_in(path) for p in (entry.iterdir() if entry.is_dir() else [entry])
    )
    known = [one for one in inside if one.suffix.lower() in READERS and _is_recognised(one)]
    # Pictures are a scan only as a numbered series. One TIFF may be a stack or a sinogram.
    pictures = [one for one in known if is_image(one) and one.suffix.lower() not in TIFF_SUFFIXES]
    longest = max(Counter(map(name_pattern, pictures)).values(), default=0)
    return (
        len(pictures) < len(known)
        or longest >= _LEAST_PICTURES
        or (len(known) == 1 and says_projections(known[0].stem))
    )
