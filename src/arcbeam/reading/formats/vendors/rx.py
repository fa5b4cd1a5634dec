"""RX Solutions: ``unireconstruction.xml``, and ``geom.csv`` with a pose for each view.

A pose is the source, and the middle, top and right of the detector. RX's (x, y, z) is arcbeam's
(y, z, x). Heights are counted from the source.
"""

from collections import Counter
from pathlib import Path, PureWindowsPath
from xml.etree.ElementTree import Element

import numpy as np

from arcbeam.diagnostics import Diagnostic, note, warning
from arcbeam.errors import ArcbeamError, listed
from arcbeam.geometry.orbit import Floats
from arcbeam.reading.files.images import is_image, open_images
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.stored_scan import Header, StoredScan
from arcbeam.reading.files.tables.poses import points_in
from arcbeam.reading.files.tables.table import read_table
from arcbeam.reading.files.xml_text import number_from, read_xml
from arcbeam.reading.folders.name_numbers import name_pattern
from arcbeam.reading.folders.patterns import entries_in, files_in
from arcbeam.runtime.filesystem import composed
from arcbeam.settings.keys import Settings

_TABLES = ("geom.csv", "geometry.csv")
#: What the table's heading calls each point, without spaces.
_POINTS = {
    "source": "source",
    "center": "(imager|detector)?cent(er|re)",
    "top": "(imager|detector)?top",
    "right": "(imager|detector)?right",
}
#: The images' pixels are square to this share, or they are not the whole detector's.
_SQUARE = 0.01


def header(path: Path, shape: tuple[int, int] | None = None) -> Header:
    """`shape` is the images'. Without it, the pixel is taken from the acquisition's voxel."""
    root, (table, names, points) = read_xml(path), _poses(path)
    source, middle, top, right = np.moveaxis(np.roll(points, 1, axis=2), 1, 0)
    up, across = 2 * (top - middle), 2 * (right - middle)
    size = np.linalg.norm([up, across], axis=2).mean(axis=1)
    rows, columns = shape or (round(side / _pitch(path, root)) for side in size)
    check_shape(path, (len(names), rows, columns))
    if abs(size[0] / rows * columns / size[1] - 1) > _SQUARE:
        raise ArcbeamError(
            f"{table.name} describes a detector of {size[0]:.4g}×{size[1]:.4g} mm, which images of "
            f"{rows}×{columns} pixels do not fit. Were they cropped? Restore the originals."
        )
    up, across = up / rows, across / columns
    correction = root.find(".//correction")
    terms = {
        name: number_from(path, name, text, 0)
        for name, text in ({} if correction is None else correction.attrib).items()
    }
    shift = terms.pop("offsetX", 0), terms.pop("offsetY", 0)
    vectors = np.stack([source, middle - shift[0] * across - shift[1] * up, across, up], axis=1)
    vectors[:, :2, 2] -= (source[:, 2].min() + source[:, 2].max()) / 2
    diagnostics = list[Diagnostic]()
    if any(shift):
        diagnostics.append(
            note(
                "geometry.detector-offset-applied",
                "The detector is moved by the file's offsetX and offsetY, in pixels.",
            )
        )
    if (spot := root.find(".//spot")) is not None and set("".join(spot.attrib.values())) - {*"0 "}:
        diagnostics.append(
            note(
                "geometry.focal-spot-drift-ignored",
                "The drift of the focal spot, in the file's spot, is not applied.",
            )
        )
    if unused := [name for name, value in terms.items() if value and not name.endswith("Index")]:
        text = f"The corrections {listed(unused)} in {path.name} are not applied. Find the axis."
        diagnostics.append(
            warning("geometry.calibration-not-applied", text, resolved_by=("center",))
        )
    settings = Settings().updated(vectors=vectors.reshape(-1, 12))
    return Header((len(names), rows, columns), settings, tuple(diagnostics))


def _pitch(path: Path, root: Element) -> float:
    def number(name: str, *tags: str) -> float:
        found = (one.get(name) for tag in tags for one in root.findall(f".//{tag}"))
        if (value := number_from(path, f"{tags[-1]} {name}", next(found, None))) <= 0:
            raise ArcbeamError(f"In {path}, {tags[-1]} {name} must be positive.")
        return value

    voxel = number("X", "volume_acquisition/voxelSize", "volume/voxelSize")
    return voxel * number("sdd", "geometry") / number("sod", "geometry")


def _poses(path: Path) -> tuple[Path, list[str], Floats]:
    """The table, and in it each view's file name and four points."""
    beside = {file.name.lower(): file for file in files_in(path.parent)}
    if (file := next((beside[name] for name in _TABLES if name in beside), None)) is None:
        raise ArcbeamError(
            f"{path.name} needs its {_TABLES[0]}, which is not beside it. Restore it."
        )
    table = read_table(file)
    if not table.rows:
        raise ArcbeamError(f"{file} lists no views. Is it complete?")
    column = next((at for at in range(table.width) if at not in table.numeric_columns), None)
    points = points_in(table, _POINTS)
    if column is None or points.shape[1] != 12:
        raise ArcbeamError(f"The lines of {file} are not each a name and 12 numbers.")
    paths = [PureWindowsPath(composed(row.cells[column])) for row in table.rows]
    # Reference images have their lines too, in other folders than the projections'.
    views = [at for at, one in enumerate(paths) if one.parent.name.lower() == "proj"]
    views = views or list(range(len(paths)))
    names = [paths[at].name for at in views]
    if twice := [name for name, count in Counter(map(str.lower, names)).items() if count > 1]:
        raise ArcbeamError(f"{file} lists {listed(twice, 3)} twice. Remove one of the lines.")
    return file, names, points[views].reshape(-1, 4, 3)


def read(path: Path, chosen: Settings) -> StoredScan:
    folders = [one for one in entries_in(path.parent) if one.name.lower() == "proj"]
    present = {
        composed(file.name).lower(): file
        for folder in (path.parent, *folders)
        for file in files_in(folder)
        if is_image(file)
    }
    table, names, _ = _poses(path)
    if absent := [name for name in names if name.lower() not in present]:
        raise ArcbeamError(
            f"{table.name} lists {len(names)} projections, but {listed(absent, 3)} is neither "
            "beside it nor in Proj. Copy the missing images there."
        )
    files = [present.pop(name.lower()) for name in names]
    images = open_images(files, chosen)
    found = header(path, images.shape[1:])
    diagnostics = found.diagnostics
    if unlisted := [f.name for f in present.values() if name_pattern(f) == name_pattern(files[0])]:
        text = f"{listed(unlisted, 3)} has no line in {table.name}, so it is left out."
        diagnostics += (warning("files.unlisted-images", f"{text} Is the table complete?"),)
    return StoredScan(
        images.with_inputs([table]),
        found.settings,
        dtype=images.dtype,
        diagnostics=diagnostics,
        left_out=tuple(present.values()),
    ).flipped(rows=True)
