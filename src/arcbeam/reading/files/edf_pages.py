"""The images and the angles in an EDF file, the ESRF data format, through fabio."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from fabio.edfimage import EdfImage

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.access import FileState, as_real_dtype, truncated_error
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.raw import Page
from arcbeam.reading.files.text import to_number

#: The names of the rotation stage among the motors, as ESRF's converter nxtomomill knows them.
_ROTATION_MOTORS = ("srot", "somega")


@contextmanager
def _frames(path: Path) -> Iterator[list[Any]]:
    """Open a file, and give its frames. Their pixels are read only on request."""
    with EdfImage() as image:
        image.read(str(path))
        if image.incomplete_file:  # fabio would fill in the missing pixels with zeros.
            raise truncated_error(path)
        yield list(image.frames())


def _header_of(frame: Any) -> dict[str, str]:
    return {key.lower(): str(value).strip().lower() for key, value in frame.header.items()}


def list_pages(path: Path, state: FileState) -> list[Page]:
    with _frames(path) as frames:
        return [_page(path, state, number, frame) for number, frame in enumerate(frames)]


def _page(path: Path, state: FileState, number: int, frame: Any) -> Page:
    *leading, rows, columns = frame.shape
    if np.prod(leading) != 1:
        raise ArcbeamError(f"{path} holds a 3D block. Save each projection as a frame of its own.")
    check_shape(path, (1, rows, columns))
    header = _header_of(frame)
    dtype = as_real_dtype(path, frame.dtype)
    page = Page(path, number, (rows, columns), dtype, None, state, decode=_decode)
    if _value_offset(header):
        return page._replace(dtype=np.result_type(dtype, np.int32))
    is_compressed = not header.get("compression", "none").startswith("no")
    if is_compressed or "edf_binaryfilename" in header:
        return page
    if frame.blobsize < rows * columns * dtype.itemsize:
        raise truncated_error(path)
    is_big_endian = header.get("byteorder", "").startswith("high")
    stored_dtype = dtype.newbyteorder(">" if is_big_endian else "<")
    return page._replace(dtype=stored_dtype, offset=frame.start)


def _value_offset(header: dict[str, str]) -> int:
    return round(to_number(header.get("datavalueoffset", "")) or 0)


def _decode(page: Page) -> np.ndarray:
    with _frames(page.path) as frames:
        frame = frames[page.number]
        image = frame.data.reshape(frame.shape[-2:]).astype(page.dtype)
        return image + _value_offset(_header_of(frame))


def read_angles(path: Path) -> list[float]:
    """Return the position of the rotation stage in each frame that has one."""
    angles = []
    with _frames(path) as frames:
        for header in map(_header_of, frames):
            names = header.get("motor_mne", "").split()
            positions = header.get("motor_pos", "").split()
            values = header | dict(zip(names, positions, strict=False))
            texts = (values[name] for name in _ROTATION_MOTORS if name in values)
            angles.append(to_number(next(texts, "")))
    return [angle for angle in angles if angle is not None]
