"""Plain images, with no word on their geometry; and those that a scanner's file describes."""

import re
from pathlib import Path

from arcbeam.diagnostics import problems
from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.headerless import check_views
from arcbeam.reading.files.images import is_image, open_images
from arcbeam.reading.files.orienting import as_sinogram
from arcbeam.reading.files.stored_scan import Header, StoredScan
from arcbeam.reading.folders.choosing import choose
from arcbeam.reading.folders.inventory import Inventory, Series, add_images, guess_roles
from arcbeam.reading.folders.joining import join
from arcbeam.reading.folders.ordering import in_order
from arcbeam.reading.folders.patterns import files_in
from arcbeam.reading.folders.roles import Guess
from arcbeam.runtime.filesystem import composed
from arcbeam.settings.keys import Settings

#: Scanners add a view or two at the end, or up to this share, to close the turn or check drift.
_EXTRA_VIEWS, _EXTRA_SHARE = 2, 0.02


def read(path: Path, chosen: Settings) -> StoredScan:
    """One file: a stack of views, or a single image that is a sinogram."""
    images = open_images([path], chosen)
    if not is_image(path):
        check_views(path, images.shape[0], chosen)
    return StoredScan(as_sinogram(images) if images.shape[0] == 1 else images, dtype=images.dtype)


def sorted_out(files: list[Path], raw: Settings | None = None) -> Inventory:
    found = Inventory(raw=raw)
    add_images(found, filter(found.takes, files))
    guess_roles(found.series)
    return found


def _projections(folder: Path, found: Inventory) -> Series:
    series = choose(folder, found, peek=lambda _: None).series
    assert series is not None
    return series


def projections_among(files: list[Path]) -> list[Path]:
    """In order. There may be none."""
    found = sorted_out(files)
    if all(series.guess.sure for series in found.series):
        return []
    return in_order(_projections(files[0].parent, found).files).files


def series_among(files: list[Path], chosen: Settings, by_pattern: bool) -> tuple[Series, Inventory]:
    found = sorted_out(files, None if any(map(is_image, files)) else chosen)
    if by_pattern and len({series.guess.role for series in found.series}) == 1:
        for series in found.series:  # the user picked these, whatever they are called
            series.guess = Guess(None)
    found.others += (file for file in files if not found.takes(file))
    return _projections(files[0].parent, found), found


def read_files(files: list[Path], chosen: Settings) -> StoredScan:
    return join(*series_among(files, chosen, by_pattern=False), chosen, by_pattern=False)


def numbered(
    path: Path, header: Header, prefix: str, chosen: Settings, folder: Path | None = None
) -> StoredScan:
    """The images that a scanner's file describes: `prefix` and a number, in its folder."""
    folder = folder or path.parent
    files = files_in(folder)
    pattern = re.compile(re.escape(composed(prefix)) + r"_?\d+", re.IGNORECASE)
    found = sorted_out([file for file in files if pattern.fullmatch(composed(file.stem))])
    for one in found.series:
        one.guess = Guess(None)
    # The files may have been renamed.
    named = _projections(folder, found).files if found.series else projections_among(files)
    series, gaps, _ = in_order(named, chosen.order_by)
    views = header.shape[0]
    if gaps:
        raise ArcbeamError(f"{gaps[0]} is missing from {folder}. Restore it.")
    if len(series) < views and len(series) != 1:
        last = f", the last being {series[-1].name}" if series else ""
        raise ArcbeamError(
            f"{path.name} lists {views} projections, but {folder} holds {len(series)}{last}. "
            "Copy the missing images beside it."
        )
    images = open_images(series[:views], chosen)
    if images.shape != header.shape or len(series) > views + max(
        _EXTRA_VIEWS, _EXTRA_SHARE * views
    ):
        raise ArcbeamError(
            f"{path.name} describes {views} images of {header.shape[1]}×{header.shape[2]} pixels, "
            f"but {folder} holds {max(len(series), images.shape[0])} "
            f"of {images.shape[1]}×{images.shape[2]}. Do they belong to another scan? "
            + " ".join(one.message for one in problems(header.diagnostics))
        )
    used = {path, *series[:views]}
    return StoredScan(
        images,
        header.settings,
        dtype=images.dtype,
        diagnostics=header.diagnostics,
        left_out=tuple(file for file in files if file not in used),
    )
