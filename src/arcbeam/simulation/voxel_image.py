"""A voxel volume as an object to scan, and as the ground truth to compare against."""

from dataclasses import dataclass

import dask.array as da
import numpy as np
from dask.base import tokenize

from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.grid import index_map
from arcbeam.projection.scans import project
from arcbeam.scans.arrays import array_name
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block


@dataclass(frozen=True, eq=False)
class VoxelImage:
    """A volume with the same `project` and `render` methods as a `Phantom`."""

    values: Block
    grid: Grid

    def project(self, geometry: Geometry) -> Scan:
        return project(self.values, self.grid, geometry)

    def render(self, grid: Grid, oversample: int = 1) -> da.Array:
        """Resample the volume on another grid, by linear interpolation."""
        z = da.from_array(grid.z[:, None, None], chunks=1)
        meta = np.empty((0, 0, 0), np.float32)
        name = f"image-{tokenize(array_name(self.values), repr(self.grid), repr(grid))}"
        return da.map_blocks(
            self._slice, z, grid=grid, chunks=(1, *grid.shape[1:]), meta=meta, name=name
        )

    def _slice(self, z: np.ndarray, grid: Grid) -> Block:
        from scipy import ndimage

        shape = (1, *grid.shape[1:])
        one_slice = grid.with_voxels(shape, grid.spacing, (z.item(), *grid.center[1:]))
        scale, start = index_map(one_slice, self.grid)
        return ndimage.affine_transform(
            self.values, scale, start.round(4), shape, order=1, mode="grid-constant"
        )
