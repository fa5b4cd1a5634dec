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


class VoxelSum:
    """The sum of some volumes, such as a coarse one and patches that add detail to it."""

    def __init__(self, *parts: Voxels) -> None:
        self.parts = parts

    @property
    def name(self) -> str:
        return "+".join(part.name for part in self.parts)

    @property
    def nbytes(self) -> int:
        return sum(part.bordered.nbytes for part in self.parts)

    def projected(
        self, geometry: Geometry, views: Views, rows: slice, wanted: np.ndarray | None = None
    ) -> Block:
        """Return its projections, in at least the `wanted` columns of each view.

        Each part is projected at about the resolution of its voxels.
        """
        pixel = np.array(geometry.detector.pitch) / geometry.magnification
        by_step: dict[tuple[int, int], list[tuple[Block, Grid]]] = {}
        for part in self.parts:
            down, across = np.maximum(part.grid.spacing[::2] / pixel + 0.05, 1).astype(int).tolist()
            by_step.setdefault((down, across), []).append((part.bordered, part.grid))
        each = (
            project_coarsely(parts, geometry, views, rows, step, wanted)
            for step, parts in by_step.items()
        )
        total = next(each)
        for projections in each:
            total += projections
        return total
