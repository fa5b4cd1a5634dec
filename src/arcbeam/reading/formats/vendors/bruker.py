"""Bruker SkyScan ``.log``."""

import glob
import re
from pathlib import Path

from arcbeam.diagnostics import Diagnostic, note, warning
from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.stored_scan import Header, StoredScan
from arcbeam.reading.files.text import Ini
from arcbeam.reading.formats.series import numbered
from arcbeam.settings.keys import Settings

_SIGNS = (
    "The signs of SkyScan's rotation and Postalignment are unconfirmed: find the axis to check."
)


def recognises(path: Path) -> bool:
    return Ini(path).text("Object to Source (mm)") is not None


def header(path: Path) -> Header:
    ini, diagnostics = Ini(path), [note("geometry.signs-unconfirmed", _SIGNS)]
    views, rows = ini.count("Number of Files"), ini.count("Number of Rows")
    columns = _columns(ini, diagnostics)
    check_shape(path, (views, rows, columns))
    if (orbit := ini.text("Scanning Trajectory") or "round").lower() != "round":
        raise ArcbeamError(
            f"{path} has Scanning Trajectory={orbit}, whose feed arcbeam cannot read. Point a "
            "scan.toml at the images and give the geometry and feed_per_turn there."
        )
    radius, distance = ini.number("Object to Source (mm)"), ini.number("Camera to Source (mm)")
    settings = Settings().updated(source_to_axis=radius, source_to_detector=distance)
    # The image pixel size is the calibrated figure; the camera's nominal pitch can be 1% off.
    pixel = ini.number("Acquisition/Image Pixel Size (um)", "Image Pixel Size (um)") / 1000
    clockwise = (ini.text("Rotation Direction", "Gantry direction") or "CC").upper() == "CW"
    settings = settings.updated(
        pitch=pixel * distance / radius,
        center=(
            ini.number("Optical Axis (line)", default=(rows - 1) / 2),
            (columns - 1) / 2 + _axis_shift(ini, diagnostics),
        ),
        step_deg=ini.number("Rotation Step (deg)") * (1 if clockwise else -1),
        air=ini.number("Reference Intensity", default=0) or "auto",
    )
    if ini.is_on("Camera Offset") and columns == ini.count("Number of Columns"):
        text = "The camera was offset by an amount that the log does not give. Find the axis."
        diagnostics.append(warning("geometry.center-unknown", text, resolved_by=("center",)))
    _name_drift(ini, diagnostics)
    return Header((views, rows, columns), settings, tuple(diagnostics))


def _columns(ini: Ini, diagnostics: list[Diagnostic]) -> int:
    """The log counts one camera position, and the images join several."""
    columns = ini.count("Number of Columns")
    positions = int(ini.number("Number Of Horizontal Offset Positions", default=1))
    if positions <= 1:
        return columns
    overlap = int(ini.number("Horizontal Overlap (pixel)", default=0))
    diagnostics.append(
        note(
            "geometry.camera-positions-joined",
            f"Each image joins {positions} camera positions, which overlap by {overlap}.",
        )
    )
    return positions * columns - (positions - 1) * overlap


def _axis_shift(ini: Ini, diagnostics: list[Diagnostic]) -> float:
    """The parts of a connected scan have theirs in the log of the whole."""
    parts = ini.number("Number of connected scans", default=1)
    if parts <= 1:
        return ini.number("Postalignment", default=0)
    whole, _, number = ini.path.stem.partition("~")
    digits = re.match(r"\d+", number or (ini.text("Filename Prefix") or "").partition("~")[2])
    part = int(digits[0]) if digits else int(ini.number("Current scan number", default=1)) - 1
    diagnostics.append(
        note(
            "files.part-of-connected-scan",
            f"This is part {part + 1} of {parts:g} connected scans; each is reconstructed alone.",
        )
    )
    key = f"Sub-scan post alignment [{part}]"
    logs = (ini.path.with_name(f"{whole}{end}{ini.path.suffix}") for end in ("", "_rec"))
    for log in (ini, *(Ini(path) for path in logs if path.is_file())):
        if log.text(key) is not None:
            return log.number(key)
    return ini.number("Postalignment", default=0)


def _name_drift(ini: Ini, diagnostics: list[Diagnostic]) -> None:
    """A short reference scan measures thermal shifts (TS), which NRecon may then apply."""
    prefix = glob.escape(ini.text("Filename Prefix") or ini.path.stem)
    tables = sorted(ini.path.parent.glob(f"{prefix}*_TS.c*")) if "/" not in prefix else []
    keys = [key for key in ini.values if "drift" in key and key[0] != "[" and ini.is_on(key)]
    if ini.text("TS modified at"):
        diagnostics.append(
            note(
                "geometry.thermal-drift-corrected",
                "The log says that the images were corrected for thermal drift (TS) already.",
            )
        )
    elif tables or keys:
        where = tables[0].name if tables else "the log"
        text = (
            f"The drift correction in {where} is not applied. Let NRecon shift the images, or "
            "give the shifts as center_shifts."
        )
        diagnostics.append(
            warning("geometry.shifts-not-applied", text, resolved_by=("center_shifts",))
        )
    elif ini.text("Maximum vertical TS", "Maximum horizontal TS"):
        diagnostics.append(
            note(
                "geometry.thermal-drift-measured",
                "Thermal drift (TS) was measured, and no correction for it is applied.",
            )
        )


def read(path: Path, chosen: Settings) -> StoredScan:
    if path.stem.lower().endswith("_rec"):
        raise ArcbeamError(
            f"{path.name} is the log of finished slices. Open the folder of projections, whose "
            "log has no _rec in its name."
        )
    prefix = Ini(path).text("Filename Prefix") or path.stem
    return numbered(path, header(path), prefix, chosen).flipped(rows=True)
