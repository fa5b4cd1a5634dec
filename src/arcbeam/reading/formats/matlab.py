"""MATLAB v5 and v7.3 files: Helsinki's structures, or plain arrays with their axes as in MATLAB."""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io

from arcbeam.errors import ArcbeamError, listed
from arcbeam.reading.files.limits import check_whole
from arcbeam.reading.files.named_arrays import in_memory, scan_among
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.files.text import reading
from arcbeam.reading.formats import helsinki
from arcbeam.settings.keys import Settings

#: A v5 file's header, and the type of an element that is compressed.
_HEADER_BYTES, _COMPRESSED = 128, 15


def read(path: Path, chosen: Settings) -> StoredScan:
    with reading(path):
        variables = _variables(path)
        structures = {name: one for name, one in variables.items() if helsinki.is_ct_data(one)}
        if chosen.array is not None:
            structures = {name: one for name, one in structures.items() if name == chosen.array}
        if len(structures) > 1:
            choices = listed([f'array = "{name}"' for name in structures])
            raise ArcbeamError(f"{path} holds several scans. Set one of {choices}.")
        if structures:
            return helsinki.scan_in(path, *structures.values())
        arrays = dict(_arrays_in(variables))
        shapes = {name: array.shape for name, array in arrays.items()}
        return scan_among(
            path, shapes, lambda name: in_memory(path, arrays[name]), arrays.__getitem__, chosen
        )


def _arrays_in(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _arrays_in(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and value.ndim and value.dtype.kind in "fiub":
            yield prefix + name, value


def _variables(path: Path) -> dict[str, Any]:
    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            return {name: _from_hdf5(path, file[name]) for name in file if name[0] != "#"}
    check_whole(path, (sum(_element_sizes(path)),), 1)
    for _, shape, kind in scipy.io.whosmat(path):
        if kind != "sparse":
            check_whole(
                path, shape, np.dtype(kind if "int" in kind or kind == "single" else "f8").itemsize
            )
    return scipy.io.loadmat(path, simplify_cells=True)


def _element_sizes(path: Path) -> Iterator[int]:
    """The bytes that each variable of a v5 file claims, once it is unpacked."""
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(_HEADER_BYTES)[-2:])
        while order and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            following = file.tell() + size
            if kind == _COMPRESSED:
                _, size = struct.unpack(
                    f"{order}II", zlib.decompressobj().decompress(file.read(1024), 8)
                )
            yield size
            file.seek(following)


def _from_hdf5(path: Path, item: h5py.Group | h5py.Dataset, depth: int = 0) -> Any:
    if isinstance(item, h5py.Group):
        return {name: _from_hdf5(path, item[name], depth + 1) for name in item if depth < 2}
    check_whole(path, item.shape, item.dtype.itemsize)
    values = np.squeeze(item[()]).T  # MATLAB stores its axes in the opposite order
    is_text = item.attrs.get("MATLAB_class") == b"char"
    return "".join(map(chr, values.ravel())) if is_text else values
