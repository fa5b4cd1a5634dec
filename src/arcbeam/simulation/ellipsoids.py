"""Phantoms made of ellipsoids, whose line integrals are exact."""

from dataclasses import dataclass, replace
from functools import partial

import dask.array as da
import numpy as np
from dask.base import tokenize

from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.orbit import Floats
from arcbeam.geometry.rays import ray_directions, ray_matrices, source_positions
from arcbeam.geometry.validation import lengths, numbers
from arcbeam.kernels.ellipsoids import add_chords, add_inside
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Computed, Views


@dataclass(frozen=True)
class Ellipsoid:
    """An ellipsoid of uniform attenuation, as one part of a `Phantom`.

    Parameters
    ----------
    value
        The attenuation that is added inside, in 1/mm.
    center
        ``(z, y, x)`` in mm.
    semi_axes
        ``(z, y, x)`` in mm, before the rotation.
    angle_deg
        Its rotation about z, from +x toward +y, in degrees.
    """

    value: float
    center: tuple[float, ...]
    semi_axes: tuple[float, ...]
    angle_deg: float = 0.0

    def __post_init__(self) -> None:
        vars(self).update(
            value=numbers("value", self.value, 1)[0],
            center=numbers("center (z, y, x)", self.center, 3),
            semi_axes=lengths("semi_axes", self.semi_axes, 3),
        )

    @property
    def to_unit_ball(self) -> Floats:
        """The matrix that maps the ellipsoid, moved to the origin, onto the unit ball."""
        cos, sin = np.cos(np.radians(self.angle_deg)), np.sin(np.radians(self.angle_deg))
        return np.array([[1, 0, 0], [0, cos, -sin], [0, sin, cos]]) / np.c_[list(self.semi_axes)]


@dataclass(frozen=True)
class Phantom:
    """A phantom made of ellipsoids, whose values add where they overlap.

    Parameters
    ----------
    ellipsoids
        Any number of `Ellipsoid`.

    Examples
    --------
    >>> ball = ab.simulation.Phantom([ab.simulation.Ellipsoid(0.02, (0, 0, 0), (25, 25, 25))])
    >>> geometry = ab.Geometry(150, 300, ab.Detector((1, 65), 2.0), [0])
    >>> round(float(ball.project(geometry).compute().projections.max()), 3)
    1.0
    """

    ellipsoids: tuple[Ellipsoid, ...]

    def __post_init__(self) -> None:
        vars(self).update(ellipsoids=tuple(self.ellipsoids))

    def scaled(self, size: float = 1.0, value: float = 1.0) -> "Phantom":
        """Return the same phantom with another size and attenuation.

        Parameters
        ----------
        size
            The factor on every length and position.
        value
            The factor on every attenuation.

        Returns
        -------
        Phantom
        """
        return Phantom(
            tuple(
                replace(
                    part,
                    value=part.value * value,
                    center=tuple(size * c for c in part.center),
                    semi_axes=tuple(size * a for a in part.semi_axes),
                )
                for part in self.ellipsoids
            )
        )

    def project(self, geometry: Geometry) -> Scan:
        """Return a lazy scan of exact line integrals, with one ray through each pixel's center.

        Parameters
        ----------
        geometry
            The scan's geometry.

        Returns
        -------
        Scan
            Its projections are computed again whenever they are read.
        """
        read = partial(self._project, geometry)
        return Scan(Computed(geometry.shape, read, tokenize(repr(self), geometry)), geometry)

    def render(self, grid: Grid, oversample: int = 1) -> da.Array:
        """Return the phantom sampled on a grid of voxels.

        Parameters
        ----------
        grid
            The voxels.
        oversample
            Each voxel is the mean of this number of points along each axis.

        Returns
        -------
        dask.array.Array
            A lazy ``[z, y, x]`` volume in 1/mm.
        """
        return da.map_blocks(
            partial(self._render, grid, oversample),
            da.from_array(grid.z[:, None, None], chunks=1),
            chunks=(1, *grid.shape[1:]),
            meta=np.empty((0, 0, 0), np.float32),
            name=f"phantom-{tokenize(repr(self), repr(grid), oversample)}",
        )

    def _project(self, geometry: Geometry, views: Views, rows: slice) -> Block:
        out = np.empty((len(views), rows.stop - rows.start, geometry.shape[2]), np.float32)
        shapes = [
            (np.array(part.center), part.to_unit_ball, part.value) for part in self.ellipsoids
        ]
        selected = geometry[views]
        pixels = np.arange(rows.start, rows.stop), np.arange(out.shape[2])
        aims = ray_matrices(selected)
        for view, (image, source) in enumerate(zip(out, source_positions(selected), strict=True)):
            rays = ray_directions(aims, view, *pixels).reshape(3, -1)
            total = np.zeros(image.size)
            for center, matrix, value in shapes:
                add_chords(total, rays, matrix @ (source - center), matrix, value)
            image[:] = total.reshape(image.shape)
        return out

    def _render(self, grid: Grid, count: int, z: Floats) -> Block:
        """Return the slice at `z`, with `count` samples per voxel along each axis."""
        offsets = (np.arange(count) + 0.5) / count - 0.5
        y = (grid.y[:, None] + offsets * grid.spacing[1]).ravel()
        x = (grid.x[:, None] + offsets * grid.spacing[2]).ravel()
        heights = z.item() + (offsets if grid.shape[0] > 1 else np.zeros(1)) * grid.spacing[0]
        total = np.zeros((len(y), len(x)))
        for part in self.ellipsoids:
            center = grid.axes @ part.center
            to_unit_ball = part.to_unit_ball @ grid.axes.T
            half_height = np.linalg.norm(np.linalg.inv(to_unit_ball)[0])
            for height in heights[np.abs(heights - center[0]) <= half_height] - center[0]:
                add_inside(total, height, y - center[1], x - center[2], to_unit_ball, part.value)
        means = total.reshape(1, grid.shape[1], count, grid.shape[2], count).mean(axis=(2, 4))
        return (means / len(heights)).astype(np.float32)
