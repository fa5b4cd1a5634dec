"""ITK's MetaImage (``.mha``, ``.mhd``), in which RTK keeps projections."""

import math
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.limits import check_shape, check_whole
from arcbeam.reading.files.raw import RawFile, file_state, truncated
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.files.text import reading
from arcbeam.runtime.filesystem import as_stored
from arcbeam.scans.arrays import PrivateArray
from arcbeam.scans.stack import Stack
from arcbeam.settings.keys import Settings

_TYPES = {
    **{"MET_UCHAR": "u1", "MET_CHAR": "i1", "MET_USHORT": "u2", "MET_SHORT": "i2"},
    **{"MET_UINT": "u4", "MET_INT": "i4", "MET_FLOAT": "f4", "MET_DOUBLE": "f8"},
    **{"MET_ULONG": "u4", "MET_LONG": "i4", "MET_ULONG_LONG": "u8", "MET_LONG_LONG": "i8"},
}
#: The format has several names for these.
_SPACING = ("elementspacing", "elementsize")
_ORIGIN = ("offset", "position", "origin")
_MATRIX = ("transformmatrix", "orientation", "rotation")
_BIG_ENDIAN = ("binarydatabyteordermsb", "elementbyteordermsb")
#: This HeaderSize says that the pixels are the file's last bytes.
_AT_THE_END = -1


def read(path: Path, chosen: Settings) -> StoredScan:
    with reading(path):
        keys, start = _keys(path)
        sizes = [int(size) for size in keys["dimsize"].split()]
        if len(sizes) != 3 or keys.get("elementnumberofchannels", "1") != "1":
            raise ArcbeamError(f"{path} must have three dimensions and one channel.")
        check_shape(path, shape := (sizes[2], sizes[1], sizes[0]))
        order = ">" if _is_true(keys, *_BIG_ENDIAN) else "<"
        dtype = np.dtype(order + _TYPES[keys["elementtype"].upper()])
        images = _images(path, keys, start, dtype, shape)
        # In the order (row, column), where the file has (x, y).
        pitch = _numbers(keys, _SPACING, np.ones(3))[1::-1]
        origin = _numbers(keys, _ORIGIN, np.zeros(3))[1::-1]
        matrix = _numbers(keys, _MATRIX, np.eye(3)).reshape(3, 3)
    if not np.allclose(np.abs(matrix), np.eye(3)) or matrix[2, 2] < 0:
        raise ArcbeamError(f"{path} has a TransformMatrix that turns it. Resample it first.")
    backward = np.diag(matrix)[1::-1] < 0
    origin -= np.where(backward, pitch * (np.array(shape[1:]) - 1), 0)
    settings = Settings().updated(pitch=pitch, center=-origin / pitch)
    stored = StoredScan(images.with_inputs([path]), settings, dtype=dtype)
    return stored.flipped(*backward.tolist())


def _is_true(keys: dict[str, str], *names: str) -> bool:
    return any(keys.get(name, "").lower().startswith(("t", "1")) for name in names)


def _numbers(keys: dict[str, str], names: tuple[str, ...], default: np.ndarray) -> np.ndarray:
    return next((np.array(keys[name].split(), float) for name in names if name in keys), default)


def _images(
    path: Path, keys: dict[str, str], start: int, dtype: np.dtype[Any], shape: tuple[int, int, int]
) -> Stack:
    name, size = keys["elementdatafile"], math.prod(shape) * dtype.itemsize
    is_text = "binarydata" in keys and not _is_true(keys, "binarydata")
    if is_text or name.upper().startswith("LIST") or "%" in name:
        raise ArcbeamError(
            f"{path} keeps its pixels as text or in many files. Save it as one .mha."
        )
    data, start = (path, start) if name.upper() == "LOCAL" else (as_stored(path.parent / name), 0)
    skipped = int(keys.get("headersize", 0))
    if _is_true(keys, "compresseddata"):
        check_whole(path, shape, dtype.itemsize)
        packed = data.read_bytes()[max(start, skipped) :]
        pixels = zlib.decompressobj(47).decompress(packed, size)
        if len(pixels) < size:
            raise truncated(data)
        return PrivateArray(np.frombuffer(pixels, dtype).reshape(shape)).with_inputs([data])
    if skipped == _AT_THE_END:
        skipped = file_state(data).size - size
    return RawFile(data, max(start, skipped), dtype, shape)


def _keys(path: Path) -> tuple[dict[str, str], int]:
    keys = {}
    with path.open("rb") as file:
        for _line in range(1000):
            key, _, value = file.readline(65536).decode("latin-1").partition("=")
            keys[key.strip().lower()] = value.strip()
            if "elementdatafile" in keys:
                return keys, file.tell()
    raise ArcbeamError(f"{path} is no MetaImage: it has no ElementDataFile line.")
