"""Work out what a path is by today's rules, and hand it to its reader."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from arcbeam.diagnostics import note, warning
from arcbeam.errors import ArcbeamError, listed
from arcbeam.reading.files.dicom_pages import is_dicom
from arcbeam.reading.files.headerless import is_raw
from arcbeam.reading.files.images import is_image
from arcbeam.reading.files.named_arrays import is_zarr
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.files.text import reading
from arcbeam.reading.folders.choosing import choose
from arcbeam.reading.folders.fields import FIELD_ROLES
from arcbeam.reading.folders.inventory import Inventory, take_inventory
from arcbeam.reading.folders.joining import join
from arcbeam.reading.folders.patterns import entries_in, files_in, is_pattern, matching
from arcbeam.reading.folders.roles import guess_role
from arcbeam.reading.folders.settled import Settled
from arcbeam.reading.formats import READERS, reader_for, series
from arcbeam.scans.stack import Stack
from arcbeam.settings.keys import Settings
from arcbeam.settings.toml_file import FILE_NAME
from arcbeam.writing.output import ownership

_SCANNER_SUFFIXES = (".xtekct", ".pca", ".log", ".xml")
_CONTAINER_SUFFIXES = {
    suffix
    for suffix, reader in READERS.items()
    if suffix not in _SCANNER_SUFFIXES and reader not in ("series", "dicom")
}


class Located(NamedTuple):
    """A scan that has been found, and not yet opened."""

    files: list[Path]  #: one file for a reader, or a series of images
    read: Callable[[], StoredScan]


def is_folder(path: Path) -> bool:
    return path.is_dir() and not is_zarr(path)


def locate(path: Path, chosen: Settings, settled: Settled | None = None) -> Located:
    if is_pattern(path):
        return _by_pattern(path, chosen)
    if not path.exists():
        raise ArcbeamError(f"{path} does not exist. Check the path.")
    if is_folder(path):
        described = scanner_file(path)
        return locate(described, chosen) if described else in_folder(path, chosen, settled)
    return Located([path], partial(_read_file, path, chosen))


def in_folder(folder: Path, chosen: Settings, settled: Settled | None) -> Located:
    """Whatever a scanner's file in the folder itself may say."""
    found = inventory_of(folder, chosen)
    if dicom := _dicom_in(folder, found, settled):
        return Located(dicom, partial(_read_dicom_of, found, dicom, chosen))
    scan = choose(folder, found, peek, settled)
    home = scan.files[0].parent
    if home != folder and (described := scanner_file(home)):
        return locate(described, chosen)
    if scan.series is not None:
        return Located(scan.files, partial(join, scan.series, found, chosen, by_pattern=False))
    return Located(scan.files, partial(read_container_of, found, scan.files[0], chosen))


def inventory_of(folder: Path, chosen: Settings) -> Inventory:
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


def _dicom_in(folder: Path, found: Inventory, settled: Settled | None) -> list[Path]:
    def is_projection(path: Path) -> bool:
        return is_dicom(path) and not ownership.is_own_file(path)

    # With a scan.toml, those in the folder itself are the scan, whatever subfolders hold.
    if settled and _stand_out(own := found.directly_in(folder), is_projection):
        return _stand_out(found, is_projection) or _stand_out(own, is_projection)
    return _stand_out(found, is_projection)


def peek(path: Path) -> Stack | None:
    try:
        return _read_file(path, Settings()).images
    except ArcbeamError:
        return None


def _read_file(path: Path, chosen: Settings) -> StoredScan:
    reader = reader_for(path.with_name("a.zarr") if path.is_dir() else path)
    if reader is None and is_dicom(path):
        return _read_dicom([path], chosen)
    if reader is None and chosen.raw_shape:
        reader = series
    if reader is None:
        raise ArcbeamError(
            f"arcbeam does not read {path.name}. It reads .toml, {', '.join(READERS)}. For "
            "other raw binary files, give raw_shape and raw_type."
        )
    if not is_recognised(path):
        raise ArcbeamError(
            f"{path.name} is neither RTK's, RX's or Diondo's geometry nor a SkyScan log, "
            f"and arcbeam reads no other {path.suffix} file. Open the projections, and give the "
            f"geometry in a {FILE_NAME}."
        )
    with reading(path):  # a damaged file can make any step of its reader fail
        stored: StoredScan = reader.read(path, chosen)
    if ownership.is_own_zarr(path) if path.is_dir() else ownership.is_own_file(path):
        text = f"{path.name} is a volume that arcbeam wrote, and no scan. Open the projections."
        stored = replace(
            stored, diagnostics=(*stored.diagnostics, warning("files.own-volume", text))
        )
    return replace(stored, images=stored.images.with_inputs([path]), files=(path,))


def read_container_of(found: Inventory, path: Path, chosen: Settings) -> StoredScan:
    stored = _read_file(path, chosen)
    return replace(stored, left_out=tuple(p for p in found.paths if p not in stored.images.inputs))


def _read_dicom(files: list[Path], chosen: Settings) -> StoredScan:
    from arcbeam.reading.formats import dicom

    return dicom.read_files(files, chosen)


def _read_dicom_of(found: Inventory, files: list[Path], chosen: Settings) -> StoredScan:
    stored, given = _read_dicom(files, chosen), set(files)
    return replace(stored, left_out=(*stored.left_out, *(p for p in found.paths if p not in given)))


def _by_pattern(pattern: Path, chosen: Settings) -> Located:
    files = matching(pattern, chosen)
    if not is_image(files[0]) and is_dicom(files[0]):
        return Located(files, partial(_read_dicom, files, chosen))
    views, found = series.series_among(files, chosen, by_pattern=True)

    def read() -> StoredScan:
        stored = join(views, found, chosen, by_pattern=True)
        unset = [role for role in FIELD_ROLES if not getattr(chosen, role)]
        outside = set(entries_in(pattern.parent)).difference(files)
        fields = sorted(p.name for p in outside if guess_role(p.stem).role in unset)
        if not fields or stored.flats or chosen.flat:
            return stored
        text = f"{listed(fields, 2)} is outside the pattern. To apply it, set flat or dark."
        return replace(
            stored, diagnostics=(*stored.diagnostics, note("files.fields-outside-pattern", text))
        )

    return Located(views.files, read)


def is_recognised(path: Path) -> bool:
    """Some suffixes, such as .xml, are shared with much else."""
    reader = reader_for(path)
    return not hasattr(reader, "recognises") or bool(reader and reader.recognises(path))


def scanner_file(folder: Path) -> Path | None:
    """The one file in which a scanner describes the folder's scan."""
    files = files_in(folder)
    for suffix in _SCANNER_SUFFIXES:
        found = [file for file in files if file.suffix.lower() == suffix and is_recognised(file)]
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
