"""Steps on a reconstructed volume, lazy or not."""

import dask.array as da
import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.coverage import in_field
from arcbeam.scans.arrays import Volume


def mask_field(volume: Volume, grid: Grid, geometry: Geometry) -> Volume:
    """Zero outside the cylinder that the scan sees.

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
    return volume * in_field(geometry, grid)[None]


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
