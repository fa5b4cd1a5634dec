"""The redundancy weights of the analytic methods, as arrays for plotting and study.

"Wang et al." is the paper of the ``arc`` method; see `arcbeam.methods.arc`.
"""

import dask.array as da
import numpy as np
from dask.base import tokenize

from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.coverage import chord_ends, fan_angle_of, is_half_fan, nominal
from arcbeam.geometry.frames import (
    crosses_slices,
    in_axis_frame,
    positions_across_axis,
    rotation_axis_frame,
)
from arcbeam.geometry.orbit import Floats, Orbit
from arcbeam.kernels.backprojection.views import chord_fractions
from arcbeam.methods.analytic import redundancy
from arcbeam.methods.registry import TAPER
from arcbeam.scans.stack import Block


def arc_weights(geometry: Geometry, grid: Grid, part: int | None = None) -> da.Array:
    """Return the weight ϖ of Wang et al. (eq. 20) as a lazy ``[view, y, x]`` array.

    The weight of a view is the fraction of its angular interval that lies on the chord's arc, so it
    is between 0 and 1.

    Parameters
    ----------
    geometry
        A circular arc.
    grid
        The voxels. Their z matters only if the rotation axis does not run along z.
    part
        1 gives ϖ₁, for the chord through the pixel from the scan's lowest angle. 2 gives ϖ₂, for
        the chord from its highest angle. None gives their mean.

    Returns
    -------
    dask.array.Array
        One image for each view, in the scan's order. The array is ``[view, z, y, x]`` if the grid
        has several slices and the rotation axis is more than 3° from z.

    Examples
    --------
    >>> geometry = ab.Geometry(150, 300, ab.Detector((1, 160), 1.4), np.arange(241.0))
    >>> weights = ab.arc_weights(geometry, ab.Grid((1, 1, 1), 1))
    >>> weights[[30, 120], 0, 0].compute().tolist()
    [0.5, 1.0]
    """
    orbit = _circular_orbit(geometry)
    if part not in (None, 1, 2):
        raise ArcbeamError(f"part must be 1, 2 or None for their mean, not {part!r}.")
    if crosses_slices(geometry, grid):
        slices = [arc_weights(geometry, grid[index], part) for index in range(grid.shape[0])]
        return da.stack(slices, axis=1)
    cells = np.stack([orbit.in_scan_order(edge) for edge in (orbit.low, orbit.high)], axis=1)
    views = max(1, 2**18 // (grid.shape[1] * grid.shape[2]))
    blocks = da.from_array(cells[:, :, None], chunks=(views, 2, 1))
    return da.map_blocks(
        _arc_block,
        blocks,
        geometry=geometry,
        grid=grid,
        part=part,
        chunks=(blocks.chunks[0], *zip(grid.shape[1:])),
        meta=np.empty((0, 0, 0), np.float32),
        name=f"varpi-{tokenize(geometry, repr(grid), part)}",
    )


def _arc_block(cells: Floats, geometry: Geometry, grid: Grid, part: int | None) -> Block:
    """Return the weights of the views whose cells start and end at the angles in `cells`."""
    y, x = positions_across_axis(geometry, grid)
    ends = chord_ends(in_axis_frame(geometry), y, x)
    first, second = chord_fractions(*ends, cells[:, :1], cells[:, 1:], np.clip)
    return {None: (first + second) / 2, 1: first, 2: second}[part].astype(np.float32)


def parker_weights(geometry: Geometry) -> Floats:
    """Return the redundancy weights of `fdk`: Parker's and Silver's weights on an open arc.

    Parameters
    ----------
    geometry
        A circular scan, full or partial.

    Returns
    -------
    numpy.ndarray
        ``[view, column]``, with values in 0..1.
    """
    geometry = nominal(geometry)
    orbit = _circular_orbit(geometry)
    gamma = geometry.fan_angles
    if orbit.closed:
        return np.tile(redundancy.half_fan(geometry, gamma), (len(geometry), 1))
    if is_half_fan(geometry):
        return orbit.in_scan_order(redundancy.across_a_gap(geometry, orbit.angles[:, None], gamma))
    return orbit.in_scan_order(redundancy.parker(orbit, orbit.angles[:, None], gamma))


def noo_weights(geometry: Geometry, taper_deg: float = 10.0) -> Floats:
    """Return the redundancy weights of `noo` (Wang et al., eq. 7).

    Parameters
    ----------
    geometry
        A circular scan, full or partial.
    taper_deg
        The angle in degrees over which the weights fade at the arc's ends.

    Returns
    -------
    numpy.ndarray
        ``[view, column]``, with values in 0..1.
    """
    orbit = _circular_orbit(geometry)
    taper = np.radians(TAPER.checked(taper_deg))
    weights = redundancy.noo(orbit, orbit.angles[:, None], nominal(geometry).fan_angles, taper)
    return orbit.in_scan_order(weights)


def weights_at(
    geometry: Geometry, y: float, x: float, taper_deg: float, z: float = 0.0
) -> dict[str, Floats]:
    """Return each method's weights for the rays through one point, in the order of the orbit."""
    frame = rotation_axis_frame(geometry)
    if frame is not None:
        _, y, x = frame.of(np.array([z, y, x]))
        geometry = frame.geometry
    orbit = _circular_orbit(geometry)
    gamma = fan_angle_of(nominal(geometry).source_to_axis, orbit.angles, y, x)
    first, second = chord_fractions(*chord_ends(geometry, y, x), orbit.low, orbit.high, np.clip)
    return {
        "ϖ": (first + second) / 2,
        "Parker": redundancy.parker(orbit, orbit.angles, gamma),
        "Noo": redundancy.noo(orbit, orbit.angles, gamma, np.radians(taper_deg)),
    }


def _circular_orbit(geometry: Geometry) -> Orbit:
    """Return the geometry's orbit, which must be a circular arc."""
    orbit = nominal(geometry).orbit
    if not (orbit.planar and orbit.span):
        raise ArcbeamError(
            "These weights need a circular orbit, with at least two angles and a constant source_z."
        )
    return orbit
