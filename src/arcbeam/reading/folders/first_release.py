"""How the first release sorted a folder. These rules are frozen.

A scan.toml that names no files was tuned against the images as they were read when it was
written. So where it could be that release's, these rules still decide; see `reading.keeping`.
"""

import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from arcbeam.reading.files.images import TIFF_SUFFIXES, is_image
from arcbeam.reading.folders.patterns import entries_in, files_in
from arcbeam.runtime.filesystem import composed
from arcbeam.writing.output import ownership

#: It refused a scan.toml with any other key.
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
_CONTAINERS = re.compile(r"\.(mat|nxs?|h5|hdf5?|mh[ad]|np[yz]|zarr)")
_NUMBER = re.compile(r"(?:(?<=[_ ])-)?\d+(?:\.\d+)?")
#: By a file's name. Darks come first, so that a name with both words is a dark's.
_FIELD_NAMES = {
    "dark": re.compile(r"dark|offset|black|(?<![a-z])(df|di|dc)(?![a-z])"),
    "flat": re.compile(
        r"flat|white|bright|gain|open.?beam|(?<![a-z])(ff|ob|io|i0|air|ref)(?![a-z])"
    ),
}
_PREVIEW = re.compile(r"preview|thumb|_rec(?![a-z])|_spr|slice|recon")
#: By the start of a subfolder's name.
_FOLDERS = {"views": "proj|radio|tomo", "flat": "flat|white|bright|open.?beam", "dark": "dark"}
#: A series that is named like a field or a preview counts as so many times shorter.
_SUSPECT_PENALTY = 20


class Sorting(NamedTuple):
    files: list[Path]  #: the projections in order, or one file of arrays
    fields: dict[str, list[Path]]  #: the flats and darks beside them


def in_folder_itself(folder: Path) -> Sorting | None:
    """None where it found nothing there, or refused to choose."""
    entries = entries_in(folder)
    images = among([path for path in entries if path.is_file()])
    whole = [p for p in entries if _CONTAINERS.fullmatch(p.suffix.lower())]
    whole = [path for path in whole if not ownership.is_own_zarr(path)]
    is_lone_picture = images and len(images.files) == 1 and not _is_tiff(images.files[0])
    if len(whole) == 1 and (is_lone_picture or not any(map(is_image, entries))):
        return Sorting(whole, {})
    return images


def below(folder: Path, what: str) -> list[Path]:
    """The images in the subfolders that are named for views, flats or darks."""
    inner = (p for p in entries_in(folder) if re.match(_FOLDERS[what], p.name, re.IGNORECASE))
    own = (path for path in inner if path.is_dir() and not ownership.is_slice_folder(path))
    return [file for path in own for file in files_in(path) if is_image(file)]


def among(files: list[Path]) -> Sorting | None:
    """The projections are the longest series of images that differ only in their numbers."""
    series = defaultdict(list)
    for file in sorted(filter(is_image, files), key=lambda one: (_pattern(one), _numbers(one))):
        series[_pattern(file)].append(file)
    candidates = [pattern for pattern in series if not ownership.is_own_file(series[pattern][0])]
    if not candidates:
        return None

    def weight(pattern: str) -> float:
        is_suspect = any(kind.search(pattern) for kind in (*_FIELD_NAMES.values(), _PREVIEW))
        return len(series[pattern]) / (_SUSPECT_PENALTY if is_suspect else 1)

    main = max(candidates, key=lambda one: (weight(one), series[one][0].stat().st_size))
    views, by_role = series[main], defaultdict[str | None, list[Path]](list)
    for pattern in (one for one in series if one != main):
        role = _role(series[pattern][0], main)
        by_role[role] += series[pattern]
        is_alike = weight(pattern) == weight(main) and series[pattern][0].suffix == views[0].suffix
        if is_alike and len(series[pattern]) > 1 and role is None:
            return None
    if len(views) == 1:
        views = _one_stack(views[0], by_role[None])
    if not views or not _has_one_order(views):
        return None
    return Sorting(views, {role: by_role[role] for role in _FIELD_NAMES})


def _is_tiff(path: Path) -> bool:
    return path.suffix.lower() in TIFF_SUFFIXES


def _numbers(path: Path) -> tuple[float, ...]:
    return tuple(float(number) for number in _NUMBER.findall(path.stem))


def _pattern(path: Path) -> str:
    return (_NUMBER.sub("#", composed(path.stem)) + path.suffix).lower()


def _role(file: Path, main: str) -> str | None:
    """Words that the projections' names have too say nothing."""
    shared = set(re.findall("[a-z]+", main))
    name = re.sub("[a-z]+", lambda word: "" if word[0] in shared else word[0], file.stem.lower())
    return next((role for role, words in _FIELD_NAMES.items() if words.search(name)), None)


def _one_stack(largest: Path, others: list[Path]) -> list[Path]:
    """Size says nothing about which of several stacks is the scan: one may be its volume."""
    tiffs = list(filter(_is_tiff, [largest, *others]))
    if len(tiffs) < 2:
        return [largest]
    stacks = [f for f in tiffs if not (_PREVIEW.search(f.stem.lower()) or ownership.is_own_file(f))]
    stacks = [file for file in stacks if re.search("proj|sino", file.name.lower())] or stacks
    return stacks if len(stacks) == 1 else []


def _has_one_order(views: list[Path]) -> bool:
    """Equal numbers, as in 1.1 and 1.10, had none. A counter that starts again was refused."""
    numbers = np.array([_numbers(view) for view in views])
    if len(np.unique(numbers, axis=0)) < len(views) and len(views) > 1:
        return False
    varying = np.flatnonzero(np.ptp(numbers, axis=0))
    if len(varying) != 2 or len(views) < 8:
        return True
    last = numbers[:, varying[1]]
    restarts = np.flatnonzero(last[1:] == last[0]) + 1
    return not (0 < len(restarts) <= len(views) // 16 and last[0] in (0, 1) and restarts[0] > 10)
