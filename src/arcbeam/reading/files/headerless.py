"""Raw binary images. Their files have no usable header, so the user states their shape and type."""

from pathlib import Path

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.access import file_state
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.raw import Page, read_whole_page
from arcbeam.settings.keys import Settings

RAW_SUFFIXES = (".raw", ".bin", ".img")
#: These files are never raw images, even if their size fits.
_TEXT_SUFFIXES = (".toml", ".txt", ".csv", ".log", ".xml", ".json", ".ini", ".md")


def is_raw(path: Path, user_settings: Settings) -> bool:
    """Return whether a file has a raw suffix, or a size that fits the stated images."""
    suffix = path.suffix.lower()
    if suffix in RAW_SUFFIXES:
        return True
    if not (user_settings.raw_shape and user_settings.raw_type) or suffix in _TEXT_SUFFIXES:
        return False
    pixel_bytes = file_state(path).size - (user_settings.raw_header or 0)
    return pixel_bytes > 0 and pixel_bytes % _image_bytes(user_settings) == 0


def _dtype(user_settings: Settings) -> np.dtype:
    """Return the type that `raw_type` names, such as "uint16" or "float32-be"."""
    name, _, big_endian = str(user_settings.raw_type).partition("-")
    return np.dtype(name).newbyteorder(">" if big_endian else "<")


def _image_bytes(user_settings: Settings) -> int:
    shape = user_settings.raw_shape
    assert shape is not None
    return shape[-2] * shape[-1] * _dtype(user_settings).itemsize


def raw_pages(path: Path, user_settings: Settings) -> list[Page]:
    """Return a page for each image in a raw file."""
    if not (user_settings.raw_shape and user_settings.raw_type):
        raise ArcbeamError(
            f"{path.name} is raw binary, so its image size and type are not known. Give raw_shape "
            "as rows and columns, raw_type such as uint16, and raw_header if there are bytes to "
            "skip."
        )
    state = file_state(path)
    shape = (user_settings.raw_shape[-2], user_settings.raw_shape[-1])
    header_bytes = user_settings.raw_header or 0
    image_bytes = _image_bytes(user_settings)
    count, remainder = divmod(state.size - header_bytes, image_bytes)
    if remainder or count < 1:
        advice = "Check"
        if state.size > image_bytes:
            likely_header = state.size % image_bytes
            advice = f"If it starts with a header, set raw_header = {likely_header}; if not, check"
        raise ArcbeamError(
            f"{path} has {state.size:,} bytes, which does not fit a header of {header_bytes:,} "
            f"bytes followed by images of {shape[0]}×{shape[1]} {user_settings.raw_type} "
            f"({image_bytes:,} bytes each). {advice} raw_shape and raw_type, and that the file is "
            "not truncated."
        )
    check_shape(path, (count, *shape))
    dtype = _dtype(user_settings)
    return [
        Page(path, n, shape, dtype, header_bytes + n * image_bytes, state, decode=read_whole_page)
        for n in range(count)
    ]


def check_raw_image_count(path: Path, count: int, user_settings: Settings) -> None:
    """Refuse a number of images that differs from the one in `raw_shape`, if that has one.

    This catches a wrong `raw_type`, which gives twice or half as many images.
    """
    shape = user_settings.raw_shape
    if shape and len(shape) == 3 and count != shape[0]:
        raise ArcbeamError(
            f"raw_shape says {shape[0]} images, but {path} holds {count} of that size "
            f"in {user_settings.raw_type}. Check raw_shape and raw_type."
        )
