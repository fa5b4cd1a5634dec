"""File locks, which let only one export at a time write each output."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from arcbeam.errors import ArcbeamError

#: The errors of a file system that has no locks, such as NFS without its lock service.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)


class BusyError(ArcbeamError, OSError):
    """Another export is writing this output."""

    pass


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the lock of the output `path`. The system frees it if the process dies."""
    import filelock

    file = path.with_name(f".{path.name}.lock")
    lock = filelock.FileLock(file, blocking=False, fallback_to_soft=False)
    busy = BusyError(f"Another export is writing {path}. Wait, or choose another name.")
    try:
        lock.acquire()
    except filelock.Timeout:
        raise busy from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
    if not lock.is_locked:
        _delete(file)
        with _claimed_by_a_file(path):
            yield
        return
    if not file.exists():  # the last holder deleted the file just as we locked it
        lock.release()
        raise busy
    try:
        yield
    finally:
        # Delete before releasing, so that we never delete a lock that another writer holds.
        is_gone = _delete(file)
        lock.release()
        if not is_gone:  # Windows cannot delete an open file, so there it is safe afterward
            _delete(file)


@contextmanager
def _claimed_by_a_file(path: Path) -> Iterator[None]:
    """Lock an output by creating a file, on a file system that has no locks.

    The file names its process. So another export on the same machine can clear it if that process
    has died.
    """
    import filelock

    file = path.with_name(f".{path.name}.claim")
    lock = filelock.SoftFileLock(file)
    try:
        lock.acquire(timeout=0.2)  # one try clears a dead process's claim, and the next takes it
    except filelock.Timeout:
        raise BusyError(
            f"Another export is writing {path}. Wait, or choose another name. If that export was "
            f"killed, delete {file}."
        ) from None
    try:
        yield
    finally:
        lock.release()


def _delete(file: Path) -> bool:
    """Try to delete a file, and return whether that worked."""
    with suppress(OSError):
        file.unlink()
        return True
    return False
