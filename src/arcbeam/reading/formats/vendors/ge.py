"""GE/Waygate phoenix ``.pca``, version 2 and the older 1.5."""

from collections.abc import Iterator
from pathlib import Path

from arcbeam.diagnostics import Diagnostic, note, warning
from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.images import pages_of
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.stored_scan import Header, StoredScan
from arcbeam.reading.files.text import Ini
from arcbeam.reading.folders.patterns import files_in
from arcbeam.reading.formats.series import numbered, projections_among
from arcbeam.settings.keys import ANGLE_KEYS, Settings

#: Up to this lean of the axis toward the source, in degrees, the image does not suffer.
_MOST_LEAN_DEG = 0.5
#: Sections that change the geometry when they are active, and the keys that then describe it.
_MODES = {
    "Multiscan": ("several scans at different heights", ("center_z", "source_z")),
    "HelixScan": ("a helix", ("feed_per_turn", "source_z")),
    "Helix": ("a helix", ("feed_per_turn", "source_z")),
    "Trajectory": ("a path other than a circle", ("feed_per_turn", "source_z")),
    "SectorScan": ("part of a turn", ANGLE_KEYS),
}


def header(path: Path) -> Header:
    ini = Ini(path)
    # [CalibValue] has a NumberImages of its own.
    views = ini.count("CT/NumberImages", "Acquisition/NumberImages", "Acquisition/Projections")
    rows, columns = _image_size(ini)
    check_shape(path, (views, rows, columns))
    if abs(lean := ini.number("Geometry/Tilt", default=0)) > _MOST_LEAN_DEG:
        raise ArcbeamError(
            f"{path} has Tilt={lean:g}. arcbeam needs the axis at a right angle to the beam."
        )
    radius, distance = ini.number("FOD"), ini.number("FDD")
    settings = Settings().updated(source_to_axis=radius, source_to_detector=distance)
    across = ini.number("VoxelSizeX", "Voxelsize")
    shift = ini.number("Geometry/CalibValue", "CorrValue", default=0)
    settings = settings.updated(
        pitch=tuple(
            size * distance / radius for size in (ini.number("VoxelSizeY", default=across), across)
        ),
        center=(
            rows - 1 - ini.number("cy", default=(rows - 1) / 2),
            ini.number("cx", default=(columns - 1) / 2) + shift,
        ),
        tilt_deg=ini.number("DetectorRot", default=0),
        step_deg=ini.number("RotationSector", "TotalRotation") / views,
        air=ini.number("FreeRay", default=0) or "auto",
    )
    text = (
        "The signs of the .pca's rotation and axis offset are unconfirmed: find the axis to check."
    )
    return Header(
        (views, rows, columns),
        settings,
        (note("geometry.signs-unconfirmed", text), *_warnings(ini)),
    )


def _warnings(ini: Ini) -> Iterator[Diagnostic]:
    for section, (what, keys) in _MODES.items():
        if ini.is_on(f"{section}/Active"):
            yield warning(
                "geometry.trajectory-not-read",
                f"[{section}] is active in {ini.path.name}, so this is {what}, which arcbeam does "
                f"not read from it: it is taken as one plain circle. Give {keys[0]}.",
                resolved_by=keys,
            )
    if turned := ini.number("Image/Rotation", default=0):
        yield warning(
            "geometry.image-rotation-assumed",
            f"[Image] Rotation={turned:g} in {ini.path.name} is taken as applied to the images "
            "already. If their axis is not upright, set rotation_axis.",
            resolved_by=("rotation_axis",),
        )


def _image_size(ini: Ini) -> tuple[int, int]:
    if not ini.text("DimX") and (images := projections_among(files_in(ini.path.parent))):
        return pages_of(images[0])[0].shape
    return ini.count("DimY", "NrPixelsY"), ini.count("DimX", "NrPixelsX")


def read(path: Path, chosen: Settings) -> StoredScan:
    # The projections are already gain-corrected, so the bright and dark images are left out,
    # as is the last projection, which repeats the first.
    return numbered(path, header(path), path.stem, chosen).flipped(rows=True)
