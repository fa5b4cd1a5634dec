"""Deciding what a file, folder or pattern holds, and passing it to the reader for that format.

These are the current rules. `legacy_folder_rules` overrides them for some folders with a scan.toml.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from arcbeam.diagnostics import note, warning
from arcbeam.errors import ArcbeamError, listed
from arcbeam.reading.files.access import translate_read_errors
from arcbeam.reading.files.dicom_pages import is_dicom
from arcbeam.reading.files.images import is_image, is_other_image, is_tiff
from arcbeam.reading.files.named_arrays import is_zarr
from arcbeam.reading.files.optional_formats import has_optional_format
from arcbeam.reading.files.raw import RawFile
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.folders.assembly import assemble_scan
from arcbeam.reading.folders.inventory import Inventory, take_inventory
from arcbeam.reading.folders.patterns import entries_in, files_in, images_at, is_pattern
from arcbeam.reading.folders.roles import FIELD_ROLES, guess_role
from arcbeam.reading.folders.selection import SettingsFileInfo, select_scan
from arcbeam.reading.formats import READERS, TESCAN_FILES, reader_for, series
from arcbeam.scans.stack import Stack
from arcbeam.settings.keys import DISTANCE_KEYS, POSE_KEYS, Settings
from arcbeam.settings.toml_file import FILE_NAME
from arcbeam.writing.output import ownership

#: The suffixes of scanners' metadata files, in order of preference.
_SCANNER_SUFFIXES = (".xtekct", ".pca", ".log", ".xml")
#: The suffixes of files that hold a whole scan as an array.
_ARRAY_SUFFIXES = {
    suffix
    for suffix, reader in READERS.items()
    if suffix not in _SCANNER_SUFFIXES and reader not in ("series", "dicom")
}


class Located(NamedTuple):
    """A scan that has been found, but not yet opened."""

    files: list[Path]  #: The one file to pass to a reader, or the files of an image series.
    read: Callable[[], StoredScan]


def is_folder(path: Path) -> bool:
    """Return whether a path is an ordinary folder. A Zarr store counts as a file."""
    return path.is_dir() and not is_zarr(path)


def locate_by_current_rules(
    path: Path, user_settings: Settings, settings_file: SettingsFileInfo | None = None
) -> Located:
    """Find the scan in a file, a folder or a pattern."""
    if is_pattern(path):
        return _locate_by_pattern(path, user_settings)
    if not path.exists():
        raise ArcbeamError(f"{path} does not exist. Check the path.")
    if not is_folder(path):
        return Located([path], partial(_read_file, path, user_settings))
    parts = connected_parts(path)
    if parts:
        return _locate_all_parts(parts, user_settings)
    metadata_file = scanner_file(path, settings_file)
    if metadata_file:
        return locate_by_current_rules(metadata_file, user_settings)
    orbit = middle_walnut_orbit(path)
    vectors_file = orbit and scanner_file(orbit, settings_file)
    if vectors_file:
        text = f"Of the walnut's orbits, the middle one is read: {vectors_file.parent.name}."
        chosen = note("files.several-scans", f"{text} For another, open its folder.")
        read = partial(_read_file, vectors_file, user_settings)
        return Located([vectors_file], lambda: read().with_diagnostics(chosen))
    return locate_in_folder(path, user_settings, settings_file)


def linked_files(path: Path) -> list[Path]:
    """Return the scanner's files of all the heights at which this file's object was scanned."""
    reader = reader_for(path)
    return list(reader.linked_files(path)) if reader and hasattr(reader, "linked_files") else []


def connected_parts(folder: Path) -> list[Path]:
    """Return a folder's scanner files, if they are the several parts of one object."""
    for suffix in (".pca", ".log"):
        files = (file for file in files_in(folder) if file.suffix.lower() == suffix)
        found = [
            one for one in files if is_recognized(one) and not one.stem.lower().endswith("_rec")
        ]
        parts = linked_files(found[0]) if len(found) > 1 else []
        # SkyScan adds a log for the whole object, whose name has no ~.
        names = {part.stem.partition("~")[0] for part in parts}
        if len(parts) > 1 and all(one in parts or one.stem in names for one in found):
            return parts
    return []


def _locate_all_parts(parts: list[Path], user_settings: Settings) -> Located:
    """The middle part is read, and it asks for the others to be stitched to it."""
    middle = parts[(len(parts) - 1) // 2]

    def read() -> StoredScan:
        stored = _read_file(middle, user_settings)
        opening = stored.opening.updated(stitch=user_settings.stitch is not False)
        return replace(stored, settings=stored.settings.updated(stitch=True), opening=opening)

    return Located([middle], read)


def middle_walnut_orbit(folder: Path) -> Path | None:
    """Return the folder of the middle orbit, if this is a walnut from CWI, which has three."""
    orbits = (folder / "tubeV2", folder / "Projections" / "tubeV2")
    return next(filter(Path.is_dir, orbits), None)


def locate_in_folder(
    folder: Path, user_settings: Settings, settings_file: SettingsFileInfo | None
) -> Located:
    """Find the scan among a folder's contents, ignoring any scanner's file at its top level."""
    inventory = folder_inventory(folder, user_settings)
    dicom_files = _dicom_projections(folder, inventory, settings_file)
    if dicom_files:
        read_dicom = partial(_read_dicom_in_folder, inventory, dicom_files, user_settings)
        return Located(dicom_files, read_dicom)
    scan = select_scan(folder, inventory, try_open_images, settings_file, _has_scanner_file)
    scan_folder = scan.files[0].parent
    metadata_file = scanner_file(scan_folder, settings_file) if scan_folder != folder else None
    if not (metadata_file or settings_file) and folder in scan_folder.parents[1:]:
        # Some scanners put the projections in a subfolder beside their file.
        metadata_file = scanner_file(scan_folder.parent)
    if metadata_file:
        return locate_by_current_rules(metadata_file, user_settings)
    if scan.series is None:
        read = partial(read_array_file, inventory, scan.files[0], user_settings)
    else:
        read = partial(assemble_scan, scan.series, inventory, user_settings, from_pattern=False)
    return Located(scan.files, read)


def folder_inventory(folder: Path, user_settings: Settings) -> Inventory:
    """List a folder. Raw, FITS, MRC and EDF files count as images if no other scan exists.

    Raw files always do if `raw_shape` is set.
    """
    raw_settings = user_settings if user_settings.raw_shape else None
    inventory = take_inventory(folder, _ARRAY_SUFFIXES, raw_settings)
    is_other = partial(is_other_image, user_settings=user_settings)
    if raw_settings is None and _fallback_files(inventory, is_other):
        inventory = take_inventory(folder, _ARRAY_SUFFIXES, user_settings)
    inventory.others = [path for path in inventory.others if path.name.lower() != FILE_NAME]
    return inventory


def _fallback_files(inventory: Inventory, is_of_kind: Callable[[Path], bool]) -> list[Path]:
    """Return the files of one kind that may be the scan, if nothing else looks like one.

    Beside another scan, they are more likely to be its reconstructed slices.
    """
    has_image_scan = any(not one.guess.role and one.shape[0] > 1 for one in inventory.series)
    if inventory.array_files or has_image_scan:
        return []
    files = list(filter(is_of_kind, inventory.others))
    if len(files) == 1 and has_optional_format(files[0]):
        # A picture that is named after a stack, or like a preview, is not a sinogram.
        images = [one for one in inventory.series if not one.guess.role]
        are_previews = (one.name == files[0].stem and not is_tiff(one.files[0]) for one in images)
        return files if all(are_previews) else []
    return files if len(files) > 1 or not inventory.series else []


def _dicom_projections(
    folder: Path, inventory: Inventory, settings_file: SettingsFileInfo | None
) -> list[Path]:
    """Return the DICOM files of a folder if they are its scan, and otherwise an empty list."""

    def is_projection(path: Path) -> bool:
        return is_dicom(path) and not ownership.is_own_file(path)

    files = _fallback_files(inventory, is_projection)
    if settings_file and not files:
        # With a scan.toml, DICOM files at the top level are the scan, whatever subfolders hold.
        return _fallback_files(inventory.without_subfolders(folder), is_projection)
    return files


def try_open_images(path: Path) -> Stack | None:
    """Open the projections in one file with default settings, or return None if that fails."""
    try:
        return _read_file(path, Settings()).images
    except ArcbeamError:
        return None


def _read_file(path: Path, user_settings: Settings) -> StoredScan:
    """Read one file, or one Zarr store, with the reader for its format."""
    reader = reader_for(path.with_name("any.zarr") if path.is_dir() else path)
    if reader is None and is_dicom(path):
        return _read_dicom([path], user_settings)
    if reader is None and user_settings.raw_shape:
        reader = series
    if reader is None:
        raise ArcbeamError(
            f"arcbeam does not read {path.name}. It reads .toml, {', '.join(READERS)}. For "
            "other raw binary files, give raw_shape and raw_type."
        )
    if not is_recognized(path):
        raise ArcbeamError(
            f"{path.name} is not an RTK, RX Solutions or Diondo geometry file or a SkyScan log, "
            f"and arcbeam reads no other {path.suffix} file. Open the projections, and give the "
            f"geometry in a {FILE_NAME}."
        )
    with translate_read_errors(path):  # A damaged file can make any step of its reader fail.
        stored: StoredScan = reader.read(path, user_settings)
    if isinstance(stored.images, RawFile):
        stored = replace(stored, unreadable=stored.images.unreadable)
    is_output = ownership.is_own_zarr(path) if path.is_dir() else ownership.is_own_file(path)
    if is_output:
        text = f"{path.name} is a volume that arcbeam wrote, and not a scan. Open the projections."
        stored = stored.with_diagnostics(warning("files.own-volume", text))
    return replace(stored, images=stored.images.with_inputs([path]), files=(path,))


def read_array_file(inventory: Inventory, path: Path, user_settings: Settings) -> StoredScan:
    """Read one file of a folder as the scan, and list the rest of the folder as left out."""
    stored = _read_file(path, user_settings)
    left_out = [other for other in inventory.paths if other not in stored.images.inputs]
    return replace(stored, left_out=tuple(left_out))


def _read_dicom(files: list[Path], user_settings: Settings) -> StoredScan:
    from arcbeam.reading.formats import dicom  # Only DICOM scans should have to import pydicom.

    return dicom.read_files(files, user_settings)


def _read_dicom_in_folder(
    inventory: Inventory, files: list[Path], user_settings: Settings
) -> StoredScan:
    stored = _read_dicom(files, user_settings)
    dicom_files = set(files)
    others = [path for path in inventory.paths if path not in dicom_files]
    return replace(stored, left_out=(*stored.left_out, *others))


def _locate_by_pattern(pattern: Path, user_settings: Settings) -> Located:
    files = images_at(pattern, user_settings)
    if not is_image(files[0]) and is_dicom(files[0]):
        return Located(files, partial(_read_dicom, files, user_settings))
    projections, inventory = series.select_series(files, user_settings, from_pattern=True)

    def read() -> StoredScan:
        stored = assemble_scan(projections, inventory, user_settings, from_pattern=True)
        unset_roles = [role for role in FIELD_ROLES if not getattr(user_settings, role)]
        outside = set(entries_in(pattern.parent)).difference(files)
        fields = sorted(path.name for path in outside if guess_role(path.stem).role in unset_roles)
        if not fields or stored.flats or user_settings.flat:
            return stored
        text = (
            f"{listed(fields, 2)} is named like a flat or dark field, but is outside the pattern. "
            "To apply it, set `flat` or `dark`."
        )
        return stored.with_diagnostics(note("files.fields-outside-pattern", text))

    return Located(projections.files, read)


def is_recognized(path: Path) -> bool:
    """Return False if a file's reader rejects its contents, as it may for an .xml or .log file."""
    reader = reader_for(path)
    if reader is not None and hasattr(reader, "recognizes"):
        return bool(reader.recognizes(path))
    return True


def _has_scanner_file(folder: Path) -> bool:
    try:
        return scanner_file(folder) is not None
    except ArcbeamError:  # It has several.
        return True


def _gives_whole_geometry(settings_file: SettingsFileInfo) -> bool:
    """Return whether a scan.toml is enough to reconstruct plain images."""
    keys = settings_file.keys
    return keys >= {*DISTANCE_KEYS, "pitch"} or not keys.isdisjoint({*POSE_KEYS, "parallel"})


def scanner_file(folder: Path, settings_file: SettingsFileInfo | None = None) -> Path | None:
    """Return the scanner's metadata file in a folder, or None. Several of them are an error.

    A scan.toml that names only the folder, and gives the whole geometry, was written for the plain
    images. Tescan's files are then ignored, as they were in earlier releases.
    """
    files = files_in(folder)
    for suffix in _SCANNER_SUFFIXES:
        found = [file for file in files if file.suffix.lower() == suffix and is_recognized(file)]
        # Prefer SkyScan's log of the scan to its log of a reconstruction.
        found = [file for file in found if not file.stem.lower().endswith("_rec")] or found
        if suffix == ".xtekct" and found:
            # Each run of Nikon's own reconstruction adds a copy: name_01.xtekct and so on.
            stem = min((file.stem for file in found), key=len)
            copy_name = re.compile(re.escape(stem) + r"_\d+")
            found = [file for file in found if not copy_name.fullmatch(file.stem)]
        if len(found) > 1:
            names = listed([f'"{file.as_posix()}"' for file in found])
            raise ArcbeamError(f"{folder} holds several scans. Open one of {names}.")
        if found:
            return found[0]
    if settings_file is not None and _gives_whole_geometry(settings_file):
        return None
    by_name = {file.name.lower(): file for file in files}
    return next((by_name[name] for name in TESCAN_FILES if name in by_name), None)
