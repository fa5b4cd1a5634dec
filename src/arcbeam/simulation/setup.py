"""A simulated scanner whose unspecified dimensions are chosen to fit the object."""

from dataclasses import dataclass, replace

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Detector, Geometry, Grid
from arcbeam.reading.files.limits import check_shape
from arcbeam.simulation.ellipsoids import Phantom
from arcbeam.simulation.phantoms import phantom
from arcbeam.simulation.voxel_image import VoxelImage

#: The attenuation of water in 1/mm at about 70 keV. It is a phantom's unit value, and 0 HU.
WATER = 0.02


_PHANTOM_RADIUS = 50.0


@dataclass(frozen=True)
class Subject:
    """An object to scan, the grid to reconstruct it on, and the radius that encloses it."""

    truth: Phantom | VoxelImage
    grid: Grid
    radius: float
    window: tuple[float, float] | None = None  #: The range of gray levels that shows it best.

    @classmethod
    def phantom(cls, name: str, voxels: int | None = None) -> "Subject":
        """Return a standard phantom, on a grid that is `voxels` wide."""
        is_2d = name.endswith("2d")
        voxels = voxels or (256 if is_2d else 128)
        grid = Grid((1 if is_2d else voxels, voxels, voxels), 2 * _PHANTOM_RADIUS / voxels)
        low, high = {"balls": (0.99, 1.05), "discs": (-0.1, 1.2)}.get(name, (0, 0.5))
        truth = phantom(name, _PHANTOM_RADIUS, WATER)
        return cls(truth, grid, _PHANTOM_RADIUS, (low * WATER, high * WATER))

    @classmethod
    def image(cls, values: np.ndarray, spacing: float | tuple[float, ...]) -> "Subject":
        """Return the user's image or volume, on its own grid."""
        values = np.array(values, np.float32, ndmin=3)
        grid = Grid(values.shape, spacing)
        return cls(VoxelImage(values, grid), grid, grid.radius + grid.spacing[2])


@dataclass(frozen=True)
class Setup:
    """The settings of a simulated scanner. A value that is None is chosen to fit the object."""

    views: int | None = None
    arc_deg: float | None = None
    feed_per_turn: float = 0.0
    source_to_axis: float | None = None
    source_to_detector: float | None = None
    rows: int | None = None
    columns: int | None = None
    pitch: float | None = None
    curved: bool = False
    parallel: bool = False
    slant_deg: float = 0.0
    nod_deg: float = 0.0
    source_offset: float = 0.0
    stage_offset: float = 0.0
    axis_tilt_deg: float = 0.0

    def __post_init__(self) -> None:
        for name in ("views", "source_to_axis", "source_to_detector", "rows", "columns", "pitch"):
            value = getattr(self, name)
            if value is not None and not 0 < value < np.inf:
                raise ArcbeamError(f"{name} must be positive, not {value}.")

    def geometry(self, subject: Subject) -> Geometry:
        """Return the geometry with which this scanner covers the object."""
        aligned = self._parallel(subject) if self.parallel else self._divergent(subject)
        detector = replace(
            aligned.detector, curved=self.curved, slant_deg=self.slant_deg, nod_deg=self.nod_deg
        )
        geometry = replace(
            aligned,
            detector=detector,
            source_offset=self.source_offset,
            stage_offset=self.stage_offset,
            axis_tilt_deg=self.axis_tilt_deg,
        )
        return geometry.with_helix(self.feed_per_turn) if self.feed_per_turn else geometry

    def _parallel(self, subject: Subject) -> Geometry:
        """Return an ideal parallel-beam geometry."""
        if self.source_to_axis or self.source_to_detector:
            raise ArcbeamError(
                "A parallel beam has no distances. Leave out source_to_axis and source_to_detector."
            )
        grid = subject.grid
        width = 2 * subject.radius
        pitch = self.pitch or (width / self.columns if self.columns else grid.spacing[2])
        slices = grid.shape[0]
        rows = self.rows or (1 if slices == 1 else int(np.ceil(slices * grid.spacing[0] / pitch)))
        shape = (rows, self.columns or int(np.ceil(width / pitch)) + 2)
        return Geometry.parallel(Detector(shape, pitch), self._angles(self.arc_deg or 180, shape))

    def _angles(self, arc: float, shape: tuple[int, int]) -> np.ndarray:
        """Return evenly spaced angles. The last is left out if it would repeat the first view."""
        repeats = abs(arc) % (180 if self.parallel else 360) == 0
        steps = round(abs(arc) / (3 if self.feed_per_turn else 1))
        views = self.views or (steps if repeats else steps + 1)
        check_shape("The simulated scan", (views, *shape))
        return np.linspace(0, arc, views, endpoint=not repeats)

    def _divergent(self, subject: Subject) -> Geometry:
        """Return an ideal fan-beam or cone-beam geometry."""
        grid = subject.grid
        feed = self.feed_per_turn
        radius = self.source_to_axis or 3 * subject.radius
        distance = self.source_to_detector or 2 * radius
        if radius <= grid.radius:
            raise ArcbeamError(
                f"source_to_axis is {radius:g} mm, but the object's corners reach "
                f"{grid.radius:.4g} mm. Move the source farther out."
            )
        gamma = np.arcsin(min(subject.radius / radius, 0.95))
        width = 2 * distance * (gamma if self.curved else np.tan(gamma))
        axis_shift = self.stage_offset * distance / radius - self.source_offset * (
            distance / radius - 1
        )
        width += 2 * abs(axis_shift) / np.cos(gamma) ** 2
        pitch = self.pitch or (
            width / self.columns if self.columns else grid.spacing[2] * distance / radius
        )
        height = grid.shape[0] * grid.spacing[0]
        tilt = np.radians(abs(self.axis_tilt_deg))
        if tilt:
            height = height * np.cos(tilt) + 2 * subject.radius * np.sin(tilt)
        height_per_view = min(abs(feed), height) if feed else height
        detector_height = height_per_view * distance / (radius - subject.radius)
        is_fan = grid.shape[0] == 1 and not tilt
        rows = self.rows or (1 if is_fan else int(np.ceil(detector_height / pitch)) + 4)
        columns = self.columns or int(np.ceil(width / pitch)) + 1
        arc = self.arc_deg or (360 * (height / abs(feed) + 1) if feed else 360)
        detector = Detector((rows, columns), pitch, curved=self.curved)
        return Geometry(radius, distance, detector, self._angles(arc, (rows, columns)))
