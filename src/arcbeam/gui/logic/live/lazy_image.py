"""Lazy arrays, and where they lie in the viewer's world of (view, z, y, x).

A volume has only the last three axes, so sweeping the views leaves it alone. What varies by view
has one slice as thick as the volume, so it shows at any z.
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
    """Computes any part of an array, at any step, for about what that part costs."""

    def values(self, region: Region, rough: bool) -> Block:
        """If `rough`, it may leave out data to be quick."""
        raise NotImplementedError

    def coarse_step(self, axes: tuple[int, ...]) -> int:
        """For a first picture of the plane along these axes. 0 if all of it is quick anyway."""
        raise NotImplementedError

    def shrunk(self, region: Region) -> Block:
        """One plane of single voxels, which may be interpolated from samples `SHRUNK` apart."""
        return self.values(region, False)

    def reads_whole_scan(self, axes: tuple[int, ...]) -> bool:
        """Whether a sharp picture along these axes takes a pass over the whole scan."""
        return False

    @property
    def is_prepared(self) -> bool:
        return True

    def prepare(self) -> None:
        """Make later rough pictures quicker. It may be stopped and called again."""


@dataclass(frozen=True, eq=False)
class LazyImage:
    """A lazy array with one plane per chunk, and where it lies in the viewer."""

    array: da.Array
    scale: tuple[float, ...]
    translate: tuple[float, ...]
    sampler: Sampler | None = None
    #: The images that this is the difference of, whose pictures are likely at hand.
    difference_of: tuple["LazyImage", "LazyImage"] | None = None
    #: What it is the reconstruction of.
    dataset: Dataset | None = None

    def __deepcopy__(self, memo: object) -> "LazyImage":
        return self  # napari copies a layer's metadata along with the layer


class Placement(NamedTuple):
    scale: tuple[float, ...]
    translate: tuple[float, ...]


def volume_image(array: da.Array, grid: Grid, **more: Any) -> LazyImage:
    return LazyImage(array, grid.spacing, grid.origin, **more)


def views_image(
    array: da.Array,
    grid: Grid,
    first: int,
    scale: Iterable[float],
    corner: Iterable[float],
    sampler: Sampler | None = None,
) -> LazyImage:
    """A ``[view, row, column]`` array that follows the view slider at every z of `grid`."""
    thickness, middle = grid.shape[0] * grid.spacing[0], grid.center[0]
    return LazyImage(array[:, None], (1, thickness, *scale), (first, middle, *corner), sampler)
