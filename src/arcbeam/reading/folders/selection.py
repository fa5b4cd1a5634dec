"""Selecting the scan among the image series and the array files in a folder.

`select_scan` first collects the candidates. These are the stacks, which are series of more than one
image, and the array files. Only if there are none may a single image be a sinogram. It then drops
short series and previews, and applies preferences until one candidate is left.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from arcbeam.errors import ArcbeamError, NoScanError, counted, listed
from arcbeam.reading.folders.inventory import Inventory, Series
from arcbeam.reading.folders.patterns import has_own_pattern, quoted_pattern, unreadable_folders_in
from arcbeam.reading.folders.roles import FIELD_ROLES, guess_role, suggests_projections
from arcbeam.runtime.filesystem import is_same_file
from arcbeam.scans.stack import Stack

Shape = tuple[int, int, int]
#: Opens the projections in an array file, or returns None if it holds none.
TryOpen = Callable[[Path], Stack | None]

#: Beside a longer series, a series may still be a scan if it has this many views,
_MIN_SCAN_VIEWS = 16
#: or this fraction of the longer one's views.
_MIN_SCAN_FRACTION = 0.25
#: The starts of image suffixes, from the most likely for a scan to the most likely for a preview.
_FORMATS_BY_QUALITY = (".tif", ".png", ".bmp", ".jp")


class SettingsFileInfo(NamedTuple):
    """What a scan.toml tells about its folder, even if it names no files."""

    keys: frozenset[str]  #: The keys that the file sets.
    saved_at: float  #: Its modification time.

    def is_older_than(self, files: Sequence[Path]) -> bool:
        """Return whether the last of these files was written after the scan.toml."""
        return files[-1].stat().st_mtime > self.saved_at


@dataclass(frozen=True, eq=False)
class Candidate:
    """An image series or an array file that may be the scan."""

    files: list[Path]
    shape: Shape
    names: tuple[str, ...]  #: The names of its subfolders, and then the stem of its first file.
    series: Series | None = None  #: This is None for an array file.

    @classmethod
    def from_series(cls, series: Series) -> "Candidate":
        return cls(series.files, series.shape, (*series.subfolders, series.name), series)

    @property
    def views(self) -> int:
        return self.shape[0]

    @property
    def stem(self) -> str:
        return self.names[-1]

    @property
    def is_top_level(self) -> bool:
        """Whether it is in the folder itself, and not in a subfolder."""
        return len(self.names) == 1

    @property
    def format_rank(self) -> int:
        """The position of its format in `_FORMATS_BY_QUALITY`. Lower is better."""
        suffix = self.files[0].suffix.lower()
        for rank, start in enumerate(_FORMATS_BY_QUALITY):
            if suffix.startswith(start):
                return rank
        return 0


def select_scan(
    folder: Path,
    inventory: Inventory,
    try_open: TryOpen,
    settings_file: SettingsFileInfo | None = None,
    has_scanner_file: Callable[[Path], bool] = lambda _: False,
) -> Candidate:
    """Return the one scan in a folder. Raise an error if there is none, or if there are several.

    A `settings_file` shows that the user has opened this folder as a scan before. So it breaks
    ties in favor of what was there at that time, and of what is in the folder itself.
    """
    images = _image_candidates(inventory.series)
    stacks = [candidate for candidate in images if candidate.views > 1]
    if settings_file:
        stacks = _without_later_additions(stacks, images, inventory.array_files, settings_file)
    candidates = stacks + _array_file_candidates(folder, inventory.array_files, stacks, try_open)
    if not candidates:
        candidates = _sinogram_candidates(images, inventory.series)
    if not candidates and settings_file:
        # A series such as slice_0001.tif counts as projections only if there is a scan.toml.
        ignored = [series for series in inventory.series if series.guess.role == "ignored"]
        candidates = [Candidate.from_series(series) for series in ignored if len(series.files) > 1]
    if not candidates:
        raise _no_projections_error(folder, inventory)

    most_views = max(candidate.views for candidate in candidates)
    candidates = [one for one in candidates if has_enough_views(one.views, most_views)]
    candidates = [one for one in candidates if not _is_preview_of_any(one, candidates)]
    candidates = _prefer_by_name_or_location(candidates)
    if settings_file and len(candidates) > 1:
        candidates = _prefer_longest_at_top_level(candidates)
    if len(candidates) == 1:
        return candidates[0]
    choices = [_how_to_open(one, candidates, folder, has_scanner_file) for one in candidates]
    raise ArcbeamError(
        f"{folder} holds more than one series of projections, and it is not clear which is the "
        f"scan. Open one of {listed(list(dict.fromkeys(choices)), 6)}, or name it as `source`."
    )


def _how_to_open(
    candidate: Candidate,
    candidates: list[Candidate],
    folder: Path,
    has_scanner_file: Callable[[Path], bool],
) -> str:
    """Return the subfolder or else the pattern that opens a candidate, or other advice.

    A subfolder is better, because it brings the scanner's file, the scan.toml and the flat fields.
    """
    count = counted(candidate.views, "projection")
    others = [other.files[0] for other in candidates if other is not candidate]
    subfolder = folder
    for name in candidate.names[:-1]:
        subfolder /= name
        if not any(file.is_relative_to(subfolder) for file in others):
            return f'"{subfolder.as_posix()}" ({count})'
        if has_scanner_file(subfolder):
            return f'"{subfolder.as_posix()}"'
    if has_own_pattern(candidate.files):
        return f"{quoted_pattern(candidate.files)} ({count})"
    return f"the series of {candidate.files[0].name} ({count}; first move it to its own folder)"


def has_enough_views(views: int, other_views: int) -> bool:
    """Return whether a series of `views` images may be a scan, beside one of `other_views`."""
    return views >= min(_MIN_SCAN_VIEWS, _MIN_SCAN_FRACTION * other_views)


def _image_candidates(all_series: list[Series]) -> list[Candidate]:
    """Return the series that have no other role, and are not the first file of another series."""
    first_files = {series.unnumbered for series in all_series}
    return [
        Candidate.from_series(series)
        for series in all_series
        if not series.guess.role and series not in first_files
    ]


def _without_later_additions(
    stacks: list[Candidate],
    images: list[Candidate],
    array_files: list[Path],
    settings_file: SettingsFileInfo,
) -> list[Candidate]:
    """Drop the stacks in subfolders that hold the scan's sinograms, or are newer than scan.toml.

    `images` are all image candidates, including single images. If every possible scan is newer,
    as after copying the folder, the dates are not used.
    """
    stacks = [stack for stack in stacks if not _holds_sinograms_of_any(stack, stacks)]
    most_views = max((stack.views for stack in stacks), default=0)
    scans = [stack.files for stack in stacks if has_enough_views(stack.views, most_views)]
    scans += [[path] for path in array_files if not guess_role(path.stem).role]
    scans += [one.files for one in images if one.views == 1 and suggests_projections(one.stem)]
    if all(map(settings_file.is_older_than, scans)):
        return stacks
    return [one for one in stacks if one.is_top_level or not settings_file.is_older_than(one.files)]


def _holds_sinograms_of_any(candidate: Candidate, others: list[Candidate]) -> bool:
    """Return whether a candidate is a subfolder with the sinograms of one of the `others`.

    It then has "sino" in its name, and the other's shape with the views and rows swapped.
    """
    if candidate.is_top_level or not any("sino" in name.lower() for name in candidate.names):
        return False
    views, rows, columns = candidate.shape
    return any(other.shape == (rows, views, columns) for other in others if other is not candidate)


def _array_file_candidates(
    folder: Path, paths: list[Path], stacks: list[Candidate], try_open: TryOpen
) -> list[Candidate]:
    """Return the array files that may be the scan. `stacks` are the candidates among the images."""

    def candidate_for(path: Path, shape: Shape) -> Candidate:
        return Candidate([path], shape, path.relative_to(folder).with_suffix("").parts)

    paths = [path for path in paths if not guess_role(path.stem).is_certain]
    if stacks or len(paths) > 1:
        # A file whose name may suggest a role is the scan only if nothing else can be.
        plainly_named = [path for path in paths if not guess_role(path.stem).role]
        paths = plainly_named if plainly_named or stacks else paths
    if len(paths) == 1 and not stacks:
        # The only file is not opened here, so that its reader can report what is wrong with it.
        return [candidate_for(paths[0], (1, 0, 0))]

    opened = {}
    for path in paths:
        images = try_open(path)
        if images is not None:
            opened[path] = images
    # A file that another one links to is a part of that one's scan.
    linked = {file for path, images in opened.items() for file in images.inputs - {path}}
    candidates = [
        candidate_for(path, images.shape)
        for path, images in opened.items()
        if not any(is_same_file(path, file) for file in linked)
    ]
    if not stacks:
        return candidates
    # Beside an image stack, an array of another image size is a calibration or a result.
    image_sizes = {stack.shape[1:] for stack in stacks}
    return [candidate for candidate in candidates if candidate.shape[1:] in image_sizes]


def _sinogram_candidates(singles: list[Candidate], all_series: list[Series]) -> list[Candidate]:
    """Return the single images that may be a sinogram.

    They must differ in size from the flat and dark fields. They must also be in the best format
    that is present, unless their name suggests projections.
    """
    field_sizes = {series.shape[1:] for series in all_series if series.guess.role in FIELD_ROLES}
    singles = [single for single in singles if single.shape[1:] not in field_sizes]
    best_rank = min((single.format_rank for single in singles), default=0)
    return [
        one for one in singles if one.format_rank == best_rank or suggests_projections(one.stem)
    ]


def _is_preview_of_any(candidate: Candidate, others: list[Candidate]) -> bool:
    """Return whether another candidate has the same name in a better format."""
    return any(
        candidate.format_rank > other.format_rank and candidate.stem == other.stem
        for other in others
    )


def _prefer_by_name_or_location(candidates: list[Candidate]) -> list[Candidate]:
    """Return only the candidate that its name or its location singles out, or else all of them."""
    top_level = [one for one in candidates if one.is_top_level]
    top_level_series = [one for one in top_level if len(one.files) > 1]
    named = [one for one in candidates if any(map(suggests_projections, one.names))]
    if len(named) == 1 and all(one.views < named[0].views for one in top_level_series):
        return named
    if len(top_level) == 1 and top_level[0].views >= max(one.views for one in candidates):
        return top_level
    return candidates


def _prefer_longest_at_top_level(candidates: list[Candidate]) -> list[Candidate]:
    """Return the candidates in the folder itself that have the most files, or else all of them."""
    top_level = [one for one in candidates if one.is_top_level]
    most_files = max((len(one.files) for one in top_level), default=0)
    return [one for one in top_level if len(one.files) == most_files] or candidates


def _no_projections_error(folder: Path, inventory: Inventory) -> NoScanError:
    """Return an error that says what the folder holds instead."""
    unreadable = unreadable_folders_in(folder)
    if unreadable:
        names = listed([path.name for path in unreadable])
        return NoScanError(
            f"{folder} holds no projections that you may read. Check the permissions of {names}."
        )
    role_names = {"flat": "flat fields", "dark": "dark fields", "ignored": "previews or slices"}
    contents = [role_names.get(one.guess.role or "", "single images") for one in inventory.series]
    if inventory.outputs:
        contents.append(f"arcbeam's own {listed([path.name for path in inventory.outputs], 2)}")
    if not contents:
        return NoScanError(
            f"{folder} holds no projections: no images, and no file that arcbeam reads."
        )
    message = f"{folder} holds no projections, only {', '.join(dict.fromkeys(contents))}."
    if not inventory.series:
        return NoScanError(f"{message} Open the folder of the scan.")
    longest = max(inventory.series, key=lambda series: series.shape[0])
    return NoScanError(f"{message} If these are projections, open {quoted_pattern(longest.files)}.")
