"""Rows of uncompressed images, read straight from their files.

Plain reads, unlike memory maps, leave nothing resident.
"""

import os
from pathlib import Path
from typing import Any

import numpy as np
from dask.base import tokenize

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.text import reading
from arcbeam.scans.stack import Block, Stack, Views


def file_state(path: Path) -> tuple[str, int, int]:
    """What changes when a file does."""
    with reading(path):
        status = path.stat()
    return str(path), status.st_size, status.st_mtime_ns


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


def real_dtype(path: Path, dtype: Any) -> np.dtype[Any]:
    if np.dtype(dtype).kind not in "fiub":
        raise ArcbeamError(f"{path} holds values of type {dtype}, not real numbers.")
    return np.dtype(dtype)


class RawFile(Stack):
    """Images that follow each other in one file."""

    def __init__(self, path: Path, offset: int, dtype: Any, shape: tuple[int, int, int]) -> None:
        check_shape(path, shape)
        self.path, self.offset, self.dtype, self.shape = (
            path,
            offset,
            real_dtype(path, dtype),
            shape,
        )
        self.image_bytes = shape[1] * shape[2] * self.dtype.itemsize
        if file_state(path)[1] < offset + shape[0] * self.image_bytes:
            raise truncated(path)

    def read(self, views: Views, rows: slice) -> Block:
        out = np.empty((len(views), rows.stop - rows.start, self.shape[2]), np.float32)
        with reading(self.path):
            for image, view in zip(out, views.tolist(), strict=True):
                start = self.offset + view * self.image_bytes
                image[:] = read_rows(self.path, start, self.dtype, self.shape[2], rows)
        return out

    def token(self) -> str:
        return tokenize(file_state(self.path), self.offset, self.shape)
