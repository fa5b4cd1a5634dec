"""Outputs appear whole or not at all, one writer at a time, and replace only earlier outputs."""

import errno
import os
import shutil
import uuid
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from arcbeam.errors import ArcbeamError, listed, sized
from arcbeam.writing.output.ownership import foreign_files, is_own_file, is_saved_scan


class OutputExistsError(ArcbeamError, FileExistsError):
    pass


class WriteError(ArcbeamError, OSError):
    pass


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
        vars(self).update(path=Path(os.path.realpath(self.given.expanduser())))

    def check(self) -> None:
        path, name = self.path, self.given
        if not path.parent.is_dir():
            raise WriteError(f"The folder {path.parent} does not exist. Create it first.")
        if not path.exists():
            return
        self.check_holds_no_input(path)
        if path.is_mount() or (path.is_dir() and path.samefile(".")):
            raise WriteError(f"{name} is a disk or the working folder. Name a new folder in it.")
        if path.is_dir() and not any(path.iterdir()):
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
        for path in real.union(*(one.parents for one in real)):
            with suppress(FileNotFoundError):
                if path.samefile(place):
                    raise OutputExistsError(
                        f"{self.given} is, or holds, what this output is made from, so it is "
                        "never overwritten. Choose another name."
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
        """Be the only writer of this name. The system frees the lock if the process dies."""
        import filelock

        self.check()
        lock_file = self.path.with_name(f".{self.path.name}.lock")
        lock = filelock.FileLock(lock_file, blocking=False)
        busy = WriteError(f"Another export is writing {self.given}. Wait, or choose another name.")
        with _explained(self.given):
            try:
                lock.acquire()
            except filelock.Timeout:
                raise busy from None
            if not lock_file.exists():  # its last holder removed it as we took it
                lock.release()
                raise busy
            try:
                yield
            finally:
                # Before the release, so that it is never another writer's lock that goes.
                with suppress(OSError):
                    lock_file.unlink()
                lock.release()

    @contextmanager
    def staged(self) -> Iterator[Path]:
        """A name to write a file or folder under. It becomes `path` only if all goes well."""
        partial = self.path.with_name(f".{self.path.name}.{uuid.uuid4().hex[:8]}.partial")
        try:
            yield partial
            self.publish(partial)
        finally:
            remove(partial)

    @contextmanager
    def written(self, needed: int = 0) -> Iterator[Path]:
        """`claimed` and `staged`, for an output of so many bytes."""
        with self.claimed(), self.staged() as partial:
            self.check_room(needed)
            yield partial

    def publish(self, partial: Path) -> None:
        self.check()  # again, as hours may have passed
        path = self.path
        if not (path.is_dir() or (partial.is_dir() and path.exists())):
            partial.replace(path)
            return
        old = path.rename(path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.old"))
        try:
            partial.rename(path)
        except OSError:
            old.rename(path)
            raise
        remove(old)


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except ArcbeamError:
        raise
    except OSError as error:
        # NumPy reports a short write without an error number.
        full = error.errno in (errno.ENOSPC, errno.EDQUOT) or "requested and" in str(error)
        cause = "the disk is full" if full else error.strerror or str(error)
        raise WriteError(
            f"Could not write {path}: {cause}. Nothing was replaced. Make room, or write elsewhere."
        ) from error
