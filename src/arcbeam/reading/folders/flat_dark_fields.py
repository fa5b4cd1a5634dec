"""Which flat and dark fields in a folder belong to a scan, and when the flat fields were taken."""

import re
from collections.abc import Sequence
from pathlib import Path

from arcbeam.reading.folders.inventory import Inventory, Series
from arcbeam.reading.folders.roles import FIELD_ROLES, significant_words
from arcbeam.reading.folders.selection import has_enough_views

_TIME_WORD = r"(?<![a-z])(flats?|fields?)?({})(?![a-z])"
_BEFORE_SCAN = re.compile(_TIME_WORD.format("before|pre|begin|start|initial|first"))
_AFTER_SCAN = re.compile(_TIME_WORD.format("after|post|end|final|last"))


def matches_image_size(shape: tuple[int, ...], scan_shape: tuple[int, ...]) -> bool:
    """Return whether a stack's images have the size of a scan's.

    A scan of one image is a sinogram, and its fields may have any number of rows.
    """
    is_sinogram = scan_shape[0] == 1
    return shape[2] == scan_shape[2] and (is_sinogram or shape[1] == scan_shape[1])


def fields_of_scan(scan: Series, inventory: Inventory) -> list[Series]:
    """Return the flat and dark fields, of any size, that do not belong to another scan."""
    scan_files = set(scan.files)
    others = [series for series in inventory.series if series.files[0] not in scan_files]
    fields = [series for series in others if series.guess.role in FIELD_ROLES]
    # Each series is represented by its first file.
    this_scan = scan.files[0]
    other_scans = [series.files[0] for series in others if _may_be_another_scan(series, scan)]
    other_scans += inventory.array_files

    def belongs_to(field: Series, other_scan: Path) -> bool:
        file = field.files[0]
        closeness = _common_depth(file, this_scan)
        is_closer_to_other = _common_depth(file, other_scan) > closeness
        has_closer_fields = any(
            _common_depth(other.files[0], this_scan) > closeness
            for other in fields
            if other.guess.role == field.guess.role
        )
        is_beside_other = other_scan.parent == file.parent
        has_other_name = _is_named_after(file, other_scan) and not _is_named_after(file, this_scan)
        return is_closer_to_other or (is_beside_other and has_closer_fields) or has_other_name

    return [field for field in fields if not any(belongs_to(field, one) for one in other_scans)]


def _may_be_another_scan(series: Series, scan: Series) -> bool:
    if series.guess.role:
        return False
    return series.shape[0] > 1 and has_enough_views(series.shape[0], scan.shape[0])


def _common_depth(file: Path, other: Path) -> int:
    """Return the number of folders, from the root down, that two files' paths have in common."""
    depth = 0
    for name, other_name in zip(file.parent.parts, other.parent.parts, strict=False):
        if name != other_name:
            break
        depth += 1
    return depth


def _is_named_after(field: Path, scan: Path) -> bool:
    """Return whether a field's name extends a scan's, as tooth_flat extends tooth_001."""
    words = set(significant_words(scan.stem))
    return bool(words) and words < set(significant_words(field.stem))


def flat_times(files: Sequence[Path], frame_count: int) -> tuple[float, ...] | None:
    """Return 0 for each flat field from before the scan, and 1 for each from after it.

    The times come from the names of the files, or else of their folders. The result is None unless
    those show both kinds, and the frames divide evenly among the files.
    """
    for level in (-1, -2):
        names = [file.parts[level].lower() for file in files]
        is_after = [bool(_AFTER_SCAN.search(name)) for name in names]
        if not any(is_after):
            is_after = [not _BEFORE_SCAN.search(name) for name in names]
        if any(is_after) and not all(is_after) and frame_count % len(files) == 0:
            frames_per_file = frame_count // len(files)
            return tuple(float(after) for after in is_after for _ in range(frames_per_file))
    return None
