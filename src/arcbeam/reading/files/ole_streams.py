"""Images that are streams of an OLE compound file.

Opening such a file reads its whole allocation table. So each stream's place is noted once, and
its rows are then read straight from the file.
"""

from pathlib import Path
from typing import Any

import numpy as np
import olefile
from dask.base import tokenize

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.raw import file_state, truncated
from arcbeam.reading.files.text import reading
from arcbeam.scans.arrays import PrivateArray
from arcbeam.scans.stack import Block, Stack, Views

#: Where each piece of a stream starts in the file, and its length, in bytes.
Extents = list[tuple[int, int]]


def open_ole(path: Path) -> olefile.OleFileIO:
    """Refuses a directory that leads back into itself, which olefile would follow without end."""
    ole = olefile.OleFileIO(str(path))
    seen, unseen = set[int](), [ole.root]
    while unseen:
        if (entry := unseen.pop()).sid in seen:
            ole.close()
            raise ValueError("its directory has a loop")
        seen.add(entry.sid)
        unseen += entry.kids
    return ole


def ole_images(
    path: Path,
    ole: olefile.OleFileIO,
    names: list[str],
    shape: tuple[int, int],
    dtype: np.dtype[Any],
) -> Stack:
    size = shape[0] * shape[1] * dtype.itemsize
    entries = dict(_streams(ole.root, ""))
    for name in names:
        if name.lower() not in entries or entries[name.lower()].size != size:
            raise ArcbeamError(
                f"In {path}, {name} is missing or is not {shape[0]}×{shape[1]} pixels of "
                f"{dtype.name}. The file may be damaged; copy it again."
            )
    if size < ole.minisectorcutoff:  # small streams are packed into another
        pixels = b"".join(ole.openstream(name).read() for name in names)
        return PrivateArray(np.frombuffer(pixels, dtype).reshape(-1, *shape)).with_inputs([path])
    table = np.asarray(ole.fat, np.int64)
    jumps = np.flatnonzero(table != np.arange(1, len(table) + 1))

    def extents(sector: int) -> Extents:
        found, left = [], size
        while left > 0:
            if sector >= len(table):
                raise truncated(path)
            last = int(jumps[np.searchsorted(jumps, sector)])
            length = min((last + 1 - sector) * ole.sectorsize, left)
            found.append(((sector + 1) * ole.sectorsize, length))
            sector, left = int(table[last]), left - length
        return found

    places = [extents(entries[name.lower()].isectStart) for name in names]
    return _Streams(path, places, shape, dtype)


def _streams(storage: Any, prefix: str) -> list[tuple[str, Any]]:
    found = list[tuple[str, Any]]()
    for entry in storage.kids:
        name = prefix + entry.name.lower()
        found += _streams(entry, f"{name}/") if entry.kids else [(name, entry)]
    return found


class _Streams(Stack):
    def __init__(
        self, path: Path, places: list[Extents], shape: tuple[int, int], dtype: np.dtype[Any]
    ) -> None:
        self.path, self.places, self.dtype = path, places, dtype
        self.shape, self.inputs = (len(places), *shape), frozenset([path])
        self.state = file_state(path)
        if max(start + length for one in places for start, length in one) > self.state.size:
            raise truncated(path)

    def read(self, views: Views, rows: slice) -> Block:
        if file_state(self.path)[:3] != self.state[:3]:
            raise ArcbeamError(f"{self.path} has changed since it was opened. Reopen it.")
        out = np.empty((len(views), rows.stop - rows.start, self.shape[2]), np.float32)
        stored = np.empty(out.shape[1:], self.dtype)
        room = stored.reshape(-1).view(np.uint8)
        with reading(self.path), self.path.open("rb") as file:
            for image, view in zip(out, views.tolist(), strict=True):
                at = -rows.start * stored.strides[0]  # of the next piece, in `room`
                for start, length in self.places[view]:
                    if at + length > 0 and at < len(room):
                        file.seek(start + max(-at, 0))
                        file.readinto(room[max(at, 0) : at + length].data)
                    at += length
                image[:] = stored
        return out

    def token(self) -> str:
        return tokenize(tuple(file_state(self.path)), self.shape, self.places[0])
