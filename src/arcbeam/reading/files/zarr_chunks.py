"""Noticing that a Zarr array has lost the file of a chunk.

Zarr stores no file for a chunk that holds only the fill value, and so it reads a lost chunk as
such a chunk. The two differ at their borders: empty chunks touch other empty pixels.
"""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from arcbeam.checks.thresholds import MOST
from arcbeam.diagnostics import Diagnostic, warning
from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.access import translate_read_errors

#: The path of a chunk's file within its array, such as 3.0.1 or c/3/0/1.
_CHUNK_KEY = re.compile(r"(c[./])?\d+([./]\d+)*")
#: At most this number of borders is read, as an array without noise may have very many.
_MAX_BORDERS = 16

Position = tuple[int, ...]


def lost_chunk_warnings(folder: Path, array: Any) -> list[Diagnostic]:
    """Return a warning if the array in this folder lacks a chunk that cannot have been empty."""
    borders = list(islice(_borders_of_absent_chunks(folder, array), _MAX_BORDERS))
    if not borders or not all(_holds_data(folder, array, region) for _, region in borders):
        return []
    position, _ = borders[0]
    text = (
        f"The chunk {folder / array.metadata.encode_chunk_key(position)} is missing, so its pixels "
        f"are read as {array.fill_value or 0}. Unless they were blank, copy the data again."
    )
    return [warning("files.chunk-missing", text)]


def _stored_chunks(folder: Path, dimensions: int) -> set[Position]:
    keys = (file.relative_to(folder).as_posix() for file in folder.rglob("*") if file.is_file())
    numbers = (re.findall(r"\d+", key) for key in keys if _CHUNK_KEY.fullmatch(key))
    return {tuple(map(int, position)) for position in numbers if len(position) == dimensions}


def _borders_of_absent_chunks(
    folder: Path, array: Any
) -> Iterator[tuple[Position, tuple[slice, ...]]]:
    """Yield each absent chunk that touches a stored one, and the stored pixels that it touches."""
    sizes = array.shards or array.chunks
    stored = _stored_chunks(folder, array.ndim)
    for position in sorted(stored):
        starts = [index * size for index, size in zip(position, sizes, strict=True)]
        chunk = [slice(start, start + size) for start, size in zip(starts, sizes, strict=True)]
        for axis, part in enumerate(chunk):
            for step, edge in ((-1, part.start), (1, part.stop - 1)):
                neighbor = (*position[:axis], position[axis] + step, *position[axis + 1 :])
                if 0 <= edge + step < array.shape[axis] and neighbor not in stored:
                    yield neighbor, (*chunk[:axis], slice(edge, edge + 1), *chunk[axis + 1 :])


def _holds_data(folder: Path, array: Any, region: tuple[slice, ...]) -> bool:
    """Return whether most values in a region differ from the fill value."""
    try:
        with translate_read_errors(folder):
            values = array[region]
    except ArcbeamError:  # A damaged chunk gets its own error when it is used.
        return False
    is_empty = np.isclose(values, array.fill_value or 0, rtol=0, atol=0, equal_nan=True)
    return bool(np.count_nonzero(~is_empty) > MOST * is_empty.size)
