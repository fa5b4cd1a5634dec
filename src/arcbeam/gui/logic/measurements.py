"""Lengths, line profiles and region statistics on one plane of a volume."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from arcbeam.geometry.orbit import Floats
from arcbeam.scans.stack import Block
from arcbeam.workflow.labels import quantity_in, short_unit

#: napari's names for the shapes that have a length. The others enclose a region.
_LINES = ("line", "path")
_COLUMNS = (
    *("Number", "Shape", "Volume", "Plane", "Length", "Area", "Unit of length"),
    *("Mean", "Standard deviation", "Minimum", "Maximum", "Unit of values", "Samples"),
)


class Shape(NamedTuple):
    """A shape on the canvas. An ellipse is given by the four corners of its box."""

    kind: str  #: napari's name for it.
    points: tuple[tuple[float, float], ...]  #: World positions along the two displayed axes.

    @property
    def is_line(self) -> bool:
        return self.kind in _LINES

    @property
    def distances(self) -> Floats:
        """The distance of each point from the first one, along the shape."""
        steps = np.linalg.norm(np.diff(self.points, axis=0), axis=1)
        return np.concatenate([[0], np.cumsum(steps)])

    @property
    def length(self) -> float:
        return float(self.distances[-1])


class Units(NamedTuple):
    """The units of a volume, as its dataset and its files name them."""

    length: str
    value: str

    def length_text(self, length: float) -> str:
        return f"{_digits(length)} {self.short_length}"

    def area_text(self, area: float) -> str:
        return f"{_digits(area)} {self.short_length}²"

    def value_text(self, value: float) -> str:
        return f"{_digits(value)} {short_unit(self.value)}".strip()

    @property
    def quantity(self) -> str:
        """What the values are, with their unit, as the label of an axis."""
        return quantity_in(self.value)

    @property
    def short_length(self) -> str:
        return "px" if self.length == "pixel" else self.length


@dataclass(frozen=True)
class Plane:
    """One plane of a volume, as it lies on the canvas. Equal planes have equal values."""

    source: Hashable  #: Identifies the volume's values.
    name: str
    normal: str  #: The axis that is the same all over the plane: "z", "y" or "x".
    position: float  #: Its coordinate on that axis.
    shape: tuple[int, ...]
    #: The world position of the first voxel, and the steps from there. A step may be negative.
    origin: tuple[float, ...]
    spacing: tuple[float, ...]
    units: Units
    #: Returns these rows and columns at full resolution. Call it only on a worker thread.
    read: Callable[[range, range], Block] = field(compare=False)

    def indices_of(self, points: Iterable[Iterable[float]]) -> Floats:
        """Return the fractional voxel indices of world positions."""
        return np.asarray((np.array(points) - self.origin) / self.spacing)

    def overlaps(self, shape: Shape) -> bool:
        indices = self.indices_of(_outline(shape))
        reaches_in = (indices.max(axis=0) > -0.5) & (indices.min(axis=0) < np.add(self.shape, -0.5))
        return bool(reaches_in.all())


class Statistics(NamedTuple):
    mean: float
    deviation: float  #: The sample standard deviation.
    minimum: float
    maximum: float
    samples: int


class Measurement(NamedTuple):
    """What a shape measures on a plane. Only what lies inside the volume has values."""

    shape: Shape
    plane: Plane
    statistics: Statistics | None
    #: Of a line: the distances along it, and the values there, which are NaN outside the volume.
    profile: tuple[Floats, Floats] | None = None

    @property
    def area(self) -> float:
        """The area of the voxels that a region's statistics count."""
        voxels = self.statistics.samples if self.statistics else 0
        return voxels * abs(float(np.prod(self.plane.spacing)))


class Row(NamedTuple):
    """A shape, and as much as is known about it."""

    number: int
    shape: Shape
    units: Units
    plane: Plane | None  #: None if the shape cannot be measured.
    measurement: Measurement | None  #: None until it has been computed.
    is_across_planes: bool

    @classmethod
    def of(
        cls,
        number: int,
        shape: Shape,
        under: list[Plane],
        units: Units,
        done: Mapping[tuple[Shape, Plane], Measurement],
    ) -> "Row":
        """Return the row of a shape that overlaps the planes `under`, with the top one first."""
        is_across_planes = len({plane.normal for plane in under}) > 1
        if is_across_planes or not under:
            return cls(number, shape, units, None, None, is_across_planes)
        plane = under[0]
        return cls(number, shape, plane.units, plane, done.get((shape, plane)), False)

    @property
    def caption(self) -> str:
        """The text beside the shape on the canvas."""
        if self.shape.is_line and not self.is_across_planes:
            return f"{self.number}: {self.units.length_text(self.shape.length)}"
        return str(self.number)

    @property
    def cells(self) -> tuple[str, str, str]:
        """The length or the area, the mean, and the standard deviation, as text."""
        if self.is_across_planes:
            return "On two planes", "", ""
        units = self.units
        length = units.length_text(self.shape.length) if self.shape.is_line else ""
        found = self.measurement
        if self.plane is not None and found is None:
            return length or "…", "…", "…"
        if found is None or found.statistics is None:
            return length, "No voxels", ""
        mean = units.value_text(found.statistics.mean)
        deviation = units.value_text(found.statistics.deviation)
        return length or units.area_text(found.area), mean, deviation


def measure(shape: Shape, plane: Plane) -> Measurement:
    """Measure a shape that overlaps the plane. Only the voxels in its bounding box are read."""
    outline = plane.indices_of(_outline(shape))
    last = np.array(plane.shape) - 1
    low = np.floor(outline.min(axis=0)).clip(0, last).astype(int)
    high = np.ceil(outline.max(axis=0)).clip(0, last).astype(int) + 1
    values = plane.read(*map(range, low.tolist(), high.tolist()))
    corners = plane.indices_of(shape.points) - low
    if not shape.is_line:
        return Measurement(shape, plane, _statistics(values[_inside(shape, corners, values.shape)]))
    profile = _profile(shape, corners, values, step=min(map(abs, plane.spacing)))
    return Measurement(shape, plane, _statistics(profile[1]), profile)


def _outline(shape: Shape) -> Floats:
    """Return points whose bounding box is that of the shape."""
    points = np.array(shape.points)
    if shape.kind != "ellipse":
        return points
    center, semi_axes = _ellipse_in(points)
    reach = np.linalg.norm(semi_axes, axis=0)
    return np.array([center - reach, center + reach])


def _ellipse_in(corners: Floats) -> tuple[Floats, Floats]:
    """Return the center of the ellipse in this box, and its two semi-axes as rows."""
    return corners.mean(axis=0), (corners[[1, 3]] - corners[0]) / 2


def _inside(shape: Shape, corners: Floats, size: tuple[int, ...]) -> np.ndarray:
    """Return the mask of the voxels whose centers lie in a region."""
    from skimage.measure import grid_points_in_poly

    if shape.kind != "ellipse":
        return np.asarray(grid_points_in_poly(size, corners))
    center, semi_axes = _ellipse_in(corners)
    if not np.linalg.det(semi_axes):
        return np.zeros(size, bool)
    to_circle = np.linalg.inv(semi_axes)
    rows = np.arange(size[0])[:, None] - center[0]
    columns = np.arange(size[1]) - center[1]
    first, second = (rows * by_row + columns * by_column for by_row, by_column in to_circle.T)
    return np.asarray(first**2 + second**2 <= 1)


def _profile(shape: Shape, corners: Floats, values: Block, step: float) -> tuple[Floats, Floats]:
    """Interpolate linearly along a line, at equal distances of at most `step`."""
    from scipy.ndimage import map_coordinates

    distances = np.linspace(0, shape.length, int(np.ceil(shape.length / step)) + 1)
    indices = np.array([np.interp(distances, shape.distances, along) for along in corners.T])
    samples = map_coordinates(values, indices, float, order=1, mode="nearest")
    is_outside = (indices < -0.5) | (indices > np.c_[list(values.shape)] - 0.5)
    samples[is_outside.any(axis=0)] = np.nan
    return distances, samples


def _statistics(values: np.ndarray) -> Statistics | None:
    values = values[np.isfinite(values)].astype(float)
    if not values.size:
        return None
    deviation = values.std(ddof=1) if values.size > 1 else 0.0
    return Statistics(values.mean(), deviation, values.min(), values.max(), values.size)


def _digits(number: float) -> str:
    """Return four significant digits, and all those before the point."""
    return f"{number:.0f}" if abs(number) >= 1000 else f"{number:.4g}"


def results_table(numbered: Iterable[tuple[int, Measurement]]) -> str:
    """Return the measurements as tab-separated text, which a spreadsheet accepts."""
    rows: list[Iterable[object]] = [_COLUMNS]
    for number, found in numbered:
        shape = found.shape
        plane = found.plane
        place = f"{plane.normal} = {plane.position:.6g}"
        size = (shape.length, "") if shape.is_line else ("", found.area)
        *values, samples = found.statistics or ("", "", "", "", 0)
        description = (number, shape.kind, plane.name, place)
        rows.append((*description, *size, plane.units.length, *values, plane.units.value, samples))
    return _tab_separated(rows)


def profile_table(profile: tuple[Floats, Floats], units: Units) -> str:
    """Return a line profile as tab-separated text."""
    heading = (f"Distance ({units.length})", f"Value ({units.value})")
    return _tab_separated([heading, *zip(*profile, strict=True)])


def _tab_separated(rows: Iterable[Iterable[object]]) -> str:
    def text(cell: object) -> str:
        if isinstance(cell, float):
            return "" if np.isnan(cell) else f"{cell:.7g}"
        return str(cell)

    return "".join("\t".join(map(text, row)) + "\n" for row in rows)
