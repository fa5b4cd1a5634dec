"""ITK's MetaImage format (``.mha`` and ``.mhd``), in which RTK stores projections."""

import math
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.access import file_state, translate_read_errors, truncated_error
from arcbeam.reading.files.limits import check_in_memory_size, check_shape
from arcbeam.reading.files.raw import RawFile
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.runtime.filesystem import as_stored
from arcbeam.scans.arrays import PrivateArray
from arcbeam.scans.stack import Stack
from arcbeam.settings.keys import Settings

_DTYPES = {
    **{"MET_UCHAR": "u1", "MET_CHAR": "i1", "MET_USHORT": "u2", "MET_SHORT": "i2"},
    **{"MET_UINT": "u4", "MET_INT": "i4", "MET_FLOAT": "f4", "MET_DOUBLE": "f8"},
    **{"MET_ULONG": "u4", "MET_LONG": "i4", "MET_ULONG_LONG": "u8", "MET_LONG_LONG": "i8"},
}
# The format has several synonyms for each of these four keys.
_SPACING = ("elementspacing", "elementsize")
_ORIGIN = ("offset", "position", "origin")
_MATRIX = ("transformmatrix", "orientation", "rotation")
_BIG_ENDIAN = ("binarydatabyteordermsb", "elementbyteordermsb")
#: This value of HeaderSize means that the pixels are the last bytes of the file.
_PIXELS_AT_END = -1
#: With this window size, zlib accepts both a zlib and a gzip header.
_ZLIB_OR_GZIP = 32 + zlib.MAX_WBITS
_MAX_HEADER_LINES = 1000
_MAX_LINE_BYTES = 65536


def read(path: Path, user_settings: Settings) -> StoredScan:
    stored = read_as_itk(path)
    header, _ = _read_header(path)
    # Distances with no pixel size were written for ITK's default of 1 mm, so that then stays.
    if header.keys().isdisjoint(_SPACING) and user_settings.source_to_axis is None:
        return replace(stored, settings=stored.settings.updated(pitch=None))
    return stored


def read_as_itk(path: Path) -> StoredScan:
    """Read a file with ITK's defaults, in which pixels are 1 mm wide."""
    with translate_read_errors(path):
        header, header_end = _read_header(path)
        sizes = [int(size) for size in header["dimsize"].split()]
        if len(sizes) != 3 or header.get("elementnumberofchannels", "1") != "1":
            raise ArcbeamError(f"{path} must have three dimensions and one channel.")
        shape = (sizes[2], sizes[1], sizes[0])
        check_shape(path, shape)
        byte_order = ">" if _is_true(header, *_BIG_ENDIAN) else "<"
        dtype = np.dtype(byte_order + _DTYPES[header["elementtype"].upper()])
        images = _open_images(path, header, header_end, dtype, shape)
        # The file has (x, y, z), and [1::-1] turns that into (row, column).
        pitch = _numbers(header, _SPACING, np.ones(3))[1::-1]
        origin = _numbers(header, _ORIGIN, np.zeros(3))[1::-1]
        matrix = _numbers(header, _MATRIX, np.eye(3)).reshape(3, 3)
    if not np.allclose(np.abs(matrix), np.eye(3)) or matrix[2, 2] < 0:
        raise ArcbeamError(f"{path} has a TransformMatrix that rotates it. Resample it first.")
    is_reversed = np.diag(matrix)[1::-1] < 0
    origin -= np.where(is_reversed, pitch * (np.array(shape[1:]) - 1), 0)
    settings = Settings().updated(pitch=pitch, center=-origin / pitch)
    stored = StoredScan(images.with_inputs([path]), settings, dtype=dtype)
    return stored.flipped(*is_reversed.tolist())


def _read_header(path: Path) -> tuple[dict[str, str], int]:
    """Return the header's values by lowercase key, and the byte at which the header ends."""
    header = {}
    with path.open("rb") as file:
        for _line in range(_MAX_HEADER_LINES):
            key, _, value = file.readline(_MAX_LINE_BYTES).decode("latin-1").partition("=")
            header[key.strip().lower()] = value.strip()
            if "elementdatafile" in header:
                return header, file.tell()
    raise ArcbeamError(f"{path} is not a MetaImage file: it has no ElementDataFile line.")


def _is_true(header: dict[str, str], *names: str) -> bool:
    return any(header.get(name, "").lower().startswith(("t", "1")) for name in names)


def _numbers(header: dict[str, str], names: tuple[str, ...], default: np.ndarray) -> np.ndarray:
    """Return the numbers of the first of these keys that is present."""
    for name in names:
        if name in header:
            return np.array(header[name].split(), float)
    return default


def _open_images(
    path: Path,
    header: dict[str, str],
    header_end: int,
    dtype: np.dtype[Any],
    shape: tuple[int, int, int],
) -> Stack:
    """Open the pixels, which follow the header or are in the file that it names."""
    name = header["elementdatafile"]
    is_text = "binarydata" in header and not _is_true(header, "binarydata")
    if is_text or name.upper().startswith("LIST") or "%" in name:
        raise ArcbeamError(
            f"{path} stores its pixels as text or in several files. Save it as one .mha file."
        )
    is_local = name.upper() == "LOCAL"
    data_file = path if is_local else as_stored(path.parent / name)
    start = header_end if is_local else 0
    size = math.prod(shape) * dtype.itemsize
    header_size = int(header.get("headersize", 0))
    if _is_true(header, "compresseddata"):
        check_in_memory_size(path, shape, dtype.itemsize)
        compressed = data_file.read_bytes()[max(start, header_size) :]
        pixels = zlib.decompressobj(_ZLIB_OR_GZIP).decompress(compressed, size)
        if len(pixels) < size:
            raise truncated_error(data_file)
        return PrivateArray(np.frombuffer(pixels, dtype).reshape(shape)).with_inputs([data_file])
    if header_size == _PIXELS_AT_END:
        return RawFile(data_file, max(start, file_state(data_file).size - size), dtype, shape)
    return RawFile(data_file, max(start, header_size), dtype, shape, may_be_truncated=True)
