"""The images, the pixel size and the tilt angles in an MRC file, through mrcfile."""

import warnings
from pathlib import Path

import numpy as np
from mrcfile.mrcfile import MrcFile
from mrcfile.utils import data_dtype_from_header

from arcbeam.reading.files.access import FileState, as_real_dtype, truncated_error
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.raw import Page, read_whole_page

_MM_PER_ANGSTROM = 1e-7
#: IMOD marks its files with this number, followed by flags. Its bytes are unsigned unless the
#: lowest flag is set, whereas the standard's are signed.
_IMOD_STAMP = 1146047817
_IMOD_STAMP_OFFSET = 152
#: At this byte, SerialEM gives the length of each image's extended header, and flags for what it
#: holds. With the lowest flag, it starts with the tilt angle in hundredths of a degree.
_SERIAL_EM_OFFSET = 128

# Older programs leave out the format's marks, and mrcfile would warn for every file.
warnings.filterwarnings("ignore", "Map ID|.*machine stamp", RuntimeWarning, "mrcfile")


def _opened(path: Path) -> MrcFile:
    return MrcFile(path, permissive=True, header_only=True)


def _read_header(path: Path) -> np.recarray:
    with _opened(path) as file:
        return file.header


def _header_numbers(header: np.recarray, offset: int, kind: str) -> list[int]:
    """Read two numbers from a part of the header that the standard leaves free."""
    dtype = np.dtype(kind).newbyteorder(header.mode.dtype.byteorder)
    return np.frombuffer(header.tobytes(), dtype, 2, offset).tolist()


def list_pages(path: Path, state: FileState) -> list[Page]:
    header = _read_header(path)
    count = int(header.nz)
    shape = (int(header.ny), int(header.nx))
    dtype = as_real_dtype(path, data_dtype_from_header(header))
    check_shape(path, (count, *shape))
    stamp, flags = _header_numbers(header, _IMOD_STAMP_OFFSET, "i4")
    if dtype == np.int8 and stamp == _IMOD_STAMP and not flags & 1:
        dtype = np.dtype(np.uint8)
    start = header.nbytes + int(header.nsymbt)
    image_bytes = shape[0] * shape[1] * dtype.itemsize
    if start + count * image_bytes > state.size:
        raise truncated_error(path)
    page = Page(path, 0, shape, dtype, start, state, decode=read_whole_page)
    return [page._replace(number=n, offset=start + n * image_bytes) for n in range(count)]


def read_pixel_size(path: Path) -> tuple[float, float] | None:
    """Return the pixel's height and width in mm. Programs write 0 or 1 Å if it is not known."""
    header = _read_header(path)
    if not (header.mx > 0 and header.my > 0):
        return None
    sides = (float(header.cella.y / header.my), float(header.cella.x / header.mx))
    if not all(0 < side < np.inf for side in sides) or np.allclose(sides, 1):
        return None
    height, width = (float(f"{side * _MM_PER_ANGSTROM:.6g}") for side in sides)
    return height, width


def read_angles(path: Path) -> list[float]:
    """Return the tilt angles in an extended header of SerialEM's or of FEI's."""
    with _opened(path) as file:
        header = file.header
        count = int(header.nz)
        kind = header.exttyp.item()
        if kind in (b"FEI1", b"FEI2"):
            records = file.indexed_extended_header
            return [] if records is None else records["Alpha tilt"][:count].tolist()
        extended_header = file.extended_header.tobytes()
    length, flags = _header_numbers(header, _SERIAL_EM_OFFSET, "i2")
    if kind != b"SERI" or not flags & 1 or not 0 < count * length <= header.nsymbt:
        return []
    dtype = np.dtype("i2").newbyteorder(header.mode.dtype.byteorder)
    hundredths = np.ndarray(count, dtype, extended_header, strides=length)
    return (hundredths / 100).tolist()
