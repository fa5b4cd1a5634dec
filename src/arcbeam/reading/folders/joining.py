"""The chosen series as one stack, with its flats and darks, and an account of the rest."""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from arcbeam.diagnostics import Diagnostic, warning
from arcbeam.errors import ArcbeamError, listed
from arcbeam.reading.files.headerless import check_views
from arcbeam.reading.files.images import ImageSeries, is_image, open_images
from arcbeam.reading.files.orienting import as_sinogram
from arcbeam.reading.files.raw import RawFile
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.folders.fields import FIELD_ROLES, fields_for, fits
from arcbeam.reading.folders.flat_times import flat_times
from arcbeam.reading.folders.inventory import Inventory, Series
from arcbeam.reading.folders.ordering import Ordered, in_order
from arcbeam.reading.folders.patterns import opener_of
from arcbeam.scans.stack import Block
from arcbeam.settings.keys import Settings

#: How writers name the files of one long stack: PCO, Micro-Manager, HCImage and others.
_SAYS_PART = re.compile(r"@\d|mmstack|_x\d|part|chunk|block|-file\d", re.IGNORECASE)
#: Two images are neighbours if they differ by at most so many times what the next two do.
_NEIGHBOURLY = 2.5
#: Images that are farther apart must differ by this much more, or it may all be noise.
_FARTHER = 1.2
#: With fewer images, a third of the way is no farther than the next image.
_FEWEST_TO_TELL = 6


def join(series: Series, found: Inventory, chosen: Settings, by_pattern: bool) -> StoredScan:
    """`by_pattern` says that the user picked these files, and so vouches that they are one scan."""
    files, missing, numbers = _ordered(series, chosen, by_pattern)
    images = open_images(files, chosen)
    if isinstance(images, ImageSeries) and 1 < len(files) < images.shape[0]:
        numbers = None
        if not by_pattern:
            _check_are_parts(files, images)
    if not is_image(files[0]):
        check_views(files[0].parent, images.shape[0], chosen)
    used, diagnostics = set(files), list[Diagnostic]()
    fields: dict[str, list[Path]] = {role: [] for role in FIELD_ROLES}
    own_fields = fields_for(series, found)
    for other in found.series:
        is_anothers_field = other.guess.role in FIELD_ROLES and other not in own_fields
        if other is series or other.files[0] in used or is_anothers_field:
            continue
        is_same_size = fits(other.shape, images.shape)
        if other.guess.role in fields and (is_same_size or not other.shape[1]):
            fields[other.guess.role] += other.files
        elif diagnostic := _left_out_warning(other, series, is_same_size):
            diagnostics.append(diagnostic)
    if len(files) > 1 and "sino" in series.name.lower():
        advice = "If each file is a sinogram, set axis_order to 'row, view, column'."
        diagnostics.append(
            warning(
                "files.named-like-sinograms",
                f"{files[0].name} is taken as one view. {advice}",
                resolved_by=("axis_order",),
                fix={"axis_order": ("row", "view", "column")},
            )
        )
    used.update(*fields.values())
    unused = [file for other in found.series for file in other.files if file not in used]
    return replace(
        with_fields(images, files, fields, chosen),
        diagnostics=tuple(diagnostics),
        left_out=(*unused, *found.containers, *found.own, *found.others),
        missing=missing,
        name_numbers=numbers,
    )


def with_fields(
    images: ImageSeries | RawFile,
    files: list[Path],
    fields: dict[str, list[Path]],
    chosen: Settings,
) -> StoredScan:
    """`images` are those of `files`, and `fields` has the files of each of `FIELD_ROLES`."""
    flats, darks = (open_images(fields[r], chosen) if fields[r] else None for r in FIELD_ROLES)
    return StoredScan(
        as_sinogram(images) if images.shape[0] == 1 else images,
        flats=flats,
        darks=darks,
        flat_times=flat_times(fields["flat"], flats.shape[0]) if flats else None,
        dtype=images.dtype,
        files=tuple(files),
    )


def _ordered(series: Series, chosen: Settings, by_pattern: bool) -> Ordered:
    ordered, first = in_order(series.files, chosen.order_by), series.unnumbered
    if first is None or first.shape[1:] != series.shape[1:]:
        return ordered
    files = [*first.files, *ordered.files]
    counts_from_two = re.search(r"(?<!\d)0*2\D*$", files[1].stem)
    if by_pattern or counts_from_two or first.shape[0] > 1 or _leads_in(files[:3], chosen):
        return Ordered(files, ordered.missing)
    return ordered


def _apart(one: Block, other: Block) -> float:
    return float(np.abs(np.nan_to_num(one - other, posinf=0, neginf=0)).mean())


def _leads_in(files: list[Path], chosen: Settings) -> bool:
    """Whether the first image is the view before the second, and no snapshot of it."""
    images = open_images(files, chosen)
    if images.shape[0] != 3:
        return False
    first, second, third = images.read_all()
    step, usual = _apart(first, second), _apart(second, third)
    is_a_step = usual / _NEIGHBOURLY < step < usual * _NEIGHBOURLY
    return is_a_step and _apart(first, third) > _FARTHER * step


def moves_on(images: ImageSeries | RawFile) -> bool:
    """Whether images far apart differ by more than neighbours, as views do and flats do not."""
    if (count := images.shape[0]) < _FEWEST_TO_TELL:
        return False
    first, second, third = map(images.image, (0, 1, count // 3))
    return _apart(first, third) > _FARTHER * _apart(first, second)


def _check_are_parts(files: list[Path], images: ImageSeries) -> None:
    """Numbered stacks may be one scan's parts, or several scans. Parts run on, and move on."""
    if _SAYS_PART.search(files[-1].name):
        return
    starts = [at for at, page in enumerate(images.pages) if page.path != images.pages[at - 1].path]
    for earlier, start in pairwise(starts):
        before, last, first = map(images.image, (max(start - 2, 0), start - 1, start))
        seam = _apart(last, first)
        runs_on = seam <= _NEIGHBOURLY * _apart(before, last)
        if not (runs_on and _apart(images.image(earlier), first) > _FARTHER * seam):
            raise ArcbeamError(
                f"{files[0].parent} holds more than one stack, and it is not clear which is the "
                f"scan. Open one of {listed([opener_of([file]) for file in files])}; or if they "
                f"are the parts of one scan, open {opener_of(files)}."
            )


def _left_out_warning(other: Series, series: Series, is_same_size: bool) -> Diagnostic | None:
    """About images that are left out although they look as if they belong."""
    names, role = listed([file.name for file in other.files], 3), other.guess.role
    if role in FIELD_ROLES and other.guess.sure:
        size = "{}×{}".format(*other.shape[1:])
        return warning(
            "files.field-size-mismatch",
            f"{names} is not applied as a {role} field, as its {size} pixels are not the "
            f"projections' size. Move it away, or name the right one as {role}.",
            resolved_by=(role, "air"),
        )
    is_preview = other.guess.sure or (
        other.name == series.name and other.files[0].suffix != series.files[0].suffix
    )
    if is_preview or not is_same_size:
        return None
    if other is series.unnumbered:
        advice = f"If it is the first view, open {opener_of([*other.files, *series.files])}"
        return warning(
            "files.unnumbered-image-left-out",
            f"{names} is left out, as it has no number. {advice}; if not, move it away.",
        )
    prefix = re.split(r"[\W_]*\d", series.name.lower())[0]
    if other.shape[0] > 1 or (
        prefix and re.match(rf"{re.escape(prefix)}[\W_]*\d", other.name.lower())
    ):
        return warning(
            "files.series-left-out",
            f"{names} in {other.files[0].parent} is left out, though it looks like part of a scan. "
            f"If it belongs to this one, name it like {series.files[0].name}; if not, move it away "
            f"or open {opener_of(series.files)}.",
        )
    return None
