"""Tell a folder's projections from its flats, darks, previews and logs."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.images import SUFFIXES

_NUMBER = re.compile(r"(?:(?<=[_ ])-)?\d+(?:\.\d+)?")
_FLAT = re.compile(r"flat|white|bright|gain|open.?beam|(?<![a-z])(ff|ob|io|i0|air|ref)(?![a-z])")
_DARK = re.compile(r"dark|offset|black|(?<![a-z])(df|di|dc)(?![a-z])")
_PREVIEW = re.compile(r"preview|thumb|_rec(?![a-z])|_spr|slice|recon")


@dataclass
class Contents:
    projections: list[Path] = field(default_factory=list)
    flats: list[Path] = field(default_factory=list)
    darks: list[Path] = field(default_factory=list)
    others: list[Path] = field(default_factory=list)


def _numbers(path: Path) -> list[float]:
    return [float(number) for number in _NUMBER.findall(path.stem)]


def natural_order(paths: list[Path]) -> list[Path]:
    """So that 9 comes before 10."""
    return sorted(paths, key=lambda path: (_pattern(path), _numbers(path)))


def _pattern(path: Path) -> str:
    return (_NUMBER.sub("#", path.stem) + path.suffix).lower()


def files_in(folder: Path) -> list[Path]:
    return natural_order([p for p in folder.iterdir() if p.is_file() and p.name[0] != "."])


def is_image(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES


def is_preview(path: Path) -> bool:
    return bool(_PREVIEW.search(path.stem.lower()))


def sort_out(files: list[Path]) -> Contents:
    """The projections are the largest series of images that differ only in their numbers."""
    series = defaultdict(list)
    for path in filter(is_image, files):
        series[_pattern(path)].append(path)
    if not series:
        return Contents(others=files)

    def rank(pattern: str) -> tuple[float, int]:
        # A name counts against a series without ruling it out: the sample may be a flatworm.
        suspect = any(kind.search(pattern) for kind in (_FLAT, _DARK, _PREVIEW))
        paths = series[pattern]
        return len(paths) / (20 if suspect else 1), paths[0].stat().st_size

    main = max(series, key=rank)
    contents = Contents(projections=series[main])
    words = set(re.findall("[a-z]+", main))
    for path in files:
        if is_image(path) and _pattern(path) == main:
            continue
        # Words that the projections' names have too say nothing.
        name = re.sub("[a-z]+", lambda word: "" if word[0] in words else word[0], path.stem.lower())
        if is_image(path) and _DARK.search(name):
            contents.darks.append(path)
        elif is_image(path) and _FLAT.search(name):
            contents.flats.append(path)
        else:
            contents.others.append(path)
    for pattern, paths in series.items():
        alike = rank(pattern)[0] == rank(main)[0] and paths[0].suffix == series[main][0].suffix
        if alike and len(paths) > 1 and paths[0] in contents.others:
            raise _two_series(series[main][0], paths[0])
    return contents


def _two_series(one: Path, other: Path) -> ArcbeamError:
    return ArcbeamError(
        f"{one.parent} holds more than one series of images, such as {one.name} and {other.name}. "
        'Pick one with a pattern, such as source = "scan1_*.tif", or give each its own folder.'
    )


def missing_from(series: list[Path]) -> list[str]:
    """Names that an evenly numbered series skips."""
    numbers = np.array([_numbers(path) for path in series])
    varying = np.flatnonzero(np.ptp(numbers, axis=0)) if numbers.size else np.array([], int)
    if len(varying) == 2 and len(series) >= 8:
        last = numbers[:, varying[1]]
        restarts = np.flatnonzero(last[1:] == last[0]) + 1
        if 0 < len(restarts) <= len(series) // 16 and last[0] in (0, 1) and restarts[0] > 10:
            raise _two_series(series[0], series[restarts[0]])
    if len(varying) != 1 or (numbers[:, varying[0]] % 1).any():
        return []
    index = numbers[:, varying[0]]
    steps = np.diff(index)
    step = np.median(steps)
    if not step or (steps == step).mean() < 0.6:
        return []
    return [
        _renumbered(series[i], int(varying[0]), int(index[i] + step))
        for i in np.flatnonzero(steps >= 2 * step)
    ]


def _renumbered(path: Path, which: int, number: int) -> str:
    found = list(_NUMBER.finditer(path.stem))[which]
    return f"{path.stem[: found.start()]}{number:0{len(found[0])}}{path.name[found.end() :]}"
