"""Bruker SkyScan scans, which a ``.log`` file describes."""

import glob
import re
from pathlib import Path

from arcbeam.diagnostics import Diagnostic, note, warning
from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.stored_scan import Header, StoredScan
from arcbeam.reading.files.text import Ini
from arcbeam.reading.formats.series import read_numbered_images
from arcbeam.settings.keys import Settings

_SIGNS_UNCONFIRMED = note(
    "geometry.signs-unconfirmed",
    "The signs of SkyScan's rotation and Postalignment are unconfirmed. Find the center of "
    "rotation to check them.",
)


def recognizes(path: Path) -> bool:
    return Ini(path).text("Object to Source (mm)") is not None


def header(path: Path) -> Header:
    ini = Ini(path)
    diagnostics = [_SIGNS_UNCONFIRMED]
    views = ini.integer("Number of Files")
    rows = ini.integer("Number of Rows")
    columns = _image_width(ini, diagnostics)
    check_shape(path, (views, rows, columns))
    trajectory = ini.text("Scanning Trajectory") or "round"
    if trajectory.lower() != "round":
        raise ArcbeamError(
            f"{path} has Scanning Trajectory={trajectory}, and arcbeam cannot read its feed. Write "
            "a scan.toml that names the images, and give the geometry and feed_per_turn there."
        )
    source_to_axis = ini.number("Object to Source (mm)")
    source_to_detector = ini.number("Camera to Source (mm)")
    # This validates the distances before they are divided.
    settings = Settings().updated(
        source_to_axis=source_to_axis, source_to_detector=source_to_detector
    )
    # The pixel size at the axis is calibrated. The camera's nominal pixel size can be 1% off.
    voxel_size = ini.number("Acquisition/Image Pixel Size (um)", "Image Pixel Size (um)") / 1000
    is_clockwise = (ini.text("Rotation Direction", "Gantry direction") or "CC").upper() == "CW"
    settings = settings.updated(
        pitch=voxel_size * source_to_detector / source_to_axis,
        center=(
            ini.number("Optical Axis (line)", default=(rows - 1) / 2),
            (columns - 1) / 2 + _postalignment(ini, diagnostics),
        ),
        step_deg=ini.number("Rotation Step (deg)") * (1 if is_clockwise else -1),
        air=ini.number("Reference Intensity", default=0) or "auto",
    )
    if ini.is_on("Camera Offset") and columns == ini.integer("Number of Columns"):
        text = (
            "The camera was offset, but the log does not say by how much. Find the center of "
            "rotation."
        )
        diagnostics.append(warning("geometry.center-unknown", text, resolved_by=("center",)))
    diagnostics += _thermal_drift_diagnostics(ini)
    return Header((views, rows, columns), settings, tuple(diagnostics))


def _image_width(ini: Ini, diagnostics: list[Diagnostic]) -> int:
    """Return the images' width. The log gives that of the camera, but an image may be stitched."""
    camera_width = ini.integer("Number of Columns")
    positions = int(ini.number("Number Of Horizontal Offset Positions", default=1))
    if positions <= 1:
        return camera_width
    overlap = int(ini.number("Horizontal Overlap (pixel)", default=0))
    text = (
        f"Each image is stitched from {positions} camera positions, which overlap by {overlap} "
        "pixels."
    )
    diagnostics.append(note("geometry.camera-positions-joined", text))
    return positions * camera_width - (positions - 1) * overlap


def _postalignment(ini: Ini, diagnostics: list[Diagnostic]) -> float:
    """Return the offset of the center of rotation from the middle column, in pixels.

    A tall object is scanned in connected parts, named like s~00 and s~01. Their offsets may be in
    the log of the whole object, s.log or s_rec.log.
    """
    part_count = ini.number("Number of connected scans", default=1)
    if part_count <= 1:
        return ini.number("Postalignment", default=0)
    base_name, _, part_name = ini.path.stem.partition("~")
    part_name = part_name or (ini.text("Filename Prefix") or "").partition("~")[2]
    digits = re.match(r"\d+", part_name)
    part = int(digits[0]) if digits else int(ini.number("Current scan number", default=1)) - 1
    text = (
        f"This is part {part + 1} of {part_count:g} connected scans. Each part is reconstructed "
        "separately."
    )
    diagnostics.append(note("files.part-of-connected-scan", text))
    key = f"Sub-scan post alignment [{part}]"
    paths = [ini.path.with_name(f"{base_name}{end}{ini.path.suffix}") for end in ("", "_rec")]
    for log in (ini, *(Ini(path) for path in paths if path.is_file())):
        if log.text(key) is not None:
            return log.number(key)
    return ini.number("Postalignment", default=0)


def _thermal_drift_diagnostics(ini: Ini) -> list[Diagnostic]:
    """Say whether the images are corrected for thermal drift.

    SkyScan measures thermal shifts (TS) with a short reference scan. Bruker's program NRecon may
    then apply them to the images.
    """
    prefix = glob.escape(ini.text("Filename Prefix") or ini.path.stem)
    tables = sorted(ini.path.parent.glob(f"{prefix}*_TS.c*")) if "/" not in prefix else []
    is_enabled = any("drift" in key and key[0] != "[" and ini.is_on(key) for key in ini.values)
    if ini.text("TS modified at"):
        text = "The log says that the images were already corrected for thermal drift (TS)."
        return [note("geometry.thermal-drift-corrected", text)]
    if tables or is_enabled:
        where = tables[0].name if tables else "the log"
        text = (
            f"The drift correction in {where} is not applied. Let NRecon shift the images, or "
            "give the shifts as `center_shifts`."
        )
        return [warning("geometry.shifts-not-applied", text, resolved_by=("center_shifts",))]
    if ini.text("Maximum vertical TS", "Maximum horizontal TS"):
        text = "Thermal drift (TS) was measured, but it is not corrected."
        return [note("geometry.thermal-drift-measured", text)]
    return []


def read(path: Path, user_settings: Settings) -> StoredScan:
    if path.stem.lower().endswith("_rec"):
        raise ArcbeamError(
            f"{path.name} is the log of a reconstruction. Open the folder of projections, whose "
            "log has no _rec in its name."
        )
    prefix = Ini(path).text("Filename Prefix") or path.stem
    return read_numbered_images(path, header(path), prefix, user_settings).flipped(rows=True)
