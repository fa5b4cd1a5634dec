"""The unfiltered backprojection of the ``bpf`` method, and its point-spread function.

The equations are those of Bronnikov (2000); see `arcbeam.methods.bpf`.
"""

from collections.abc import Sequence
from itertools import product

import dask.array as da
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.frames import CircleFrame, axis_frame_for
from arcbeam.geometry.helical_turns import has_whole_turn, turn_fractions
from arcbeam.geometry.orbit import TURN, Floats
from arcbeam.geometry.validation import numbers
from arcbeam.geometry.virtual_detector import upright_geometry
from arcbeam.methods.bpf import Backprojection
from arcbeam.scans.scan import Scan
from arcbeam.volumes.graph import volume_of
from arcbeam.volumes.planning import make_plan

#: Each voxel is sampled at this number of points along y and along x.
_SUBSAMPLES = 4


def backproject(scan: Scan, grid: Grid | None = None, *, slab: int | None = None) -> da.Array:
    """Return the weighted, unfiltered backprojection of `bpf` (Bronnikov, section 5, step 1).

    Parameters
    ----------
    scan
        Line integrals over whole turns.
    grid
        The voxels. None covers the field of view at the detector's resolution.
    slab
        The number of slices per chunk. None chooses it for speed.

    Returns
    -------
    dask.array.Array
        A lazy ``[z, y, x]`` volume: the object blurred by 1/r, with no unit.
    """
    return volume_of(make_plan(scan, "bpf", grid, None, {}, Backprojection), slab)


def point_spread(
    geometry: Geometry, grid: Grid, point: Sequence[float], *, approximate: bool = False
) -> NDArray[np.float32]:
    """Return Bronnikov's point-spread function, averaged over each voxel.

    Parameters
    ----------
    geometry
        A cone-beam or fan-beam scan of at least 360°.
    grid
        The voxels on which to evaluate it.
    point
        The position of the point object, as ``(z, y, x)`` in mm.
    approximate
        False gives eq. 15: the surface of the lines from the point to the source, over the turn
        that is centered on the point. True gives eq. 21: the planar 1/r blur that `bpf` inverts.

    Returns
    -------
    numpy.ndarray
        ``[z, y, x]`` in 1/mm³. Multiplied by R/2, it is comparable to `backproject` of a small
        ball of unit mass.
    """
    z0, y0, x0 = numbers("point (z, y, x)", point, 3)
    if geometry.is_parallel:
        raise ArcbeamError(
            "Bronnikov's point-spread function is defined for a cone beam. For a parallel beam, "
            "it is simply 1/r."
        )
    frame = axis_frame_for(geometry, grid)
    if frame is not None:
        own_grid = frame.enclosing(grid)
        own_point = frame.of(np.array([z0, y0, x0])).tolist()
        psf = point_spread(frame.geometry, own_grid, own_point, approximate=approximate)
        return _resampled(psf, own_grid, frame, grid)
    geometry = upright_geometry(geometry)
    radius = geometry.source_to_axis
    orbit = geometry.orbit
    if np.hypot(y0, x0) >= radius or not (orbit.closed or has_whole_turn(orbit)):
        raise ArcbeamError(
            "The point-spread function needs a scan of at least 360°, and a point inside the orbit."
        )
    used = turn_fractions(orbit, np.array([z0]))[:, 0] >= 0.5
    slices, height, width = grid.shape
    # One extra slice at each end collects what falls outside the grid.
    psf = np.zeros((slices + 2, height, width), np.float32)
    rows, columns = np.indices((height, width))
    offsets = (np.arange(_SUBSAMPLES) + 0.5) / _SUBSAMPLES - 0.5
    for down, across in product(offsets, offsets):
        dy = grid.y[:, None] + down * grid.spacing[1] - y0
        dx = grid.x[None, :] + across * grid.spacing[2] - x0
        distance = np.hypot(dy, dx).clip(min(grid.spacing[1:]) / 16)
        phi = np.arctan2(dy, dx)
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
    values: NDArray[np.float32], own_grid: Grid, frame: CircleFrame, grid: Grid
) -> NDArray[np.float32]:
    """Interpolate values on a grid of the rotation axis's frame onto the user's grid."""
    first_voxel = (frame.of(np.array(grid.origin)) - own_grid.origin) / own_grid.spacing
    steps = frame.axes * grid.spacing / np.array(own_grid.spacing)[:, None]
    return ndimage.affine_transform(values, steps, first_voxel, grid.shape, order=1, mode="nearest")
