"""RX Solutions: ``unireconstruction.xml``, and ``geom.csv`` with a pose for each view.

A pose is the source, and the middle, top and right of the detector. RX's (x, y, z) is arcbeam's
(y, z, x). Heights are counted from the source.
"""

from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from arcbeam.errors import ArcbeamError, listed
from arcbeam.geometry.orbit import Floats
from arcbeam.reading.files.images import is_image, open_images
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.stored_scan import Caution, Header, StoredScan
from arcbeam.reading.files.text import read_text, to_number
from arcbeam.reading.files.xml_text import number_from, read_xml
from arcbeam.reading.folders.patterns import entries_in, files_in
from arcbeam.settings.keys import Settings

_TABLE, _HEADING_LINES = "geom.csv", 2
#: The images' pixels are square to this share, or they are not the whole detector's.
_SQUARE = 0.01


def header(path: Path, shape: tuple[int, int] | None = None) -> Header:
    """`shape` is the images'. Without it, the pixel is taken from the acquisition's voxel."""
    root, (names, points) = read_xml(path), _table(path)
    source, middle, top, right = np.moveaxis(np.roll(points, 1, axis=2), 1, 0)
    up, across = 2 * (top - middle), 2 * (right - middle)
    size = np.linalg.norm([up, across], axis=2).mean(axis=1)
    rows, columns = shape or (round(side / _pitch(path, root)) for side in size)
    check_shape(path, (len(names), rows, columns))
    if abs(size[0] / rows * columns / size[1] - 1) > _SQUARE:
        raise ArcbeamError(
            f"{_TABLE} describes a detector of {size[0]:.4g}×{size[1]:.4g} mm, which images of "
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
    notes, cautions = list[str](), list[Caution]()
    if any(shift):
        notes.append("The detector is moved by the file's offsetX and offsetY, in pixels.")
    if (spot := root.find(".//spot")) is not None and set("".join(spot.attrib.values())) - {*"0 "}:
        notes.append("The drift of the focal spot, in the file's spot, is not applied.")
    if unused := [name for name, value in terms.items() if value and not name.endswith("Index")]:
        text = f"The corrections {listed(unused)} in {path.name} are not applied. Find the axis."
        cautions.append(Caution(text, ("center",)))
    settings = Settings().updated(vectors=vectors.reshape(-1, 12))
    return Header((len(names), rows, columns), settings, tuple(notes), tuple(cautions))


def _pitch(path: Path, root: Element) -> float:
    def number(name: str, *tags: str) -> float:
        found = (one.get(name) for tag in tags for one in root.findall(f".//{tag}"))
        if (value := number_from(path, f"{tags[-1]} {name}", next(found, None))) <= 0:
            raise ArcbeamError(f"In {path}, {tags[-1]} {name} must be positive.")
        return value

    voxel = number("X", "volume_acquisition/voxelSize", "volume/voxelSize")
    return voxel * number("sdd", "geometry") / number("sod", "geometry")


def _table(path: Path) -> tuple[list[str], Floats]:
    """Each view's file name, and its four points."""
    table = next((file for file in files_in(path.parent) if file.name.lower() == _TABLE), None)
    if table is None:
        raise ArcbeamError(f"{path.name} needs its {_TABLE}, which is not beside it. Restore it.")
    lines = [line for line in read_text(table).split("\n") if line.strip(" \t;,")]
    names, points = [], []
    for number, line in enumerate(lines[_HEADING_LINES:], _HEADING_LINES + 1):
        delimiter = next((one for one in ";\t" if one in line), ",")
        name, *cells = line.rstrip(" \t;,").split(delimiter)
        values = [to_number(cell) for cell in cells]
        if len(values) != 12 or None in values:
            raise ArcbeamError(f"Line {number} of {table} is not a name and 12 numbers.")
        names.append(name.strip(' "').replace("\\", "/").rpartition("/")[2])
        points.append(values)
    if not names:
        raise ArcbeamError(f"{table} lists no views. Is it complete?")
    return names, np.array(points, float).reshape(-1, 4, 3)


def read(path: Path, chosen: Settings) -> StoredScan:
    folders = [one for one in entries_in(path.parent) if one.name.lower() == "proj"]
    present = {
        file.name.lower(): file
        for folder in (path.parent, *folders)
        for file in files_in(folder)
        if is_image(file)
    }
    names = _table(path)[0]
    if absent := [name for name in names if name.lower() not in present]:
        raise ArcbeamError(
            f"{_TABLE} lists {len(names)} projections, but {listed(absent, 3)} is neither beside "
            "it nor in Proj. Copy the missing images there."
        )
    files = [present.pop(name.lower()) for name in names]
    images = open_images(files, chosen)
    found = header(path, images.shape[1:])
    stored = StoredScan(
        images.with_inputs(file for file in files_in(path.parent) if file.name.lower() == _TABLE),
        found.settings,
        dtype=images.dtype,
        left_out=tuple(present.values()),
    )
    return replace(stored, notes=found.notes, cautions=found.cautions).flipped(rows=True)
