"""Choosing the projections among the named arrays of a .mat, HDF5, .npz or Zarr file."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from arcbeam.diagnostics import note
from arcbeam.errors import ArcbeamError, NoScanError, listed
from arcbeam.reading.files.access import as_real_dtype
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.scans.arrays import PrivateArray
from arcbeam.scans.stack import Stack
from arcbeam.settings.geometry import angle_settings
from arcbeam.settings.keys import Settings

#: The usual names of the projections, in order of preference.
_PROJECTION_NAMES = ("projections", "sinogram", "data", "0")
#: A pattern for the names of the flat and the dark fields, by the attribute of `StoredScan`.
_FIELD_NAMES = {"flats": "flat|white|open.?beam", "darks": "dark"}
_RECONSTRUCTION_NAME = re.compile(r"^rec(?![a-z])|recon|fbp|fdk|volume|truth", re.IGNORECASE)
_EXPECTED_SHAPES = "[projection, row, column] or [projection, column]"


class OpenedArray(NamedTuple):
    stack: Stack
    dtype: np.dtype[Any]  #: The type in the file. A stack always returns float32.


def is_zarr(path: Path) -> bool:
    return any((path / name).exists() for name in ("zarr.json", ".zarray", ".zgroup"))


def stack_shape(path: Path, shape: tuple[int, ...]) -> tuple[int, int, int]:
    """Return an array's shape as ``(views, rows, columns)``. A 2D array is a sinogram."""
    if len(shape) not in (2, 3):
        raise ArcbeamError(f"{path} has shape {shape}, not {_EXPECTED_SHAPES}.")
    rows = shape[1] if len(shape) == 3 else 1
    result = (shape[0], rows, shape[-1])
    check_shape(path, result)
    return result


def open_in_memory(path: Path, array: np.ndarray) -> OpenedArray:
    """Wrap an array that has been read from `path` as a stack."""
    dtype = as_real_dtype(path, array.dtype)
    return OpenedArray(PrivateArray(array.reshape(stack_shape(path, array.shape))), dtype)


def _base_name(name: str) -> str:
    """Return an array's name in lowercase, without its HDF5 group or MATLAB structure."""
    return re.split("[/.]", name)[-1].lower()


def _field_kind(name: str) -> str | None:
    """Return "flats" or "darks" if a lowercase name suggests such fields."""
    return next((kind for kind, words in _FIELD_NAMES.items() if re.search(words, name)), None)


def _select_projections(
    path: Path, shapes: Mapping[str, tuple[int, ...]], requested: str | None
) -> str:
    """Return the name of the array of projections. `requested` is the user's `array`, if any."""
    images = [name for name, shape in shapes.items() if len(shape) in (2, 3) and max(shape[1:]) > 1]
    sizes = {name: "×".join(map(str, shapes[name])) for name in images}
    choices = listed([f'`array = "{name}"` ({size})' for name, size in sizes.items()], 8)
    if requested is not None:
        if requested.strip("/") not in shapes:
            raise ArcbeamError(f"{path} has no array {requested!r}. Set one of {choices}.")
        return requested.strip("/")
    if not images:
        raise NoScanError(f"{path} holds no array of {_EXPECTED_SHAPES}.")
    candidates = [
        name
        for name in images
        if not _field_kind(name.lower()) and not _RECONSTRUCTION_NAME.search(_base_name(name))
    ]
    for usual_name in _PROJECTION_NAMES:
        matches = [name for name in candidates if _base_name(name) == usual_name]
        if matches:
            candidates = matches
            break
    if not candidates:
        raise NoScanError(
            f"{path} holds no projections. Its arrays are named like a reconstruction, a flat "
            f"field or a dark field. If one holds projections, set {choices}."
        )
    if len(candidates) > 1:
        raise ArcbeamError(
            f"{path} holds several arrays that may be the scan. Set one of {choices}."
        )
    return candidates[0]


def scan_from_arrays(
    path: Path,
    shapes: Mapping[str, tuple[int, ...]],
    open_array: Callable[[str], OpenedArray],
    read_array: Callable[[str], np.ndarray],
    user_settings: Settings,
) -> StoredScan:
    """Return the scan in a file whose arrays have these `shapes`, by name.

    `open_array` opens the projections, lazily if it can. `read_array` reads a small array from the
    same group: ``angles_deg``, or the flat and dark fields if the projections are integer counts.
    """
    name = _select_projections(path, shapes, user_settings.array)
    images, dtype = open_array(name)
    group = name[: len(name) - len(_base_name(name))].lower()
    unused = [other for other in shapes if other != name]
    siblings = [other for other in unused if other.lower() == group + _base_name(other)]
    settings = Settings()
    fields: dict[str, Any] = {}
    for sibling in siblings:
        kind = _field_kind(_base_name(sibling))
        has_image_size = shapes[sibling][-2:] == images.shape[1:]
        if _base_name(sibling) == "angles_deg":
            angles = np.ravel(read_array(sibling)).astype(float)
            settings = settings.updated(**angle_settings(angles))
            unused.remove(sibling)
        elif kind and kind not in fields and dtype.kind in "iu" and has_image_size:
            fields[kind] = PrivateArray(np.array(read_array(sibling), np.float32, ndmin=3))
            unused.remove(sibling)
    diagnostics = []
    if unused:
        text = f"The array {name} is read from {path.name}. Not used: {listed(unused, 8)}."
        diagnostics.append(note("files.arrays-left-out", text))
    return StoredScan(images, settings, dtype=dtype, diagnostics=tuple(diagnostics), **fields)


def scan_from_loaded_arrays(
    path: Path, arrays: Mapping[str, np.ndarray], user_settings: Settings
) -> StoredScan:
    """Return the scan in a file whose arrays have all been read into memory."""
    shapes = {name: array.shape for name, array in arrays.items()}

    def open_array(name: str) -> OpenedArray:
        return open_in_memory(path, arrays[name])

    return scan_from_arrays(path, shapes, open_array, arrays.__getitem__, user_settings)
