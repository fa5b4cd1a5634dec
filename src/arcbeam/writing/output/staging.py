"""Outputs appear whole or not at all, and replace nothing unasked."""

import errno
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from arcbeam.errors import ArcbeamError

#: Marks a folder as arcbeam's output. No other folder is ever replaced.
MARKER = "arcbeam.json"


class OutputExistsError(ArcbeamError, FileExistsError):
    pass


class WriteError(ArcbeamError, OSError):
    pass


def check_free(path: Path, overwrite: bool) -> None:
    if not path.parent.is_dir():
        raise WriteError(f"The folder {path.parent} does not exist. Create it first.")
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return
    if not overwrite:
        raise OutputExistsError(f"{path} exists. Choose another name, or ask to overwrite it.")
    if path.is_dir() and not any((path / name).exists() for name in (MARKER, ".zgroup")):
        raise OutputExistsError(
            f"{path} is a folder that arcbeam did not write, so it is not overwritten. "
            "Choose another name."
        )


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def publish(partial: Path, path: Path) -> None:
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


@contextmanager
def writing(path: Path) -> Iterator[None]:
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


@contextmanager
def staged(path: Path, overwrite: bool) -> Iterator[Path]:
    """A name to write a file or folder under. It becomes `path` only if all goes well."""
    path = path.absolute()
    check_free(path, overwrite)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    with writing(path):
        try:
            yield partial
            check_free(path, overwrite)
            publish(partial, path)
        finally:
            remove(partial)
