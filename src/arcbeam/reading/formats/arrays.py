"""NumPy and Zarr arrays, as ``[view, row, column]`` or a ``[view, column]`` sinogram."""

import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files import cache
from arcbeam.reading.files.limits import check_shape, check_whole
from arcbeam.reading.files.raw import RawFile, file_state, real_dtype
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.files.text import reading
from arcbeam.reading.formats.series import guessed_air
from arcbeam.scans.stack import ArrayStack, Block, Stack, Views
from arcbeam.settings.geometry import angle_settings

_NAMES = ("projections", "sinogram", "data", "0")


def is_zarr(path: Path) -> bool:
    return any((path / name).exists() for name in ("zarr.json", ".zarray", ".zgroup"))


def read(path: Path) -> StoredScan:
    angles = None
    with reading(path):
        if path.is_dir():
            images, dtype = _zarr(path)
        elif path.suffix.lower() == ".npz":
            arrays = read_npz(path)
            angles = arrays.pop("angles_deg", None)
            images, dtype = _in_memory(path, arrays[_pick(path, list(arrays))])
        else:
            images, dtype = _npy(path)
        settings = guessed_air(images, dtype)
        return StoredScan(
            images, settings if angles is None else settings.updated(**angle_settings(angles))
        )


def _pick(path: Path, names: list[str]) -> str:
    chosen = names if len(names) == 1 else [name for name in _NAMES if name in names]
    if not chosen:
        raise ArcbeamError(f"{path} holds the arrays {names}. Name one of them 'projections'.")
    return chosen[0]


def _as_views(path: Path, shape: tuple[int, ...]) -> tuple[int, int, int]:
    if len(shape) not in (2, 3):
        raise ArcbeamError(f"{path} has shape {shape}, not [view, row, column] or [view, column].")
    result = (shape[0], shape[1] if len(shape) == 3 else 1, shape[-1])
    check_shape(path, result)
    return result


def _npy_header(path: Path, file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    old = npy.read_magic(file) == (1, 0)
    shape, fortran, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise ArcbeamError(
            f"{path} holds pickled objects, which are never loaded. Save plain numbers."
        )
    return shape, fortran, dtype


def read_npz(path: Path) -> dict[str, np.ndarray]:
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            with archive.open(name) as file:
                shape, _, dtype = _npy_header(path, file)
                check_whole(path, shape, dtype.itemsize)
    with np.load(path, allow_pickle=False) as arrays:
        return dict(arrays)


def _in_memory(path: Path, array: np.ndarray) -> tuple[Stack, np.dtype[Any]]:
    return ArrayStack(array.reshape(_as_views(path, array.shape))), real_dtype(path, array.dtype)


def _npy(path: Path) -> tuple[Stack, np.dtype[Any]]:
    with path.open("rb") as file:
        shape, fortran, dtype = _npy_header(path, file)
        images = RawFile(path, file.tell(), dtype, _as_views(path, shape))
    if fortran:
        check_whole(path, shape, dtype.itemsize)
        return _in_memory(path, np.load(path, allow_pickle=False))
    return images, dtype


class _Zarr(ArrayStack):
    def __init__(self, path: Path, array: Any) -> None:
        super().__init__(array)
        self.path = path

    def read(self, views: Views, rows: slice) -> Block:
        with reading(self.path):
            return super().read(views, rows)

    def token(self) -> str:
        return cache.digest([file_state(file) for file in sorted(self.path.rglob("*"))])

    fingerprint = token


def _zarr(path: Path) -> tuple[Stack, np.dtype[Any]]:
    import zarr

    # A codec is code that the file names, and one of them would unpickle.
    for metadata in (*path.glob(".zarray"), *path.glob("*/.zarray"), *path.glob(".zmetadata")):
        if "pickle" in metadata.read_text(errors="replace").lower():
            raise ArcbeamError(f"{path} holds pickled objects, which are never loaded.")
    array: Any = zarr.open(path, mode="r")
    if isinstance(array, zarr.Group):
        array = array[_pick(path, list(array.array_keys()))]
    shape = _as_views(path, array.shape)
    if "pickle" in repr(array.metadata).lower():
        raise ArcbeamError(f"{path} holds pickled objects, which are never loaded.")
    dtype = real_dtype(path, array.dtype)
    return (_Zarr(path, array) if array.ndim == 3 else ArrayStack(array[:].reshape(shape))), dtype
