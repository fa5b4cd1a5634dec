"""DICOM projections: a file for each view, or one with many frames."""

from collections import defaultdict
from pathlib import Path

import numpy as np
from pydicom import Dataset

from arcbeam.diagnostics import Diagnostic
from arcbeam.errors import ArcbeamError, listed
from arcbeam.reading.files.dicom_frames import frame_count, frame_of
from arcbeam.reading.files.dicom_pages import dicom_pages, dicom_tags, has_pixels
from arcbeam.reading.files.images import ImageSeries
from arcbeam.reading.files.orienting import as_sinogram
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.files.text import reading
from arcbeam.reading.folders.name_numbers import name_pattern
from arcbeam.reading.folders.ordering import Ordered, in_order
from arcbeam.reading.folders.patterns import opener_of
from arcbeam.reading.folders.roles import Role, guess_role
from arcbeam.reading.formats.dicom.geometry import geometry_of
from arcbeam.reading.formats.dicom.values import with_values_understood
from arcbeam.settings.keys import Settings

Tags = dict[Path, Dataset]


def read(path: Path, chosen: Settings) -> StoredScan:
    return read_files([path], chosen)


def read_files(files: list[Path], chosen: Settings) -> StoredScan:
    tags = {file: found for file in files if has_pixels(found := dicom_tags(file))}
    with reading(files[0].parent if len(files) > 1 else files[0]):
        return _read(files, tags, chosen)


def _read(files: list[Path], tags: Tags, chosen: Settings) -> StoredScan:
    roles = _by_role(tags)
    views = roles[None] or roles["aside"]  # the latter only if nothing else is there
    if not views:
        raise ArcbeamError(f"{files[0].parent} holds no DICOM projections.")
    views, missing, numbers = _in_order(_one_series(views, tags), tags, chosen)
    images, flats, darks = (
        ImageSeries([p for f in some for p in dicom_pages(f, tags[f])], chosen.channel)
        if some
        else None
        for some in (views, roles["flat"], roles["dark"])
    )
    assert images is not None
    frames = [[frame_of(tags[f], n) for n in range(frame_count(tags[f]))] for f in views]
    diagnostics = list[Diagnostic]()
    settings = geometry_of(frames, images.shape[1:], diagnostics)
    stored = StoredScan(
        as_sinogram(images) if images.shape[0] == 1 else images,
        settings,
        flats,
        darks,
        images.dtype,
        diagnostics=tuple(diagnostics),
        files=tuple(views),
        left_out=tuple(sorted(set(files).difference(views, roles["flat"], roles["dark"]))),
        missing=missing,
        name_numbers=numbers,
    )
    return with_values_understood(stored, frames[0][0])


def _by_role(tags: Tags) -> dict[Role | None, list[Path]]:
    """A series has the role of its last name, as I0 may be a flat or the first of I0, I1, I2."""
    groups, roles = defaultdict(list), defaultdict[Role | None, list[Path]](list)
    for file, series in _series_of(list(tags), tags).items():
        groups[series, name_pattern(file)].append(file)
    for group in groups.values():
        guesses = (guess_role(name) for name in (group[-1].stem, group[-1].parent.name))
        roles[next((one.role for one in guesses if one.sure), None)] += group
    return roles


def _series_of(files: list[Path], tags: Tags) -> dict[Path, tuple[Path, str]]:
    """Some writers give each file a series of its own, and then the names must tell."""
    named = {}
    for file in files:
        with reading(file):
            named[file] = str(tags[file].get("SeriesInstanceUID"))
    is_shared = len(set(named.values())) < len(files)
    return {f: (f.parent, named[f] if is_shared else name_pattern(f)) for f in files}


def _one_series(files: list[Path], tags: Tags) -> list[Path]:
    """Slices are set aside."""
    groups = defaultdict(list)
    for file, series in _series_of(files, tags).items():
        groups[series].append(file)
    scans = [group for group in groups.values() if not _are_slices([tags[f] for f in group])]
    if not scans:
        raise ArcbeamError(
            f"{files[0].parent} holds reconstructed DICOM slices, and no projections. To make a "
            "scan of them, use arcbeam simulate."
        )
    scans = [g for g in scans if len(g) > 1 or frame_count(tags[g[0]]) > 1] or scans
    if len(scans) > 1:
        raise ArcbeamError(
            f"{files[0].parent} holds more than one DICOM series. Open one of "
            f"{listed([opener_of(group) for group in scans])}, or give each its own folder."
        )
    return scans[0]


def _are_slices(series: list[Dataset]) -> bool:
    """Images that face one way, each from another place."""
    places, ways = (
        {str(one.get(f"Image{what}Patient")) for one in series}
        for what in ("Position", "Orientation")
    )
    return len(places) > 1 and len(ways) == 1


def _in_order(files: list[Path], tags: Tags, chosen: Settings) -> Ordered:
    """By InstanceNumber, as names are often serial numbers that tell nothing."""
    numbers = {tags[file].get("InstanceNumber"): file for file in files}
    is_one_pattern = len(set(map(name_pattern, files))) == 1
    if len(numbers) < len(files) or None in numbers or (chosen.order_by and is_one_pattern):
        if not is_one_pattern:
            raise ArcbeamError(
                f"Neither InstanceNumber nor the names put the files in {files[0].parent} in "
                "order. Number their names."
            )
        return in_order(files, chosen.order_by)
    counted = sorted(map(int, numbers))
    steps = np.diff(counted)
    gaps = np.flatnonzero(steps > np.median(steps)) if steps.size else ()
    missing = tuple(f"the image after {numbers[counted[at]].name}" for at in gaps)
    return Ordered([numbers[number] for number in counted], missing)
