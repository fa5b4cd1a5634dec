"""Which flat and dark fields in a folder belong to a scan, and when the flat fields were taken."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from arcbeam.diagnostics import Diagnostic, note, warning
from arcbeam.errors import listed
from arcbeam.reading.folders.inventory import Inventory, Series
from arcbeam.reading.folders.patterns import quoted_pattern
from arcbeam.reading.folders.roles import (
    FIELD_ROLES,
    guess_role,
    significant_words,
    words_without_role,
)
from arcbeam.reading.folders.selection import has_enough_views

#: The codes of the diagnostics about fields that are not applied.
FIELDS_AMBIGUOUS = "files.fields-ambiguous"
FIELDS_OF_OTHER_SCAN = "files.fields-of-other-scan"

_TIME_WORD = r"(?<![a-z])(flats?|fields?)?({})(?![a-z])"
_BEFORE_SCAN = re.compile(_TIME_WORD.format("before|pre|begin|start|initial|first"))
_AFTER_SCAN = re.compile(_TIME_WORD.format("after|post|end|final|last"))
#: A folder of this name may hold a scan's own flat and dark fields.
_PLAIN_FOLDER = re.compile(r"calib(ration)?s?|corr(ection)?s?|fields?|references?")
#: In the name of a folder, a number of this length is a date and not a count.
_DATE = re.compile(r"\d{4}")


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


def nearest_fields(
    fields: Mapping[str, list[list[Path]]], scan_file: Path
) -> tuple[dict[str, list[Path]], list[Diagnostic]]:
    """Return the files of each role that are the scan's own, and what to say about the others.

    `fields` has the series of each role. Fields from another day or another exposure would change
    every value, so those in different places are never averaged unless their names say that they
    belong together, as flats_before and flats_after do.
    """
    chosen = {}
    diagnostics = []
    rejected_folders: set[Path] = set()
    for role in FIELD_ROLES:
        all_series = [one for one in fields[role] if one[0].parent not in rejected_folders]
        by_place: dict[_Place, list[Path]] = defaultdict(list)
        for series in all_series:
            by_place[_place_of(series[0], scan_file)] += series
        nearest = min((place.distance for place in by_place), default=None)
        candidates = [files for place, files in by_place.items() if place.distance == nearest]
        chosen[role] = candidates[0] if len(candidates) == 1 else []
        others = [series for series in fields[role] if series[0] not in chosen[role]]
        if len(candidates) > 1:
            choices = listed([quoted_pattern(_in_first_folder(files)) for files in candidates])
            text = (
                f"No {role} fields are applied, because it is not clear which belong to this scan. "
                f"Set `{role}` to one of {choices}."
            )
            diagnostics.append(warning(FIELDS_AMBIGUOUS, text, resolved_by=(role,)))
        elif others:
            names = listed([quoted_pattern(series) for series in others])
            text = (
                f"The {role} fields {names} seem to be another scan's, and are not applied. To "
                f"apply them, set `{role}`."
            )
            diagnostics.append(note(FIELDS_OF_OTHER_SCAN, text, resolved_by=(role,)))
        if chosen[role]:
            # The dark fields that lie with another scan's flat fields are that scan's too.
            rejected_folders = {series[0].parent for series in others}
            rejected_folders -= {scan_file.parent, *(file.parent for file in chosen[role])}
    return chosen, diagnostics


class _Place(NamedTuple):
    """Where some fields are, as seen from a scan. Fields in the same place belong together."""

    #: The folders on the way to them whose names say more than a role, such as "2019" or "old".
    other_folders: tuple[str, ...]
    #: Whether their own names have a word that is neither a role nor in the scan's name.
    has_other_name: bool

    @property
    def distance(self) -> tuple[int, bool]:
        return len(self.other_folders), self.has_other_name


def _place_of(field: Path, scan: Path) -> _Place:
    depth = _common_depth(field, scan)
    scan_names = (*scan.parent.parts[max(depth - 1, 0) :], scan.stem)
    scan_words = {word for name in scan_names for word in significant_words(name)}

    def says_only_role(name: str) -> bool:
        is_time = _BEFORE_SCAN.fullmatch(name.lower()) or _AFTER_SCAN.fullmatch(name.lower())
        has_role = guess_role(name).role in FIELD_ROLES or _PLAIN_FOLDER.fullmatch(name.lower())
        is_plain = words_without_role(name) <= scan_words and not _DATE.search(name)
        return bool(is_time or (has_role and is_plain))

    folders = field.parent.parts[depth:]
    other_folders = tuple(name for name in folders if not says_only_role(name))
    return _Place(other_folders, not words_without_role(field.stem) <= scan_words)


def _in_first_folder(files: list[Path]) -> list[Path]:
    return [file for file in files if file.parent == files[0].parent]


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
