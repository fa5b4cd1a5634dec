"""Raw binary images, whose shape and type the user states."""

from pathlib import Path

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.pages import Page
from arcbeam.reading.files.raw import file_state, read_rows
from arcbeam.settings.keys import Settings

RAW_SUFFIXES = (".raw", ".bin", ".img")
#: Never raw images, even if their size fits.
_TEXT_SUFFIXES = (".toml", ".txt", ".csv", ".log", ".xml", ".json", ".ini", ".md")


def is_raw(path: Path, chosen: Settings) -> bool:
    """By its suffix, or because its size fits the stated images."""
    if path.suffix.lower() in RAW_SUFFIXES:
        return True
    if not (chosen.raw_shape and chosen.raw_type) or path.suffix.lower() in _TEXT_SUFFIXES:
        return False
    pixels = file_state(path).size - (chosen.raw_header or 0)
    return pixels > 0 and pixels % _image_bytes(chosen) == 0


def _dtype(chosen: Settings) -> np.dtype:
    name, _, order = str(chosen.raw_type).partition("-")
    return np.dtype(name).newbyteorder(">" if order else "<")


def _image_bytes(chosen: Settings) -> int:
    assert chosen.raw_shape is not None
    return chosen.raw_shape[-2] * chosen.raw_shape[-1] * _dtype(chosen).itemsize


def raw_pages(path: Path, chosen: Settings) -> list[Page]:
    if not (chosen.raw_shape and chosen.raw_type):
        raise ArcbeamError(
            f"{path.name} is raw binary, which does not say what it holds. Give raw_shape as rows "
            "and columns, raw_type such as uint16, and raw_header if there are bytes to skip."
        )
    state, shape = file_state(path), (chosen.raw_shape[-2], chosen.raw_shape[-1])
    header, size = chosen.raw_header or 0, _image_bytes(chosen)
    count, rest = divmod(state.size - header, size)
    if rest or count < 1:
        skip = f"If it starts with a header, set raw_header = {state.size % size}; if not, check"
        raise ArcbeamError(
            f"{path} has {state.size:,} bytes, which are not {header:,} of header and whole images "
            f"of {shape[0]}×{shape[1]} {chosen.raw_type}, {size:,} each. "
            f"{skip if state.size > size else 'Check'} raw_shape and raw_type, and that the file "
            "is not truncated."
        )
    check_shape(path, (count, *shape))
    return [
        Page(path, n, shape, _dtype(chosen), header + n * size, state, decode=_pixels)
        for n in range(count)
    ]


def _pixels(page: Page) -> np.ndarray:
    return read_rows(
        page.path, page.offset or 0, page.dtype, page.shape[1], slice(0, page.shape[0])
    )


def check_views(path: Path, views: int, chosen: Settings) -> None:
    """A stated number of views catches a wrong type, which gives twice or half as many."""
    if chosen.raw_shape and len(chosen.raw_shape) == 3 and views != chosen.raw_shape[0]:
        raise ArcbeamError(
            f"raw_shape says {chosen.raw_shape[0]} images, but {path} holds {views} of that size "
            f"in {chosen.raw_type}. Check raw_shape and raw_type."
        )
