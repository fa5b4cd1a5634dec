"""GE/Waygate phoenix scans, which a ``.pca`` file of version 2 or 1.5 describes."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from arcbeam.diagnostics import Diagnostic, note, warning
from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.acquisition_details import AcquisitionDetails, details_from
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.stored_scan import Header, LinkedPart, StoredScan
from arcbeam.reading.files.text import Ini, read_text
from arcbeam.reading.folders.inventory import Series
from arcbeam.reading.folders.name_numbers import name_pattern
from arcbeam.reading.folders.patterns import entries_in, files_in
from arcbeam.reading.formats.series import projection_files, read_numbered_images
from arcbeam.settings.keys import ANGLE_KEYS, Settings

#: A smaller tilt of the rotation axis toward the source does not degrade the image.
_NEGLIGIBLE_TILT_DEG = 0.5
#: The sections that change the trajectory if they are active. Each has a description, and the keys
#: with which the user can give that trajectory.
_UNSUPPORTED_MODES = {
    "Multiscan": (
        "several scans at different heights",
        ("center_z", "source_z", "stitch", "parts"),
    ),
    "HelixScan": ("a helical scan", ("feed_per_turn", "source_z")),
    "Helix": ("a helical scan", ("feed_per_turn", "source_z")),
    "Trajectory": ("a non-circular trajectory", ("feed_per_turn", "source_z")),
    "SectorScan": ("a partial turn", ANGLE_KEYS),
}
_SIGNS_UNCONFIRMED = note(
    "geometry.signs-unconfirmed",
    "The signs of the rotation and the axis offset in a .pca file are unconfirmed. Find the center "
    "of rotation to check them.",
)


def header(path: Path) -> Header:
    ini = Ini(path)
    # The section is named, because [CalibValue] has a NumberImages of its own.
    views = ini.integer("CT/NumberImages", "Acquisition/NumberImages", "Acquisition/Projections")
    rows, columns = _image_size(ini)
    check_shape(path, (views, rows, columns))
    axis_tilt = ini.number("Geometry/Tilt", default=0)
    if abs(axis_tilt) > _NEGLIGIBLE_TILT_DEG:
        raise ArcbeamError(
            f"{path} has Tilt={axis_tilt:g}. arcbeam reads a .pca file only if the rotation axis "
            "is perpendicular to the beam."
        )
    source_to_axis = ini.number("FOD")
    source_to_detector = ini.number("FDD")
    # This validates the distances before they are divided.
    settings = Settings().updated(
        source_to_axis=source_to_axis, source_to_detector=source_to_detector
    )
    voxel_width = ini.number("VoxelSizeX", "Voxelsize")
    voxel_height = ini.number("VoxelSizeY", default=voxel_width)
    axis_offset = ini.number("Geometry/CalibValue", "CorrValue", default=0)
    settings = settings.updated(
        pitch=(
            voxel_height * source_to_detector / source_to_axis,
            voxel_width * source_to_detector / source_to_axis,
        ),
        center=(
            rows - 1 - ini.number("cy", default=(rows - 1) / 2),
            ini.number("cx", default=(columns - 1) / 2) + axis_offset,
        ),
        tilt_deg=ini.number("DetectorRot", default=0),
        step_deg=ini.number("RotationSector", "TotalRotation") / views,
        air=ini.number("FreeRay", default=0) or "auto",
    )
    diagnostics = (_SIGNS_UNCONFIRMED, *_warnings(ini))
    return Header((views, rows, columns), settings, diagnostics, _details(ini))


def _details(ini: Ini) -> AcquisitionDetails:
    return details_from(
        scanner=ini.text("SystemName") or "GE phoenix",
        date=_start_time(ini.path.with_suffix(".pcp")),
        tube=ini.text("Xray/Name"),
        voltage_kv=ini.text("Xray/Voltage"),
        current_ua=ini.text("Xray/Current"),
        filter=ini.text("Xray/Filter"),
        detector=ini.text("Detector/Name"),
        exposure_ms=ini.text("Detector/TimingVal"),
        frames_averaged=ini.text("Detector/Avg"),
    )


def _start_time(log: Path) -> str | None:
    """Return the time of the first projection in a .pcp file, which has a line for each."""
    with suppress(ArcbeamError, OSError):
        found = re.search(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d", read_text(log))
        return found[0] if found else None
    return None


def _warnings(ini: Ini) -> Iterator[Diagnostic]:
    for section, (description, keys) in _UNSUPPORTED_MODES.items():
        if ini.is_on(f"{section}/Active"):
            yield warning(
                "geometry.trajectory-not-read",
                f"[{section}] is active in {ini.path.name}, which means {description}. arcbeam "
                f"does not read that section, and assumes one circular scan. Give `{keys[0]}`.",
                resolved_by=keys,
            )
    rotation = ini.number("Image/Rotation", default=0)
    if rotation:
        yield warning(
            "geometry.image-rotation-assumed",
            f"The images are assumed to include [Image] Rotation={rotation:g} from "
            f"{ini.path.name}. If the rotation axis is not vertical in them, set `rotation_axis`.",
            resolved_by=("rotation_axis",),
        )


def _image_size(ini: Ini) -> tuple[int, int]:
    """Return the rows and columns. If the file has no DimX, the images give them if they can."""
    if not ini.text("DimX"):
        images = projection_files(files_in(ini.path.parent))
        if images:
            return Series(images).shape[1:]
    return ini.integer("DimY", "NrPixelsY"), ini.integer("DimX", "NrPixelsX")


def read(path: Path, user_settings: Settings) -> StoredScan:
    # The projections are already gain-corrected, so the bright and dark images are left out. The
    # last image is left out too, because it repeats the first.
    stored = read_numbered_images(path, header(path), path.stem, user_settings)
    ini = Ini(path)
    linked = tuple(LinkedPart(file) for file in linked_files(path) if file != path)
    # When the stage rises, the beam meets a lower part of the object.
    height = -ini.number("Axis/YSample") if ini.text("Axis/YSample") else None
    return replace(stored, linked=linked, height=height).flipped(rows=True)


def linked_files(path: Path) -> list[Path]:
    """Return the files of all parts of a multi-scan. They are side by side, or their folders are.

    The parts' names differ only in their last number, and the stage differs only in its height.
    """

    def series_of(file: Path) -> tuple[object, ...] | None:
        with suppress(ArcbeamError, OSError):
            ini = Ini(file)
            if ini.is_on("Multiscan/Active"):
                name = re.sub(r"\d+(?=\D*$)", "#", file.stem)
                return name, round(ini.number("FOD"), 2), round(ini.number("FDD"), 2)
        return None

    own = series_of(path)
    if own is None:
        return []
    folders = [path.parent]
    with suppress(OSError):
        beside = filter(Path.is_dir, entries_in(path.parent.parent))
        folders = [
            one for one in beside if name_pattern(one) == name_pattern(path.parent)
        ] or folders
    files = (file for one in folders for file in files_in(one) if file.suffix.lower() == ".pca")
    return [file for file in files if series_of(file) == own]
