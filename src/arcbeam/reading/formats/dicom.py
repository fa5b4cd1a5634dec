"""DICOM projections: a file for each view, or one with many frames."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from pydicom import Dataset

from arcbeam.errors import ArcbeamError, listed
from arcbeam.reading.files.dicom_pages import dicom_pages, dicom_tags, has_pixels
from arcbeam.reading.files.images import ImageSeries
from arcbeam.reading.files.orienting import as_sinogram
from arcbeam.reading.files.stored_scan import Caution, StoredScan
from arcbeam.reading.files.text import reading
from arcbeam.reading.folders.name_numbers import name_pattern
from arcbeam.reading.folders.ordering import Ordered, in_order
from arcbeam.reading.folders.patterns import opener_of
from arcbeam.reading.folders.roles import guess_role
from arcbeam.settings.geometry import angle_settings
from arcbeam.settings.keys import ANGLE_KEYS, Settings

Tags = dict[Path, Dataset]

#: For each key, the tags of X-ray angiography and of radiotherapy that give it.
_LENGTHS = {
    "source_to_axis": (
        "DistanceSourceToIsocenter",
        "DistanceSourceToPatient",
        "RadiationMachineSAD",
    ),
    "source_to_detector": ("DistanceSourceToDetector", "RTImageSID"),
    "pitch": ("ImagerPixelSpacing", "ImagePlanePixelSpacing"),
}
_ANGLES = ("PositionerPrimaryAngle", "GantryAngle")
#: Tags that move rays, and are named if they are not zero.
_NOT_APPLIED = (
    *("PositionerSecondaryAngle", "PositionerSecondaryAngleIncrement", "DetectorPrimaryAngle"),
    *("DetectorSecondaryAngle", "XRayImageReceptorAngle", "XRayImageReceptorTranslation"),
)
#: Distances that differ by less than this share are the same in every view.
_SAME_SHARE = 1e-3


def read(path: Path, chosen: Settings) -> StoredScan:
    return read_files([path], chosen)


def read_files(files: list[Path], chosen: Settings) -> StoredScan:
    tags = {file: found for file in files if has_pixels(found := dicom_tags(file))}
    roles = defaultdict(list)
    for file in tags:
        guesses = (guess_role(name) for name in (file.stem, file.parent.name))
        roles[next((one.role for one in guesses if one.sure), None)].append(file)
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
    cautions = list[Caution]()
    with reading(views[0]):
        settings = _geometry([tags[file] for file in views], images.shape[0], cautions)
    return StoredScan(
        as_sinogram(images) if images.shape[0] == 1 else images,
        settings,
        flats,
        darks,
        images.dtype,
        cautions=tuple(cautions),
        left_out=tuple(sorted(set(files).difference(views, roles["flat"], roles["dark"]))),
        missing=missing,
        name_numbers=numbers,
    )


def _one_series(files: list[Path], tags: Tags) -> list[Path]:
    """Slices are set aside. Some writers give each file a series of its own."""
    groups = defaultdict(list)
    is_shared = len({tags[file].get("SeriesInstanceUID") for file in files}) < len(files)
    for file in files:
        series = tags[file].get("SeriesInstanceUID") if is_shared else name_pattern(file)
        groups[file.parent, series].append(file)
    scans = [group for group in groups.values() if not _are_slices([tags[f] for f in group])]
    if not scans:
        raise ArcbeamError(
            f"{files[0].parent} holds reconstructed DICOM slices, and no projections. To make a "
            "scan of them, use arcbeam simulate."
        )
    scans = [
        g for g in scans if len(g) > 1 or int(tags[g[0]].get("NumberOfFrames") or 1) > 1
    ] or scans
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


def _values(series: list[Dataset], *names: str) -> np.ndarray | None:
    """``[file, value]`` of the first tag that every file has."""
    for name in names:
        if all(one.get(name) is not None for one in series):
            return np.array([np.array(one.get(name), float, ndmin=1) for one in series])
    return None


def _geometry(series: list[Dataset], views: int, cautions: list[Caution]) -> Settings:
    keys: dict[str, Any] = {}
    for key, names in _LENGTHS.items():
        if (values := _values(series, *names)) is None or not (values > 0).all():
            continue
        keys[key] = values.mean(axis=0).squeeze()
        if (np.ptp(values, axis=0) > _SAME_SHARE * keys[key]).any():
            text = f"{key} varies from {values.min():g} to {values.max():g} mm; its mean is used."
            cautions.append(Caution(f"{text} To follow it, give vectors_file.", (key,)))
    if (angles := _angles(series, views)) is not None:
        keys |= angle_settings(angles)
    elif _values(series, *_ANGLES) is not None:
        text = "The files' angles do not change from view to view, so one even turn is assumed."
        cautions.append(Caution(text, ANGLE_KEYS))
    for name in _NOT_APPLIED:
        if (values := _values(series, name)) is not None and values[:, :2].any():
            text = f"{name}, up to {np.abs(values[:, :2]).max():g}, is not applied."
            cautions.append(Caution(f"{text} Give the calibration, or find the axis.", ("center",)))
    return Settings().updated(**keys)


def _angles(series: list[Dataset], views: int) -> np.ndarray | None:
    if (firsts := _values(series, *_ANGLES)) is None:
        return None
    angles, steps = firsts[:, 0], _values(series, "PositionerPrimaryAngleIncrement")
    if len(series) == 1 and steps is not None:
        # One value is the step. A list holds each frame's offset from the first angle, though
        # some scanners list each step instead.
        offsets = steps[0] if steps.size > 1 else steps[0] * np.arange(views)
        are_steps = np.ptp(offsets[1:]) <= np.abs(offsets).max() / 2 and views > 3
        angles = angles[0] + (np.cumsum(offsets) if are_steps else offsets)
    return angles if len(angles) == views and np.ptp(angles) else None
