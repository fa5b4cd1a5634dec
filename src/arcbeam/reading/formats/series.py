"""Image files without geometry, and the numbered images that a scanner's file describes."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from arcbeam.diagnostics import note, problems
from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.headerless import check_raw_image_count
from arcbeam.reading.files.images import is_image
from arcbeam.reading.files.lost_images import FileOrLoss, open_projections
from arcbeam.reading.files.orientation import as_sinogram
from arcbeam.reading.files.stored_scan import Header, StoredScan
from arcbeam.reading.folders.assembly import assemble_scan
from arcbeam.reading.folders.file_order import OrderedFiles, order_files
from arcbeam.reading.folders.inventory import Inventory, Series, inventory_of_images
from arcbeam.reading.folders.patterns import files_in
from arcbeam.reading.folders.roles import NO_ROLE
from arcbeam.reading.folders.selection import select_scan
from arcbeam.runtime.filesystem import composed
from arcbeam.scans.stack import Stack, ViewSubset
from arcbeam.settings.keys import Settings

# Scanners take extra images at the end, to complete the turn or to check for drift. The larger of
# this number and this fraction of the projections is accepted.
_MAX_EXTRA_IMAGES = 2
_MAX_EXTRA_FRACTION = 0.02


def read(path: Path, user_settings: Settings) -> StoredScan:
    """Read one file, which is a stack of projections or a single image of a sinogram."""
    images, unreadable = open_projections([path], user_settings)
    if not is_image(path):
        check_raw_image_count(path, images.shape[0], user_settings)
    stack = as_sinogram(images) if images.shape[0] == 1 else images
    return StoredScan(stack, dtype=images.dtype, unreadable=unreadable)


def read_files(files: list[Path], user_settings: Settings) -> StoredScan:
    """Read the scan among these files of one folder, with its flat and dark fields."""
    series, inventory = select_series(files, user_settings, from_pattern=False)
    return assemble_scan(series, inventory, user_settings, from_pattern=False)


def select_series(
    files: list[Path], user_settings: Settings, from_pattern: bool
) -> tuple[Series, Inventory]:
    """Return the series of projections among these files, and the inventory of all of them.

    `from_pattern` means that the user selected the files.
    """
    raw_settings = None if any(map(is_image, files)) else user_settings
    inventory = inventory_of_images(files, raw_settings)
    if from_pattern and len({series.guess.role for series in inventory.series}) == 1:
        _ignore_roles(inventory)
    inventory.others += (file for file in files if not inventory.counts_as_image(file))
    return _projection_series(files[0].parent, inventory), inventory


def projection_files(files: list[Path]) -> list[Path]:
    """Return the projections among these files in order, or an empty list if there are none."""
    inventory = inventory_of_images(files)
    if all(series.guess.is_certain for series in inventory.series):
        return []
    return order_files(_projection_series(files[0].parent, inventory).files).files


def _ignore_roles(inventory: Inventory) -> None:
    """Let every series be the projections, whatever its name suggests."""
    for series in inventory.series:
        series.guess = NO_ROLE


def _projection_series(folder: Path, inventory: Inventory) -> Series:
    series = select_scan(folder, inventory, try_open=lambda _: None).series
    assert series is not None
    return series


def read_numbered_images(
    path: Path,
    header: Header,
    prefix: str,
    user_settings: Settings,
    folder: Path | None = None,
    first_number: int = 1,
) -> StoredScan:
    """Open the images that the scanner's file `path` describes in `header`.

    Their names are `prefix` and a number, which the scanner counts from `first_number`. They are in
    `folder`, or by default beside `path`.
    """
    folder = folder or path.parent
    all_files = files_in(folder)
    ordered = order_files(find_by_prefix(all_files, prefix), user_settings.order_by)
    files = ordered.files
    views = header.shape[0]
    max_images = views + max(_MAX_EXTRA_IMAGES, _MAX_EXTRA_FRACTION * views)
    places: Sequence[FileOrLoss] = files
    if len(files) != 1:  # One file may be a stack of all projections.
        places = file_of_each_view(path, folder, ordered, views, first_number, user_settings)
    projections = open_projections(places, user_settings)
    images: Stack = projections.images
    count = max(len(files), images.shape[0])
    if images.shape[1:] != header.shape[1:] or count > max_images or images.shape[0] < views:
        # The header's warnings may explain the difference.
        warnings = " ".join(problem.message for problem in problems(header.diagnostics))
        raise ArcbeamError(
            f"{path.name} describes {views} images of {header.shape[1]}×{header.shape[2]} pixels, "
            f"but {folder} holds {count} of {images.shape[1]}×{images.shape[2]}. Check whether "
            f"they belong to another scan. {warnings}".rstrip()
        )
    diagnostics = header.diagnostics
    if count > views:
        text = (
            f"{path.name} lists {views} projections, so the last {count - views} of the {count} "
            "images are left out."
        )
        diagnostics += (note("files.extra-images", text),)
    if images.shape[0] > views:
        images = ViewSubset(images, np.arange(views))
    used = {path, *places}
    return StoredScan(
        images,
        header.settings,
        dtype=projections.images.dtype,
        diagnostics=diagnostics,
        left_out=tuple(file for file in all_files if file not in used),
        unreadable={view: why for view, why in projections.unreadable.items() if view < views},
        acquisition=header.acquisition,
    )


def file_of_each_view(
    path: Path,
    folder: Path,
    ordered: OrderedFiles,
    views: int,
    first_number: int,
    user_settings: Settings,
) -> list[FileOrLoss]:
    """Return the file of each of the `views` that `path` lists, or else why it has none."""
    files = ordered.files
    last = f", of which the last is {files[-1].name}" if files else ""
    too_few = (
        f"{path.name} lists {views} projections, but {folder} holds {len(files)}{last}. "
        "Copy the missing images there."
    )
    if 2 * len(files) <= views:
        raise ArcbeamError(too_few)
    places: list[FileOrLoss] = list(files)
    for gap in reversed(ordered.missing):
        missing = f"{gap} is missing from {folder}. Restore it."
        places[gap.position : gap.position] = [missing] * min(gap.length, views)

    # A series that starts late has lost its first images, unless it is complete without them.
    lost_at_start = _first_count(ordered) - first_number
    if 0 < lost_at_start <= views + _MAX_EXTRA_IMAGES - len(places):
        are_skipped = set(range(lost_at_start)) <= set(user_settings.skip_views or ())
        if len(places) < views or (are_skipped and _first_count(ordered) > 1):
            missing = f"The image before {files[0].name} is missing from {folder}. Restore it."
            places[:0] = [missing] * lost_at_start
    places += [too_few] * (views - len(places))
    return places[:views]


def _first_count(ordered: OrderedFiles) -> int:
    """Return the counter in the first file's name, or 0 if the names have none."""
    for numbers in ordered.numbers.values if ordered.numbers else ():
        if np.median(np.diff(numbers)) == 1:
            return int(numbers[0])
    return 0


def find_by_prefix(files: list[Path], prefix: str) -> list[Path]:
    """Return the images named `prefix` and a number, or any projections if they were renamed."""
    pattern = re.compile(re.escape(composed(prefix)) + r"_?\d+", re.IGNORECASE)
    named = [file for file in files if pattern.fullmatch(composed(file.stem))]
    inventory = inventory_of_images(named)
    if not inventory.series:
        return projection_files(files)
    _ignore_roles(inventory)
    return _projection_series(named[0].parent, inventory).files
