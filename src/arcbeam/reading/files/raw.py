"""Rows of uncompressed images, read straight from their files.

Plain reads, unlike memory maps, leave nothing resident.
"""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from dask.base import tokenize
from numpy.typing import DTypeLike

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.text import reading
from arcbeam.scans.stack import Block, Stack, Views


class FileState(NamedTuple):
    """What changes when a file does. Archives and copies restore only its time of change."""

    path: str
    size: int
    changed: int
    touched: int
    inode: int


def file_state(path: Path) -> FileState:
    with reading(path):
        status = path.stat()
    times = status.st_mtime_ns, status.st_ctime_ns
    return FileState(str(path), status.st_size, *times, status.st_ino)


def read_rows(path: Path, offset: int, dtype: np.dtype[Any], width: int, rows: slice) -> np.ndarray:
    """Rows of the image that starts at byte `offset`."""
    out = np.empty((rows.stop - rows.start, width), dtype)
    with path.open("rb") as file:
        file.seek(offset + rows.start * width * dtype.itemsize, os.SEEK_SET)
        if file.readinto(out.view(np.uint8).data) != out.nbytes:
            raise truncated(path)
    return out


def truncated(path: Path) -> ArcbeamError:
    return ArcbeamError(f"{path} is truncated: it ends before its pixels do. Copy it again.")


def real_dtype(path: Path, dtype: DTypeLike) -> np.dtype[Any]:
    if np.dtype(dtype).kind not in "fiub":
        raise ArcbeamError(f"{path} holds values of type {dtype}, not real numbers.")
    return np.dtype(dtype)


class RawFile(Stack):
    """Images that follow each other in one file."""

    def __init__(
        self, path: Path, offset: int, dtype: DTypeLike, shape: tuple[int, int, int]
    ) -> None:
        check_shape(path, shape)
        self.path, self.offset, self.shape = path, offset, shape
        self.dtype, self.inputs = real_dtype(path, dtype), frozenset([path])
        self.image_bytes = shape[1] * shape[2] * self.dtype.itemsize
        if file_state(path).size < offset + shape[0] * self.image_bytes:
            raise truncated(path)

    def read(self, views: Views, rows: slice) -> Block:
        out = np.empty((len(views), rows.stop - rows.start, self.shape[2]), np.float32)
        with reading(self.path):
            for image, view in zip(out, views.tolist(), strict=True):
                start = self.offset + view * self.image_bytes
                image[:] = read_rows(self.path, start, self.dtype, self.shape[2], rows)
        return out

    def peak_bytes(self, views: int, rows: int) -> int:
        return self.block_bytes(views, rows) + 2 * self.block_bytes(1, rows)

    def token(self) -> str:
        return tokenize(tuple(file_state(self.path)), self.offset, self.shape, self.dtype.str)
