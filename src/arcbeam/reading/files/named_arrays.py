"""Which of the arrays in a .mat, HDF5, .npz or Zarr file is the scan."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from arcbeam.diagnostics import note
from arcbeam.errors import ArcbeamError, NoScanError, listed
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.raw import real_dtype
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.scans.arrays import PrivateArray
from arcbeam.scans.stack import Stack
from arcbeam.settings.geometry import angle_settings
from arcbeam.settings.keys import Settings

#: Among several arrays, the first of these names is taken.
_USUAL_NAMES = ("projections", "sinogram", "data", "0")
_FIELD_NAMES = {"flats": "flat|white|open.?beam", "darks": "dark"}
_RESULT_NAME = re.compile(r"^rec(?![a-z])|recon|fbp|fdk|volume|truth", re.IGNORECASE)


class Opened(NamedTuple):
    stack: Stack
    dtype: np.dtype[Any]


def is_zarr(path: Path) -> bool:
    return any((path / name).exists() for name in ("zarr.json", ".zarray", ".zgroup"))


def as_views(path: Path, shape: tuple[int, ...]) -> tuple[int, int, int]:
    if len(shape) not in (2, 3):
        raise ArcbeamError(f"{path} has shape {shape}, not [view, row, column] or [view, column].")
    result = (shape[0], shape[1] if len(shape) == 3 else 1, shape[-1])
    check_shape(path, result)
    return result


def in_memory(path: Path, array: np.ndarray) -> Opened:
    dtype = real_dtype(path, array.dtype)
    return Opened(PrivateArray(array.reshape(as_views(path, array.shape))), dtype)


def _last(name: str) -> str:
    return re.split("[/.]", name)[-1].lower()


def _pick(path: Path, shapes: Mapping[str, tuple[int, ...]], wanted: str | None) -> str:
    images = [name for name, shape in shapes.items() if len(shape) in (2, 3) and max(shape[1:]) > 1]
    choices = listed([f'array = "{name}" {shapes[name]}' for name in images], 8)
    if wanted is not None:
        if wanted.strip("/") not in shapes:
            raise ArcbeamError(f"{path} has no array {wanted!r}. Set one of {choices}.")
        return wanted.strip("/")
    if not images:
        raise NoScanError(f"{path} holds no array of [view, row, column] or [view, column].")
    fields = "|".join(_FIELD_NAMES.values())
    plain = [
        n for n in images if not (re.search(fields, n.lower()) or _RESULT_NAME.search(_last(n)))
    ]
    for usual in _USUAL_NAMES:
        if named := [name for name in plain if _last(name) == usual]:
            plain = named
            break
    if not plain:
        raise NoScanError(
            f"{path} holds no projections: is it a finished image, or a flat or dark field? "
            f"If not, set {choices}."
        )
    if len(plain) > 1:
        raise ArcbeamError(
            f"{path} holds several arrays that may be the scan. Set one of {choices}."
        )
    return plain[0]


def scan_among(
    path: Path,
    shapes: Mapping[str, tuple[int, ...]],
    open_array: Callable[[str], Opened],
    read_list: Callable[[str], np.ndarray],
    chosen: Settings,
) -> StoredScan:
    """The projections, with what is beside them: ``angles_deg``, and the fields of counts."""
    name = _pick(path, shapes, chosen.array)
    images, dtype = open_array(name)
    group = name[: len(name) - len(_last(name))]
    others = [other for other in shapes if other != name]
    beside = [other for other in others if other.lower() == group.lower() + _last(other)]
    settings, fields = Settings(), dict[str, Any]()
    for other in beside:
        kind = next((k for k, words in _FIELD_NAMES.items() if re.search(words, _last(other))), "")
        if _last(other) == "angles_deg":
            settings = settings.updated(**angle_settings(np.ravel(read_list(other)).astype(float)))
        elif (
            kind
            and kind not in fields
            and dtype.kind in "iu"
            and shapes[other][-2:] == images.shape[1:]
        ):
            values = np.array(read_list(other), np.float32, ndmin=3)
            fields[kind] = PrivateArray(values)
        else:
            continue
        others.remove(other)
    text = f"{name} is read from {path.name}, and not {listed(others, 8)}."
    diagnostics = (note("files.arrays-left-out", text),) if others else ()
    return StoredScan(images, settings, dtype=dtype, diagnostics=diagnostics, **fields)
