"""Line integrals through voxels, for simulation and for the iterative methods."""

import numpy as np

from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.rays import ray_directions, source_position
from arcbeam.kernels.columns import Columns, from_columns, new_columns
from arcbeam.kernels.projection import project_columns, project_rays, project_slice
from arcbeam.kernels.vectors.simd import padded
from arcbeam.methods.base.plan import floats
from arcbeam.scans.stack import Block, Views


class Projector:
    """Projects bordered volumes (`kernels.projection.bordered`) onto some detector rows."""

    def __init__(self, geometry: Geometry, grid: Grid, rows: slice) -> None:
        self.geometry, self.grid, self.rows = geometry, grid, rows
        detector, distance = geometry.detector, geometry.distance
        self.count = rows.stop - rows.start
        gamma = geometry.fan_angles
        self.flat_length = np.ones_like(gamma) if detector.curved else 1 / np.cos(gamma)
        step = detector.pitch[0] / distance
        level = detector.center[0] if detector.shape[0] > 1 else 0
        slopes = step * (rows.start - level + np.arange(padded(self.count)))
        self.slopes = (slopes[0] / grid.spacing[0], step / grid.spacing[0])
        self.lengths = floats(np.hypot(self.flat_length[:, None], slopes))
        self.lengths[:, self.count :] = 0

    def _in_voxels(self, view: int) -> np.ndarray:
        return (source_position(self.geometry, view) - self.grid.origin) / self.grid.spacing + 1

    def paths(self, views: Views) -> tuple[np.ndarray, np.ndarray]:
        """The sources and in-plane directions that `fill` takes."""
        angle = np.radians(self.geometry.angles_deg[views, None]) - self.geometry.fan_angles
        directions = np.stack([-np.sin(angle), -np.cos(angle)], axis=-1)
        directions *= self.flat_length[:, None] / self.grid.spacing[1:]
        return np.array([self._in_voxels(view) for view in views]), directions

    def fill(
        self, out: Columns, volume: Block, sources: np.ndarray, directions: np.ndarray
    ) -> None:
        """The fast way, for an upright detector."""
        _, rows, columns = self.geometry.shape
        if rows == 1 and self.grid.shape[0] == 1:  # vectors along z would be all but empty
            out[:] = 0
            line = out[:, 1 : columns + 1, -self.rows.start]
            project_slice(line, volume, sources, directions, self.lengths[:, -self.rows.start])
        else:
            project_columns(out, volume, sources, directions, self.slopes, self.lengths)

    def __call__(self, volume: Block, views: Views) -> Block:
        geometry, spacing = self.geometry, np.array(self.grid.spacing)
        detector = geometry.detector
        # A ray that climbs more than a slice per step would skip voxels on the fast way.
        climb = np.abs(detector.w).max() / geometry.distance * np.hypot(*spacing[1:])
        is_upright = not (detector.tilt_deg or geometry.is_posed) and geometry.center_shifts is None
        if is_upright and climb <= spacing[0]:
            out = new_columns(len(views), geometry.shape[2], self.count)
            self.fill(out, volume, *self.paths(views))
            return from_columns(out, geometry.shape[2], 0, self.count)
        out = np.empty((len(views), self.count, geometry.shape[2]), np.float32)
        for image, view in zip(out, views, strict=True):
            rays = ray_directions(geometry, view, self.rows).reshape(3, -1).T / spacing
            source, rays = np.roll(self._in_voxels(view), -1), np.roll(rays, -1, axis=1)
            project_rays(image.reshape(-1), volume, source, np.ascontiguousarray(rays))
        return out
