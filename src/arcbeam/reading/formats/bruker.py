"""Bruker SkyScan ``.log``."""

from pathlib import Path

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.stored_scan import Header, StoredScan
from arcbeam.reading.files.text import Ini
from arcbeam.reading.formats.series import numbered
from arcbeam.settings.keys import Settings


def recognises(path: Path) -> bool:
    return Ini(path).text("Object to Source (mm)") is not None


def header(path: Path) -> Header:
    ini = Ini(path)
    views, rows, columns = (ini.count(f"Number of {k}") for k in ("Files", "Rows", "Columns"))
    check_shape(path, (views, rows, columns))
    if (orbit := ini.text("Scanning Trajectory") or "round").lower() != "round":
        raise ArcbeamError(
            f"{path} has Scanning Trajectory={orbit}, whose feed arcbeam cannot read. Point a "
            "scan.toml at the images and give the geometry and feed_per_turn there."
        )
    radius, distance = (
        ini.number("Object to Source (mm)"),
        ini.number("Camera to Source (mm)"),
    )
    settings = Settings().updated(source_to_axis=radius, source_to_detector=distance)
    # The image pixel size is the calibrated figure; the camera's nominal pitch can be 1% off.
    pixel = ini.number("Acquisition/Image Pixel Size (um)", "Image Pixel Size (um)") / 1000
    shift = ini.number("Postalignment", default=0)
    clockwise = (ini.text("Rotation Direction", "Gantry direction") or "CC").upper() == "CW"
    settings = settings.updated(
        pitch=pixel * distance / radius,
        center=(
            ini.number("Optical Axis (line)", default=(rows - 1) / 2),
            (columns - 1) / 2 + shift,
        ),
        step_deg=ini.number("Rotation Step (deg)") * (1 if clockwise else -1),
        air=ini.number("Reference Intensity", default=0) or "auto",
    )
    notes = [
        "The signs of SkyScan's rotation and Postalignment are unconfirmed: find the axis to check."
    ]
    if (parts := ini.number("Number of connected scans", default=1)) > 1:
        notes.append(f"This is one of {parts:g} connected scans; each is reconstructed alone.")
    if (ini.text("Camera Offset") or "").upper() == "ON":
        notes.append(
            "The camera was offset by an amount that the log does not give: find the axis."
        )
    return Header((views, rows, columns), settings, tuple(notes))


def read(path: Path) -> StoredScan:
    if path.stem.lower().endswith("_rec"):
        raise ArcbeamError(
            f"{path.name} is the log of finished slices. Open the folder of projections, whose "
            "log has no _rec in its name."
        )
    prefix = Ini(path).text("Filename Prefix") or path.stem
    return numbered(path, header(path), prefix).turned(rows=True)
