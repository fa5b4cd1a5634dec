"""Finding scans in plain NeXus files, which have no fixed layout.

A scan is a 3D array of frames with an ``image_key`` or a list of angles nearby. Once it is found,
`nxtomo` reads it.
"""

import posixpath
import re
from collections.abc import Mapping

import h5py
import numpy as np

from arcbeam.reading.files.hdf5_data import first_dataset, read_degrees, read_values
from arcbeam.reading.formats.nxtomo import IMAGE_KEY_NAMES, PROJECTION, NexusScan

_ANGLE_NAME = re.compile(r"angle|theta|omega|(?<![a-z])(rot(ation)?|phi)(?![a-z])")


def find_scans(file: h5py.File, arrays: Mapping[str, h5py.Dataset]) -> list[NexusScan]:
    """Return the scans among `arrays`, a mapping by path. Links to one array count as one scan."""
    paths_by_array: dict[h5py.Dataset, list[str]] = {}
    for path, array in arrays.items():
        if array.ndim == 3:
            paths_by_array.setdefault(array, []).append(path)
    scans = (_scan_of_frames(file, paths, arrays) for paths in paths_by_array.values())
    return [scan for scan in scans if scan is not None]


def _scan_of_frames(
    file: h5py.File, paths: list[str], arrays: Mapping[str, h5py.Dataset]
) -> NexusScan | None:
    """Return the scan of the one array that has these `paths`, or None if it is not a scan."""
    frame_count = len(arrays[paths[0]])
    groups = [posixpath.dirname(path) for path in paths]
    # The detector's group is the first that has an image key.
    detector = groups[0]
    image_key = None
    for group in groups:
        image_key = first_dataset(file[group or "/"], *IMAGE_KEY_NAMES)
        if image_key is not None:
            detector = group
            break
    entry = detector.partition("/")[0]
    views = frame_count
    if image_key is not None:
        views = int((read_values(image_key) == PROJECTION).sum())
    # The angles may be listed for all frames, or only for the projections.
    angles = _find_angles(arrays, groups, entry, (frame_count, views))
    if image_key is not None:
        is_scan = image_key.size == frame_count
    else:
        is_scan = bool(entry) and "NX_class" in file[entry].attrs and angles is not None
    if not is_scan:
        return None
    frames = paths[groups.index(detector)]
    name = detector or "/"
    return NexusScan(name, file[entry or "/"], file[name], frames, image_key, angles)


def _find_angles(
    arrays: Mapping[str, h5py.Dataset], groups: list[str], entry: str, lengths: tuple[int, int]
) -> h5py.Dataset | None:
    """Return the list in `entry` that is named like an angle, varies, and has one of `lengths`.

    A list in one of the frames' own `groups` is preferred, and then the one with the widest range.
    """
    candidates = []
    prefix = f"{entry}/" if entry else ""
    for path, array in arrays.items():
        if array.ndim != 1 or len(array) not in lengths or not path.startswith(prefix):
            continue
        group_and_name = "/".join(path.lower().split("/")[-2:])
        if not _ANGLE_NAME.search(group_and_name):
            continue
        angular_range = np.ptp(np.nan_to_num(read_degrees(array)))
        if angular_range:
            is_beside_frames = posixpath.dirname(path) in groups
            candidates.append(((is_beside_frames, angular_range), array))
    if not candidates:
        return None
    _, best = max(candidates, key=lambda candidate: candidate[0])
    return best
