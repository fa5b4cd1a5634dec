"""The disk cache of compiled kernels, which any change to this package invalidates.

Numba checks only the file that defines a kernel. But a kernel includes code and constants from
other files, so it would keep running old code after an edit or a ``git pull``.

Numba still chooses the folder: ``NUMBA_CACHE_DIR``, ``__pycache__`` or the user's cache folder.
Inside it, the kernels go into a subfolder that is named for the contents of this package. So
processes that run different versions never read each other's files.

This module extends `numba.core.caching`, which is not a public interface of Numba.
"""

import hashlib
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

_FOLDER_PREFIX = "arcbeam-"


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]


def _source_digest() -> str:
    """Return a hash of the names and contents of all source files of this package."""
    package = Path(__file__).parent
    parts = []
    for path in sorted(package.rglob("*.py")):
        # An editor's lock file may be a broken link, and a file may vanish during a checkout.
        with suppress(OSError):
            parts.append(path.relative_to(package).as_posix().encode() + b"\0" + path.read_bytes())
    return _digest(b"\0".join(parts))


_DIGEST_AT_IMPORT = _source_digest()


class KernelCache(FunctionCache):
    """Numba's cache of one function. It raises RuntimeError if no folder can be written."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        folder = Path(self.cache_path, _FOLDER_PREFIX + _DIGEST_AT_IMPORT)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _KernelFiles(folder, self._impl.filename_base, stamp)


class _KernelFiles:
    """The files of one kernel, with a separate index for each signature and processor.

    Numba numbers the variants in one shared index. Two processes that compile different variants at
    the same time can pick the same number, and one variant then gets the other's code.
    """

    def __init__(self, folder: Path, name: str, source_stamp: object) -> None:
        self._folder = folder
        self._name = name
        self._source_stamp = source_stamp

    def load(self, key: object) -> Any:
        return self._index(key).load(key)

    def save(self, key: object, data: object) -> None:
        if _source_digest() != _DIGEST_AT_IMPORT:
            return  # The sources changed while this process ran, so it may have mixed two versions.
        # A full disk, or another version that removes this folder, only costs a compilation.
        with suppress(OSError):
            self._folder.mkdir(exist_ok=True)
            self._index(key).save(key, data)
        for folder in self._folder.parent.glob(f"{_FOLDER_PREFIX}*"):
            if folder != self._folder:
                shutil.rmtree(folder, ignore_errors=True)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}-*"):
            path.unlink(missing_ok=True)

    def _index(self, key: object) -> IndexDataCacheFile:
        name = f"{self._name}-{_digest(repr(key).encode())}"
        return IndexDataCacheFile(str(self._folder), name, self._source_stamp)
