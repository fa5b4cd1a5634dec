"""A small volume in memory that is ready to be projected, such as a model of the object."""

from functools import cached_property
from typing import Any

import numpy as np
from dask.base import tokenize

from arcbeam.geometry import Geometry, Grid
from arcbeam.kernels.projection import bordered, interior
from arcbeam.projection.coarse import project_coarsely
from arcbeam.scans.stack import Block, Views


class Voxels:
    """A volume with the border that the projector needs."""

    def __init__(self, values: Block, grid: Grid) -> None:
        self.grid = grid
        self.bordered = bordered(grid.shape)
        self.values[:] = values

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickling the bordered array would lose the spare memory around it.
        return Voxels, (self.values, self.grid)

    @property
    def values(self) -> Block:
        return interior(self.bordered)

    @cached_property
    def name(self) -> str:
        return tokenize(self.bordered, repr(self.grid))

    def projected(self, geometry: Geometry, views: Views, rows: slice) -> Block:
        """Return the volume's projections, computed at about the resolution of its voxels."""
        pixel = geometry.detector.pitch[1] / geometry.magnification
        every = max(int(self.grid.spacing[2] / pixel + 0.05), 1)
        lines = project_coarsely(self.bordered, self.grid, geometry, views, rows, every)
        return np.ascontiguousarray(lines)
