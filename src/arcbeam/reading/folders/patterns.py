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
from arcbeam.settings.keys import Settings


def entries_in(folder: Path) -> list[Path]:
    """Without hidden ones, such as the ._ twins that macOS leaves."""
    return sorted((p for p in folder.iterdir() if not p.name.startswith(".")), key=_naturally)


def files_in(folder: Path) -> list[Path]:
    return [path for path in entries_in(folder) if not path.is_dir()]


def _naturally(path: Path) -> list[str]:
    return [part.zfill(40) if part.isdigit() else part for part in re.split(r"(\d+)", path.name)]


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
        files = [file for file in files_in(path.parent) if fnmatch.fnmatch(file.name, path.name)]
    for is_of_kind in (is_image, is_dicom, partial(is_raw, chosen=chosen or Settings())):
        if images := list(filter(is_of_kind, files)):
            return images
    raise ArcbeamError(f"There are no images at {path}. Check the path.")


def opener_of(files: Sequence[Path]) -> str:
    """The path or pattern that opens just these, quoted for a shell and for scan.toml alike."""
    folder, names = files[0].parent, {file.name for file in files}
    if len(files) == 1:
        return f'"{files[0].as_posix()}"'
    images = [file.name for file in files_in(folder) if is_image(file) == is_image(files[0])]
    matches = {p: set(fnmatch.filter(images, p)) for p in _patterns(sorted(names))}
    best = min(matches, key=lambda p: (len(names - matches[p]), len(matches[p] - names)))
    return f'"{(folder / best).as_posix()}"'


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
