"""GE/Waygate phoenix ``.pca``, version 2 and the older 1.5."""

from pathlib import Path

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.folders import files_in, sort_out
from arcbeam.reading.files.images import pages_of
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.stored_scan import Header, StoredScan
from arcbeam.reading.files.text import Ini
from arcbeam.reading.formats.series import numbered
from arcbeam.settings.keys import Settings


def header(path: Path) -> Header:
    ini = Ini(path)
    # [CalibValue] has a NumberImages of its own.
    views = ini.count("CT/NumberImages", "Acquisition/NumberImages", "Acquisition/Projections")
    rows, columns = _image_size(ini)
    check_shape(path, (views, rows, columns))
    if abs(lean := ini.number("Geometry/Tilt", default=0)) > 0.5:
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
    note = (
        "The signs of the .pca's rotation and axis offset are unconfirmed: find the axis to check."
    )
    return Header((views, rows, columns), settings, (note,))


def _image_size(ini: Ini) -> tuple[int, int]:
    if not ini.text("DimX") and (images := sort_out(files_in(ini.path.parent)).projections):
        return pages_of(images[0])[0].shape
    return ini.count("DimY", "NrPixelsY"), ini.count("DimX", "NrPixelsX")


def read(path: Path) -> StoredScan:
    # The projections are already gain-corrected, so the bright and dark images are left out,
    # as is the last projection, which repeats the first.
    return numbered(path, header(path), path.stem).turned(rows=True)
