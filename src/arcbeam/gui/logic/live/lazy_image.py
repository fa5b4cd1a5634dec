"""Lazy arrays, and their place in the viewer's world coordinates (projection, z, y, x).

A volume has only the last three axes, so the first slider does not affect it. An image that depends
on the projection has a single slice that is as thick as the volume, so it is visible at every z.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask.array as da

from arcbeam.geometry import Grid
from arcbeam.gui.logic.live.regions import Region
from arcbeam.scans.stack import Block
from arcbeam.workflow.dataset import Dataset


class Sampler:
    """Computes any region of an array at any step, in a time that depends on that region only."""

    def values(self, region: Region, coarse: bool) -> Block:
        """Return the region's values. With `coarse`, it may leave out data to save time."""
        raise NotImplementedError

    def coarse_step(self, axes: tuple[int, ...]) -> int:
        """Return the step of the first, coarse picture of a plane along these axes.

        It is 0 if the whole plane is quick to compute, so that no coarse picture is needed.
        """
        raise NotImplementedError

    def interpolated(self, region: Region) -> Block:
        """Return a plane at step 1, which may be interpolated from samples that are farther apart.

        Their distance is `INTERPOLATION_STEP`.
        """
        return self.values(region, False)

    def reads_whole_scan(self, axes: tuple[int, ...]) -> bool:
        """Return whether a sharp picture along these axes takes a pass over the whole scan."""
        return False

    @property
    def is_prepared(self) -> bool:
        """Whether `prepare` has nothing left to do."""
        return True

    def prepare(self) -> None:
        """Load what makes later coarse pictures faster. It can be cancelled and called again."""


@dataclass(frozen=True, eq=False)
class LazyImage:
    """A lazy array with one plane per chunk, and its place in the viewer."""

    array: da.Array
    scale: tuple[float, ...]
    translate: tuple[float, ...]
    sampler: Sampler | None = None
    #: For a difference image, its two operands. Their pictures are probably in the cache.
    difference_of: tuple["LazyImage", "LazyImage"] | None = None
    #: For a reconstruction, the dataset that it was made from.
    dataset: Dataset | None = None

    def __deepcopy__(self, memo: object) -> "LazyImage":
        return self  # napari copies a layer's metadata when it copies the layer.


class Placement(NamedTuple):
    """A layer's voxel size and the position of its first voxel, as napari names them."""

    scale: tuple[float, ...]
    translate: tuple[float, ...]


def volume_image(array: da.Array, grid: Grid, **fields: Any) -> LazyImage:
    """Return the image of a volume on `grid`."""
    return LazyImage(array, grid.spacing, grid.origin, **fields)


def views_image(
    array: da.Array,
    grid: Grid,
    first_view: int,
    scale: Iterable[float],
    corner: Iterable[float],
    sampler: Sampler | None = None,
) -> LazyImage:
    """Return the image of a ``[view, row, column]`` array, which is visible at all z of `grid`."""
    thickness = grid.shape[0] * grid.spacing[0]
    translate = (first_view, grid.center[0], *corner)
    return LazyImage(array[:, None], (1, thickness, *scale), translate, sampler)
