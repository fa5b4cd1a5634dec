"""Where an image lies in its file, and reading uncompressed rows directly from there.

The rows are read with ordinary file reads. A memory map would keep them in resident memory.
"""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from dask.base import tokenize
from numpy.typing import DTypeLike

from arcbeam.reading.files.access import (
    FileState,
    as_real_dtype,
    file_state,
    translate_read_errors,
    truncated_error,
)
from arcbeam.reading.files.limits import check_shape
from arcbeam.scans.stack import Block, Stack, Views

#: The `conversion` of a page whose whole numbers are scaled to floats.
SCALED_COUNTS = "scaled counts"


class Page(NamedTuple):
    """One 2D image in a file, as the file's header describes it."""

    path: Path
    number: int  #: Its index in the file.
    shape: tuple[int, int]
    dtype: np.dtype[Any]
    offset: int | None  #: The byte at which its pixels start, or None if they need decoding.
    state: FileState  #: The state of the file when the offsets were found.
    tags_offset: int = 0  #: The byte at which the tags of a TIFF page start.
    #: Reads its pixels. It is None for TIFF, PNG, JPEG and BMP, which have a default decoder.
    decode: Callable[["Page"], np.ndarray] | None = None
    #: A name for what `decode` does to the stored values. It is part of the key in the disk cache.
    conversion: str = ""


def read_rows(path: Path, offset: int, dtype: np.dtype[Any], width: int, rows: slice) -> np.ndarray:
    """Read some rows of the uncompressed image that starts at byte `offset`."""
    out = np.empty((rows.stop - rows.start, width), dtype)
    with path.open("rb") as file:
        file.seek(offset + rows.start * width * dtype.itemsize, os.SEEK_SET)
        if file.readinto(out.view(np.uint8).data) != out.nbytes:
            raise truncated_error(path)
    return out


def read_whole_page(page: Page) -> np.ndarray:
    """Read an uncompressed page. It serves as that page's `decode`."""
    rows, columns = page.shape
    return read_rows(page.path, page.offset or 0, page.dtype, columns, slice(0, rows))


class RawFile(Stack):
    """Uncompressed images that are stored one after another in one file, from byte `offset`.

    A file that `may_be_truncated` opens if most of its images are there.
    """

    def __init__(
        self,
        path: Path,
        offset: int,
        dtype: DTypeLike,
        shape: tuple[int, int, int],
        may_be_truncated: bool = False,
    ) -> None:
        check_shape(path, shape)
        self.path = path
        self.offset = offset
        self.shape = shape
        self.dtype = as_real_dtype(path, dtype)
        self.inputs = frozenset([path])
        self.image_bytes = shape[1] * shape[2] * self.dtype.itemsize
        present = (file_state(path).size - offset) // self.image_bytes
        if present < shape[0] and not (may_be_truncated and 2 * present > shape[0]):
            raise truncated_error(path)
        #: Why each image beyond the end of the file cannot be read.
        self.unreadable = dict.fromkeys(range(present, shape[0]), str(truncated_error(path)))

    def read(self, views: Views, rows: slice) -> Block:
        out = np.empty((len(views), rows.stop - rows.start, self.shape[2]), np.float32)
        with translate_read_errors(self.path):
            for image, view in zip(out, views.tolist(), strict=True):
                start = self.offset + view * self.image_bytes
                image[:] = read_rows(self.path, start, self.dtype, self.shape[2], rows)
        return out

    def peak_bytes(self, views: int, rows: int) -> int:
        return self.block_bytes(views, rows) + 2 * self.block_bytes(1, rows)

    def token(self) -> str:
        return tokenize(tuple(file_state(self.path)), self.offset, self.shape, self.dtype.str)
