"""Plain NeXus, which has no fixed layout: frames, with their image_key and angles nearby."""

import posixpath
import re
from collections.abc import Mapping

import h5py
import numpy as np

from arcbeam.reading.files.hdf5_data import degrees_in, first_of, values_in
from arcbeam.reading.formats.nxtomo import KEY_NAMES, Parts

_ANGLE = re.compile(r"angle|theta|omega|(?<![a-z])(rot(ation)?|phi)(?![a-z])")


def scans_among(file: h5py.File, arrays: Mapping[str, h5py.Dataset]) -> list[Parts]:
    """`arrays` are by path. NeXus links one array into several groups, and it counts once."""
    places: dict[h5py.Dataset, list[str]] = {}
    for name, array in arrays.items():
        if array.ndim == 3:
            places.setdefault(array, []).append(name)
    found = (_scan_at(file, names, arrays) for names in places.values())
    return [parts for parts in found if parts is not None]


def _scan_at(file: h5py.File, names: list[str], arrays: Mapping[str, h5py.Dataset]) -> Parts | None:
    """`names` are the paths of one array of frames."""
    count, groups = len(arrays[names[0]]), [posixpath.dirname(name) for name in names]
    keyed = {g: keys for g in groups if (keys := first_of(file[g or "/"], *KEY_NAMES)) is not None}
    home, keys = next(iter(keyed.items()), (groups[0], None))
    top = home.partition("/")[0]
    views = count if keys is None else int((values_in(keys) == 0).sum())
    angles = _angles(arrays, groups, top, (count, views))  # the fields may have none
    is_nexus = top and "NX_class" in file[top].attrs
    if (keys is None and not (is_nexus and angles)) or (keys is not None and keys.size != count):
        return None
    frames = names[groups.index(home)]
    return Parts(home or "/", file[top or "/"], file[home or "/"], frames, keys, angles)


def _angles(
    arrays: Mapping[str, h5py.Dataset], groups: list[str], top: str, counts: tuple[int, int]
) -> h5py.Dataset | None:
    """A list that is named like an angle: beside the frames if any is, and turning farthest."""
    lists = [
        (posixpath.dirname(name) in groups, np.ptp(values), array)
        for name, array in arrays.items()
        if array.ndim == 1
        and len(array) in counts
        and name.startswith(top)
        and _ANGLE.search("/".join(name.lower().split("/")[-2:]))
        and np.ptp(values := np.nan_to_num(degrees_in(array)))
    ]
    return max(lists, key=lambda one: one[:2])[2] if lists else None
