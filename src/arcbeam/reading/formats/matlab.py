"""MATLAB v5 and v7.3 files, with a Helsinki ``CtData`` structure or with plain arrays.

An array's axes are in the order in which MATLAB shows them.
"""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io

from arcbeam.errors import ArcbeamError, listed
from arcbeam.reading.files.access import translate_read_errors
from arcbeam.reading.files.limits import check_in_memory_size
from arcbeam.reading.files.named_arrays import scan_from_loaded_arrays
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.formats import helsinki
from arcbeam.settings.keys import Settings

_V5_HEADER_BYTES = 128
#: The type code of a compressed data element in a v5 file.
_V5_COMPRESSED = 15
#: In a v7.3 file, structures are read to this depth.
_MAX_DEPTH = 2


def read(path: Path, user_settings: Settings) -> StoredScan:
    with translate_read_errors(path):
        variables = _read_variables(path)
        structures = {
            name: value
            for name, value in variables.items()
            if helsinki.is_ct_data(value) and user_settings.array in (None, name)
        }
        if len(structures) > 1:
            choices = listed([f'array = "{name}"' for name in structures])
            raise ArcbeamError(f"{path} holds several scans. Set one of {choices}.")
        if structures:
            return helsinki.scan_from_ct_data(path, *structures.values())
        return scan_from_loaded_arrays(path, dict(_numeric_arrays(variables)), user_settings)


def _numeric_arrays(
    variables: dict[str, Any], prefix: str = ""
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each numeric array with its name, which is ``structure.field`` inside a structure."""
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _numeric_arrays(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and value.ndim and value.dtype.kind in "fiub":
            yield prefix + name, value


def _read_variables(path: Path) -> dict[str, Any]:
    """Read all variables, after checking the sizes that the file claims."""
    if h5py.is_hdf5(path):  # It is a v7.3 file, in which names that start with # are internal.
        with h5py.File(path, "r") as file:
            return {name: _read_v73_item(path, file[name]) for name in file if name[0] != "#"}
    check_in_memory_size(path, (sum(_v5_element_sizes(path)),), 1)
    for _, shape, matlab_class in scipy.io.whosmat(path):
        if matlab_class != "sparse":
            is_numpy_name = "int" in matlab_class or matlab_class == "single"
            dtype = np.dtype(matlab_class if is_numpy_name else "f8")
            check_in_memory_size(path, shape, dtype.itemsize)
    return scipy.io.loadmat(path, simplify_cells=True)


def _v5_element_sizes(path: Path) -> Iterator[int]:
    """Yield the uncompressed size in bytes that each variable of a v5 file claims."""
    with path.open("rb") as file:
        byte_order = {b"IM": "<", b"MI": ">"}.get(file.read(_V5_HEADER_BYTES)[-2:])
        if byte_order is None:
            return
        tag_format = f"{byte_order}II"  # An element starts with its type and its size.
        while len(tag := file.read(8)) == 8:
            element_type, size = struct.unpack(tag_format, tag)
            next_element = file.tell() + size
            if element_type == _V5_COMPRESSED:
                inner_tag = zlib.decompressobj().decompress(file.read(1024), 8)
                _, size = struct.unpack(tag_format, inner_tag)
            yield size
            file.seek(next_element)


def _read_v73_item(path: Path, item: h5py.Group | h5py.Dataset, depth: int = 0) -> Any:
    """Return a structure as a dict, text as a string, and anything else as an array."""
    if isinstance(item, h5py.Group):
        if depth >= _MAX_DEPTH:
            return {}
        return {name: _read_v73_item(path, item[name], depth + 1) for name in item}
    check_in_memory_size(path, item.shape, item.dtype.itemsize)
    values = np.squeeze(item[()]).T  # MATLAB stores its axes in the opposite order.
    is_text = item.attrs.get("MATLAB_class") == b"char"
    return "".join(map(chr, values.ravel())) if is_text else values
