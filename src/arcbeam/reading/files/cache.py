"""The disk cache of decoded images, so that a compressed scan is not decoded again for each slab.

An entry's name is a hash of its source file's size, times and inode. A file that has changed
therefore gets a new entry.
"""

import contextlib
import hashlib
import math
import os
import shutil
import threading
import time
import uuid
from pathlib import Path
from typing import NamedTuple

import numpy as np
import platformdirs
from dask.utils import parse_bytes

from arcbeam.errors import ArcbeamError

_SUFFIX = ".raw"
#: Measuring the cache needs the size of every entry, so a full cache is measured only this often.
_REMEASURE_SECONDS = 60
#: A process reserves one of this many portions of the limit at a time, to leave space for others.
_PORTIONS = 20


def folder() -> Path:
    """Return the folder that holds the cache."""
    root = os.environ.get("ARCBEAM_CACHE") or platformdirs.user_cache_dir("arcbeam")
    return Path(root) / "decoded-v1"


def limit() -> int:
    """Return the largest size of the cache, in bytes."""
    given = os.environ.get("ARCBEAM_CACHE_SIZE", "20GB")
    try:
        return parse_bytes(given)
    except ValueError:
        raise ArcbeamError(
            f"ARCBEAM_CACHE_SIZE must be a size such as 20GB, not {given!r}."
        ) from None


def digest(*parts: object) -> str:
    """Return a short hash of the parts' ``repr``."""
    return hashlib.sha1(repr(parts).encode(), usedforsecurity=False).hexdigest()[:20]


def entry_path(scan_digest: str, image_digest: str) -> Path:
    """Return the file in which one image of one scan is cached."""
    return folder() / f"{scan_digest}-{image_digest}{_SUFFIX}"


class _Entry(NamedTuple):
    modified: float
    size: int
    path: Path


def _entries() -> list[_Entry]:
    """Return all entries, with the oldest first."""
    entries = []
    for path in folder().glob(f"*{_SUFFIX}*"):
        with contextlib.suppress(OSError):
            status = path.stat()
            entries.append(_Entry(status.st_mtime, status.st_size, path))
    return sorted(entries)


def size() -> int:
    """Return the number of bytes in the cache."""
    return sum(entry.size for entry in _entries())


def clear() -> int:
    """Empty the cache, and return the number of bytes freed."""
    freed = sum(entry.size for entry in _entries() if _delete(entry.path))
    _reservations.clear()
    return freed


def _delete(path: Path) -> bool:
    """Delete an entry, and return whether that worked. Windows refuses while it is being read."""
    with contextlib.suppress(PermissionError):
        path.unlink(missing_ok=True)
        return True
    return False


def store(path: Path, image: np.ndarray) -> None:
    """Cache an image if there is space. Failures are ignored, because they only cost time."""
    temporary = path.with_name(f"{path.name}.{uuid.uuid4().hex}")
    with contextlib.suppress(OSError):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with _reservations.lock:
                if not _reservations.take(path, image.nbytes):
                    return
                image.tofile(temporary)
                temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)


class _Reservations:
    """The space that this process may fill before it has to measure the cache again."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        #: The reserved bytes, by the cache's folder and limit.
        self._bytes: dict[tuple[Path, int], int] = {}
        #: When a scan was found to fill the whole cache, by folder, limit and scan.
        self._full_since: dict[tuple[Path, int, str], float] = {}

    def clear(self) -> None:
        self._bytes.clear()
        self._full_since.clear()

    def take(self, path: Path, needed: int) -> bool:
        """Take `needed` bytes for the entry at `path`, and return whether there was space."""
        key = (path.parent, limit())
        scan_digest = path.name.partition("-")[0]
        if self._bytes.get(key, 0) < needed:
            full_since = self._full_since.get((*key, scan_digest), -math.inf)
            if time.monotonic() - full_since < _REMEASURE_SECONDS:
                return False
            self._bytes[key] = _make_space(path.parent, scan_digest, needed)
        if self._bytes[key] < needed:
            self._full_since[*key, scan_digest] = time.monotonic()
            return False
        self._bytes[key] -= needed
        return True


def _make_space(root: Path, scan_digest: str, needed: int) -> int:
    """Evict the oldest entries of other scans, and return the number of bytes to reserve.

    A scan never evicts its own entries. If it were larger than the cache, every entry would be
    evicted before it was read again.
    """
    entries = _entries()
    used = sum(entry.size for entry in entries)
    capacity = min(limit(), (used + shutil.disk_usage(root).free) // 2)
    portion = max(needed, capacity // _PORTIONS)
    for entry in entries:
        if used + portion <= capacity:
            break
        if not entry.path.name.startswith(scan_digest) and _delete(entry.path):
            used -= entry.size
    return min(capacity - used, portion)


# This belongs to the process and not to a scan, because all scans share the cache and its limit.
# It holds only counts of bytes, and no result depends on it.
_reservations = _Reservations()
