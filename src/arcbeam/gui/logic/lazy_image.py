"""Lazy arrays, and where they lie in the viewer's world of (view, z, y, x).

A volume has only the last three axes, so sweeping the views leaves it alone. What varies by view
has one slice as thick as the volume, so it shows at any z.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask.array as da

from arcbeam.geometry import Grid


@dataclass(frozen=True, eq=False)
class LazyImage:
    """A lazy array with one plane per chunk, and where it lies in the viewer."""

    array: da.Array
    scale: tuple[float, ...]
    translate: tuple[float, ...]
    #: Makes the array with so many times fewer voxels a side, if that beats skipping planes.
    coarse: Callable[[int], "LazyImage"] | None = None
    #: The images that this is the difference of, whose planes are likely at hand.
    minus: tuple["LazyImage", "LazyImage"] | None = None


class Place(NamedTuple):
    scale: tuple[float, ...]
    translate: tuple[float, ...]


def volume_image(array: da.Array, grid: Grid, **more: Any) -> LazyImage:
    return LazyImage(array, grid.spacing, grid.origin, **more)


def views_image(
    array: da.Array, grid: Grid, first: int, scale: Iterable[float], corner: Iterable[float]
) -> LazyImage:
    """A ``[view, row, column]`` array that follows the view slider at every z of `grid`."""
    thickness, middle = grid.shape[0] * grid.spacing[0], grid.center[0]
    return LazyImage(array[:, None], (1, thickness, *scale), (first, middle, *corner))
