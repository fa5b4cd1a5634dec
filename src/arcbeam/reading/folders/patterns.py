"""Listing files by folder or by wildcard pattern, and making a pattern that selects given files."""

import fnmatch
import glob
import os
import re
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.dicom_pages import is_dicom
from arcbeam.reading.files.images import is_image, is_other_image
from arcbeam.runtime.filesystem import composed, without_system_files
from arcbeam.settings.keys import Settings


def entries_in(folder: Path) -> list[Path]:
    """Return a folder's files and readable subfolders, except for hidden and system files."""
    return [path for path in _visible_entries(folder) if not _is_unreadable_folder(path)]


def files_in(folder: Path) -> list[Path]:
    """Return a folder's files, except for hidden and system files."""
    return [path for path in entries_in(folder) if not path.is_dir()]


def unreadable_folders_in(folder: Path) -> list[Path]:
    """Return the subfolders that the user has no permission to read."""
    return list(filter(_is_unreadable_folder, _visible_entries(folder)))


def _visible_entries(folder: Path) -> list[Path]:
    entries = (path for path in without_system_files(folder) if not path.name.startswith("."))
    return sorted(entries, key=natural_sort_key)


def natural_sort_key(path: Path) -> list[str]:
    """Return a key that sorts p9 before p10."""
    name = composed(path.name)
    return [part.zfill(40) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


def _is_unreadable_folder(path: Path) -> bool:
    """Try to list a folder, because `os.access` ignores the permissions of Windows."""
    try:
        if path.is_dir():
            with os.scandir(path) as entries:
                first = next(entries, None)
                if first is not None:
                    os.lstat(first)
    except PermissionError:
        return True
    except OSError:  # It was just deleted, or it is a broken link, which its reader will report.
        pass
    return False


def is_pattern(path: Path) -> bool:
    """Return whether a path's name has wildcards, and is not the name of an existing file."""
    return bool(re.search(r"[*?\[]", path.name)) and not path.exists()


def images_at(path: Path, user_settings: Settings | None = None) -> list[Path]:
    """Return the image files that a file name, a folder or a pattern stands for.

    They are all of one kind: ordinary images if there are any, or else DICOM, or else the others.
    """
    if path.is_file():
        return [path]
    files = []
    if path.is_dir():
        files = files_in(path)
    elif path.parent.is_dir():
        pattern = composed(path.name)
        files = [f for f in files_in(path.parent) if fnmatch.fnmatch(composed(f.name), pattern)]
    is_other = partial(is_other_image, user_settings=user_settings or Settings())
    for is_of_kind in (is_image, is_dicom, is_other):
        images = list(filter(is_of_kind, files))
        if images:
            return images
    raise ArcbeamError(f"There are no images at {path}. Check the path.")


def all_images_at(value: str | Sequence[str], user_settings: Settings) -> list[Path]:
    """Return the image files of a setting that is a file, a folder, a pattern or a list of them."""
    names = [value] if isinstance(value, str) else value
    return [file for name in names for file in images_at(Path(name), user_settings)]


def pattern_for(files: Sequence[Path], prefer_digits: bool = False) -> Path:
    """Return the path or pattern that comes closest to selecting exactly these files of a folder.

    With `prefer_digits`, the pattern requires a digit where it can, so that files which are added
    later are less likely to match.
    """
    if len(files) == 1:
        return files[0]
    folder = files[0].parent
    wanted = {composed(file.name) for file in files}
    present = _names_beside(files[0])

    def cost(pattern: str) -> tuple[int, int, bool]:
        selected = set(fnmatch.filter(present, pattern))
        lacks_digit = prefer_digits and "[0-9]*" not in pattern
        return len(wanted - selected), len(selected - wanted), lacks_digit

    return folder / min(dict.fromkeys(_candidate_patterns(sorted(wanted))), key=cost)


def has_own_pattern(files: Sequence[Path]) -> bool:
    """Return whether `pattern_for` these files selects them all, and no others."""
    if len(files) == 1:
        return True
    selected = fnmatch.filter(_names_beside(files[0]), pattern_for(files).name)
    return set(selected) == {composed(file.name) for file in files}


def _names_beside(file: Path) -> list[str]:
    """Return the names of the files of the same kind in a file's folder."""
    return [composed(one.name) for one in files_in(file.parent) if is_image(one) == is_image(file)]


def quoted_pattern(files: Sequence[Path]) -> str:
    """Return `pattern_for` these files, quoted so that it works in a shell and in scan.toml."""
    return f'"{pattern_for(files).as_posix()}"'


def _candidate_patterns(names: list[str]) -> Iterator[str]:
    """Yield patterns for these names, from the simplest to the most specific."""
    prefix = os.path.commonprefix(names)  # noqa: RUF071 (it is meant to compare characters)
    reversed_ends = [name[len(prefix) :][::-1] for name in names]
    suffix = os.path.commonprefix(reversed_ends)[::-1]  # noqa: RUF071
    without_digits = (prefix.rstrip("0123456789"), suffix.lstrip("0123456789"))
    for head, tail in (without_digits, (prefix, suffix)):
        width = len(names[0]) - len(head) - len(tail)
        for middle in ("*", "[0-9]*", "*[0-9]", "[0-9]*[0-9]", "?" * width):
            yield glob.escape(head) + middle + glob.escape(tail)
    # The last pattern has a wildcard for each part of the names that varies.
    split_names = [re.split(r"(\d+)", name) for name in names]
    if len({len(parts) for parts in split_names}) == 1:
        columns = zip(*split_names, strict=True)
        yield "".join(glob.escape(parts[0]) if len(set(parts)) == 1 else "*" for parts in columns)
