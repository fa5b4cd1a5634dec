"""Simulated scans of voxel volumes, by forward projection."""

from typing import Any, Self

import numpy as np
from dask.base import tokenize
from dask.utils import SerializableLock

from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.frames import in_frame_of
from arcbeam.kernels.projection import bordered, interior
from arcbeam.kernels.vectors.simd import padded
from arcbeam.projection.projector import Projector
from arcbeam.scans.arrays import Array, array_name, as_floats
from arcbeam.scans.provenance import source_files
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Stack, Views


def project(volume: Array, grid: Grid, geometry: Geometry) -> Scan:
    """Return a lazy scan of a volume, forward projected by Joseph's method.

    Parameters
    ----------
    volume
        ``[z, y, x]``, or one ``[y, x]`` slice, in 1/mm. It is read whole when first needed.
    grid
        The positions of its voxels.
    geometry
        The scan's geometry.

    Returns
    -------
    Scan
        Line integrals, with one ray through the center of each pixel.

    Examples
    --------
    >>> geometry = ab.Geometry(150, 300, ab.Detector((1, 65), 1.0), [0, 90])
    >>> scan = ab.project(np.full((10, 20), 0.02), ab.Grid((1, 10, 20), 1), geometry)
    >>> [round(float(value), 3) for value in scan.compute().projections[:, 0, 32]]
    [0.4, 0.2]
    """
    if not hasattr(volume, "shape"):
        volume = np.asarray(volume)
    if grid.shape not in (tuple(volume.shape), (1, *volume.shape)):
        raise ArcbeamError(
            f"The volume has shape {tuple(volume.shape)} but the grid {grid.shape}. "
            "Give a grid of the volume's (z, y, x) shape."
        )
    own_geometry, own_grid = in_frame_of(geometry, grid)
    return Scan(_Projected(volume, own_grid, own_geometry), geometry)


class _Projected(Stack):
    """Projections that are computed from a private copy of the volume when they are read."""

    is_cheap_to_read = False

    def __init__(self, volume: Array, grid: Grid, geometry: Geometry) -> None:
        self.volume: Array | None = volume
        self.grid = grid
        self.geometry = geometry
        self.shape = geometry.shape
        self.inputs = source_files(volume)
        self._lock = SerializableLock()
        self._bordered: Block | None = None
        self._token = tokenize(array_name(volume), repr(grid), geometry)
        if isinstance(volume, np.ndarray):
            # Copy it now, so that a later edit cannot change only some of the views.
            self._voxels()

    def __getstate__(self) -> dict[str, Any]:
        if self._bordered is None:
            return dict(vars(self))
        # A pickle would drop the spare memory after the bordered copy, which the kernels read.
        return vars(self) | {"volume": interior(self._bordered), "_bordered": None}

    def _voxels(self) -> Block:
        """Return the bordered copy of the volume, and make it on first use."""
        with self._lock:
            if self._bordered is None:
                assert self.volume is not None
                voxels = bordered(self.grid.shape)
                interior(voxels)[:] = as_floats(self.volume)
                if not np.isfinite(voxels).all():
                    raise ArcbeamError("The volume holds NaN or infinity. Replace those voxels.")
                self._bordered, self.volume = voxels, None
            return self._bordered

    def read(self, views: Views, rows: slice) -> Block:
        return Projector(self.geometry, self.grid, rows)(self._voxels(), views)

    def without_cache(self) -> Self:
        return self  # Its own copy of the voxels never changes.

    def peak_bytes(self, views: int, rows: int) -> int:
        return 3 * self.block_bytes(views, padded(rows))

    def token(self) -> str:
        return self._token

    def fingerprint(self) -> str:
        return tokenize(self._voxels(), repr(self.grid), self.geometry)
