"""The projector, for simulation, the iterative methods and fitting."""

from functools import cached_property
from typing import Any

import numpy as np

from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.rays import Aims, aims_of, source_positions
from arcbeam.kernels.bundles import project_bundles
from arcbeam.kernels.columns import Columns, from_columns, new_columns
from arcbeam.kernels.projection import project_columns, project_slice
from arcbeam.kernels.vectors.simd import padded
from arcbeam.scans.stack import Block, Views

#: The kernels' order of axes, (y, x, z), from that of a grid.
_YXZ = [1, 2, 0]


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
        self.lengths = np.hypot(self.flat_length[:, None], slopes).astype(np.float32)
        self.lengths[:, self.count :] = 0

    @cached_property
    def _sources(self) -> np.ndarray:
        """``[view, (z, y, x)]`` in the bordered volume."""
        return (source_positions(self.geometry) - self.grid.origin) / self.grid.spacing + 1

    @cached_property
    def _aims(self) -> Aims:
        return aims_of(self.geometry)

    def paths(self, views: Views) -> tuple[np.ndarray, np.ndarray]:
        """The sources and in-plane directions that `fill` takes."""
        angle = np.radians(self.geometry.angles_deg[views, None]) - self.geometry.fan_angles
        directions = np.stack([-np.sin(angle), -np.cos(angle)], axis=-1)
        directions *= self.flat_length[:, None] / self.grid.spacing[1:]
        return self._sources[views], directions

    def fill(
        self, out: Columns, volume: Block, sources: np.ndarray, directions: np.ndarray
    ) -> None:
        """The fast way, for an upright detector."""
        columns = self.geometry.shape[2]
        if self.is_flat:
            out[:] = 0
            line = out[:, 1 : columns + 1, -self.rows.start]
            project_slice(line, volume, sources, directions, self.lengths[:, -self.rows.start])
        else:
            project_columns(out, volume, sources, directions, self.slopes, self.lengths)

    @property
    def is_flat(self) -> bool:
        """Vectors along z would be all but empty."""
        return self.geometry.shape[1] == 1 and self.grid.shape[0] == 1

    @property
    def is_upright(self) -> bool:
        """Whether `fill` serves."""
        geometry, spacing = self.geometry, self.grid.spacing
        detector = geometry.detector
        # A ray that climbs more than a slice per step would skip voxels on the fast way.
        climb = np.abs(detector.w).max() / geometry.distance * np.hypot(*spacing[1:])
        is_steady = geometry.center_shifts is None and geometry.sample_shifts is None
        return is_steady and not (detector.tilt_deg or geometry.is_posed) and climb <= spacing[0]

    def upright(self, volume: Block, views: Views) -> Block:
        """By `fill`, as ``[view, row, column]``."""
        out = new_columns(len(views), self.geometry.shape[2], self.count)
        self.fill(out, volume, *self.paths(views))
        return from_columns(out, self.geometry.shape[2], 0, self.count)

    def __call__(self, volume: Block, views: Views) -> Block:
        if self.is_upright:
            return self.upright(volume, views)
        out = np.empty((len(views), self.count, self.geometry.shape[2]), np.float32)
        for image, view in zip(out, views, strict=True):
            fans, rays = self.as_fans(image, view)
            project_bundles(walked := np.empty(fans.shape, np.float32), volume, *rays)
            fans[:] = walked
        return out

    def as_fans(self, image: Block, view: int) -> tuple[Block, tuple[Any, ...]]:
        """A view of the image with a fan in each row, and its rays for `project_bundles`."""
        spacing = np.array(self.grid.spacing)[_YXZ]
        to_ray = self._aims.to_ray[view, _YXZ] / spacing[:, None]
        to_detector = self._aims.to_detector[view].copy()
        to_detector[:, 2] += self.rows.start * to_detector[:, 0]
        # Fans run up the volume, so the image is walked along whichever of its axes rises most.
        rises = to_ray[2, :2] @ to_detector[:, :2]
        if abs(rises[1]) > abs(rises[0]):
            image, to_detector, rises = image.T, to_detector[:, [1, 0, 2]], rises[::-1]
        if rises[0] < 0:
            image = image[::-1]
            to_detector[:, 2] += (len(image) - 1) * to_detector[:, 0]
            to_detector[:, 0] *= -1
        source, to_detector = self._sources[view, _YXZ], np.ascontiguousarray(to_detector)
        return image.T, (source, to_detector, to_ray, self._aims.radius, spacing)
