"""Masks and other units for a reconstructed volume, which may be lazy."""

from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from numpy.typing import NDArray

from arcbeam.diagnostics import report, warning
from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.frames import crosses_slices
from arcbeam.geometry.masks import field_cylinder, field_mask, is_same_in_every_slice
from arcbeam.scans.arrays import Volume


def mask_field(volume: Volume, grid: Grid, geometry: Geometry) -> Volume:
    """Set the voxels outside the field of view to zero.

    The field of view is a cylinder about the rotation axis. On a circular cone-beam scan, the
    cones at its top and bottom are cleared too, because some projections miss them.

    The cones depend on a slice's height. If `volume` has another number of slices than `grid`,
    the heights are not known, and only the cylinder is applied. To clear the cones of a part,
    index the grid like the volume: ``mask_field(volume[8:10], grid[8:10], geometry)``.

    Parameters
    ----------
    volume
        ``[z, y, x]``, or one ``[y, x]`` slice, in any unit.
    grid
        The positions of its voxels, or of the volume that its slices were taken from.
    geometry
        The geometry of the scan that it was reconstructed from.

    Returns
    -------
    array
        ``[z, y, x]``, also for one slice. It is lazy if `volume` is.
    """
    shape = np.shape(volume)
    if shape[-2:] != grid.shape[1:]:
        raise ArcbeamError(
            f"The volume has shape {shape}, but the grid has shape {grid.shape}. Give the grid "
            "of these voxels. A grid can be indexed like a volume, as in grid[:, 10:50, 10:50]."
        )
    slices = shape[-3] if len(shape) > 2 else 1
    if slices == grid.shape[0]:
        return mask_volume(volume, grid, geometry)
    return volume * _cylinder_at_unknown_height(geometry, grid)[None]


def mask_volume(
    volume: Volume, grid: Grid, geometry: Geometry, field: bool = True, radius: float = np.inf
) -> Volume:
    """Multiply a volume on `grid` by `field_mask`. The result is lazy if `volume` is."""
    if is_same_in_every_slice(geometry, grid, field):
        return volume * field_mask(geometry, grid[0], field, radius)
    if not isinstance(volume, da.Array) or volume.ndim < 3:
        return volume * field_mask(geometry, grid, field, radius)

    def mask_block(block_info: dict[Any, Any]) -> NDArray[np.bool_]:
        box = tuple(slice(*ends) for ends in block_info[None]["array-location"])
        return field_mask(geometry, grid[box], field, radius)

    chunks = volume.chunks[-3:]
    name = f"field-mask-{tokenize(geometry, repr(grid), field, radius, chunks)}"
    meta = np.empty((0, 0, 0), bool)
    return volume * da.map_blocks(mask_block, chunks=chunks, dtype=bool, meta=meta, name=name)


def _cylinder_at_unknown_height(geometry: Geometry, grid: Grid) -> NDArray[np.bool_]:
    """Return the ``[y, x]`` pixels that are inside the cylinder in any slice of the grid."""
    if not crosses_slices(geometry, grid):
        return field_cylinder(geometry, grid)
    report(
        warning(
            "volume.slice-height-unknown",
            "The rotation axis does not run along z, so the field of view differs from slice to "
            "slice. Only the pixels that are outside it in every slice were masked. Give the grid "
            "of just these slices, such as grid[8:10].",
        )
    )
    inside = np.zeros(grid.shape[1:], bool)
    for index in range(grid.shape[0]):
        inside |= field_cylinder(geometry, grid[index])
    return inside


def hounsfield(volume: Volume, water: float) -> Volume:
    """Convert to Hounsfield units: ``1000 (volume / water - 1)``.

    Parameters
    ----------
    volume
        Attenuation in 1/mm.
    water
        The attenuation of water in 1/mm.

    Returns
    -------
    array
        Lazy if `volume` is.
    """
    if not water > 0:
        raise ArcbeamError(f"`water` must be a positive attenuation in 1/mm, not {water!r}.")
    if isinstance(volume, da.Array):  # A single task per slab makes only one copy of it.
        dtype = np.result_type(volume.dtype, np.float32)
        return volume.map_blocks(
            hounsfield, water, dtype=dtype, meta=np.empty((0,) * volume.ndim, dtype)
        )
    return rescaled(volume, 1000 / water, -1000)


def rescaled(volume: Volume, slope: float, intercept: float) -> Volume:
    """Return ``slope * volume + intercept``. The result is lazy if `volume` is."""
    if isinstance(volume, da.Array):
        dtype = np.result_type(volume.dtype, np.float32)
        meta = np.empty((0,) * volume.ndim, dtype)
        return volume.map_blocks(rescaled, slope, intercept, dtype=dtype, meta=meta)
    scaled = volume * np.float32(slope)
    scaled += np.float32(intercept)
    return scaled
