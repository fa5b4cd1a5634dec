"""NumPy and Zarr arrays, as ``[view, row, column]`` or as a ``[view, column]`` sinogram."""

import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from arcbeam.diagnostics import Diagnostic
from arcbeam.errors import ArcbeamError
from arcbeam.reading.files import cache
from arcbeam.reading.files.access import as_real_dtype, file_state, translate_read_errors
from arcbeam.reading.files.limits import check_in_memory_size
from arcbeam.reading.files.named_arrays import (
    OpenedArray,
    is_zarr,
    open_in_memory,
    scan_from_arrays,
    scan_from_loaded_arrays,
    stack_shape,
)
from arcbeam.reading.files.raw import RawFile
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.files.zarr_chunks import lost_chunk_warnings
from arcbeam.runtime.filesystem import is_system_name
from arcbeam.scans.arrays import Array, ArrayStack
from arcbeam.scans.stack import Block, Views
from arcbeam.settings.keys import Settings


def read(path: Path, user_settings: Settings) -> StoredScan:
    with translate_read_errors(path):
        if path.is_dir():
            return _read_zarr(path, user_settings)
        if path.suffix.lower() == ".npz":
            return scan_from_loaded_arrays(path, read_npz(path), user_settings)
        images, dtype = _open_npy(path)
        return StoredScan(images, dtype=dtype)


def _pickle_error(path: Path) -> ArcbeamError:
    return ArcbeamError(
        f"{path} holds pickled objects, which are never loaded because they can run code. Save "
        "plain numbers."
    )


def _read_npy_header(path: Path, file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """Return the shape, whether the array is in Fortran order, and the data type."""
    if npy.read_magic(file) == (1, 0):
        shape, is_fortran, dtype = npy.read_array_header_1_0(file)
    else:
        shape, is_fortran, dtype = npy.read_array_header_2_0(file)
    if dtype.hasobject:
        raise _pickle_error(path)
    return shape, is_fortran, dtype


def read_npz(path: Path) -> dict[str, np.ndarray]:
    """Read all arrays of an .npz file, after checking the size that each header claims."""
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            with archive.open(name) as file:
                shape, _, dtype = _read_npy_header(path, file)
                check_in_memory_size(path, shape, dtype.itemsize)
    with np.load(path, allow_pickle=False) as arrays:
        return dict(arrays)


def _open_npy(path: Path) -> OpenedArray:
    """Open an .npy file lazily. In Fortran order its rows are scattered, so it is read at once."""
    with path.open("rb") as file:
        shape, is_fortran, dtype = _read_npy_header(path, file)
        images = RawFile(
            path, file.tell(), dtype, stack_shape(path, shape), may_be_truncated=not is_fortran
        )
    if is_fortran:
        check_in_memory_size(path, shape, dtype.itemsize)
        return open_in_memory(path, np.load(path, allow_pickle=False))
    return OpenedArray(images, dtype)


class _ZarrStack(ArrayStack):
    """A Zarr array on disk. The states of its files identify it, so its values need no hashing."""

    def __init__(self, path: Path, array: Array) -> None:
        super().__init__(array)
        self.path = path
        self.is_cheap_to_read = True

    def read(self, views: Views, rows: slice) -> Block:
        with translate_read_errors(self.path):
            return super().read(views, rows)

    def token(self) -> str:
        entries = sorted(self.path.rglob("*"))
        files = [path for path in entries if path.is_file() and not is_system_name(path.name)]
        return cache.digest([file_state(file) for file in files])

    fingerprint = token


def _read_zarr(path: Path, user_settings: Settings) -> StoredScan:
    import zarr

    # Zarr runs the codecs that the metadata name, and one of them unpickles. So the metadata are
    # checked as text before Zarr opens them, and again after it has parsed them.
    for metadata in (*path.glob(".zarray"), *path.glob("*/.zarray"), *path.glob(".zmetadata")):
        if "pickle" in metadata.read_text(errors="replace").lower():
            raise _pickle_error(path)
    root = zarr.open(path, mode="r")
    if isinstance(root, zarr.Array):
        arrays = {"": root}
    else:
        # Zarr's own listing would warn about every other file in the folder, such as .DS_Store.
        names = [entry.name for entry in sorted(path.iterdir()) if is_zarr(entry)]
        if user_settings.array:
            names.append(user_settings.array.strip("/"))  # It may be in a nested group.
        members = {name: root.get(name) for name in names}
        arrays = {name: one for name, one in members.items() if isinstance(one, zarr.Array)}
    if any("pickle" in repr(array.metadata).lower() for array in arrays.values()):
        raise _pickle_error(path)

    lost_chunks: list[Diagnostic] = []

    def read_array(name: str) -> np.ndarray:
        check_in_memory_size(path, arrays[name].shape, arrays[name].dtype.itemsize)
        lost_chunks.extend(lost_chunk_warnings(path / name, arrays[name]))
        return np.asarray(arrays[name])

    def open_array(name: str) -> OpenedArray:
        array = arrays[name]
        stack_shape(path, array.shape)  # This refuses an invalid shape.
        if array.ndim == 2:
            return open_in_memory(path, read_array(name))
        dtype = as_real_dtype(path, array.dtype)
        lost_chunks.extend(lost_chunk_warnings(path / name, array))
        return OpenedArray(_ZarrStack(path / name, array), dtype)

    if isinstance(root, zarr.Array):
        images, dtype = open_array("")
        return StoredScan(images, dtype=dtype, diagnostics=tuple(lost_chunks))
    shapes = {name: array.shape for name, array in arrays.items()}
    scan = scan_from_arrays(path, shapes, open_array, read_array, user_settings)
    return scan.with_diagnostics(*lost_chunks)
