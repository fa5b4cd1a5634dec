"""Nikon (X-Tek) ``.xtekct``. Signs follow CIL's reader."""

from pathlib import Path
from typing import Any

import numpy as np

from arcbeam.diagnostics import Diagnostic, note, warning
from arcbeam.errors import ArcbeamError
from arcbeam.geometry.orbit import unwrap_deg
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.stored_scan import Header, StoredScan
from arcbeam.reading.files.tables.angles import read_angles
from arcbeam.reading.files.text import Ini
from arcbeam.reading.folders.patterns import files_in
from arcbeam.reading.formats.series import numbered
from arcbeam.runtime.filesystem import as_stored, composed
from arcbeam.settings.keys import ANGLE_KEYS, Settings

_MM_PER_UNIT = {"mm": 1.0, "um": 1e-3, "cm": 10.0, "m": 1e3}
#: Up to this lean of the axis toward the source, in degrees, the image does not suffer.
_MOST_LEAN_DEG = 0.5
#: A shift of the detector stands for one of the stage if it errs by under so many pixels.
_MOST_KEYSTONE = 0.25
#: Measured angles that stray from even steps by more than so many steps are another scan plan.
_STRAY_STEPS = 2


def header(path: Path) -> Header:
    ini = Ini(path)
    views, rows, columns = (
        ini.count(k) for k in ("Projections", "DetectorPixelsY", "DetectorPixelsX")
    )
    check_shape(path, (views, rows, columns))
    unit = (ini.text("Units") or "mm").lower()
    if unit not in _MM_PER_UNIT:
        raise ArcbeamError(
            f"In {path}, Units is {unit!r}. arcbeam knows {', '.join(_MM_PER_UNIT)}."
        )

    def length(key: str, default: float | None = None) -> float:
        return ini.number(key, default=default) * _MM_PER_UNIT[unit]

    radius, distance = length("SrcToObject"), length("SrcToDetector")
    pitch = length("DetectorPixelSizeY"), length("DetectorPixelSizeX")
    settings = Settings().updated(source_to_axis=radius, source_to_detector=distance, pitch=pitch)
    diagnostics = list[Diagnostic]()
    if abs(lean := ini.number("ObjectTilt", default=0)) > _MOST_LEAN_DEG:
        settings = settings.updated(axis_tilt_deg=lean)
        text = (
            f"ObjectTilt={lean:g} is taken to lean the axis's top toward the source. If the image "
            f"is blurred, set axis_tilt_deg = {-lean:g}."
        )
        diagnostics.append(
            warning(
                "geometry.tilt-sign-assumed",
                text,
                resolved_by=("axis_tilt_deg",),
                fix={"axis_tilt_deg": -lean},
            )
        )
    elif lean:
        diagnostics.append(
            note("geometry.small-tilt-ignored", f"ObjectTilt={lean:g} is small, and is ignored.")
        )
    # Older files give the axis by where it crosses the detector's top and bottom.
    top, bottom = length("CentreOfRotationTop", 0), length("CentreOfRotationBottom", 0)
    offset = (top + bottom) / 2
    if ini.text("ObjectOffsetX"):
        stage, half_width = length("ObjectOffsetX"), columns * pitch[1] / 2
        offset = stage * distance / radius
        # Seen from beside the axis, the detector is slanted, and a shift cannot stand for that.
        if abs(stage) / radius * half_width**2 / distance > _MOST_KEYSTONE * pitch[1]:
            settings, offset = settings.updated(stage_offset=-stage), 0
    roll = ini.number("ObjectRoll", default=-np.degrees(np.arctan2(top - bottom, rows * pitch[0])))
    center = (
        (rows - 1) / 2 - length("DetectorOffsetY", 0) / pitch[0],
        (columns - 1) / 2 + (length("DetectorOffsetX", 0) - offset) / pitch[1],
    )
    settings = settings.updated(
        center=center,
        tilt_deg=roll + 0.0,
        air=ini.number("WhiteLevel", default=0) or "auto",
    )
    if along := length("ObjectOffsetY", 0):
        diagnostics.append(
            note("geometry.height-offset-ignored", f"ObjectOffsetY, {along:g} mm, is not applied.")
        )
    settings = settings.updated(**_angles(ini, views, diagnostics))
    return Header((views, rows, columns), settings, tuple(diagnostics))


def _angles(ini: Ini, views: int, diagnostics: list[Diagnostic]) -> dict[str, Any]:
    """The table's angles count from InitialAngle, and may have one more to close the turn."""
    start, step = ini.number("InitialAngle", default=0), ini.number("AngularStep")
    even = {"start_deg": start, "step_deg": step}
    if (ini.text("AngleFile_Use") or "").lower() == "false":
        return even
    stems = dict.fromkeys((ini.path.stem, ini.text("Name") or ini.path.stem, ""))
    names = [composed(f"{stem}{end}").lower() for end in (".ang", "_ctdata.txt") for stem in stems]
    beside = {composed(file.name).lower(): file for file in files_in(ini.path.parent)}
    table = next((beside[name] for name in names if name in beside), None)
    is_used, problem = ini.is_on("AngleFile_Use"), "there is no .ang or _ctdata.txt file beside it"
    try:
        angles = read_angles(table) if table else np.empty(0)
    except ArcbeamError as error:
        angles, problem = np.empty(0), str(error).rstrip(".")
    if table and len(angles) in (views, views + 1):
        if is_used:
            diagnostics.append(
                note(
                    "geometry.angles-from-table",
                    f"The angles are those of {table.name}, as AngleFile_Use says.",
                )
            )
            return {"angles_deg": start + angles[:views]}
        stray = np.ptp(unwrap_deg(angles[:views]) - step * np.arange(views))
        if stray > _STRAY_STEPS * abs(step):
            text = (
                f"{table.name} is not used, though its angles stray {stray:.3g}° from AngularStep."
            )
            diagnostics.append(
                warning(
                    "geometry.angle-table-not-used",
                    f"{text} To use it, name it as angles_file.",
                    resolved_by=ANGLE_KEYS,
                    fix={"angles_file": str(table)},
                )
            )
    elif is_used:
        if table and len(angles):
            problem = f"{table.name} lists {len(angles)} angles for {views} projections"
        text = f"{ini.path.name} has AngleFile_Use=True, but {problem}. Even steps are assumed."
        diagnostics.append(
            warning("geometry.angles-assumed", f"{text} Give angles_file.", resolved_by=ANGLE_KEYS)
        )
    return even


def read(path: Path, chosen: Settings) -> StoredScan:
    ini = Ini(path)
    folder = as_stored(path.parent / (ini.text("InputFolderName") or "").replace("\\", "/"))
    name = ini.text("InputName", "Name") or path.stem
    stored = numbered(path, header(path), name, chosen, folder if folder.is_dir() else None)
    return stored.flipped(rows=True, columns=True)  # stored top down, as seen from the detector
