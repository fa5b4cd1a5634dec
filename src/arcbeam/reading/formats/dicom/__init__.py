"""DICOM projections, as one file for each projection or as one multi-frame file.

This module selects and sorts the files. `geometry` and `values` interpret their tags.
"""

import math
from collections import defaultdict
from pathlib import Path

import numpy as np
from pydicom import Dataset

from arcbeam.errors import ArcbeamError, listed
from arcbeam.reading.files.access import translate_read_errors
from arcbeam.reading.files.dicom_frames import frame_at, frame_count
from arcbeam.reading.files.dicom_pages import describes_image, dicom_pages, dicom_tags
from arcbeam.reading.files.images import ImageSeries
from arcbeam.reading.files.lost_images import projections_from, with_neighbors_for
from arcbeam.reading.files.orientation import as_sinogram
from arcbeam.reading.files.raw import Page
from arcbeam.reading.files.stored_scan import Gap, StoredScan
from arcbeam.reading.folders.file_order import OrderedFiles, order_files
from arcbeam.reading.folders.flat_dark_fields import nearest_fields
from arcbeam.reading.folders.name_numbers import name_pattern
from arcbeam.reading.folders.patterns import quoted_pattern
from arcbeam.reading.folders.roles import Role, guess_role
from arcbeam.reading.formats.dicom.details import acquisition_details
from arcbeam.reading.formats.dicom.geometry import geometry_settings
from arcbeam.reading.formats.dicom.values import interpret_values
from arcbeam.settings.keys import Settings

TagsByFile = dict[Path, Dataset]


def read(path: Path, user_settings: Settings) -> StoredScan:
    return read_files([path], user_settings)


def read_files(files: list[Path], user_settings: Settings) -> StoredScan:
    """Read the scan among these DICOM files, with its flat and dark fields."""
    all_tags = {}
    damaged = {}
    for file in files:
        try:
            all_tags[file] = dicom_tags(file)
        except ArcbeamError as error:
            damaged[file] = error
    if len(damaged) >= len(all_tags):
        raise damaged[min(damaged)]
    image_tags = {file: tags for file, tags in all_tags.items() if describes_image(tags)}
    with translate_read_errors(files[0].parent if len(files) > 1 else files[0]):
        return _assemble_scan(files, image_tags, damaged, user_settings)


def _assemble_scan(
    files: list[Path], tags: TagsByFile, damaged: dict[Path, ArcbeamError], user_settings: Settings
) -> StoredScan:
    def pages_of(path: Path) -> list[Page]:
        if path in damaged:
            raise damaged[path]
        return dicom_pages(path, tags[path])

    def open_stack(paths: list[Path]) -> ImageSeries:
        pages = [page for path in paths for page in pages_of(path)]
        return ImageSeries(pages, user_settings.channel)

    by_role = _files_by_role(tags)
    # Files that are named like previews or slices are used only if there are no others.
    candidates = by_role[None] or by_role["ignored"]
    if not candidates:
        raise ArcbeamError(f"{files[0].parent} holds no DICOM projections.")
    series = _select_series(candidates, tags)
    ordered = _order_series(series, tags, user_settings)
    projections, missing, name_numbers = _with_damaged_files(ordered, damaged, user_settings)
    images, unreadable = projections_from(projections, pages_of, user_settings.channel)
    lost = [index for index, file in enumerate(projections) if file in damaged]
    field_series = {
        "flat": _by_name_pattern(by_role["flat"]),
        "dark": _by_name_pattern(by_role["dark"]),
    }
    fields, diagnostics = nearest_fields(field_series, projections[0])
    flats = open_stack(fields["flat"]) if fields["flat"] else None
    darks = open_stack(fields["dark"]) if fields["dark"] else None
    frames_by_file = [
        [frame_at(tags[file], index) for index in range(frame_count(tags[file]))]
        for file in with_neighbors_for(lost, projections)
    ]
    settings = geometry_settings(frames_by_file, images.shape[1:], diagnostics)
    left_out = set(files).difference(projections, *fields.values())
    stored = StoredScan(
        as_sinogram(images) if images.shape[0] == 1 else images,
        settings,
        flats,
        darks,
        images.dtype,
        diagnostics=tuple(diagnostics),
        files=tuple(projections),
        left_out=tuple(sorted(left_out)),
        missing=missing,
        unreadable=unreadable,
        name_numbers=name_numbers,
        acquisition=acquisition_details(frames_by_file[0][0]),
    )
    return interpret_values(stored, [frame for frames in frames_by_file for frame in frames])


def _files_by_role(tags: TagsByFile) -> dict[Role | None, list[Path]]:
    """Group the files by the role that their name, or else their folder's, shows with certainty."""
    groups = defaultdict(list)
    for file, series_id in _series_ids(list(tags), tags).items():
        groups[series_id, name_pattern(file)].append(file)
    by_role: dict[Role | None, list[Path]] = defaultdict(list)
    for group in groups.values():
        # Use the last file, because I0 may be a flat field or the first of I0, I1, I2.
        guesses = (guess_role(name) for name in (group[-1].stem, group[-1].parent.name))
        role = next((guess.role for guess in guesses if guess.is_certain), None)
        by_role[role] += group
    return by_role


def _by_name_pattern(files: list[Path]) -> list[list[Path]]:
    groups = defaultdict(list)
    for file in files:
        groups[file.parent, name_pattern(file)].append(file)
    return list(groups.values())


def _series_ids(files: list[Path], tags: TagsByFile) -> dict[Path, tuple[Path, str]]:
    """Return for each file a key that the files of one series share."""
    uids = {}
    for file in files:
        with translate_read_errors(file):
            uids[file] = str(tags[file].get("SeriesInstanceUID"))
    if len(set(uids.values())) == len(files):
        # Some programs give every file its own series UID, so the names have to decide.
        return {file: (file.parent, name_pattern(file)) for file in files}
    return {file: (file.parent, uids[file]) for file in files}


def _select_series(files: list[Path], tags: TagsByFile) -> list[Path]:
    """Return the one series of projections, ignoring any series of reconstructed slices."""
    groups = defaultdict(list)
    for file, series_id in _series_ids(files, tags).items():
        groups[series_id].append(file)
    scans = [group for group in groups.values() if not _are_slices([tags[f] for f in group])]
    if not scans:
        raise ArcbeamError(
            f"{files[0].parent} holds reconstructed DICOM slices, and no projections. To simulate "
            "a scan of them, use arcbeam simulate."
        )
    multi_image = [scan for scan in scans if len(scan) > 1 or frame_count(tags[scan[0]]) > 1]
    scans = multi_image or scans
    if len(scans) > 1:
        raise ArcbeamError(
            f"{files[0].parent} holds more than one DICOM series. Open one of "
            f"{listed([quoted_pattern(scan) for scan in scans])}, or give each its own folder."
        )
    return scans[0]


def _are_slices(series: list[Dataset]) -> bool:
    """Return whether the images are parallel planes at different positions."""
    positions = {str(image.get("ImagePositionPatient")) for image in series}
    orientations = {str(image.get("ImageOrientationPatient")) for image in series}
    return len(positions) > 1 and len(orientations) == 1


def _order_series(files: list[Path], tags: TagsByFile, user_settings: Settings) -> OrderedFiles:
    """Sort by InstanceNumber if possible, because the names are often arbitrary serial numbers."""
    by_number = {tags[file].get("InstanceNumber"): file for file in files}
    has_unique_numbers = len(by_number) == len(files) and None not in by_number
    has_numbered_names = len(set(map(name_pattern, files))) == 1
    if has_numbered_names and (user_settings.order_by or not has_unique_numbers):
        return order_files(files, user_settings.order_by)
    if not has_unique_numbers:
        raise ArcbeamError(
            f"Neither InstanceNumber nor the names give the order of the files in "
            f"{files[0].parent}. Rename them with consecutive numbers."
        )
    numbers = sorted(map(int, by_number))
    ordered = [by_number[number] for number in numbers]
    steps = np.diff(numbers)
    usual = np.median(steps) if steps.size else 1
    missing = tuple(
        Gap(index + 1, math.ceil(step / usual) - 1, f"The image after {ordered[index].name}")
        for index, step in enumerate(steps)
        if step > usual
    )
    return OrderedFiles(ordered, missing)


def _with_damaged_files(
    ordered: OrderedFiles, damaged: dict[Path, ArcbeamError], user_settings: Settings
) -> OrderedFiles:
    """Put the files whose tags cannot be read into the series, if their names show where."""
    if not damaged:
        return ordered
    files = [*ordered.files, *damaged]
    if len({(file.parent, name_pattern(file)) for file in files}) == 1:
        by_name = order_files(files, user_settings.order_by)
        if [file for file in by_name.files if file not in damaged] == ordered.files:
            return by_name
    raise ArcbeamError(f"{damaged[min(damaged)]} Or move it out of the folder.")
