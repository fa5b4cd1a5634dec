"""RX Solutions scans: ``unireconstruction.xml``, and ``geom.csv`` with a pose for each projection.

A pose is four points: the source, the detector's center, and the middles of its top and right
edges. RX's (x, y, z) is arcbeam's (y, z, x). The result counts heights from the source.
"""

from collections import Counter
from pathlib import Path, PureWindowsPath
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from arcbeam.diagnostics import Diagnostic, note, warning
from arcbeam.errors import ArcbeamError, listed
from arcbeam.geometry.orbit import Floats
from arcbeam.reading.files.acquisition_details import AcquisitionDetails, details_from
from arcbeam.reading.files.images import is_image
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.lost_images import open_projections
from arcbeam.reading.files.stored_scan import Header, StoredScan
from arcbeam.reading.files.tables.poses import read_points
from arcbeam.reading.files.tables.table import read_table
from arcbeam.reading.files.text import read_xml, xml_number
from arcbeam.reading.folders.name_numbers import name_pattern
from arcbeam.reading.folders.patterns import entries_in, files_in
from arcbeam.runtime.filesystem import composed
from arcbeam.settings.keys import Settings

_TABLE_NAMES = ("geom.csv", "geometry.csv")
#: A pattern for the heading of each point, without spaces.
_POINT_HEADINGS = {
    "source": "source",
    "center": "(imager|detector)?cent(er|re)",
    "top": "(imager|detector)?top",
    "right": "(imager|detector)?right",
}
#: The pixels must be square within this fraction. Otherwise the images do not cover the detector.
_ASPECT_TOLERANCE = 0.01


class _PoseTable(NamedTuple):
    path: Path
    image_names: list[str]  #: The file name of each projection.
    points: Floats  #: ``[view, point, coordinate]`` in RX's frame.


def header(path: Path, shape: tuple[int, int] | None = None) -> Header:
    """Read the geometry. Without the images' `shape`, the voxel size gives the pixel size."""
    root = read_xml(path)
    table = _read_pose_table(path)
    source, center, top, right = np.moveaxis(np.roll(table.points, 1, axis=2), 1, 0)
    vertical_edge = 2 * (top - center)
    horizontal_edge = 2 * (right - center)
    height, width = np.linalg.norm([vertical_edge, horizontal_edge], axis=2).mean(axis=1)
    if shape is None:
        pixel_size = _pixel_size(path, root)
        shape = (round(height / pixel_size), round(width / pixel_size))
    rows, columns = shape
    check_shape(path, (len(source), rows, columns))
    if abs(height / rows * columns / width - 1) > _ASPECT_TOLERANCE:
        raise ArcbeamError(
            f"{table.path.name} describes a detector of {height:.4g}×{width:.4g} mm, which does "
            f"not fit images of {rows}×{columns} pixels. If they were cropped, restore the "
            "originals."
        )
    row_step = vertical_edge / rows
    column_step = horizontal_edge / columns
    corrections = _corrections(path, root)
    center = center - corrections.get("offsetX", 0) * column_step
    center = center - corrections.get("offsetY", 0) * row_step
    vectors = np.stack([source, center, column_step, row_step], axis=1)
    vectors[:, :2, 2] -= (source[:, 2].min() + source[:, 2].max()) / 2
    settings = Settings().updated(vectors=vectors.reshape(-1, 12))
    diagnostics = _correction_diagnostics(path, root, corrections)
    return Header((len(source), rows, columns), settings, tuple(diagnostics), _details(root))


def _details(root: Element) -> AcquisitionDetails:
    def attributes(tag: str) -> dict[str, str]:
        element = root.find(f".//{tag}")
        return {} if element is None else element.attrib

    return details_from(
        scanner="RX Solutions",
        voltage_kv=attributes("xray").get("voltage"),
        current_ua=attributes("xray").get("current"),
        # The one attribute is named after the detector.
        frames_averaged=next(iter(attributes("avr").values()), None),
    )


def _corrections(path: Path, root: Element) -> dict[str, float]:
    """Return the attributes of the ``correction`` tag. Its offsets are in pixels."""
    element = root.find(".//correction")
    if element is None:
        return {}
    return {name: xml_number(path, name, text, 0) for name, text in element.attrib.items()}


def _correction_diagnostics(
    path: Path, root: Element, corrections: dict[str, float]
) -> list[Diagnostic]:
    """Say which of the file's corrections are applied, and which are not."""
    diagnostics = []
    offsets = ("offsetX", "offsetY")
    if any(corrections.get(name) for name in offsets):
        text = "The detector is shifted by the file's offsetX and offsetY, in pixels."
        diagnostics.append(note("geometry.detector-offset-applied", text))
    spot = root.find(".//spot")
    if spot is not None and "".join(spot.attrib.values()).strip("0 "):
        text = "The drift of the focal spot, in the file's spot tag, is not applied."
        diagnostics.append(note("geometry.focal-spot-drift-ignored", text))
    unused = [
        name
        for name, value in corrections.items()
        if value and name not in offsets and not name.endswith("Index")
    ]
    if unused:
        text = (
            f"The corrections {listed(unused)} in {path.name} are not applied. Find the center of "
            "rotation."
        )
        diagnostics.append(
            warning("geometry.calibration-not-applied", text, resolved_by=("center",))
        )
    return diagnostics


def _pixel_size(path: Path, root: Element) -> float:
    """Return the detector pixel size, as the voxel size times the magnification."""

    def attribute(name: str, *tags: str) -> float:
        texts = (element.get(name) for tag in tags for element in root.findall(f".//{tag}"))
        value = xml_number(path, f"{tags[-1]} {name}", next(texts, None))
        if value <= 0:
            raise ArcbeamError(f"In {path}, {tags[-1]} {name} must be positive.")
        return value

    voxel_size = attribute("X", "volume_acquisition/voxelSize", "volume/voxelSize")
    return voxel_size * attribute("sdd", "geometry") / attribute("sod", "geometry")


def _read_pose_table(path: Path) -> _PoseTable:
    """Read the table of poses that is beside the XML file `path`."""
    beside = {file.name.lower(): file for file in files_in(path.parent)}
    file = next((beside[name] for name in _TABLE_NAMES if name in beside), None)
    if file is None:
        raise ArcbeamError(
            f"{path.name} needs its {_TABLE_NAMES[0]}, which is not beside it. Restore it."
        )
    table = read_table(file)
    if not table.rows:
        raise ArcbeamError(f"{file} lists no projections. Check that the file is complete.")
    name_column = next((i for i in range(table.width) if i not in table.numeric_columns), None)
    points = read_points(table, _POINT_HEADINGS)
    if name_column is None or points.shape[1] != 12:
        raise ArcbeamError(f"Each line of {file} must hold a file name and 12 numbers.")
    paths = [PureWindowsPath(composed(row.cells[name_column])) for row in table.rows]
    # The table also lists reference images, which are in other folders than Proj.
    views = [index for index, image in enumerate(paths) if image.parent.name.lower() == "proj"]
    views = views or list(range(len(paths)))
    names = [paths[index].name for index in views]
    repeated = [name for name, count in Counter(map(str.lower, names)).items() if count > 1]
    if repeated:
        raise ArcbeamError(f"{file} lists {listed(repeated, 3)} twice. Remove one of the lines.")
    return _PoseTable(file, names, points[views].reshape(-1, 4, 3))


def read(path: Path, user_settings: Settings) -> StoredScan:
    subfolders = [entry for entry in entries_in(path.parent) if entry.name.lower() == "proj"]
    present = {
        composed(file.name).lower(): file
        for folder in (path.parent, *subfolders)
        for file in files_in(folder)
        if is_image(file)
    }
    table = _read_pose_table(path)
    absent = [name for name in table.image_names if name.lower() not in present]
    if 2 * len(absent) >= len(table.image_names):
        raise ArcbeamError(
            f"{table.path.name} lists {len(table.image_names)} projections, but "
            f"{listed(absent, 3)} is neither beside it nor in Proj. Copy the missing images there."
        )
    files = [
        present.pop(name.lower(), f"{name} is neither beside {path.name} nor in Proj. Restore it.")
        for name in table.image_names
    ]
    left_out = tuple(present.values())
    images, unreadable = open_projections(files, user_settings)
    metadata = header(path, images.shape[1:])
    diagnostics = list(metadata.diagnostics)
    pattern = name_pattern(Path(table.image_names[0]))
    unlisted = [file.name for file in left_out if name_pattern(file) == pattern]
    if unlisted:
        text = (
            f"{listed(unlisted, 3)} has no line in {table.path.name}, so it is left out. Check "
            "that the table is complete."
        )
        diagnostics.append(warning("files.unlisted-images", text))
    stored = StoredScan(
        images.with_inputs([table.path]),
        metadata.settings,
        dtype=images.dtype,
        diagnostics=tuple(diagnostics),
        left_out=left_out,
        unreadable=unreadable,
        acquisition=metadata.acquisition,
    )
    return stored.flipped(rows=True)
