"""NumPy and Zarr arrays, as ``[view, row, column]`` or a ``[view, column]`` sinogram."""

import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files import cache
from arcbeam.reading.files.limits import check_whole
from arcbeam.reading.files.named_arrays import Opened, as_views, in_memory, is_zarr, scan_among
from arcbeam.reading.files.raw import RawFile, file_state, real_dtype
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.files.text import reading
from arcbeam.runtime.filesystem import is_system_name
from arcbeam.scans.arrays import Array, ArrayStack
from arcbeam.scans.stack import Block, Views
from arcbeam.settings.keys import Settings


def read(path: Path, chosen: Settings) -> StoredScan:
    with reading(path):
        if path.is_dir():
            return _zarr(path, chosen)
        if path.suffix.lower() == ".npz":
            arrays = read_npz(path)
            shapes = {name: array.shape for name, array in arrays.items()}
            return scan_among(
                path, shapes, lambda name: in_memory(path, arrays[name]), arrays.__getitem__, chosen
            )
        images, dtype = _npy(path)
        return StoredScan(images, dtype=dtype)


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


def _npy(path: Path) -> Opened:
    with path.open("rb") as file:
        shape, fortran, dtype = _npy_header(path, file)
        images = RawFile(path, file.tell(), dtype, as_views(path, shape))
    if fortran:
        check_whole(path, shape, dtype.itemsize)
        return in_memory(path, np.load(path, allow_pickle=False))
    return Opened(images, dtype)


class _Zarr(ArrayStack):
    def __init__(self, path: Path, array: Array) -> None:
        super().__init__(array)
        self.path, self.is_at_hand = path, True

    def read(self, views: Views, rows: slice) -> Block:
        with reading(self.path):
            return super().read(views, rows)

    def token(self) -> str:
        files = sorted(
            f for f in self.path.rglob("*") if f.is_file() and not is_system_name(f.name)
        )
        return cache.digest([file_state(file) for file in files])

    fingerprint = token


def _zarr(path: Path, chosen: Settings) -> StoredScan:
    import zarr

    # A codec is code that the file names, and one of them would unpickle.
    pickled = ArcbeamError(f"{path} holds pickled objects, which are never loaded.")
    for metadata in (*path.glob(".zarray"), *path.glob("*/.zarray"), *path.glob(".zmetadata")):
        if "pickle" in metadata.read_text(errors="replace").lower():
            raise pickled
    root = zarr.open(path, mode="r")
    if isinstance(root, zarr.Array):
        arrays = {"": root}
    else:  # by name, as Zarr's own listing warns of every other file, such as .DS_Store
        members = {one.name: root.get(one.name) for one in sorted(path.iterdir()) if is_zarr(one)}
        arrays = {name: one for name, one in members.items() if isinstance(one, zarr.Array)}
    if isinstance(root, zarr.Group) and chosen.array:
        inner = root.get(name := chosen.array.strip("/"))
        arrays |= {name: inner} if isinstance(inner, zarr.Array) else {}
    if any("pickle" in repr(array.metadata).lower() for array in arrays.values()):
        raise pickled

    def whole(name: str) -> np.ndarray:
        check_whole(path, arrays[name].shape, arrays[name].dtype.itemsize)
        return np.asarray(arrays[name])

    def opened(name: str) -> Opened:
        array = arrays[name]
        as_views(path, array.shape)
        if array.ndim == 2:
            return in_memory(path, whole(name))
        return Opened(_Zarr(path / name, array), real_dtype(path, array.dtype))

    if isinstance(root, zarr.Array):
        images, dtype = opened("")
        return StoredScan(images, dtype=dtype)
    shapes = {name: array.shape for name, array in arrays.items()}
    return scan_among(path, shapes, opened, whole, chosen)
