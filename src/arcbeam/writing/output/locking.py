"""One writer at a time for each name."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from arcbeam.errors import ArcbeamError

#: What a file system answers if it has no locks, such as NFS without its lock service.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)


class BusyError(ArcbeamError, OSError):
    pass


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """The system frees the lock if the process dies."""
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
    if not file.exists():  # its last holder removed it as we took it
        lock.release()
        raise busy
    try:
        yield
    finally:
        # Before the release, so that it is never another writer's lock that goes.
        is_gone = _delete(file)
        lock.release()
        if not is_gone:  # Windows deletes no open file, and so no other writer's either
            _delete(file)


@contextmanager
def _claimed_by_a_file(path: Path) -> Iterator[None]:
    """The file names its process, so a dead one's claim is seen through, on the same machine."""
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
    with suppress(OSError):
        file.unlink()
        return True
    return False
