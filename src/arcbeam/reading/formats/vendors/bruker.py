"""Bruker SkyScan scans, which a ``.log`` file describes."""

import glob
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from arcbeam.diagnostics import Diagnostic, note, warning
from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.acquisition_details import AcquisitionDetails, details_from, iso_date
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.stored_scan import Header, LinkedPart, StoredScan
from arcbeam.reading.files.text import Ini
from arcbeam.reading.folders.inventory import Series
from arcbeam.reading.folders.patterns import files_in
from arcbeam.reading.formats.series import find_by_prefix, read_numbered_images
from arcbeam.settings.keys import Settings

#: Whether a model's "Number of Files" includes its preview, name_arc.tif. This is what NRecon's
#: angular range shows in the logs of these models.
_COUNTS_PREVIEW = {"1172": True, "1173": False, "1272": False, "2214": False}
#: No model joins more positions of its camera.
_MAX_CAMERA_POSITIONS = 3
_SIGNS_UNCONFIRMED = note(
    "geometry.signs-unconfirmed",
    "The signs of SkyScan's rotation and Postalignment are unconfirmed. Find the center of "
    "rotation to check them.",
)


def recognizes(path: Path) -> bool:
    return Ini(path).text("Object to Source (mm)") is not None


def header(path: Path) -> Header:
    """Read the log. Any images beside it decide what the models record in different ways."""
    ini = Ini(path)
    images = []
    with suppress(ArcbeamError):  # `read` reports it.
        images = find_by_prefix(files_in(path.parent), _prefix(ini))
    diagnostics = [_SIGNS_UNCONFIRMED]
    views = _view_count(ini, images, diagnostics)
    rows = ini.integer("Number of Rows")
    columns = _image_width(ini, images, diagnostics)
    check_shape(path, (views, rows, columns))
    trajectory = ini.text("Scanning Trajectory") or "round"
    if trajectory.lower() != "round":
        pattern = path.parent / f"{glob.escape(_prefix(ini))}*[0-9].tif"
        raise ArcbeamError(
            f"{path} has Scanning Trajectory={trajectory}, and arcbeam cannot read its feed. Open "
            f'"{pattern.as_posix()}" instead, and give the geometry with `feed_per_turn`.'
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
    return Header((views, rows, columns), settings, tuple(diagnostics), _details(ini))


def _details(ini: Ini) -> AcquisitionDetails:
    averaging = re.search(r"ON \((\d+)\)", ini.text("Frame Averaging") or "", re.IGNORECASE)
    date = ini.text("Study Date and Time")
    return details_from(
        scanner=f"Bruker {ini.text('Scanner') or 'SkyScan'}",
        date=iso_date(date, "%d %b %Y %Hh:%Mm:%Ss", "%b %d, %Y %H:%M:%S"),
        tube=ini.text("Source Type", "Tube"),
        voltage_kv=ini.text("Source Voltage (kV)"),
        current_ua=ini.text("Source Current (uA)"),
        filter=ini.text("Filter"),
        detector=ini.text("Camera Type", "Camera"),
        exposure_ms=ini.text("Exposure (ms)"),
        frames_averaged=averaging[1] if averaging else None,
    )


def _prefix(ini: Ini) -> str:
    return ini.text("Filename Prefix") or ini.path.stem


def _view_count(ini: Ini, images: list[Path], diagnostics: list[Diagnostic]) -> int:
    """Return the number of projections, which on some models is one less than that of the files."""
    listed = ini.integer("Number of Files")
    model = re.sub(r"\D", "", ini.text("Scanner") or "")[:4]
    has_preview = any(file.stem.lower().endswith("_arc") for file in files_in(ini.path.parent))
    if len(images) >= listed or not _COUNTS_PREVIEW.get(model, has_preview):
        return listed
    text = f"The log's {listed} files include a preview, so there are {listed - 1} projections."
    diagnostics.append(note("files.preview-counted", text))
    return listed - 1


def _image_width(ini: Ini, images: list[Path], diagnostics: list[Diagnostic]) -> int:
    """Return the width of the images, which may be joined from several positions of the camera.

    The log may then give the width of the camera or of the joined image, and may lack the overlap.
    """
    logged = ini.integer("Number of Columns")
    positions = int(ini.number("Number Of Horizontal Offset Positions", default=1))
    if positions <= 1 and not ini.is_on("Camera Offset"):
        return logged
    overlap = int(ini.number("Horizontal Overlap (pixel)", default=0))
    width = logged + max(positions - 1, 0) * (logged - overlap)
    if images:
        actual = Series(images).shape[2]
        if logged <= actual <= logged * max(positions, _MAX_CAMERA_POSITIONS):
            width = actual
    if positions > 1 or width != logged:
        text = (
            f"Each image is joined from several camera positions, and is {width} pixels wide. The "
            f"log gives {logged} columns."
        )
        diagnostics.append(note("geometry.camera-positions-joined", text))
    return width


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
    text = f"This is part {part + 1} of {part_count:g} connected scans."
    diagnostics.append(note("files.part-of-connected-scan", text, resolved_by=("stitch", "parts")))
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
    prefix = glob.escape(_prefix(ini))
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
    ini = Ini(path)
    prefix = _prefix(ini)
    stored = read_numbered_images(path, header(path), prefix, user_settings, first_number=0)
    parts = linked_files(path)
    linked = tuple(LinkedPart(log) for log in parts if log != path) if path in parts else ()
    position = re.match(r"-?[\d.]+", (ini.text("Scanning position") or "").replace(",", "."))
    height = float(position[0]) if position else None
    return replace(stored, linked=linked, height=height).flipped(rows=True)


def linked_files(path: Path) -> list[Path]:
    """Return the logs of all parts of a connected scan, given that of a part or of the whole."""
    name = re.compile(re.escape(path.stem.partition("~")[0]) + r"~\d+_?")
    logs = (file for file in files_in(path.parent) if file.suffix.lower() == ".log")
    return [log for log in logs if name.fullmatch(log.stem) and recognizes(log)]
