"""Images that are stored as streams of an OLE compound file, such as a Zeiss ``.txrm``.

Opening such a file reads its whole file allocation table (FAT), which is slow. So the position of
each stream is found once, and its rows are then read directly from the file.
"""

from pathlib import Path
from typing import Any

import numpy as np
import olefile
from dask.base import tokenize

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.access import file_state, translate_read_errors, truncated_error
from arcbeam.scans.arrays import PrivateArray
from arcbeam.scans.stack import Block, Stack, Views

#: The start in the file and the length of each contiguous piece of a stream, in bytes.
Extents = list[tuple[int, int]]


def open_ole(path: Path) -> olefile.OleFileIO:
    """Open an OLE file. A directory with a loop is refused, because olefile would never finish."""
    ole = olefile.OleFileIO(str(path))
    visited: set[int] = set()
    pending = [ole.root]
    while pending:
        entry = pending.pop()
        if entry.sid in visited:
            ole.close()
            raise ValueError("its directory has a loop")
        visited.add(entry.sid)
        pending += entry.kids
    return ole


def ole_images(
    path: Path,
    ole: olefile.OleFileIO,
    names: list[str],
    shape: tuple[int, int],
    dtype: np.dtype[Any],
) -> Stack:
    """Open the named streams as a stack. Each stream is one image of this shape and type."""
    image_bytes = shape[0] * shape[1] * dtype.itemsize
    entries = dict(_list_streams(ole.root, ""))
    problems = unreadable_images(path, ole, names, shape, dtype)
    if problems:
        raise ArcbeamError(problems[min(problems)])
    if image_bytes < ole.minisectorcutoff:  # Small streams are packed inside another stream.
        pixels = b"".join(ole.openstream(name).read() for name in names)
        return PrivateArray(np.frombuffer(pixels, dtype).reshape(-1, *shape)).with_inputs([path])
    # The FAT gives the sector that follows each sector. A run ends where that is not the next one.
    next_sector = np.asarray(ole.fat, np.int64)
    run_ends = np.flatnonzero(next_sector != np.arange(1, len(next_sector) + 1))

    def extents_from(sector: int) -> Extents:
        extents = []
        remaining = image_bytes
        while remaining > 0:
            if sector >= len(next_sector):
                raise truncated_error(path)
            last = int(run_ends[np.searchsorted(run_ends, sector)])
            length = min((last + 1 - sector) * ole.sectorsize, remaining)
            extents.append(((sector + 1) * ole.sectorsize, length))  # The header takes one sector.
            sector = int(next_sector[last])
            remaining -= length
        return extents

    extents = [extents_from(entries[name.lower()].isectStart) for name in names]
    return _OleStack(path, extents, shape, dtype)


def unreadable_images(
    path: Path,
    ole: olefile.OleFileIO,
    names: list[str],
    shape: tuple[int, int],
    dtype: np.dtype[Any],
) -> dict[int, str]:
    """Return what is wrong with each stream that is not an image of this shape and type."""
    sizes = {name: entry.size for name, entry in _list_streams(ole.root, "")}
    return {
        index: f"In {path}, {name} is missing or is not {shape[0]}×{shape[1]} pixels of "
        f"{dtype.name}. The file may be damaged; copy it again."
        for index, name in enumerate(names)
        if sizes.get(name.lower()) != shape[0] * shape[1] * dtype.itemsize
    }


def _list_streams(storage: Any, prefix: str) -> list[tuple[str, Any]]:
    """Return the lowercase path and the directory entry of every stream below `storage`."""
    streams: list[tuple[str, Any]] = []
    for entry in storage.kids:
        name = prefix + entry.name.lower()
        if entry.kids:
            streams += _list_streams(entry, f"{name}/")
        else:
            streams.append((name, entry))
    return streams


class _OleStack(Stack):
    """Images that are read from known extents of one file."""

    def __init__(
        self, path: Path, extents: list[Extents], shape: tuple[int, int], dtype: np.dtype[Any]
    ) -> None:
        self.path = path
        self.extents = extents
        self.dtype = dtype
        self.shape = (len(extents), *shape)
        self.inputs = frozenset([path])
        self.state = file_state(path)
        if max(start + length for image in extents for start, length in image) > self.state.size:
            raise truncated_error(path)

    def read(self, views: Views, rows: slice) -> Block:
        state = file_state(self.path)
        if (state.size, state.changed) != (self.state.size, self.state.changed):
            raise ArcbeamError(f"{self.path} has changed since it was opened. Reopen it.")
        out = np.empty((len(views), rows.stop - rows.start, self.shape[2]), np.float32)
        stored = np.empty(out.shape[1:], self.dtype)
        buffer = stored.reshape(-1).view(np.uint8)
        with translate_read_errors(self.path), self.path.open("rb") as file:
            for image, view in zip(out, views.tolist(), strict=True):
                # Where the next extent starts in `buffer`. It is negative before the first row.
                position = -rows.start * stored.strides[0]
                for start, length in self.extents[view]:
                    if position + length > 0 and position < len(buffer):
                        file.seek(start + max(-position, 0))
                        file.readinto(buffer[max(position, 0) : position + length].data)
                    position += length
                image[:] = stored
        return out

    def token(self) -> str:
        return tokenize(tuple(file_state(self.path)), self.shape, self.extents[0])
