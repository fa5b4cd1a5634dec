"""The frames of a DICOM file."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.pages import Page
from arcbeam.reading.files.raw import file_state, truncated
from arcbeam.reading.files.text import reading

if TYPE_CHECKING:
    from pydicom import Dataset

_PIXEL_TAGS = ("PixelData", "FloatPixelData")
#: Longer values, such as the pixels, are left in the file until they are asked for.
_READ_AT_ONCE = 256


def is_dicom(path: Path) -> bool:
    """By its first bytes, as such files often have no suffix."""
    try:
        with path.open("rb") as file:
            return file.read(132)[128:] == b"DICM" and path.name.upper() != "DICOMDIR"
    except OSError:
        return False


def dicom_tags(path: Path) -> "Dataset":
    import pydicom

    with reading(path):
        return pydicom.dcmread(path, defer_size=_READ_AT_ONCE)


def has_pixels(tags: "Dataset") -> bool:
    return "Rows" in tags


def dicom_pages(path: Path, tags: "Dataset | None" = None) -> list[Page]:
    from pydicom.pixels.utils import pixel_dtype

    tags, state = tags or dicom_tags(path), file_state(path)
    if (name := next((name for name in _PIXEL_TAGS if name in tags), None)) is None:
        raise truncated(path) if has_pixels(tags) else ArcbeamError(f"{path} holds no image.")
    with reading(path):
        count, shape = int(tags.get("NumberOfFrames") or 1), (int(tags.Rows), int(tags.Columns))
        check_shape(path, (count, *shape))
        dtype, syntax = (
            pixel_dtype(tags, as_float=name != "PixelData"),
            tags.file_meta.TransferSyntaxUID,
        )
        is_scaled = (tags.get("RescaleSlope") or 1) != 1 or bool(tags.get("RescaleIntercept"))
        # Bits above those in use may hold anything, and a sign would have to be carried into them.
        is_plain = tags.get("BitsStored", tags.BitsAllocated) == 8 * dtype.itemsize
        is_plain &= tags.get("SamplesPerPixel", 1) == 1 and not is_scaled
        start = getattr(tags.get_item(name, keep_deferred=True), "value_tell", None)
        is_plain &= not (syntax.is_compressed or syntax.is_deflated)
    size = shape[0] * shape[1] * dtype.itemsize
    if not is_plain or start is None:
        dtype = np.dtype(np.float32) if is_scaled else dtype.newbyteorder("=")
        return [Page(path, n, shape, dtype, None, state, decode=_pixels) for n in range(count)]
    if start + count * size > state.size:
        raise truncated(path)
    return [
        Page(path, n, shape, dtype, start + n * size, state, decode=_pixels) for n in range(count)
    ]


def _pixels(page: Page) -> np.ndarray:
    from pydicom.pixels import pixel_array

    tags = dicom_tags(page.path)
    syntax = tags.file_meta.TransferSyntaxUID
    try:
        image = pixel_array(tags if syntax.is_deflated else page.path, index=page.number)
    except (RuntimeError, NotImplementedError) as error:
        raise ArcbeamError(
            f"{page.path} is stored as {syntax.name}, which could not be decoded. Try pip install "
            "pylibjpeg[all], or save it uncompressed."
        ) from error
    slope, intercept = (
        float(tags.get("RescaleSlope") or 1),
        float(tags.get("RescaleIntercept") or 0),
    )
    return image if (slope, intercept) == (1, 0) else (image * slope + intercept).astype(np.float32)
