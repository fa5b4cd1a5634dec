"""Steps on a reconstructed volume, lazy or not."""

import dask.array as da
import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.cones import clear_cones, sees_whole_slices
from arcbeam.geometry.coverage import in_field
from arcbeam.scans.arrays import Volume


def mask_field(volume: Volume, grid: Grid, geometry: Geometry) -> Volume:
    """Zero what some views miss: outside a cylinder, and the cones at its top and bottom.

    Parameters
    ----------
    volume
        ``[z, y, x]``, in any unit.
    grid
        Where its voxels are.
    geometry
        Of the scan that it was made from.

    Returns
    -------
    array
        Lazy if `volume` is.
    """
    inside = volume * in_field(geometry, grid)[None]
    if sees_whole_slices(geometry, grid).all():
        return inside
    if isinstance(inside, da.Array):
        z = da.arange(grid.shape[0], chunks=inside.chunks[:1])[:, None, None]
        return da.map_blocks(
            _without_cones, inside.rechunk({1: -1, 2: -1}), z, grid, geometry, meta=inside
        )
    clear_cones(inside, geometry, grid)
    return inside


def _without_cones(slab: np.ndarray, z: np.ndarray, grid: Grid, geometry: Geometry) -> np.ndarray:
    slab = slab.copy()
    clear_cones(slab, geometry, grid.slab(int(z.min()), int(z.max()) + 1))
    return slab


def hounsfield(volume: Volume, water: float) -> Volume:
    """Convert to Hounsfield units: ``1000 (volume / water - 1)``.

    Parameters
    ----------
    volume
        Attenuation in 1/mm.
    water
        Water's attenuation in 1/mm.

    Returns
    -------
    array
        Lazy if `volume` is.
    """
    if not water > 0:
        raise ArcbeamError(f"water must be a positive attenuation in 1/mm, not {water!r}.")
    if isinstance(volume, da.Array):  # as one step, which makes one copy of a slab
        dtype = np.result_type(volume.dtype, np.float32)
        return volume.map_blocks(
            hounsfield, water, dtype=dtype, meta=np.empty((0,) * volume.ndim, dtype)
        )
    scaled = volume * np.float32(1000 / water)
    scaled -= np.float32(1000)
    return scaled
