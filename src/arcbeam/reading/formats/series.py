"""Image files without geometry, and the numbered images that a scanner's file describes."""

import re
from pathlib import Path

from arcbeam.diagnostics import problems
from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.headerless import check_raw_image_count
from arcbeam.reading.files.images import is_image, open_images
from arcbeam.reading.files.orientation import as_sinogram
from arcbeam.reading.files.stored_scan import Header, StoredScan
from arcbeam.reading.folders.assembly import assemble_scan
from arcbeam.reading.folders.file_order import order_files
from arcbeam.reading.folders.inventory import Inventory, Series, inventory_of_images
from arcbeam.reading.folders.patterns import files_in
from arcbeam.reading.folders.roles import NO_ROLE
from arcbeam.reading.folders.selection import select_scan
from arcbeam.runtime.filesystem import composed
from arcbeam.settings.keys import Settings

# Scanners take extra images at the end, to complete the turn or to check for drift. The larger of
# this number and this fraction of the projections is accepted.
_MAX_EXTRA_IMAGES = 2
_MAX_EXTRA_FRACTION = 0.02


def read(path: Path, user_settings: Settings) -> StoredScan:
    """Read one file, which is a stack of projections or a single image of a sinogram."""
    images = open_images([path], user_settings)
    if not is_image(path):
        check_raw_image_count(path, images.shape[0], user_settings)
    return StoredScan(as_sinogram(images) if images.shape[0] == 1 else images, dtype=images.dtype)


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
    path: Path, header: Header, prefix: str, user_settings: Settings, folder: Path | None = None
) -> StoredScan:
    """Open the images that the scanner's file `path` describes in `header`.

    Their names are `prefix` and a number. They are in `folder`, or by default beside `path`.
    """
    folder = folder or path.parent
    all_files = files_in(folder)
    files, missing, _ = order_files(_find_by_prefix(all_files, prefix), user_settings.order_by)
    views = header.shape[0]
    if missing:
        raise ArcbeamError(f"{missing[0]} is missing from {folder}. Restore it.")
    if len(files) < views and len(files) != 1:  # One file may be a stack of all projections.
        last = f", of which the last is {files[-1].name}" if files else ""
        raise ArcbeamError(
            f"{path.name} lists {views} projections, but {folder} holds {len(files)}{last}. "
            "Copy the missing images there."
        )
    images = open_images(files[:views], user_settings)
    max_files = views + max(_MAX_EXTRA_IMAGES, _MAX_EXTRA_FRACTION * views)
    if images.shape != header.shape or len(files) > max_files:
        # The header's warnings may explain the difference.
        warnings = " ".join(problem.message for problem in problems(header.diagnostics))
        raise ArcbeamError(
            f"{path.name} describes {views} images of {header.shape[1]}×{header.shape[2]} pixels, "
            f"but {folder} holds {max(len(files), images.shape[0])} of "
            f"{images.shape[1]}×{images.shape[2]}. Check whether they belong to another scan. "
            f"{warnings}".rstrip()
        )
    used = {path, *files[:views]}
    return StoredScan(
        images,
        header.settings,
        dtype=images.dtype,
        diagnostics=header.diagnostics,
        left_out=tuple(file for file in all_files if file not in used),
    )


def _find_by_prefix(files: list[Path], prefix: str) -> list[Path]:
    """Return the images named `prefix` and a number, or any projections if they were renamed."""
    pattern = re.compile(re.escape(composed(prefix)) + r"_?\d+", re.IGNORECASE)
    named = [file for file in files if pattern.fullmatch(composed(file.stem))]
    inventory = inventory_of_images(named)
    if not inventory.series:
        return projection_files(files)
    _ignore_roles(inventory)
    return _projection_series(named[0].parent, inventory).files
