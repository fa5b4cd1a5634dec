"""Opening the selected series as a scan, with its flat and dark fields.

The images that are not used are listed, with a warning for those that look like part of the scan.
"""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from arcbeam.diagnostics import Diagnostic, warning
from arcbeam.errors import ArcbeamError, listed
from arcbeam.reading.files.headerless import check_raw_image_count
from arcbeam.reading.files.images import ImageSeries, is_image, open_images
from arcbeam.reading.files.lost_images import Projections, open_projections
from arcbeam.reading.files.orientation import as_sinogram
from arcbeam.reading.files.raw import RawFile
from arcbeam.reading.files.stored_scan import Gap, StoredScan
from arcbeam.reading.folders.file_order import OrderedFiles, order_files
from arcbeam.reading.folders.flat_dark_fields import (
    fields_of_scan,
    flat_times,
    matches_image_size,
    nearest_fields,
)
from arcbeam.reading.folders.inventory import Inventory, Series
from arcbeam.reading.folders.patterns import quoted_pattern
from arcbeam.reading.folders.roles import FIELD_ROLES
from arcbeam.scans.stack import Block
from arcbeam.settings.keys import Settings

#: How PCO, Micro-Manager, HCImage and others name the files of a stack that they split.
_PART_NAME = re.compile(r"@\d|mmstack|_x\d|part|chunk|block|-file\d", re.IGNORECASE)
#: The difference between two consecutive projections is within this factor of that between the
#: next two.
_MAX_STEP_RATIO = 2.5
#: Projections that are far apart differ by this factor more than consecutive ones. If they do not,
#: the differences may be only noise.
_MIN_DISTANT_RATIO = 1.2
#: In a shorter series, the image at a third of its length is not beyond the second image.
_MIN_IMAGES_FOR_ROTATION = 6


def assemble_scan(
    series: Series, inventory: Inventory, user_settings: Settings, from_pattern: bool
) -> StoredScan:
    """Open `series` as the projections, and account for everything else in the inventory.

    `from_pattern` means that the user selected these files, so they are trusted to be one scan.
    """
    files, missing, name_numbers = _projection_files(series, user_settings, from_pattern)
    projections = open_projections(files, user_settings)
    images = projections.images
    if isinstance(images, ImageSeries) and 1 < len(files) < images.shape[0]:
        name_numbers = None  # Each file is a stack, so its name does not describe one view.
        missing = _in_pages(missing, images)
        if not (from_pattern or missing or projections.unreadable):
            _check_stacks_are_one_scan(files, images)
    if not is_image(files[0]):
        check_raw_image_count(files[0].parent, images.shape[0], user_settings)

    used = set(files)
    diagnostics = []
    usable: dict[str, list[list[Path]]] = {role: [] for role in FIELD_ROLES}
    own_fields = fields_of_scan(series, inventory)
    for other in inventory.series:
        is_field_of_other_scan = other.guess.role in FIELD_ROLES and other not in own_fields
        if other is series or other.files[0] in used or is_field_of_other_scan:
            continue
        has_same_size = matches_image_size(other.shape, images.shape)
        # An unreadable field is used too, so that opening it reports the problem.
        is_unreadable = other.shape[1] == 0
        if other.guess.role in usable and (has_same_size or is_unreadable):
            usable[other.guess.role].append(other.files)
            continue
        diagnostic = _left_out_warning(other, series, has_same_size)
        if diagnostic is not None:
            diagnostics.append(diagnostic)
    if len(files) > 1 and "sino" in series.name.lower():
        diagnostics.append(_sinogram_name_warning(files[0]))

    fields, about_fields = nearest_fields(usable, files[0])
    used.update(*fields.values())
    return replace(
        scan_with_fields(projections, files, fields, user_settings),
        diagnostics=(*diagnostics, *about_fields),
        left_out=tuple(path for path in inventory.paths if path not in used),
        missing=missing,
        name_numbers=name_numbers,
    )


def scan_with_fields(
    projections: Projections,
    files: list[Path],
    fields: dict[str, list[Path]],
    user_settings: Settings,
) -> StoredScan:
    """Return the scan whose projections come from `files`. `fields` has the files of each role."""
    images = projections.images
    flats = open_images(fields["flat"], user_settings) if fields["flat"] else None
    darks = open_images(fields["dark"], user_settings) if fields["dark"] else None
    return StoredScan(
        as_sinogram(images) if images.shape[0] == 1 else images,
        flats=flats,
        darks=darks,
        flat_times=flat_times(fields["flat"], flats.shape[0]) if flats else None,
        dtype=images.dtype,
        files=tuple(files),
        unreadable=projections.unreadable,
    )


def _in_pages(gaps: tuple[Gap, ...], images: ImageSeries) -> tuple[Gap, ...]:
    """Convert gaps from files to images. A missing part is as long as the first part."""
    length = len({page.number for page in images.pages if page.path == images.pages[0].path})
    return tuple(Gap(gap.position * length, gap.length * length, gap.name) for gap in gaps)


def _projection_files(series: Series, user_settings: Settings, from_pattern: bool) -> OrderedFiles:
    """Return the files in order. The unnumbered file comes first, if it belongs to the series."""
    ordered = order_files(series.files, user_settings.order_by)
    unnumbered = series.unnumbered
    if unnumbered is None or unnumbered.shape[1:] != series.shape[1:]:
        return ordered
    files = [*unnumbered.files, *ordered.files]
    counts_from_two = re.search(r"(?<!\d)0*2\D*$", files[1].stem)
    is_stack = unnumbered.shape[0] > 1
    if from_pattern or counts_from_two or is_stack or _are_consecutive(files[:3], user_settings):
        missing = tuple(gap._replace(position=gap.position + 1) for gap in ordered.missing)
        return OrderedFiles(files, missing)
    return ordered


def _difference(image: Block, other: Block) -> float:
    """Return the mean absolute difference of two images. Values that are not finite count as 0."""
    return float(np.abs(np.nan_to_num(image - other, posinf=0, neginf=0)).mean())


def _are_consecutive(files: list[Path], user_settings: Settings) -> bool:
    """Return whether three images look like consecutive projections.

    This rejects a first image that is only a snapshot of the second.
    """
    images = open_images(files, user_settings)
    if images.shape[0] != 3:
        return False
    first, second, third = images.read_all()
    step = _difference(first, second)
    next_step = _difference(second, third)
    are_steps_similar = next_step / _MAX_STEP_RATIO < step < next_step * _MAX_STEP_RATIO
    return are_steps_similar and _difference(first, third) > _MIN_DISTANT_RATIO * step


def shows_rotation(images: ImageSeries | RawFile) -> bool:
    """Return whether distant images differ more than consecutive ones, unlike flat fields."""
    count = images.shape[0]
    if count < _MIN_IMAGES_FOR_ROTATION:
        return False
    first, second, distant = map(images.image, (0, 1, count // 3))
    return _difference(first, distant) > _MIN_DISTANT_RATIO * _difference(first, second)


def _check_stacks_are_one_scan(files: list[Path], images: ImageSeries) -> None:
    """Refuse numbered stacks that are separate scans, and not the parts of one.

    A part continues smoothly from the previous part, and does not start where that one started.
    """
    if _PART_NAME.search(files[-1].name):
        return
    pages = images.pages
    starts = [index for index, page in enumerate(pages) if page.path != pages[index - 1].path]
    for previous_start, start in pairwise(starts):
        next_to_last, last, first = map(images.image, (max(start - 2, 0), start - 1, start))
        seam = _difference(last, first)
        is_smooth = seam <= _MAX_STEP_RATIO * _difference(next_to_last, last)
        has_advanced = _difference(images.image(previous_start), first) > _MIN_DISTANT_RATIO * seam
        if not (is_smooth and has_advanced):
            raise ArcbeamError(
                f"{files[0].parent} holds more than one stack, and it is not clear which is the "
                f"scan. Open one of {listed([quoted_pattern([file]) for file in files])}; or if "
                f"they are the parts of one scan, open {quoted_pattern(files)}."
            )


def _sinogram_name_warning(first_file: Path) -> Diagnostic:
    return warning(
        "files.named-like-sinograms",
        f"{first_file.name} is read as one projection, although it is named like a sinogram. If "
        "each file is a sinogram, set `axis_order` to 'row, view, column'.",
        fix={"axis_order": ("row", "view", "column")},
        resolved_by=("axis_order",),
    )


def _left_out_warning(other: Series, scan: Series, has_same_size: bool) -> Diagnostic | None:
    """Return a warning if the unused series `other` looks as if it belongs to the scan."""
    names = listed([file.name for file in other.files], 3)
    role = other.guess.role
    if role in FIELD_ROLES and other.guess.is_certain:
        _, rows, columns = other.shape
        return warning(
            "files.field-size-mismatch",
            f"{names} is not applied as a {role} field, because its size of {rows}×{columns} "
            "pixels differs from that of the projections. Move it out of the folder, or set "
            f"`{role}` to the right file.",
            resolved_by=(role, "air"),
        )
    is_other_format = other.name == scan.name and other.files[0].suffix != scan.files[0].suffix
    if other.guess.is_certain or is_other_format or not has_same_size:
        return None
    if other is scan.unnumbered:
        return warning(
            "files.unnumbered-image-left-out",
            f"{names} is left out, because its name has no number. If it is the first projection, "
            f"open {quoted_pattern([*other.files, *scan.files])}; if not, move it out of the "
            "folder.",
        )
    prefix = re.split(r"[\W_]*\d", scan.name.lower())[0]
    has_same_prefix = prefix and re.match(rf"{re.escape(prefix)}[\W_]*\d", other.name.lower())
    if other.shape[0] > 1 or has_same_prefix:
        return warning(
            "files.series-left-out",
            f"{names} in {other.files[0].parent} is left out, although it looks like part of a "
            f"scan. If it belongs to this scan, name it like {scan.files[0].name}; if not, move it "
            f"out of the folder or open {quoted_pattern(scan.files)}.",
        )
    return None
