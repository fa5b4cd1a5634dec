"""A folder with a scan.toml opens as the same scan as in every release.

The first release sorted folders by other rules than today's. Where the two readings differ, the
first's is kept if it is of the folder itself, and if that release could have read the scan.toml.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from arcbeam.diagnostics import Diagnostic, warning
from arcbeam.errors import ArcbeamError, NoScanError, counted, listed
from arcbeam.reading import opening
from arcbeam.reading.files.images import is_image, open_images
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.folders import first_release
from arcbeam.reading.folders.choosing import Shape, is_rival
from arcbeam.reading.folders.fields import FIELD_ROLES, fields_for, fits
from arcbeam.reading.folders.first_release import Sorting
from arcbeam.reading.folders.inventory import Inventory, Series
from arcbeam.reading.folders.joining import moves_on, with_fields
from arcbeam.reading.folders.ordering import in_order
from arcbeam.reading.folders.patterns import files_in, is_pattern, matching, opener_of
from arcbeam.reading.folders.roles import guess_role, says_derived, says_projections
from arcbeam.reading.folders.settled import Settled
from arcbeam.reading.formats import has_later_reader, series
from arcbeam.reading.opening import Located
from arcbeam.settings.keys import DISTANCE_KEYS, OPENING_KEYS, POSE_KEYS, Settings


def locate(path: Path, chosen: Settings, settled: Settled | None) -> Located:
    """`settled` is the scan.toml that names the path, if one does."""
    if settled is None or not (opening.is_folder(path) or is_pattern(path)):
        return opening.locate(path, chosen)
    described = opening.scanner_file(path) if path.is_dir() else None
    if described and not (has_later_reader(described) and _states_geometry(chosen)):
        return opening.locate(described, chosen)
    try:
        today = _by_todays_rules(path, chosen, settled, described)
    except ArcbeamError as refusal:
        if (first := _first_reading(path, chosen, settled)) is None:
            raise
        return Located(first.files, partial(_read, path, first, chosen, refusal))
    first = _first_reading(path, chosen, settled, today.files[0])
    if first is None or not _prevails(first, today, chosen, settled, described):
        return today
    return Located(first.files, partial(_read, path, first, chosen, today))


def _states_geometry(chosen: Settings) -> bool:
    return any(getattr(chosen, key) for key in (*DISTANCE_KEYS, "parallel", *POSE_KEYS))


def _by_todays_rules(
    path: Path, chosen: Settings, settled: Settled, described: Path | None
) -> Located:
    """A scanner's file that lacks its own images is passed over, as the settings do without it."""
    if described is None:
        return opening.locate(path, chosen, settled)
    try:
        stored = opening.locate(described, chosen).read()
    except ArcbeamError as refusal:
        try:
            return opening.in_folder(path, chosen, settled)
        except NoScanError:
            raise refusal from None
    return Located([described], lambda: stored)


def _first_reading(
    path: Path, chosen: Settings, settled: Settled, today: Path | None = None
) -> Sorting | None:
    """`today` is a file of the scan that today's rules find, if they find one."""
    if any(getattr(chosen, key) for key in (*OPENING_KEYS, "angles_in_names", "axis_order")):
        return None  # the user has said how to read the files, in words that it did not know
    if not path.is_dir():
        return first_release.among(matching(path, chosen))
    own, lower = first_release.in_folder_itself(path), first_release.below(path, "views")
    # It also took a folder of tomograms, which are slices, for projections.
    lower = [file for file in lower if says_projections(file.parent.name)]
    if own and not settled.precedes(own.files):
        lower = [file for file in lower if not settled.precedes([file])]
    if own and len(lower) <= len(own.files):
        return own
    if today is None or has_later_reader(today):
        return first_release.among([*lower, *_fields_in(path)]) if lower else None
    return None if today in lower else own


def _fields_in(folder: Path) -> list[Path]:
    return [file for file in files_in(folder) if guess_role(file.stem).role in FIELD_ROLES]


def _prevails(
    first: Sorting, today: Located, chosen: Settings, settled: Settled, described: Path | None
) -> bool:
    could_read = settled.keys <= first_release.KEYS
    if not set(first.files).isdisjoint(today.files):
        return could_read and is_image(first.files[0])
    is_newcomer = today.files[0].parent != first.files[0].parent and (
        settled.precedes(today.files) and not settled.precedes(first.files)
    )
    if today.files == [described]:
        could_read &= bool(chosen.source_to_axis and chosen.source_to_detector)
    return (could_read or is_newcomer) and _is_a_scan(first.files, _shape_of(today), is_newcomer)


def _shape_of(today: Located) -> Shape:
    try:
        return today.read().images.shape
    except ArcbeamError:
        return len(today.files), 0, 0


def _is_a_scan(files: list[Path], rival: Shape, is_rival_new: bool) -> bool:
    """That release would take a photo or the flats for the scan, if nothing else was there."""
    name = files[0].stem
    scan = Series(files) if is_image(files[0]) else opening.peek(files[0])
    if scan is None or not (shape := scan.shape)[2] or says_derived(name):
        return False
    views, rows, columns = (1, shape[0], shape[2]) if shape[1] == 1 and len(files) == 1 else shape
    role = guess_role(name).role
    if views == 1:  # a sinogram, or else some picture
        is_marked = says_projections(name) or is_rival_new or not is_image(files[0])
        return is_marked and not role and (rows, columns) != rival[1:]
    if role in FIELD_ROLES and (rows, columns) == rival[1:]:
        return is_image(files[0]) and moves_on(open_images(files))
    return is_rival(views, rival[0])


def _read(
    path: Path, first: Sorting, chosen: Settings, today: Located | ArcbeamError
) -> StoredScan:
    found = opening.inventory_of(path, chosen) if path.is_dir() else _of_pattern(path, chosen)
    if not is_image(first.files[0]):
        return opening.read_container_of(found, first.files[0], chosen)
    other = _opened(today)
    shape = Series(first.files).shape
    fields = {role: _fields(path, first, role, shape, found, chosen) for role in FIELD_ROLES}
    is_same_series = isinstance(other, StoredScan) and list(other.files) == first.files
    if (
        isinstance(other, StoredScan)
        and is_same_series
        and not _other_fields(other, fields, chosen)
    ):
        return other
    used = {*first.files, *fields["flat"], *fields["dark"]}
    return replace(
        with_fields(open_images(first.files, chosen), first.files, fields, chosen),
        diagnostics=tuple(_warnings(first.files, fields, other, chosen)),
        left_out=tuple(one for one in found.paths if one not in used),
        missing=_missing(first.files),
    )


def _of_pattern(pattern: Path, chosen: Settings) -> Inventory:
    return series.sorted_out(matching(pattern, chosen))


def _opened(today: Located | ArcbeamError) -> StoredScan | ArcbeamError:
    try:
        return today.read() if isinstance(today, Located) else today
    except ArcbeamError as refusal:
        return refusal


def _fields(
    path: Path, first: Sorting, role: str, shape: Shape, found: Inventory, chosen: Settings
) -> list[Path]:
    """The first release's in the folder itself, or else either release's in subfolders."""

    def fitting(files: list[Path]) -> list[Path]:
        groups = series.sorted_out(files).series
        return [file for one in groups if fits(one.shape, shape) for file in one.files]

    if own := fitting(first.fields[role]):
        return own
    # Without any flats, it would have refused to use them, so then today's rules are the ones.
    todays = [
        file
        for one in fields_for(Series(first.files), found)
        if one.guess.role == role and (one.subfolders or chosen.air == "flat")
        for file in one.files
    ]
    if todays := fitting(todays):
        return todays
    lower = fitting(first_release.below(path, role)) if path.is_dir() else []
    return [] if lower and moves_on(open_images(lower)) else lower


def _missing(files: list[Path]) -> tuple[str, ...]:
    try:
        ordered = in_order(files)
    except ArcbeamError:
        return ()
    return ordered.missing if ordered.files == files else ()


def _other_fields(other: StoredScan, fields: dict[str, list[Path]], chosen: Settings) -> list[str]:
    """The roles for which today's rules take other files."""
    taken = {"flat": other.flats, "dark": other.darks}
    return [
        role
        for role, stack in taken.items()
        if set(fields[role]) != (stack.inputs if stack else set()) and not getattr(chosen, role)
    ]


def _warnings(
    files: list[Path],
    fields: dict[str, list[Path]],
    other: StoredScan | ArcbeamError,
    chosen: Settings,
) -> Iterator[Diagnostic]:
    """Wherever today's rules would make something else of the same images, or of ones like them."""
    kept = f"{counted(len(files), 'file')} from {files[0].name} on are read, as arcbeam 0.1 did"
    if isinstance(other, ArcbeamError):
        if not isinstance(other, NoScanError):
            yield warning(
                "files.legacy-rules-ambiguous",
                f"{kept} with a scan.toml. Save the settings to confirm that. {other}",
            )
    elif set(files).isdisjoint(other.files):
        if is_image(other.files[0]) and fits(other.images.shape, Series(files).shape):
            yield warning(
                "files.legacy-rules-series",
                f"{kept} with a scan.toml. Save the settings to confirm that, or if the scan is "
                f"{opener_of(other.files)}, name that as source.",
            )
    elif list(other.files) != files:
        yield warning(
            "files.legacy-rules-order",
            f"{kept} with a scan.toml. But their names suggest {len(other.files)}, in the order "
            f"{listed([file.name for file in other.files], 3)}. To read those, set order_by to "
            "the position of the number that orders them, such as order_by = 1.",
        )
    else:
        for role in _other_fields(other, fields, chosen):
            names = listed([file.name for file in fields[role]], 2) or "none"
            text = f"The {role} fields are {names}, as arcbeam 0.1 read this folder."
            yield warning(
                "files.legacy-rules-fields",
                f"{text} If that is wrong, name the right ones as {role}.",
                resolved_by=(role,),
            )
