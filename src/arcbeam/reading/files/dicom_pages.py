"""The frames of a DICOM file."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.dicom_frames import Intensity, frame_count, frame_of
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.pages import Page
from arcbeam.reading.files.raw import file_state, truncated
from arcbeam.reading.files.text import reading

if TYPE_CHECKING:
    from pydicom import Dataset

_PIXEL_TAGS = ("PixelData", "FloatPixelData")
#: Longer values, such as the pixels, are left in the file until they are asked for.
_READ_AT_ONCE = 256
_END_OF_JPEG = b"\xff\xd9"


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
        count, shape = frame_count(tags), (int(tags.Rows), int(tags.Columns))
        check_shape(path, (count, *shape))
        dtype = pixel_dtype(tags, as_float=name != "PixelData")
        syntax, size = tags.file_meta.TransferSyntaxUID, shape[0] * shape[1] * dtype.itemsize
        is_packed = syntax.is_compressed or syntax.is_deflated
        start = getattr(tags.get_item(name, keep_deferred=True), "value_tell", None)
        if start is not None and not is_packed and start + count * size > state.size:
            raise truncated(path)
        intensities = [Intensity.of(frame_of(tags, index)) for index in range(count)]
        # Bits above those in use may hold anything, and a sign would have to be carried into them.
        is_plain = tags.get("BitsStored", tags.BitsAllocated) == 8 * dtype.itemsize
        is_plain &= tags.get("SamplesPerPixel", 1) == 1 and not is_packed
    if not all(one.changes_nothing for one in intensities):
        # The cache may hold an earlier release's values, which knew only of rescaling.
        page = Page(path, 0, shape, np.dtype(np.float32), None, state, 0, _pixels, "intensity")
        return [page._replace(number=n) for n in range(count)]
    if not is_plain or start is None:
        dtype = dtype.newbyteorder("=")
        return [Page(path, n, shape, dtype, None, state, decode=_pixels) for n in range(count)]
    return [
        Page(path, n, shape, dtype, start + n * size, state, decode=_pixels) for n in range(count)
    ]


def _pixels(page: Page) -> np.ndarray:
    tags = dicom_tags(page.path)
    return Intensity.of(frame_of(tags, page.number)).applied(_stored_pixels(page, tags))


def _stored_pixels(page: Page, tags: "Dataset") -> np.ndarray:
    from pydicom import uid
    from pydicom.pixels import pixel_array

    syntax = tags.file_meta.TransferSyntaxUID
    if syntax in (*uid.JPEGTransferSyntaxes, *uid.JPEGLSTransferSyntaxes):
        return _from_jpeg(page, tags, is_ls=syntax in uid.JPEGLSTransferSyntaxes)
    try:
        return pixel_array(tags if syntax.is_deflated else page.path, index=page.number)
    except (RuntimeError, NotImplementedError) as error:
        raise ArcbeamError(
            f"{page.path} is stored as {syntax.name}, which could not be decoded. Try pip install "
            "pylibjpeg[all], or save it uncompressed."
        ) from error


def _from_jpeg(page: Page, tags: "Dataset", is_ls: bool) -> np.ndarray:
    """By imagecodecs, as pydicom's own decoders for these are further packages."""
    import imagecodecs
    from pydicom.encaps import get_frame

    element: Any = tags.get_item("PixelData", keep_deferred=True)
    with page.path.open("rb") as file:
        file.seek(element.value_tell)
        packed = get_frame(file, page.number, number_of_frames=frame_count(tags))
    if not packed.rstrip(b"\0\xff").endswith(_END_OF_JPEG):  # a decoder would fill in the rest
        raise truncated(page.path)
    image = (imagecodecs.jpegls_decode if is_ls else imagecodecs.jpeg_decode)(packed)
    # JPEG holds unsigned numbers, so any sign is carried up from the highest bit in use.
    unused = tags.BitsAllocated - tags.BitsStored
    image = image.astype(f"u{tags.BitsAllocated // 8}") << unused
    return image.view(f"{'ui'[tags.PixelRepresentation]}{image.itemsize}") >> unused
