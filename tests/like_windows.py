"""Emulate Windows's rules for files in a Linux process, for ``pytest --like-windows``.

The emulation has limits. It cannot see the files that other processes have open, and file names
stay case-sensitive.
"""

import builtins
import errno
import functools
import io
import os
import pathlib
import sys

_LONGEST_PATH = 259
#: The limit on open files. This is that of macOS, which is lower than that of Windows.
_OPEN_FILES = 256


def impose(patch):
    """Apply the rules through `patch`, which is a `pytest.MonkeyPatch`."""
    import resource

    resource.setrlimit(
        resource.RLIMIT_NOFILE, (_OPEN_FILES, resource.getrlimit(resource.RLIMIT_NOFILE)[1])
    )
    if sys.version_info < (3, 12):
        patch.setattr(pathlib.PosixPath, "is_mount", pathlib.WindowsPath.is_mount)
    patch.setattr(os, "symlink", _no_symlink)
    patch.setattr(os, "rename", _moving(os.replace, may_replace=False))
    patch.setattr(os, "replace", _moving(os.replace, may_replace=True))
    for name in ("unlink", "remove"):
        patch.setattr(os, name, _deleting(getattr(os, name)))
    opening = _opening(io.open)
    for module in (io, builtins):
        patch.setattr(module, "open", opening)


def _no_symlink(*_, **__):
    raise OSError(errno.EPERM, "A required privilege is not held by the client")


def _refuse_if_open(path):
    """Raise if a file, or any file in a folder, is open. A memory map keeps its file open."""
    real = pathlib.Path(os.path.realpath(os.fsdecode(path)))
    for descriptor in pathlib.Path("/proc/self/fd").iterdir():
        try:
            held = descriptor.readlink()
        except OSError:  # closed meanwhile
            continue
        if held.is_relative_to(real):
            raise PermissionError(errno.EACCES, "The file is being used by another process", path)


def _moving(move, may_replace):
    def moved(source, target, **more):
        _refuse_if_open(source)
        _refuse_if_open(target)
        if os.path.lexists(target) and not may_replace:
            raise FileExistsError(errno.EEXIST, "The file already exists", target)
        if pathlib.Path(os.fsdecode(target)).is_dir():
            raise PermissionError(errno.EACCES, "Access is denied", target)
        move(source, target, **more)

    return moved


def _deleting(delete):
    def deleted(path, *, dir_fd=None):
        _refuse_if_open(path if dir_fd is None else f"/proc/self/fd/{dir_fd}/{path}")
        delete(path, dir_fd=dir_fd)

    return deleted


def _opening(open_file):
    """Return an `open` with Windows's limit on paths, default encoding and line ends."""

    @functools.wraps(open_file)
    def opened(
        file, mode="r", buffering=-1, encoding=None, errors=None, newline=None, *rest, **more
    ):
        if not isinstance(file, int) and len(os.path.realpath(file)) > _LONGEST_PATH:
            raise FileNotFoundError(errno.ENOENT, "No such file or directory", file)
        if "b" not in mode:
            encoding = "cp1252" if encoding in (None, "locale") else encoding
            newline = "\r\n" if newline is None and "r" not in mode else newline
        return open_file(file, mode, buffering, encoding, errors, newline, *rest, **more)

    return opened
