"""What every access to a file needs: clear errors, and a way to notice that the file changed."""

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from arcbeam.errors import ArcbeamError, ArcbeamWarning, Cancelled

#: A decoder's own message is shortened to one line of this many characters.
_MAX_CAUSE_LENGTH = 200


@contextmanager
def translate_read_errors(path: Path) -> Iterator[None]:
    """Turn any exception inside the block into an `ArcbeamError` that names the file.

    It catches every type, because decoders raise many different ones for a damaged file.
    """
    try:
        yield
    except (ArcbeamError, ArcbeamWarning, Cancelled):
        raise
    except FileNotFoundError:
        raise ArcbeamError(f"{path} is missing. Restore it, or correct the path.") from None
    except PermissionError as error:
        raise ArcbeamError(
            f"{error.filename or path} may not be read. Check its permissions, and that no other "
            "program has locked it."
        ) from error
    except Exception as error:
        cause = textwrap.shorten(str(error), _MAX_CAUSE_LENGTH) or type(error).__name__
        raise ArcbeamError(
            f"Could not read {path}: {cause}. It may be truncated or damaged; copy it again from "
            "the original."
        ) from error


def truncated_error(path: Path) -> ArcbeamError:
    return ArcbeamError(f"{path} is truncated: some of its pixels are missing. Copy it again.")


def as_real_dtype(path: Path, dtype: DTypeLike) -> np.dtype[Any]:
    """Return a file's data type, or refuse the file if its values are not real numbers."""
    if np.dtype(dtype).kind not in "fiub":
        raise ArcbeamError(f"{path} holds values of type {dtype}, not real numbers.")
    return np.dtype(dtype)


class FileState(NamedTuple):
    """The metadata that show whether a file has changed.

    The modification time is not enough, because archives and copying tools restore it.

    Do not rename this class or its fields. Its ``repr`` is hashed into the names of cached images
    and into the fingerprints of unfinished exports.
    """

    path: str
    size: int
    changed: int  #: The modification time, in ns.
    touched: int  #: The time of the last change of status (ctime), in ns.
    inode: int


def file_state(path: Path) -> FileState:
    with translate_read_errors(path):
        status = path.stat()
    return FileState(
        str(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino
    )
