"""How the first release of arcbeam sorted a folder's images. Do not change these rules.

The settings in a scan.toml fit the images as they were read when it was written. So these rules
still apply to a scan.toml that the first release may have written. `legacy_folder_rules` decides
when they do.
"""

import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from arcbeam.reading.files.images import is_image, is_tiff
from arcbeam.reading.folders.patterns import entries_in, files_in
from arcbeam.runtime.filesystem import composed
from arcbeam.writing.output import ownership

#: The keys of the first release. It refused a scan.toml with any other key.
KEYS = frozenset(
    (
        *("source", "rotation_axis", "flip_rows", "source_to_axis", "source_to_detector", "pitch"),
        *("center", "tilt_deg", "curved", "start_deg", "step_deg", "angles_deg", "angles_file"),
        *("feed_per_turn", "center_z", "source_z", "center_shifts", "air", "flat", "dark"),
        *("bad_pixels", "rings", "beam_hardening", "reverse", "crop_rows", "crop_columns"),
        *("mirror", "binning", "extend", "views", "method", "options", "grid_shape"),
        *("voxel_size", "grid_center", "mask", "water"),
    )
)
_ARRAY_FILE_SUFFIX = re.compile(r"\.(mat|nxs?|h5|hdf5?|mh[ad]|np[yz]|zarr)")
_NUMBER = re.compile(r"(?:(?<=[_ ])-)?\d+(?:\.\d+)?")
#: Patterns for file names. A name that matches both is a dark field, because that comes first.
_FIELD_NAMES = {
    "dark": re.compile(r"dark|offset|black|(?<![a-z])(df|di|dc)(?![a-z])"),
    "flat": re.compile(
        r"flat|white|bright|gain|open.?beam|(?<![a-z])(ff|ob|io|i0|air|ref)(?![a-z])"
    ),
}
_PREVIEW_NAME = re.compile(r"preview|thumb|_rec(?![a-z])|_spr|slice|recon")
#: Patterns for the start of a subfolder's name, by what the subfolder holds.
_SUBFOLDER_NAMES = {
    "projections": "proj|radio|tomo",
    "flat": "flat|white|bright|open.?beam",
    "dark": "dark",
}
#: The length of a series that is named like a field or a preview is divided by this.
_NAME_PENALTY = 20


class LegacyScan(NamedTuple):
    """The files that the first release would have read."""

    files: list[Path]  #: The projections in order, or one array file.
    fields: dict[str, list[Path]]  #: The "flat" and the "dark" fields beside them.


def top_level_scan(folder: Path) -> LegacyScan | None:
    """Return the scan in the folder itself, or None if there is none or it is ambiguous."""
    entries = entries_in(folder)
    images = scan_in_files([path for path in entries if path.is_file()])
    array_files = [
        path
        for path in entries
        if _ARRAY_FILE_SUFFIX.fullmatch(path.suffix.lower()) and not ownership.is_own_zarr(path)
    ]
    is_one_photo = images and len(images.files) == 1 and not is_tiff(images.files[0])
    if len(array_files) == 1 and (is_one_photo or not any(map(is_image, entries))):
        return LegacyScan(array_files, {})
    return images


def subfolder_images(folder: Path, kind: str) -> list[Path]:
    """Return the images in the subfolders that are named for "projections", "flat" or "dark"."""
    images: list[Path] = []
    for path in entries_in(folder):
        has_name = re.match(_SUBFOLDER_NAMES[kind], path.name, re.IGNORECASE)
        if has_name and path.is_dir() and not ownership.is_slice_folder(path):
            images += filter(is_image, files_in(path))
    return images


def scan_in_files(files: list[Path]) -> LegacyScan | None:
    """Return the longest series of images as the scan, or None if there is no clear one."""
    series = defaultdict(list)
    for file in sorted(filter(is_image, files), key=lambda one: (_pattern(one), _numbers(one))):
        series[_pattern(file)].append(file)
    candidates = [pattern for pattern in series if not ownership.is_own_file(series[pattern][0])]
    if not candidates:
        return None

    def score(pattern: str) -> float:
        has_other_role = any(one.search(pattern) for one in (*_FIELD_NAMES.values(), _PREVIEW_NAME))
        return len(series[pattern]) / (_NAME_PENALTY if has_other_role else 1)

    best = max(candidates, key=lambda pattern: (score(pattern), series[pattern][0].stat().st_size))
    projections = series[best]
    by_role: dict[str | None, list[Path]] = defaultdict(list)
    for pattern, others in series.items():
        if pattern == best:
            continue
        role = _field_role(others[0], best)
        by_role[role] += others
        is_tie = score(pattern) == score(best) and others[0].suffix == projections[0].suffix
        if is_tie and len(others) > 1 and role is None:
            return None
    if len(projections) == 1:
        projections = _select_stack(projections[0], by_role[None])
    if not projections or not _has_unique_order(projections):
        return None
    return LegacyScan(projections, {role: by_role[role] for role in _FIELD_NAMES})


def _numbers(path: Path) -> tuple[float, ...]:
    return tuple(float(number) for number in _NUMBER.findall(path.stem))


def _pattern(path: Path) -> str:
    """Return a file's name with # for each number. The files of one series share it."""
    return (_NUMBER.sub("#", composed(path.stem)) + path.suffix).lower()


def _field_role(file: Path, projection_pattern: str) -> str | None:
    """Return "flat", "dark" or None. Words that the projections' names also have are ignored."""
    shared = set(re.findall("[a-z]+", projection_pattern))
    name = re.sub("[a-z]+", lambda word: "" if word[0] in shared else word[0], file.stem.lower())
    return next((role for role, words in _FIELD_NAMES.items() if words.search(name)), None)


def _select_stack(largest: Path, others: list[Path]) -> list[Path]:
    """Return a list of the one file that holds the scan, or an empty list if that is ambiguous.

    Among several TIFF files the name decides and not the size, because one may be the volume.
    """
    tiffs = list(filter(is_tiff, [largest, *others]))
    if len(tiffs) < 2:
        return [largest]
    stacks = [
        file
        for file in tiffs
        if not _PREVIEW_NAME.search(file.stem.lower()) and not ownership.is_own_file(file)
    ]
    stacks = [file for file in stacks if re.search("proj|sino", file.name.lower())] or stacks
    return stacks if len(stacks) == 1 else []


def _has_unique_order(files: list[Path]) -> bool:
    """Return False if two names have equal numbers, like 1.1 and 1.10, or a counter restarts."""
    numbers = np.array([_numbers(file) for file in files])
    if len(np.unique(numbers, axis=0)) < len(files) and len(files) > 1:
        return False
    varying = np.flatnonzero(np.ptp(numbers, axis=0))
    if len(varying) != 2 or len(files) < 8:
        return True
    counter = numbers[:, varying[1]]
    restarts = np.flatnonzero(counter[1:] == counter[0]) + 1
    restarts_rarely = 0 < len(restarts) <= len(files) // 16
    holds_several_scans = restarts_rarely and counter[0] in (0, 1) and restarts[0] > 10
    return not holds_several_scans
