"""Files by folder or by pattern, and the pattern that picks given files."""

import fnmatch
import glob
import os
import re
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.dicom_pages import is_dicom
from arcbeam.reading.files.headerless import is_raw
from arcbeam.reading.files.images import is_image
from arcbeam.runtime.filesystem import composed, without_system_files
from arcbeam.settings.keys import Settings


def entries_in(folder: Path) -> list[Path]:
    """Without hidden ones, the system's own, and folders that may not be read."""
    return [path for path in _visible_in(folder) if not _is_closed(path)]


def closed_folders_in(folder: Path) -> list[Path]:
    return list(filter(_is_closed, _visible_in(folder)))


def _visible_in(folder: Path) -> list[Path]:
    names = (path for path in without_system_files(folder) if not path.name.startswith("."))
    return sorted(names, key=_naturally)


def _is_closed(path: Path) -> bool:
    """By trying, as `os.access` knows nothing of Windows's permissions."""
    try:
        if path.is_dir():
            with os.scandir(path) as entries:
                if (first := next(entries, None)) is not None:
                    os.lstat(first)
    except PermissionError:
        return True
    except OSError:  # it went meanwhile, or is a broken link, which its reader will say
        pass
    return False


def files_in(folder: Path) -> list[Path]:
    return [path for path in entries_in(folder) if not path.is_dir()]


def _naturally(path: Path) -> list[str]:
    name = composed(path.name)
    return [part.zfill(40) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


def is_pattern(path: Path) -> bool:
    return bool(re.search(r"[*?\[]", path.name)) and not path.exists()


def matching(path: Path, chosen: Settings | None = None) -> list[Path]:
    """The images in a file, a folder or a pattern. They are of one kind."""
    if path.is_file():
        return [path]
    files = []
    if path.is_dir():
        files = files_in(path)
    elif path.parent.is_dir():
        files = [file for file in files_in(path.parent) if _fits(file.name, path.name)]
    for is_of_kind in (is_image, is_dicom, partial(is_raw, chosen=chosen or Settings())):
        if images := list(filter(is_of_kind, files)):
            return images
    raise ArcbeamError(f"There are no images at {path}. Check the path.")


def _fits(name: str, pattern: str) -> bool:
    return fnmatch.fnmatch(composed(name), composed(pattern))


def all_matching(named: str | Sequence[str], chosen: Settings) -> list[Path]:
    """The images of a key that takes one file, folder or pattern, or a list of them."""
    names = [named] if isinstance(named, str) else named
    return [file for name in names for file in matching(Path(name), chosen)]


def pattern_of(files: Sequence[Path], lasting: bool = False) -> Path:
    """The path or pattern that comes nearest to picking just these files of one folder.

    A `lasting` one asks for a digit, so that files which come later are less likely to match.
    """
    folder, names = files[0].parent, {composed(file.name) for file in files}
    if len(files) == 1:
        return files[0]
    images = [composed(f.name) for f in files_in(folder) if is_image(f) == is_image(files[0])]
    matches = {p: set(fnmatch.filter(images, p)) for p in _patterns(sorted(names))}

    def faults(pattern: str) -> tuple[int, int, bool]:
        picked = matches[pattern]
        return len(names - picked), len(picked - names), lasting and "[0-9]*" not in pattern

    return folder / min(matches, key=faults)


def opener_of(files: Sequence[Path]) -> str:
    """`pattern_of`, quoted for a shell and for scan.toml alike."""
    return f'"{pattern_of(files).as_posix()}"'


def _patterns(names: list[str]) -> Iterator[str]:
    """From the plainest to the narrowest."""
    start = os.path.commonprefix(names)  # noqa: RUF071 (letter by letter is what is meant)
    end = os.path.commonprefix([name[len(start) :][::-1] for name in names])[::-1]  # noqa: RUF071
    for head, tail in ((start.rstrip("0123456789"), end.lstrip("0123456789")), (start, end)):
        width = len(names[0]) - len(head) - len(tail)
        for middle in ("*", "[0-9]*", "*[0-9]", "[0-9]*[0-9]", "?" * width):
            yield glob.escape(head) + middle + glob.escape(tail)
    parts = [re.split(r"(\d+)", name) for name in names]
    if len({len(one) for one in parts}) == 1:
        columns = zip(*parts, strict=True)
        yield "".join(glob.escape(one[0]) if len(set(one)) == 1 else "*" for one in columns)
