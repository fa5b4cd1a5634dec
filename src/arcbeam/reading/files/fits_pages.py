"""The images in a FITS file, through astropy. They may be in a cube, or in several extensions."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.access import FileState, truncated_error
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.raw import SCALED_COUNTS, Page, read_rows

_DTYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
#: Extensions with these names describe an image, and are not projections themselves.
_AUXILIARY = ("ERR", "ERROR", "SIGMA", "VAR", "VARIANCE", "UNCERT", "WEIGHT", "MASK", "DQ")
#: FITS has no standard keyword for the rotation angle, but it has degrees as the standard unit.
_ANGLE_KEYWORDS = ("ROTANGLE", "ROT_ANG", "ROTATION", "ANGLE", "THETA", "OMEGA")

# Cameras break the standard in harmless ways, and astropy would warn for every file. A truncated
# file gets an error of its own.
warnings.filterwarnings(
    "ignore",
    "The following header keyword|non-ASCII|Header block contains null|File may have been trunc",
    AstropyWarning,
)


class _Encoding(NamedTuple):
    """How the values are stored. A value is ``BZERO + BSCALE * stored``."""

    dtype: np.dtype[Any]
    scale: float
    zero: float
    blank: int | None  #: The stored value of an undefined pixel.

    @property
    def is_identity(self) -> bool:
        return (self.scale, self.zero, self.blank) == (1, 0, None)

    @property
    def is_unsigned(self) -> bool:
        """Whether it holds unsigned integers, which FITS stores as signed ones with an offset."""
        offset = 2 ** (8 * self.dtype.itemsize - 1)
        return self.dtype.kind == "i" and (self.scale, self.zero, self.blank) == (1, offset, None)

    @property
    def value_dtype(self) -> np.dtype[Any]:
        if self.is_identity:
            return self.dtype.newbyteorder("=")
        return np.dtype(f"u{self.dtype.itemsize}" if self.is_unsigned else np.float32)

    def decode(self, stored: np.ndarray) -> np.ndarray:
        values = stored.astype(float) * self.scale + self.zero
        if self.blank is not None:
            values[stored == self.blank] = np.nan
        return values.astype(self.value_dtype)


@contextmanager
def _opened(path: Path) -> Iterator[fits.HDUList]:
    with path.open("rb") as file, fits.open(file, do_not_scale_image_data=True) as units:
        yield units


def _images(units: fits.HDUList) -> Iterator[tuple[int, Any]]:
    """Yield the index and the unit of each image or cube that has the size of the first."""
    size = None
    for index, unit in enumerate(units):
        if unit.is_image and len(unit.shape) >= 2 and unit.name not in _AUXILIARY:
            size = size or unit.shape[-2:]
            if unit.shape[-2:] == size:
                yield index, unit


def list_pages(path: Path, state: FileState) -> list[Page]:
    pages: list[Page] = []
    with _opened(path) as units:
        for index, unit in _images(units):
            pages += _pages_of_unit(path, state, index, unit)
    if not pages:
        raise ArcbeamError(f"{path} holds no image.")
    return [page._replace(number=number) for number, page in enumerate(pages)]


def _pages_of_unit(path: Path, state: FileState, index: int, unit: Any) -> list[Page]:
    *leading, rows, columns = unit.shape
    check_shape(path, (int(np.prod(leading)), rows, columns))
    header = unit.header
    dtype = np.dtype(_DTYPES[header["BITPIX"]])
    blank = header.get("BLANK") if dtype.kind != "f" else None
    encoding = _Encoding(dtype, header.get("BSCALE", 1), header.get("BZERO", 0), blank)
    is_scaled = dtype.kind != encoding.value_dtype.kind == "f"
    conversion = SCALED_COUNTS if is_scaled else ""
    page = Page(path, 0, (rows, columns), encoding.value_dtype, None, state, conversion=conversion)
    planes = list(np.ndindex(*leading))
    if isinstance(unit, fits.CompImageHDU):
        decoders = (partial(_decompress, encoding, index, plane) for plane in planes)
        return [page._replace(decode=decode) for decode in decoders]

    start = unit.fileinfo()["datLoc"]
    image_bytes = rows * columns * dtype.itemsize
    if start + len(planes) * image_bytes > state.size:
        raise truncated_error(path)
    pages = []
    for offset in range(start, start + len(planes) * image_bytes, image_bytes):
        pages.append(page._replace(decode=partial(_read, encoding, offset)))
        if encoding.is_identity:
            pages[-1] = pages[-1]._replace(dtype=dtype, offset=offset)
    return pages


def _read(encoding: _Encoding, offset: int, page: Page) -> np.ndarray:
    rows, columns = page.shape
    return encoding.decode(read_rows(page.path, offset, encoding.dtype, columns, slice(0, rows)))


def _decompress(encoding: _Encoding, index: int, plane: tuple[int, ...], page: Page) -> np.ndarray:
    with fits.open(page.path, memmap=False, do_not_scale_image_data=True) as units:
        return encoding.decode(units[index].section[(*plane, slice(None))])


def read_angles(path: Path) -> list[float]:
    """Return the angle in the header of each image that has one."""
    with _opened(path) as units:
        values = [
            next((unit.header[key] for key in _ANGLE_KEYWORDS if key in unit.header), None)
            for _, unit in _images(units)
        ]
    return [float(value) for value in values if isinstance(value, int | float)]
