"""Nikon (X-Tek) ``.xtekct``. Signs follow CIL's reader."""

from pathlib import Path

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.stored_scan import Header, StoredScan
from arcbeam.reading.files.text import Ini
from arcbeam.reading.formats.series import numbered
from arcbeam.settings.keys import Settings

_MM_PER_UNIT = {"mm": 1.0, "um": 1e-3, "cm": 10.0, "m": 1e3}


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
    if abs(lean := ini.number("ObjectTilt", default=0)) > 0.5:
        raise ArcbeamError(
            f"{path} has ObjectTilt={lean:g}: its axis leans toward the source, as in "
            "laminography. arcbeam needs the axis at a right angle to the beam."
        )
    # Older files give the axis by where it crosses the detector's top and bottom.
    top, bottom = length("CentreOfRotationTop", 0), length("CentreOfRotationBottom", 0)
    offset = (top + bottom) / 2
    if ini.text("ObjectOffsetX"):
        offset = length("ObjectOffsetX") * distance / radius
    roll = ini.number("ObjectRoll", default=-np.degrees(np.arctan2(top - bottom, rows * pitch[0])))
    center = (
        (rows - 1) / 2 - length("DetectorOffsetY", 0) / pitch[0],
        (columns - 1) / 2 + (length("DetectorOffsetX", 0) - offset) / pitch[1],
    )
    settings = settings.updated(
        center=center,
        tilt_deg=roll + 0.0,
        start_deg=ini.number("InitialAngle", default=0),
        step_deg=ini.number("AngularStep"),
        air=ini.number("WhiteLevel", default=0) or "auto",
    )
    notes = (f"ObjectTilt={lean:g} is small, and is ignored.",) if lean else ()
    return Header((views, rows, columns), settings, notes)


def read(path: Path) -> StoredScan:
    ini = Ini(path)
    folder = path.parent / (ini.text("InputFolderName") or "").replace("\\", "/")
    name = ini.text("InputName", "Name") or path.stem
    source = numbered(path, header(path), name, folder if folder.is_dir() else None)
    return source.turned(rows=True, columns=True)  # stored top down, as seen from the detector
