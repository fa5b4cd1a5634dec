"""The blur that `bpf` has to undo: its backprojection, and that one's point-spread function."""

from collections.abc import Sequence

import dask.array as da
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.arguments import numbers
from arcbeam.geometry.facing import ideal
from arcbeam.geometry.frames import OwnFrame, axis_frame
from arcbeam.geometry.orbit import TURN, Floats
from arcbeam.geometry.turns import has_whole_turn, turn_shares
from arcbeam.methods.bpf import Backprojection
from arcbeam.scans.scan import Scan
from arcbeam.volumes.graph import make_plan, volume_of

_SUBSAMPLES = 4


def backproject(scan: Scan, grid: Grid | None = None, *, slab: int | None = None) -> da.Array:
    """The weighted, unfiltered backprojection of `bpf` (Bronnikov, section 5, step 1).

    Parameters
    ----------
    scan
        Line integrals over whole turns.
    grid
        The voxels. None covers the field of view at the detector's resolution.
    slab
        Slices per chunk. None picks for throughput.

    Returns
    -------
    dask.array.Array
        A lazy ``[z, y, x]`` volume: the object blurred by 1/r, with no unit.
    """
    return volume_of(make_plan(scan, "bpf", grid, None, {}, Backprojection), slab)


def point_spread(
    geometry: Geometry, grid: Grid, point: Sequence[float], *, approximate: bool = False
) -> NDArray[np.float32]:
    """Bronnikov's point-spread function, as voxel means.

    Parameters
    ----------
    geometry
        At least a whole turn.
    grid
        The voxels to draw it on.
    point
        Where the blurred point is, as ``(z, y, x)`` in mm.
    approximate
        False gives eq. 15, a sheet of the lines from the point to the source over the turn
        centred on it. True gives eq. 21, the flat 1/r that `bpf` inverts.

    Returns
    -------
    numpy.ndarray
        ``[z, y, x]`` in 1/mm³. Times R/2, it compares with `backproject` of a small ball of
        unit mass.
    """
    z0, y0, x0 = numbers("point (z, y, x)", point, 3)
    if geometry.is_parallel:
        raise ArcbeamError("Bronnikov's point spread is a cone beam's. A parallel beam's is 1/r.")
    if (frame := axis_frame(geometry)) is not None:
        own_grid = frame.enclosing(grid)
        own_point = frame.of(np.array([z0, y0, x0])).tolist()
        psf = point_spread(frame.geometry, own_grid, own_point, approximate=approximate)
        return _resampled(psf, own_grid, frame, grid)
    geometry = ideal(geometry)
    radius, orbit = geometry.source_to_axis, geometry.orbit
    if np.hypot(y0, x0) >= radius or not (orbit.closed or has_whole_turn(orbit)):
        raise ArcbeamError("The point-spread function needs a full turn, and a point inside it.")
    used = turn_shares(orbit, np.array([z0]))[:, 0] >= 0.5
    slices, height, width = grid.shape
    psf = np.zeros((slices + 2, height, width), np.float32)
    rows, columns = np.indices((height, width))
    offsets = (np.arange(_SUBSAMPLES) + 0.5) / _SUBSAMPLES - 0.5
    for down, across in ((a, b) for a in offsets for b in offsets):
        dy = grid.y[:, None] + down * grid.spacing[1] - y0
        dx = grid.x[None, :] + across * grid.spacing[2] - x0
        distance, phi = np.hypot(dy, dx).clip(min(grid.spacing[1:]) / 16), np.arctan2(dy, dx)
        sine = 0.0 if approximate else (y0 * np.cos(phi) - x0 * np.sin(phi)) / radius
        density = 1 / (radius * distance * np.sqrt(1 - sine**2) * grid.spacing[0] * _SUBSAMPLES**2)
        for theta in (phi + np.arcsin(sine), phi + np.pi - np.arcsin(sine)):  # eq. 14
            source_z: Floats = np.interp(
                theta, orbit.angles[used], orbit.heights[used], period=TURN
            )
            toward = radius * np.cos(theta - phi) - x0 * np.cos(phi) - y0 * np.sin(phi)
            z = np.full_like(phi, z0) if approximate else z0 + (source_z - z0) * distance / toward
            position = ((z - grid.origin[0]) / grid.spacing[0] + 1).clip(0, slices + 1)
            low = np.minimum(position.astype(int), slices)
            psf[low, rows, columns] += density * (low + 1 - position)
            psf[low + 1, rows, columns] += density * (position - low)
    return psf[1:-1]


def _resampled(
    values: NDArray[np.float32], own_grid: Grid, frame: OwnFrame, grid: Grid
) -> NDArray[np.float32]:
    """Interpolate values on a grid of the rotation axis's frame onto the user's grid."""
    first_voxel = (frame.of(np.array(grid.origin)) - own_grid.origin) / own_grid.spacing
    steps = frame.axes * grid.spacing / np.array(own_grid.spacing)[:, None]
    return ndimage.affine_transform(values, steps, first_voxel, grid.shape, order=1, mode="nearest")
