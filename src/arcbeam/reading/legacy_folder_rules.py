"""Backward compatibility: a folder with a scan.toml opens as the same scan in every release.

The first release of arcbeam selected a folder's images by other rules than the current ones; see
`folders.legacy_sorting`. A scan.toml that names only its folder fits the images that were selected
when it was written. So such a folder is interpreted by both sets of rules. If they disagree, the
legacy result is kept, provided that it is in the folder itself and that the first release could
have read the scan.toml. A warning then says how to get the current result.

For example, take a folder with bone_001.tif and so on, and a scan.toml. If the user later adds a
longer series in a subfolder named projections, the folder must still open the bone scan.

`locate_compatibly` gets both results, `_prefers_legacy` chooses one, and `_read_legacy` opens the
legacy one. "Top level" means directly in the folder, and not in a subfolder.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from arcbeam.diagnostics import Diagnostic, warning
from arcbeam.errors import ArcbeamError, NoScanError, counted, listed
from arcbeam.reading.dispatch import (
    Located,
    folder_inventory,
    is_folder,
    locate_by_current_rules,
    locate_in_folder,
    read_array_file,
    scanner_file,
    try_open_images,
)
from arcbeam.reading.files.images import is_image, open_images
from arcbeam.reading.files.lost_images import open_projections
from arcbeam.reading.files.stored_scan import Gap, StoredScan
from arcbeam.reading.folders import legacy_sorting
from arcbeam.reading.folders.assembly import scan_with_fields, shows_rotation
from arcbeam.reading.folders.file_order import order_files
from arcbeam.reading.folders.flat_dark_fields import (
    fields_of_scan,
    matches_image_size,
    nearest_fields,
)
from arcbeam.reading.folders.inventory import Inventory, Series, inventory_of_images
from arcbeam.reading.folders.legacy_sorting import LegacyScan
from arcbeam.reading.folders.patterns import files_in, images_at, is_pattern, quoted_pattern
from arcbeam.reading.folders.roles import (
    FIELD_ROLES,
    guess_role,
    suggests_preview_or_slices,
    suggests_projections,
)
from arcbeam.reading.folders.selection import SettingsFileInfo, Shape, has_enough_views
from arcbeam.reading.formats import is_newer_scanner_format
from arcbeam.settings.keys import DISTANCE_KEYS, OPENING_KEYS, POSE_KEYS, Settings


def locate_compatibly(
    path: Path, user_settings: Settings, settings_file: SettingsFileInfo | None
) -> Located:
    """Find the scan at a path. `settings_file` describes the path's scan.toml, if it has one."""
    if settings_file is None or not (is_folder(path) or is_pattern(path)):
        return locate_by_current_rules(path, user_settings)
    metadata_file = scanner_file(path, settings_file) if path.is_dir() else None
    if metadata_file is not None:
        # The first release read the scanner's file too, unless its format was added later. In
        # that case the scan.toml had to give the geometry.
        may_be_legacy = is_newer_scanner_format(metadata_file) and _gives_geometry(user_settings)
        if not may_be_legacy:
            return locate_by_current_rules(metadata_file, user_settings)
    try:
        current = _locate_current(path, user_settings, settings_file, metadata_file)
    except ArcbeamError as error:
        legacy = _locate_legacy(path, user_settings, settings_file)
        if legacy is None:
            raise
        return Located(legacy.files, partial(_read_legacy, path, legacy, user_settings, error))
    legacy = _locate_legacy(path, user_settings, settings_file, current.files[0])
    if legacy and _prefers_legacy(legacy, current, user_settings, settings_file, metadata_file):
        return Located(legacy.files, partial(_read_legacy, path, legacy, user_settings, current))
    return current


def _gives_geometry(user_settings: Settings) -> bool:
    return any(getattr(user_settings, key) for key in (*DISTANCE_KEYS, "parallel", *POSE_KEYS))


def _locate_current(
    path: Path, user_settings: Settings, settings_file: SettingsFileInfo, metadata_file: Path | None
) -> Located:
    """Find the scan by the current rules.

    A scanner's file that cannot be read with its images is skipped, because the settings give the
    geometry without it.
    """
    if metadata_file is None:
        return locate_by_current_rules(path, user_settings, settings_file)
    try:
        stored = locate_by_current_rules(metadata_file, user_settings).read()
    except ArcbeamError as error:
        try:
            return locate_in_folder(path, user_settings, settings_file)
        except NoScanError:
            raise error from None
    return Located([metadata_file], lambda: stored)


def _locate_legacy(
    path: Path,
    user_settings: Settings,
    settings_file: SettingsFileInfo,
    current_file: Path | None = None,
) -> LegacyScan | None:
    """Find the scan by the legacy rules, or return None if they do not apply.

    `current_file` is a file of the scan that the current rules find, if they find one.
    """
    if any(getattr(user_settings, key) for key in (*OPENING_KEYS, "angles_in_names", "axis_order")):
        return None  # These keys say how to read the files, and the first release had none of them.
    if not path.is_dir():
        return legacy_sorting.scan_in_files(images_at(path, user_settings))
    top_level = legacy_sorting.top_level_scan(path)
    in_subfolders = legacy_sorting.subfolder_images(path, "projections")
    # The first release also mistook a folder of tomograms, which are slices, for projections.
    in_subfolders = [file for file in in_subfolders if suggests_projections(file.parent.name)]
    if top_level and not settings_file.is_older_than(top_level.files):
        # The scan.toml was written for the top level, so ignore subfolders that came after it.
        in_subfolders = [file for file in in_subfolders if not settings_file.is_older_than([file])]
    if top_level and len(in_subfolders) <= len(top_level.files):
        return top_level
    # Either the top level has no scan, or the subfolders have more images than it.
    if current_file is not None and not is_newer_scanner_format(current_file):
        # If the current rules chose those subfolders too, there is no difference to preserve.
        return None if current_file in in_subfolders else top_level
    if not in_subfolders:
        return None
    # The subfolders hold the projections, and the top level may hold their flat and dark fields.
    fields = [file for file in files_in(path) if guess_role(file.stem).role in FIELD_ROLES]
    return legacy_sorting.scan_in_files([*in_subfolders, *fields])


def _prefers_legacy(
    legacy: LegacyScan,
    current: Located,
    user_settings: Settings,
    settings_file: SettingsFileInfo,
    metadata_file: Path | None,
) -> bool:
    """Return whether the scan.toml was probably written for the legacy result."""
    is_legacy_toml = settings_file.keys <= legacy_sorting.KEYS
    if not set(legacy.files).isdisjoint(current.files):
        # Both find the same series, but its order or its flat and dark fields may differ.
        return is_legacy_toml and is_image(legacy.files[0])
    is_current_added_later = (
        current.files[0].parent != legacy.files[0].parent
        and settings_file.is_older_than(current.files)
        and not settings_file.is_older_than(legacy.files)
    )
    if current.files == [metadata_file]:
        # The first release could not read this scanner's file, so it needed both distances.
        is_legacy_toml &= bool(user_settings.source_to_axis and user_settings.source_to_detector)
    if not (is_legacy_toml or is_current_added_later):
        return False
    return _is_plausible_scan(legacy.files, _shape_of(current), is_current_added_later)


def _shape_of(located: Located) -> Shape:
    try:
        return located.read().images.shape
    except ArcbeamError:
        return len(located.files), 0, 0


def _is_plausible_scan(
    files: list[Path], current_shape: Shape, is_current_added_later: bool
) -> bool:
    """Return whether the legacy result is really a scan.

    The first release took a photo or the flat fields for the scan if it found nothing else.
    """
    name = files[0].stem
    scan = Series(files) if is_image(files[0]) else try_open_images(files[0])
    if scan is None or scan.shape[2] == 0 or suggests_preview_or_slices(name):
        return False
    views, rows, columns = scan.shape
    if rows == 1 and len(files) == 1:
        views, rows = 1, views  # Treat a sinogram in an array file as one image.
    role = guess_role(name).role
    has_current_size = (rows, columns) == current_shape[1:]
    if views == 1:
        may_be_sinogram = (
            suggests_projections(name) or is_current_added_later or not is_image(files[0])
        )
        return may_be_sinogram and not role and not has_current_size
    if role in FIELD_ROLES and has_current_size:
        # They look like the fields of the current scan, so only their pixels can show otherwise.
        return is_image(files[0]) and shows_rotation(open_images(files))
    return has_enough_views(views, current_shape[0])


def _read_legacy(
    path: Path, legacy: LegacyScan, user_settings: Settings, current: Located | ArcbeamError
) -> StoredScan:
    """Open the legacy result, with a warning if the `current` result or error differs from it."""
    if path.is_dir():
        inventory = folder_inventory(path, user_settings)
    else:
        inventory = inventory_of_images(images_at(path, user_settings))
    if not is_image(legacy.files[0]):
        return read_array_file(inventory, legacy.files[0], user_settings)
    current_scan = _read_or_error(current)
    fields = {
        role: _field_files(path, legacy, role, inventory, user_settings) for role in FIELD_ROLES
    }
    if (
        isinstance(current_scan, StoredScan)
        and list(current_scan.files) == legacy.files
        and not _roles_that_differ(current_scan, fields, user_settings)
    ):
        return current_scan
    projections = open_projections(legacy.files, user_settings)
    used = {*legacy.files, *fields["flat"], *fields["dark"]}
    return replace(
        scan_with_fields(projections, legacy.files, fields, user_settings),
        diagnostics=tuple(_difference_warnings(legacy.files, fields, current_scan, user_settings)),
        left_out=tuple(file for file in inventory.paths if file not in used),
        missing=_missing_files(legacy.files),
    )


def _read_or_error(current: Located | ArcbeamError) -> StoredScan | ArcbeamError:
    if isinstance(current, ArcbeamError):
        return current
    try:
        return current.read()
    except ArcbeamError as error:
        return error


def _field_files(
    path: Path, legacy: LegacyScan, role: str, inventory: Inventory, user_settings: Settings
) -> list[Path]:
    """Return the flat or dark fields of the legacy result.

    The first choice is the legacy rules' fields beside the projections. The second is the current
    rules' fields, and the third is the legacy rules' fields in subfolders.
    """
    projections = Series(legacy.files)

    def with_matching_size(files: list[Path]) -> list[Path]:
        return [
            file
            for series in inventory_of_images(files).series
            if matches_image_size(series.shape, projections.shape)
            for file in series.files
        ]

    beside = with_matching_size(legacy.fields[role])
    if beside:
        return beside
    # The first release refused air = "flat" if it found no flat fields. So with that setting, the
    # scan.toml must rely on the current rules for the top level too.
    usable: dict[str, list[list[Path]]] = {one: [] for one in FIELD_ROLES}
    for series in fields_of_scan(projections, inventory):
        is_allowed = series.subfolders or user_settings.air == "flat"
        if is_allowed and matches_image_size(series.shape, projections.shape):
            usable[str(series.guess.role)].append(series.files)
    if usable[role] or not path.is_dir():
        return nearest_fields(usable, legacy.files[0])[0][role]
    in_subfolders = with_matching_size(legacy_sorting.subfolder_images(path, role))
    if in_subfolders and shows_rotation(open_images(in_subfolders)):
        return []  # They are projections, in a subfolder with a name like white_oak.
    return in_subfolders


def _missing_files(files: list[Path]) -> tuple[Gap, ...]:
    """Return the gaps in the numbering, if the current rules sort the files in the same order."""
    try:
        ordered = order_files(files)
    except ArcbeamError:
        return ()
    return ordered.missing if ordered.files == files else ()


def _roles_that_differ(
    current: StoredScan, fields: dict[str, list[Path]], user_settings: Settings
) -> list[str]:
    """Return the roles for which the current rules use other files, unless the user set them."""
    roles = []
    for role, stack in (("flat", current.flats), ("dark", current.darks)):
        current_files = stack.inputs if stack else frozenset()
        if set(fields[role]) != current_files and not getattr(user_settings, role):
            roles.append(role)
    return roles


def _difference_warnings(
    files: list[Path],
    fields: dict[str, list[Path]],
    current: StoredScan | ArcbeamError,
    user_settings: Settings,
) -> Iterator[Diagnostic]:
    """Yield a warning if the current rules would read these or similar images differently."""
    what_is_read = (
        f"The scan is read from {counted(len(files), 'file')}, starting at {files[0].name}, as "
        "arcbeam 0.1 read this folder with its scan.toml."
    )
    if isinstance(current, NoScanError):
        return
    if isinstance(current, ArcbeamError):
        text = f"{what_is_read} Save the settings to confirm that. {current}"
        yield warning("files.legacy-rules-ambiguous", text)
    elif set(files).isdisjoint(current.files):
        shape = Series(files).shape
        if is_image(current.files[0]) and matches_image_size(current.images.shape, shape):
            yield warning(
                "files.legacy-rules-series",
                f"{what_is_read} Save the settings to confirm that. If the scan is "
                f"{quoted_pattern(current.files)} instead, set `source` to that.",
            )
    elif list(current.files) != files:
        names = listed([file.name for file in current.files], 3)
        yield warning(
            "files.legacy-rules-order",
            f"{what_is_read} But the names suggest {counted(len(current.files), 'file')} in the "
            f"order {names}. To read those, give the position of the number that sorts them, such "
            "as `order_by = 1`.",
        )
    else:
        for role in _roles_that_differ(current, fields, user_settings):
            names = listed([file.name for file in fields[role]], 2) or "none"
            yield warning(
                "files.legacy-rules-fields",
                f"The {role} fields are those that arcbeam 0.1 used in this folder: {names}. If "
                f"that is wrong, set `{role}` to the right files.",
                resolved_by=(role,),
            )
