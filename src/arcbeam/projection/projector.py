"""The forward projector (Joseph's method), for simulation, iterative methods and estimates."""

from functools import cached_property
from typing import Any

import numpy as np

from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.rays import RayMatrices, ray_matrices, source_positions
from arcbeam.kernels.columns import Columns, from_columns, new_columns
from arcbeam.kernels.posed_projection import project_bundles
from arcbeam.kernels.projection import project_columns, project_slice
from arcbeam.kernels.vectors.simd import padded
from arcbeam.scans.stack import Block, Views

#: The indices that reorder a grid's (z, y, x) to the kernels' (y, x, z).
_YXZ = [1, 2, 0]


class Projector:
    """Projects a volume onto a range of detector rows.

    The volume must have the layout of `kernels.projection.bordered`. An upright detector takes a
    fast path, on which the rays of one column share their path in the x-y plane.
    """

    def __init__(self, geometry: Geometry, grid: Grid, rows: slice) -> None:
        self.geometry = geometry
        self.grid = grid
        self.rows = rows
        detector = geometry.detector
        self.count = rows.stop - rows.start
        gamma = geometry.fan_angles
        self.flat_length = np.ones_like(gamma) if detector.curved else 1 / np.cos(gamma)
        step = detector.pitch[0] / geometry.distance
        level = detector.center[0] if detector.shape[0] > 1 else 0
        slopes = step * (rows.start - level + np.arange(padded(self.count)))
        self.slopes = (slopes[0] / grid.spacing[0], step / grid.spacing[0])
        self.lengths = np.hypot(self.flat_length[:, None], slopes).astype(np.float32)
        self.lengths[:, self.count :] = 0

    @cached_property
    def _sources(self) -> np.ndarray:
        """The source positions as ``[view, (z, y, x)]``, in voxels of the bordered volume."""
        return (source_positions(self.geometry) - self.grid.origin) / self.grid.spacing + 1

    @cached_property
    def _aims(self) -> RayMatrices:
        return ray_matrices(self.geometry)

    def paths(self, views: Views) -> tuple[np.ndarray, np.ndarray]:
        """Return the source positions and in-plane ray directions that `fill` takes."""
        angle = np.radians(self.geometry.angles_deg[views, None]) - self.geometry.fan_angles
        directions = np.stack([-np.sin(angle), -np.cos(angle)], axis=-1)
        directions *= self.flat_length[:, None] / self.grid.spacing[1:]
        return self._sources[views], directions

    def fill(
        self, out: Columns, volume: Block, sources: np.ndarray, directions: np.ndarray
    ) -> None:
        """Project into `out` by the fast path. It requires `is_upright`."""
        columns = self.geometry.shape[2]
        if self.is_flat:
            out[:] = 0
            line = out[:, 1 : columns + 1, -self.rows.start]
            project_slice(line, volume, sources, directions, self.lengths[:, -self.rows.start])
        else:
            project_columns(out, volume, sources, directions, self.slopes, self.lengths)

    @property
    def is_flat(self) -> bool:
        """Whether there is one row and one slice, so that SIMD vectors along z would be wasted."""
        return self.geometry.shape[1] == 1 and self.grid.shape[0] == 1

    @property
    def is_upright(self) -> bool:
        """Whether the fast path applies."""
        geometry = self.geometry
        spacing = self.grid.spacing
        detector = geometry.detector
        # On the fast path, a ray that rises by more than one slice per step would skip voxels.
        climb = np.abs(detector.w).max() / geometry.distance * np.hypot(*spacing[1:])
        is_steady = geometry.center_shifts is None and geometry.sample_shifts is None
        return is_steady and not (detector.tilt_deg or geometry.is_posed) and climb <= spacing[0]

    def upright(self, volume: Block, views: Views, wanted: np.ndarray | None = None) -> Block:
        """Project by the fast path, and return ``[view, row, column]``."""
        out = new_columns(len(views), self.geometry.shape[2], self.count)
        sources, directions = self.paths(views)
        if wanted is not None:
            # A ray along the orbit's tangent misses the volume, and so costs almost nothing.
            angles = np.radians(self.geometry.angles_deg[views])
            tangents = np.stack([np.cos(angles), -np.sin(angles)], axis=-1) / self.grid.spacing[1:]
            directions = np.where(wanted[..., None], directions, tangents[:, None])
        self.fill(out, volume, sources, directions)
        return from_columns(out, self.geometry.shape[2], 0, self.count)

    def __call__(self, volume: Block, views: Views, wanted: np.ndarray | None = None) -> Block:
        """Return the line integrals of these views, as ``[view, row, column]``.

        `wanted` is a ``[view, column]`` mask of the columns to compute. The others may be zero.
        """
        if self.is_upright:
            return self.upright(volume, views, wanted)
        columns = self.geometry.shape[2]
        out = np.zeros((len(views), self.count, columns), np.float32)
        for index, view in enumerate(views):
            ends = np.array([0, columns])
            if wanted is not None:
                ends = np.flatnonzero(np.diff(wanted[index], prepend=False, append=False))
            for start, stop in ends.reshape(-1, 2):
                fans, rays = self.as_fans(out[index, :, start:stop], view, start)
                contiguous = np.empty(fans.shape, np.float32)
                project_bundles(contiguous, volume, *rays)
                fans[:] = contiguous
        return out

    def as_fans(
        self, image: Block, view: int, first_column: int = 0
    ) -> tuple[Block, tuple[Any, ...]]:
        """Return `image` reoriented for `project_bundles`, and that kernel's ray arguments.

        The result shares the image's memory. Each of its rows is a fan of rays that rises along z.
        """
        spacing = np.array(self.grid.spacing)[_YXZ]
        to_ray = self._aims.to_ray[view, _YXZ] / spacing[:, None]
        to_detector = self._aims.to_detector[view].copy()
        to_detector[:, 2] += to_detector[:, :2] @ (self.rows.start, first_column)
        # Fans run up the volume, so they follow the axis of the image that rises most.
        rises = to_ray[2, :2] @ to_detector[:, :2]
        if abs(rises[1]) > abs(rises[0]):
            image = image.T
            to_detector = to_detector[:, [1, 0, 2]]
            rises = rises[::-1]
        if rises[0] < 0:
            image = image[::-1]
            to_detector[:, 2] += (len(image) - 1) * to_detector[:, 0]
            to_detector[:, 0] *= -1
        source = self._sources[view, _YXZ]
        to_detector = np.ascontiguousarray(to_detector)
        return image.T, (source, to_detector, to_ray, self._aims.radius, spacing)
