"""What the workbench remembers between sessions, in the user's own state folder.

Each scan has a JSON file of its own, which is replaced whole, so two windows never damage each
other's. None of this is essential: a file that cannot be read or written is ignored.
"""

import hashlib
import json
import os
import threading
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import platformdirs

from arcbeam.workflow.dataset import Dataset

#: The files of only this many scans are kept.
_MAX_SCANS = 500
_MAX_RECENT = 8
#: The recent scans are chosen from this many, as some may have been deleted.
_MAX_CANDIDATES = 32
#: The window waits only this long for the drives to say which scans exist.
_PATIENCE_SECONDS = 0.2
#: The key of the path that opens a scan.
_PATH = "path"


def _root() -> Path:
    return Path(os.environ.get("ARCBEAM_STATE") or platformdirs.user_state_dir("arcbeam"))


def _folder() -> Path:
    return _root() / "scans"


def _read(file: Path) -> dict[str, Any]:
    try:
        values = json.loads(file.read_text(encoding="utf-8"))
    except (OSError, ValueError, RecursionError):
        return {}
    return values if isinstance(values, dict) else {}


def _newest_first() -> list[Path]:
    """Return the files of all scans, with the one that was used last at the start."""
    times = {}
    with suppress(OSError):
        for file in _folder().glob("*.json"):
            with suppress(OSError):  # Another window may have deleted it.
                times[file] = file.stat().st_mtime_ns
    return sorted(times, key=lambda file: -times[file])


def recent_scans() -> list[Path]:
    """Return the paths that open the scans that were used last, unless they are gone."""
    paths: list[Path] = []
    for file in _newest_first():
        path = _read(file).get(_PATH)
        if isinstance(path, str) and Path(path) not in paths:
            paths.append(Path(path))
        if len(paths) == _MAX_CANDIDATES:
            break
    gone: set[Path] = set()

    def look() -> None:
        for path in paths:
            if not _exists(path):
                gone.add(path)

    # A network drive that is not connected can take a minute to answer.
    thread = threading.Thread(target=look, name="recent scans", daemon=True)
    thread.start()
    thread.join(_PATIENCE_SECONDS)
    return [path for path in paths if path not in gone][:_MAX_RECENT]


def _exists(path: Path) -> bool:
    is_pattern = not set("*?").isdisjoint(path.name)
    try:
        return (path.parent if is_pattern else path).exists()
    except OSError:  # For example, its network drive is not connected.
        return False


class Remembered:
    """JSON values by key. With no `file`, they last only as long as this object."""

    def __init__(self, file: Path | None = None) -> None:
        self._file = file
        self._values = _read(file) if file else {}

    @classmethod
    def of(cls, dataset: Dataset) -> "Remembered":
        """Return a scan's values. They are the same whichever of its paths it was opened by."""
        images = dataset.source.images
        if dataset.home is None or not images.inputs:
            return cls()
        first_file = os.path.realpath(min(map(str, images.inputs)))
        identity = ascii((first_file, dataset.source.opening.array, tuple(map(int, images.shape))))
        digest = hashlib.sha1(identity.encode(), usedforsecurity=False).hexdigest()
        return cls(_folder() / f"{digest[:20]}.json")

    @classmethod
    def named(cls, name: str) -> "Remembered":
        """Return values that belong to no scan."""
        return cls(_root() / f"{name}.json")

    def get(self, key: str, default: Any = None) -> Any:
        return self._values.get(key, default)

    def __getitem__(self, key: str) -> Any:
        return self._values[key]

    def __setitem__(self, key: str, value: Any) -> None:
        self._values[key] = json.loads(json.dumps(value))  # As it will be when it is read again.
        if self._file is not None:
            # Another window may have stored other keys meanwhile.
            _write(self._file, _read(self._file) | {key: self._values[key]})

    def add_to_recent(self, path: Path) -> None:
        """Make this the most recent scan, which `path` opens."""
        self[_PATH] = str(path)
        for file in _newest_first()[_MAX_SCANS:]:
            with suppress(OSError):
                file.unlink()


def _write(file: Path, values: dict[str, Any]) -> None:
    partial_file = file.with_suffix(f".{uuid.uuid4().hex[:8]}.partial")
    with suppress(OSError):
        file.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial_file.write_text(json.dumps(values), encoding="utf-8")
            partial_file.replace(file)
        finally:
            partial_file.unlink(missing_ok=True)
