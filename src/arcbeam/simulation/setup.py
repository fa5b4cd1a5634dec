"""A scanner fitted to an object, for those who want to choose only some of its values."""

from dataclasses import dataclass

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Detector, Geometry, Grid
from arcbeam.reading.files.limits import check_shape
from arcbeam.simulation.ellipsoids import Phantom
from arcbeam.simulation.phantoms import phantom
from arcbeam.simulation.voxel_image import VoxelImage

#: Water's attenuation in 1/mm at about 70 keV: a phantom's unit value, and 0 HU.
WATER = 0.02


_PHANTOM_RADIUS = 50.0


@dataclass(frozen=True)
class Subject:
    """An object, the grid to reconstruct it on, and the radius that holds it."""

    truth: Phantom | VoxelImage
    grid: Grid
    radius: float
    window: tuple[float, float] | None = None

    @classmethod
    def phantom(cls, name: str, voxels: int | None = None) -> "Subject":
        flat = name.endswith("2d")
        voxels = voxels or (256 if flat else 128)
        grid = Grid((1 if flat else voxels, voxels, voxels), 2 * _PHANTOM_RADIUS / voxels)
        low, high = {"balls": (0.99, 1.05), "discs": (-0.1, 1.2)}.get(name, (0, 0.5))
        truth = phantom(name, _PHANTOM_RADIUS, WATER)
        return cls(truth, grid, _PHANTOM_RADIUS, (low * WATER, high * WATER))

    @classmethod
    def image(cls, values: np.ndarray, spacing: float | tuple[float, ...]) -> "Subject":
        values = np.array(values, np.float32, ndmin=3)
        grid = Grid(values.shape, spacing)
        return cls(VoxelImage(values, grid), grid, grid.radius + grid.spacing[2])


@dataclass(frozen=True)
class Setup:
    """None is fitted to the object."""

    views: int | None = None
    arc_deg: float | None = None
    feed_per_turn: float = 0.0
    source_to_axis: float | None = None
    source_to_detector: float | None = None
    rows: int | None = None
    columns: int | None = None
    pitch: float | None = None
    curved: bool = False

    def __post_init__(self) -> None:
        for name in ("views", "source_to_axis", "source_to_detector", "rows", "columns", "pitch"):
            if (value := getattr(self, name)) is not None and not 0 < value < np.inf:
                raise ArcbeamError(f"{name} must be positive, not {value}.")

    def geometry(self, subject: Subject) -> Geometry:
        grid, feed = subject.grid, self.feed_per_turn
        radius = self.source_to_axis or 3 * subject.radius
        distance = self.source_to_detector or 2 * radius
        if radius <= grid.radius:
            raise ArcbeamError(
                f"source_to_axis is {radius:g} mm, but the object's corners reach "
                f"{grid.radius:.4g} mm. Move the source farther out."
            )
        gamma = np.arcsin(min(subject.radius / radius, 0.95))
        width = 2 * distance * (gamma if self.curved else np.tan(gamma))
        pitch = self.pitch or (
            width / self.columns if self.columns else grid.spacing[2] * distance / radius
        )
        height = grid.shape[0] * grid.spacing[0]
        seen = (min(abs(feed), height) if feed else height) * distance / (radius - subject.radius)
        rows = self.rows or (1 if grid.shape[0] == 1 else int(np.ceil(seen / pitch)) + 4)
        columns = self.columns or int(np.ceil(width / pitch)) + 1
        arc = self.arc_deg or (360 * (height / abs(feed) + 1) if feed else 360)
        whole_turns = abs(arc) % 360 == 0
        steps = round(abs(arc) / (3 if feed else 1))
        views = self.views or (steps if whole_turns else steps + 1)
        check_shape("The simulated scan", (views, rows, columns))
        angles = np.linspace(0, arc, views, endpoint=not whole_turns)
        geometry = Geometry(
            radius, distance, Detector((rows, columns), pitch, curved=self.curved), angles
        )
        return geometry.with_helix(feed) if feed else geometry
