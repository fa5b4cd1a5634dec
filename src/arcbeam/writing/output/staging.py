"""Outputs appear whole or not at all, one writer at a time, and replace only earlier outputs."""

import errno
import itertools
import os
import shutil
import uuid
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from arcbeam.errors import ArcbeamError, listed, sized
from arcbeam.runtime.filesystem import (
    as_stored,
    is_disk,
    is_same_file,
    rename_patiently,
    without_system_files,
)
from arcbeam.writing.output.locking import locked
from arcbeam.writing.output.ownership import foreign_files, is_own_file, is_saved_scan

#: Windows opens no longer path, unless long paths are switched on.
_LONGEST_PATH = 259


class OutputExistsError(ArcbeamError, FileExistsError):
    pass


class WriteError(ArcbeamError, OSError):
    pass


class KeptElsewhereError(WriteError):
    """A whole output could not get its name, and is at `kept`."""

    kept: Path


@dataclass(frozen=True)
class Target:
    """Where an output is to go, and what it may replace."""

    given: Path
    overwrite: bool = False
    #: What the output is made from.
    inputs: Collection[Path] = ()
    #: Whether the output is a scan. A volume never takes a saved scan's place.
    is_scan: bool = False
    #: Whether a file that is there already is an earlier output.
    is_earlier: Callable[[Path], bool] = is_own_file
    #: `given`, with every link followed.
    path: Path = field(init=False)

    def __post_init__(self) -> None:
        vars(self).update(path=Path(os.path.realpath(as_stored(self.given.expanduser()))))

    def check(self) -> None:
        path, name = self.path, self.given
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
        elif not path.is_file() or (path.stat().st_size and not self.is_earlier(path)):
            raise OutputExistsError(
                f"{name} is a file that arcbeam did not write, so it is not overwritten. "
                "Choose another name, or delete it yourself."
            )

    def check_holds_no_input(self, place: Path) -> None:
        real = {Path(os.path.realpath(path)) for path in self.inputs} | set(self.inputs)
        if any(is_same_file(path, place) for path in real.union(*(one.parents for one in real))):
            raise OutputExistsError(
                f"{self.given} is, or holds, what this output is made from, so it is never "
                "overwritten. Choose another name."
            )

    def _check_folder(self) -> None:
        if foreign := foreign_files(self.path):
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
        if needed > (free := shutil.disk_usage(self.path.parent).free):
            raise WriteError(
                f"{self.given} needs {sized(needed)}, and only {sized(free)} are free there. Check "
                "the voxel size and the grid, make room, or write elsewhere."
            )

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Be the only writer of this name."""
        self.check()
        with _explained(self.given), locked(self.path):
            yield

    @contextmanager
    def staged(self) -> Iterator[Path]:
        """A name to write a file or folder under. It becomes `path` only if all goes well."""
        partial = self._hidden_name("partial")
        try:
            yield partial
        except BaseException:
            remove(partial)
            raise
        self.publish(partial)

    @contextmanager
    def written(self, needed: int = 0) -> Iterator[Path]:
        """`claimed` and `staged`, for an output of so many bytes."""
        with self.claimed(), self.staged() as partial:
            self.check_room(needed)
            yield partial

    def publish(self, whole: Path) -> None:
        """Give a finished output its name, or else keep it under another and say which."""
        try:
            self.check()  # again, as hours may have passed
            self._swap_in(whole)
        except OSError as error:
            raise self._kept_elsewhere(whole, error) from error

    def _swap_in(self, whole: Path) -> None:
        path = self.path
        if not (path.is_dir() or (whole.is_dir() and path.exists())):
            rename_patiently(whole, path)
            return
        old = self._hidden_name("old")
        rename_patiently(path, old)
        try:
            rename_patiently(whole, path)
        except OSError as error:
            try:
                rename_patiently(old, path)
            except OSError:
                raise WriteError(f"The name is held. What had it is now at {old}.") from error
            raise
        remove(old)

    def _kept_elsewhere(self, whole: Path, cause: OSError) -> WriteError:
        if not whole.exists():
            return WriteError(f"{self.given} was deleted, or its disk went, as it was written.")
        kept = self._free_name()
        try:
            rename_patiently(whole, kept)
        except OSError:
            kept = whole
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
        """bone-2.tif beside bone.tif, with the suffix that tells the format."""
        name = self.path.name
        suffix = name[-len(".nii.gz") :] if name.lower().endswith(".nii.gz") else self.path.suffix
        stem = name.removesuffix(suffix)
        names = (self.path.with_name(f"{stem}-{n}{suffix}") for n in itertools.count(2))
        return next(one for one in names if not os.path.lexists(one))


def remove(path: Path) -> None:
    """As far as it can be: Windows deletes nothing that another program has open."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            path.unlink()


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except ArcbeamError:
        raise
    except OSError as error:
        raise WriteError(f"Could not write {path}: {_cause_and_fix(error)}") from error


def _cause_and_fix(error: OSError) -> str:
    cause, fix = error.strerror or str(error), "Check that you may write there, or write elsewhere."
    # NumPy reports a short write without an error number.
    if error.errno in (errno.ENOSPC, errno.EDQUOT) or "requested and" in str(error):
        cause, fix = "the disk is full", "Make room, or write elsewhere."
    elif error.errno == errno.ENOENT and len(str(error.filename)) > _LONGEST_PATH:
        cause, fix = "the path is too long for Windows", "Choose a shorter name or folder."
    return f"{cause}. Nothing was replaced. {fix}"
