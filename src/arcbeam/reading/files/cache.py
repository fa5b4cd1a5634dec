"""Decoded images on disk, so that a compressed scan is decoded once and not once per slab.

An entry's name holds its file's size, times and inode, so a changed file is decoded anew.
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

import numpy as np
import platformdirs
from dask.utils import parse_bytes

from arcbeam.errors import ArcbeamError

_SUFFIX = ".raw"
_lock = threading.Lock()
_room: dict[tuple[Path, int], int] = {}  # bytes that this process may add before it counts again
_full: dict[tuple[Path, int, str], float] = {}  # when a scan was found to fill the cache alone
#: Counting the cache takes a look at every file, so a full one is counted only this often.
_RECOUNT_SECONDS = 60
#: Room is made, and claimed, in so many parts of the limit; other processes share the rest.
_PARTS = 20


def folder() -> Path:
    root = os.environ.get("ARCBEAM_CACHE") or platformdirs.user_cache_dir("arcbeam")
    return Path(root) / "decoded-v1"


def limit() -> int:
    given = os.environ.get("ARCBEAM_CACHE_SIZE", "20GB")
    try:
        return parse_bytes(given)
    except ValueError:
        raise ArcbeamError(
            f"ARCBEAM_CACHE_SIZE must be a size such as 20GB, not {given!r}."
        ) from None


def digest(*parts: object) -> str:
    return hashlib.sha1(repr(parts).encode(), usedforsecurity=False).hexdigest()[:20]


def entry(root: Path, scan: str, image: str) -> Path:
    return root / f"{scan}-{image}{_SUFFIX}"


def _entries() -> list[tuple[float, int, Path]]:
    found = []
    for path in folder().glob(f"*{_SUFFIX}*"):
        with contextlib.suppress(OSError):
            status = path.stat()
            found.append((status.st_mtime, status.st_size, path))
    return sorted(found)


def size() -> int:
    return sum(size for _, size, _ in _entries())


def clear() -> int:
    """Empty the cache, and return the bytes freed."""
    freed = sum(size for _, size, path in _entries() if _delete(path))
    _room.clear()
    _full.clear()
    return freed


def _delete(path: Path) -> bool:
    """Windows refuses while another process reads the entry."""
    with contextlib.suppress(PermissionError):
        path.unlink(missing_ok=True)
        return True
    return False


def store(path: Path, image: np.ndarray) -> None:
    """Keep an image if there is room. A cache that cannot be written only costs time."""
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}")
    with contextlib.suppress(OSError):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with _lock:
                if not _reserve(path, image.nbytes):
                    return
                image.tofile(partial)
                partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def _reserve(path: Path, needed: int) -> bool:
    key, scan = (path.parent, limit()), path.name.partition("-")[0]
    if _room.get(key, 0) < needed:
        if time.monotonic() - _full.get((*key, scan), -math.inf) < _RECOUNT_SECONDS:
            return False
        entries = _entries()
        used = sum(size for _, size, _ in entries)
        most = min(limit(), (used + shutil.disk_usage(path.parent).free) // 2)
        # Other scans go, oldest first. A scan that evicted itself would never get a hit.
        part = max(needed, most // _PARTS)
        for _, size, old in entries:
            if used + part <= most:
                break
            if not old.name.startswith(scan) and _delete(old):
                used -= size
        _room[key] = min(most - used, part)
    if _room[key] < needed:
        _full[*key, scan] = time.monotonic()
        return False
    _room[key] -= needed
    return True
