"""Finding and decoding the frames of a DICOM file. Each frame is one `Page`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.access import file_state, translate_read_errors, truncated_error
from arcbeam.reading.files.dicom_frames import IntensityTransform, frame_at, frame_count
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.raw import Page

if TYPE_CHECKING:
    from pydicom import Dataset

_PIXEL_TAGS = ("PixelData", "FloatPixelData")
#: Values of more bytes than this, such as the pixels, are read only when they are needed.
_DEFERRED_BYTES = 256
_END_OF_JPEG = b"\xff\xd9"


def is_dicom(path: Path) -> bool:
    """Recognize a DICOM file by its first bytes, because such files often have no suffix."""
    try:
        with path.open("rb") as file:
            return file.read(132)[128:] == b"DICM" and path.name.upper() != "DICOMDIR"
    except OSError:
        return False


def dicom_tags(path: Path) -> "Dataset":
    """Read a file's tags, but not yet its pixels."""
    import pydicom

    with translate_read_errors(path):
        return pydicom.dcmread(path, defer_size=_DEFERRED_BYTES)


def describes_image(tags: "Dataset") -> bool:
    return "Rows" in tags


def dicom_pages(path: Path, tags: "Dataset | None" = None) -> list[Page]:
    """Return a page for each frame. Pass the file's `tags` if they have been read already."""
    from pydicom.pixels.utils import pixel_dtype

    tags = tags or dicom_tags(path)
    state = file_state(path)
    pixel_tag = next((name for name in _PIXEL_TAGS if name in tags), None)
    if pixel_tag is None:
        if describes_image(tags):
            raise truncated_error(path)
        raise ArcbeamError(f"{path} holds no image.")
    with translate_read_errors(path):
        count = frame_count(tags)
        shape = (int(tags.Rows), int(tags.Columns))
        check_shape(path, (count, *shape))
        dtype = pixel_dtype(tags, as_float=pixel_tag != "PixelData")
        frame_bytes = shape[0] * shape[1] * dtype.itemsize
        syntax = tags.file_meta.TransferSyntaxUID
        is_compressed = syntax.is_compressed or syntax.is_deflated
        start = getattr(tags.get_item(pixel_tag, keep_deferred=True), "value_tell", None)
        if start is not None and not is_compressed and start + count * frame_bytes > state.size:
            raise truncated_error(path)
        transforms = [IntensityTransform.from_frame(frame_at(tags, n)) for n in range(count)]
        # Unused high bits may hold anything, and signed values would need sign extension.
        uses_all_bits = tags.get("BitsStored", tags.BitsAllocated) == 8 * dtype.itemsize
        is_monochrome = tags.get("SamplesPerPixel", 1) == 1

    page = Page(path, 0, shape, dtype, None, state, decode=_decode_frame)
    if not all(transform.is_identity for transform in transforms):
        # `conversion` separates these from the cached images of an earlier release, which
        # applied only the slope and the intercept.
        page = page._replace(dtype=np.dtype(np.float32), conversion="intensity")
    elif is_compressed or not uses_all_bits or not is_monochrome or start is None:
        page = page._replace(dtype=dtype.newbyteorder("="))
    else:
        return [page._replace(number=n, offset=start + n * frame_bytes) for n in range(count)]
    return [page._replace(number=n) for n in range(count)]


def _decode_frame(page: Page) -> np.ndarray:
    tags = dicom_tags(page.path)
    transform = IntensityTransform.from_frame(frame_at(tags, page.number))
    return transform.apply(_stored_pixels(page, tags))


def _stored_pixels(page: Page, tags: "Dataset") -> np.ndarray:
    from pydicom import uid
    from pydicom.pixels import pixel_array

    syntax = tags.file_meta.TransferSyntaxUID
    if syntax in (*uid.JPEGTransferSyntaxes, *uid.JPEGLSTransferSyntaxes):
        return _decode_jpeg(page, tags, is_jpeg_ls=syntax in uid.JPEGLSTransferSyntaxes)
    try:
        return pixel_array(tags if syntax.is_deflated else page.path, index=page.number)
    except (RuntimeError, NotImplementedError) as error:
        raise ArcbeamError(
            f"{page.path} is stored as {syntax.name}, which could not be decoded. Try pip install "
            "pylibjpeg[all], or save it uncompressed."
        ) from error


def _decode_jpeg(page: Page, tags: "Dataset", is_jpeg_ls: bool) -> np.ndarray:
    """Decode with imagecodecs, because pydicom's JPEG decoders need additional packages."""
    import imagecodecs
    from pydicom.encaps import get_frame

    element: Any = tags.get_item("PixelData", keep_deferred=True)
    with page.path.open("rb") as file:
        file.seek(element.value_tell)
        encoded = get_frame(file, page.number, number_of_frames=frame_count(tags))
    # The decoder would silently fill in the missing part of a truncated image.
    if not encoded.rstrip(b"\0\xff").endswith(_END_OF_JPEG):
        raise truncated_error(page.path)
    decode = imagecodecs.jpegls_decode if is_jpeg_ls else imagecodecs.jpeg_decode
    # JPEG holds unsigned numbers. Shifting left and then right extends the sign of signed pixels.
    unused_bits = tags.BitsAllocated - tags.BitsStored
    image = decode(encoded).astype(f"u{tags.BitsAllocated // 8}") << unused_bits
    kind = ("u", "i")[tags.PixelRepresentation]
    return image.view(f"{kind}{image.itemsize}") >> unused_bits
