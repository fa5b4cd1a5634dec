"""Nikon (X-Tek) scans, which an ``.xtekct`` file describes. The signs follow CIL's reader."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from arcbeam.diagnostics import Diagnostic, note, warning
from arcbeam.errors import ArcbeamError
from arcbeam.geometry.orbit import unwrap_deg
from arcbeam.reading.files.acquisition_details import AcquisitionDetails, details_from, filter_of
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.stored_scan import Header, StoredScan
from arcbeam.reading.files.tables.angles import read_angles
from arcbeam.reading.files.tables.index import first_unlisted_view
from arcbeam.reading.files.tables.table import read_table
from arcbeam.reading.files.text import Ini, read_text
from arcbeam.reading.folders.patterns import files_in
from arcbeam.reading.formats.series import read_numbered_images
from arcbeam.runtime.filesystem import as_stored, composed
from arcbeam.settings.keys import ANGLE_KEYS, Settings

_MM_PER_UNIT = {"mm": 1.0, "um": 1e-3, "cm": 10.0, "m": 1e3}
#: A smaller tilt of the rotation axis toward the source does not degrade the image.
_NEGLIGIBLE_TILT_DEG = 0.5
#: An offset of the stage is modeled as a shift of the detector, up to this error in pixels.
_MAX_KEYSTONE_PIXELS = 0.25
#: A table whose angles deviate from equal steps by more than this many steps describes a different
#: sequence of angles, and not the error of measuring them.
_MAX_DEVIATION_STEPS = 2


def header(path: Path) -> Header:
    ini = Ini(path)
    views = ini.integer("Projections")
    rows = ini.integer("DetectorPixelsY")
    columns = ini.integer("DetectorPixelsX")
    check_shape(path, (views, rows, columns))
    unit = (ini.text("Units") or "mm").lower()
    if unit not in _MM_PER_UNIT:
        raise ArcbeamError(
            f"In {path}, Units is {unit!r}. arcbeam knows {', '.join(_MM_PER_UNIT)}."
        )

    def length(key: str, default: float | None = None) -> float:
        return ini.number(key, default=default) * _MM_PER_UNIT[unit]

    source_to_axis = length("SrcToObject")
    source_to_detector = length("SrcToDetector")
    pixel_height = length("DetectorPixelSizeY")
    pixel_width = length("DetectorPixelSizeX")
    settings = Settings().updated(
        source_to_axis=source_to_axis,
        source_to_detector=source_to_detector,
        pitch=(pixel_height, pixel_width),
    )
    diagnostics: list[Diagnostic] = []
    settings = settings.updated(**_axis_tilt_settings(ini, diagnostics))

    # Older files give the axis by its offsets at the top and the bottom of the detector.
    top = length("CentreOfRotationTop", 0)
    bottom = length("CentreOfRotationBottom", 0)
    axis_offset = (top + bottom) / 2
    default_roll = -np.degrees(np.arctan2(top - bottom, rows * pixel_height))
    if ini.text("ObjectOffsetX"):
        stage_offset = length("ObjectOffsetX")
        axis_offset = stage_offset * source_to_detector / source_to_axis
        # The ray through an offset axis meets the detector obliquely. That causes a keystone
        # distortion, which a shift of the detector cannot model.
        half_width = columns * pixel_width / 2
        keystone = abs(stage_offset) / source_to_axis * half_width**2 / source_to_detector
        if keystone > _MAX_KEYSTONE_PIXELS * pixel_width:
            settings = settings.updated(stage_offset=-stage_offset)
            axis_offset = 0
    settings = settings.updated(
        center=(
            (rows - 1) / 2 - length("DetectorOffsetY", 0) / pixel_height,
            (columns - 1) / 2 + (length("DetectorOffsetX", 0) - axis_offset) / pixel_width,
        ),
        tilt_deg=ini.number("ObjectRoll", default=default_roll) + 0.0,  # This turns -0.0 into 0.0.
        air=ini.number("WhiteLevel", default=0) or "auto",
    )
    height_offset = length("ObjectOffsetY", 0)
    if height_offset:
        text = f"ObjectOffsetY, {height_offset:g} mm, is not applied."
        diagnostics.append(note("geometry.height-offset-ignored", text))
    settings = settings.updated(**_angle_settings(ini, views, diagnostics))
    return Header((views, rows, columns), settings, tuple(diagnostics), _details(ini))


def _details(ini: Ini) -> AcquisitionDetails:
    logged = _logged_exposure(ini)
    return details_from(
        scanner="Nikon",
        voltage_kv=ini.text("XraykV"),
        current_ua=ini.text("XrayuA"),
        filter=filter_of(ini.text("Filter_Material"), ini.text("Filter_ThicknessMM")),
        exposure_ms=logged.get("exposure(ms)"),
        frames_averaged=logged.get("frames"),
    )


def _logged_exposure(ini: Ini) -> dict[str, str]:
    """Return the second line of _ctdata.txt, by the headings in its first line."""
    table = _find_angle_table(ini, endings=("_ctdata.txt",))
    if table is not None:
        with suppress(ArcbeamError, OSError, ValueError):
            headings, values, *_ = read_text(table).lower().split("\n")
            return dict(zip(headings.split(), values.split(), strict=True))
    return {}


def _axis_tilt_settings(ini: Ini, diagnostics: list[Diagnostic]) -> dict[str, Any]:
    tilt = ini.number("ObjectTilt", default=0)
    if abs(tilt) <= _NEGLIGIBLE_TILT_DEG:
        if tilt:
            text = f"ObjectTilt={tilt:g} is small, and is ignored."
            diagnostics.append(note("geometry.small-tilt-ignored", text))
        return {}
    diagnostics.append(
        warning(
            "geometry.tilt-sign-assumed",
            f"ObjectTilt={tilt:g} is assumed to tilt the top of the rotation axis toward the "
            f"source. If the image is blurred, set `axis_tilt_deg = {-tilt:g}`.",
            fix={"axis_tilt_deg": -tilt},
            resolved_by=("axis_tilt_deg",),
        )
    )
    return {"axis_tilt_deg": tilt}


def _angle_settings(ini: Ini, views: int, diagnostics: list[Diagnostic]) -> dict[str, Any]:
    """Return the angles from the table if AngleFile_Use is true, and otherwise equal steps.

    The table's angles count from InitialAngle. It may have one extra line that completes the turn.
    """
    start = ini.number("InitialAngle", default=0)
    step = ini.number("AngularStep")
    equal_steps = {"start_deg": start, "step_deg": step}
    if (ini.text("AngleFile_Use") or "").lower() == "false":
        return equal_steps
    table = _find_angle_table(ini)
    try:
        angles = _read_angle_table(table, views)
    except ArcbeamError as error:
        if ini.is_on("AngleFile_Use"):
            text = (
                f"{ini.path.name} has AngleFile_Use=True, but {str(error).rstrip('.')}. Equal "
                "steps are assumed. Restore the table, or give the angles as `angles_file`."
            )
            diagnostics.append(warning("geometry.angles-assumed", text, resolved_by=ANGLE_KEYS))
        return equal_steps
    assert table is not None
    if ini.is_on("AngleFile_Use"):
        text = f"The angles are read from {table.name}, as AngleFile_Use says."
        diagnostics.append(note("geometry.angles-from-table", text))
        return {"angles_deg": start + angles}
    deviation = np.ptp(unwrap_deg(angles) - step * np.arange(views))
    if deviation > _MAX_DEVIATION_STEPS * abs(step):
        diagnostics.append(
            warning(
                "geometry.angle-table-not-used",
                f"{table.name} is not used, although its angles deviate by {deviation:.3g}° from "
                f"steps of AngularStep. To use it, set AngleFile_Use=True in {ini.path.name}, or "
                "give its angles plus InitialAngle as `angles_deg`.",
                fix={"angles_deg": tuple((start + angles).tolist())},
                resolved_by=ANGLE_KEYS,
            )
        )
    return equal_steps


def _find_angle_table(ini: Ini, endings: tuple[str, ...] = (".ang", "_ctdata.txt")) -> Path | None:
    """Return the .ang or _ctdata.txt file that is named after the .xtekct file or the scan."""
    files = {composed(file.name).lower(): file for file in files_in(ini.path.parent)}
    for ending in endings:
        for stem in (ini.path.stem, ini.text("Name") or ini.path.stem, ""):
            name = composed(stem + ending).lower()
            if name in files:
                return files[name]
    return None


def _read_angle_table(table: Path | None, views: int) -> np.ndarray:
    """Return an angle for each view. The text of an error becomes part of a warning."""
    if table is None:
        raise ArcbeamError("there is no .ang or _ctdata.txt file beside it")
    angles = read_angles(table)
    unlisted = first_unlisted_view(read_table(table))
    if unlisted is not None:
        raise ArcbeamError(f"{table.name} has no line for projection {unlisted}")
    if len(angles) not in (views, views + 1):
        raise ArcbeamError(f"{table.name} lists {len(angles)} angles for {views} projections")
    return angles[:views]


def read(path: Path, user_settings: Settings) -> StoredScan:
    ini = Ini(path)
    subfolder = (ini.text("InputFolderName") or "").replace("\\", "/")
    folder = as_stored(path.parent / subfolder)
    if not folder.is_dir():
        folder = path.parent
    prefix = ini.text("InputName", "Name") or path.stem
    stored = read_numbered_images(path, header(path), prefix, user_settings, folder)
    # The images are stored with the top row first, and as seen from the detector.
    return stored.flipped(rows=True, columns=True)
