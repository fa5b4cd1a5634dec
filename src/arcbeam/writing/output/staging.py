"""Create an output safely: write it under a temporary name, and rename it when complete.

Only one writer at a time may write an output, and it replaces only an earlier output of arcbeam.
"""

import errno
import itertools
import os
import shutil
import uuid
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from arcbeam.errors import ArcbeamError, listed, sized
from arcbeam.runtime.filesystem import (
    as_stored,
    flush_to_disk,
    is_disk,
    is_same_file,
    rename_patiently,
    without_system_files,
)
from arcbeam.writing.output.locking import locked
from arcbeam.writing.output.ownership import foreign_files, is_own_file, is_saved_scan

#: Windows cannot open a longer path, unless long paths are enabled.
_LONGEST_PATH = 259

_is_durable = ContextVar("is_durable", default=False)


@contextmanager
def durable_outputs() -> Iterator[None]:
    """Wait until each output of this block is on the disk, so that a power cut cannot damage it."""
    token = _is_durable.set(True)
    try:
        yield
    finally:
        _is_durable.reset(token)


class OutputExistsError(ArcbeamError, FileExistsError):
    """The output's name is taken by something that may not be replaced."""

    pass


class WriteError(ArcbeamError, OSError):
    """The output could not be written."""

    pass


class KeptElsewhereError(WriteError):
    """A complete output could not get its name. It is at `kept`."""

    kept: Path


@dataclass(frozen=True)
class Target:
    """The path of an output, and what the output may replace there."""

    #: The path as the user gave it, for messages.
    given: Path
    overwrite: bool = False
    #: The files and folders that the output is made from.
    inputs: Collection[Path] = ()
    #: Whether the output is a scan. A volume never replaces a saved scan.
    is_scan: bool = False
    #: Tells whether an existing file is an earlier output, which `overwrite` may replace.
    is_earlier_output: Callable[[Path], bool] = is_own_file
    #: `given`, with symbolic links resolved.
    path: Path = field(init=False)

    def __post_init__(self) -> None:
        vars(self).update(path=Path(os.path.realpath(as_stored(self.given.expanduser()))))

    def check(self) -> None:
        """Raise an error if the output may not be written at this path."""
        path = self.path
        name = self.given
        if not path.parent.is_dir():
            raise WriteError(f"The folder {path.parent} does not exist. Create it first.")
        if not path.exists():
            return
        self.check_holds_no_input(path)
        if path.is_dir() and (is_disk(path) or is_same_file(path, Path())):
            raise WriteError(f"{name} is a disk or the working folder. Name a new folder in it.")
        if path.is_dir() and not without_system_files(path):
            return
        if not self.overwrite:
            raise OutputExistsError(f"{name} exists. Choose another name, or ask to overwrite it.")
        if path.is_dir():
            self._check_folder()
        elif not path.is_file() or (path.stat().st_size and not self.is_earlier_output(path)):
            raise OutputExistsError(
                f"{name} is a file that arcbeam did not write, so it is not overwritten. "
                "Choose another name, or delete it yourself."
            )

    def check_holds_no_input(self, place: Path) -> None:
        """Raise an error if `place` is one of the inputs, or a folder that holds one."""
        real = {Path(os.path.realpath(path)) for path in self.inputs} | set(self.inputs)
        with_parents = real.union(*(path.parents for path in real))
        if any(is_same_file(path, place) for path in with_parents):
            raise OutputExistsError(
                f"{self.given} is, or holds, what this output is made from, so it is never "
                "overwritten. Choose another name."
            )

    def _check_folder(self) -> None:
        foreign = foreign_files(self.path)
        if foreign:
            raise OutputExistsError(
                f"{self.given} holds {listed([path.name for path in foreign])}, which arcbeam did "
                "not write, so it is not overwritten. Choose another name, or move them away."
            )
        if is_saved_scan(self.path) and not self.is_scan:
            raise OutputExistsError(
                f"{self.given} holds a saved scan, which a volume never replaces. "
                "Choose another name."
            )

    def has_room(self, needed: int) -> bool:
        return needed <= shutil.disk_usage(self.path.parent).free

    def check_room(self, needed: int) -> None:
        """Raise an error if the disk has fewer than `needed` free bytes."""
        free = shutil.disk_usage(self.path.parent).free
        if needed > free:
            raise WriteError(
                f"{self.given} needs {sized(needed)}, and only {sized(free)} are free there. Check "
                "the voxel size and the grid, free some space, or write elsewhere."
            )

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Check the path, and lock it against other writers."""
        self.check()
        with _explained(self.given), locked(self.path):
            yield

    @contextmanager
    def staged(self) -> Iterator[Path]:
        """Yield a temporary path for a file or a folder, and rename it to `path` on success."""
        partial = self._hidden_name("partial")
        try:
            yield partial
        except BaseException:
            remove(partial)
            raise
        self.publish(partial)

    @contextmanager
    def written(self, needed: int = 0) -> Iterator[Path]:
        """Combine `claimed` and `staged`, for an output of `needed` bytes."""
        with self.claimed(), self.staged() as partial:
            self.check_room(needed)
            yield partial

    def publish(self, complete: Path) -> None:
        """Give a complete output its name. If that fails, keep it under another, and say which."""
        if _is_durable.get():
            for path in (*complete.rglob("*"), complete):
                flush_to_disk(path)
        try:
            self.check()  # again, as hours may have passed
            self._swap_in(complete)
        except OSError as error:
            raise self._kept_elsewhere(complete, error) from error
        if _is_durable.get():
            flush_to_disk(self.path.parent)

    def _swap_in(self, complete: Path) -> None:
        """Rename the output. A folder cannot be replaced in one step, so it is moved aside."""
        path = self.path
        if not (path.is_dir() or (complete.is_dir() and path.exists())):
            rename_patiently(complete, path)
            return
        old = self._hidden_name("old")
        rename_patiently(path, old)
        try:
            rename_patiently(complete, path)
        except OSError as error:
            try:
                rename_patiently(old, path)
            except OSError:
                raise WriteError(f"The name is in use. The earlier output is at {old}.") from error
            raise
        remove(old)

    def _kept_elsewhere(self, complete: Path, cause: OSError) -> WriteError:
        """Move the output to a free name if possible, and return the error that explains this."""
        if not complete.exists():
            return WriteError(f"{self.given} or its disk was removed during the export.")
        kept = self._free_name()
        try:
            rename_patiently(complete, kept)
        except OSError:
            kept = complete
        why = str(cause)
        if not isinstance(cause, ArcbeamError):
            why = f"{cause.strerror or cause}. Is it open in another program?"
        error = KeptElsewhereError(
            f"The output is finished, and is kept as {kept}. It could not be named "
            f"{self.given}: {why}"
        )
        error.kept = kept
        return error

    def _hidden_name(self, ending: str) -> Path:
        return self.path.with_name(f".{self.path.name}.{uuid.uuid4().hex[:8]}.{ending}")

    def _free_name(self) -> Path:
        """Return an unused name with the same suffix, such as bone-2.tif for bone.tif."""
        name = self.path.name
        suffix = name[-len(".nii.gz") :] if name.lower().endswith(".nii.gz") else self.path.suffix
        stem = name.removesuffix(suffix)
        names = (self.path.with_name(f"{stem}-{n}{suffix}") for n in itertools.count(2))
        return next(one for one in names if not os.path.lexists(one))


def remove(path: Path) -> None:
    """Delete a file or a folder as far as possible. Windows cannot delete an open file."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            path.unlink()


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    """Turn an error of the system into one that names the cause and the fix."""
    try:
        yield
    except ArcbeamError:
        raise
    except OSError as error:
        raise WriteError(f"Could not write {path}: {_cause_and_fix(error)}") from error


def _cause_and_fix(error: OSError) -> str:
    cause = error.strerror or str(error)
    fix = "Check that you may write there, or write elsewhere."
    # NumPy reports a short write without an error number.
    if error.errno in (errno.ENOSPC, errno.EDQUOT) or "requested and" in str(error):
        cause = "the disk is full"
        fix = "Free some space, or write elsewhere."
    elif error.errno == errno.ENOENT and len(str(error.filename)) > _LONGEST_PATH:
        cause = "the path is too long for Windows"
        fix = "Choose a shorter name or folder."
    return f"{cause}. Nothing was replaced. {fix}"
