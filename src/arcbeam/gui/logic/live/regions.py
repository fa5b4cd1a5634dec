"""Parts of an array at some resolution, and pictures of them."""

import math
from typing import NamedTuple

import numpy as np

from arcbeam.geometry import Grid
from arcbeam.scans.stack import Block

#: For each axis, the first index of each sample. A sample stands for as many voxels as the step.
Region = tuple[range, ...]

#: Sharp pictures are kept in tiles of so many samples a side, so that panning finds them again.
TILE = 64
#: A shrunk picture is interpolated from samples so many voxels apart.
SHRUNK = 1.5


class PictureSpec(NamedTuple):
    """One picture to compute."""

    region: Region
    axes: tuple[int, ...]  #: that are shown, rising
    #: How a thick slice's values become one, as NumPy names it.
    reduction: str = "mean"
    rough: bool = False
    tiled: bool = False
    shrunk: bool = False


class Picture(NamedTuple):
    values: Block  #: along the stage's axes
    stage: PictureSpec

    @property
    def spans(self) -> list[range]:
        return [self.stage.region[axis] for axis in self.stage.axes]


def whole_axis(size: int, step: int) -> range:
    """What is left over at the far end, under one sample, is not shown."""
    step = min(step, size)
    return range(0, size // step * step, step)


def in_tiles(size: int, step: int, low: float, high: float) -> range:
    """The whole tiles that hold indices `low` to `high`. Never empty."""
    whole = whole_axis(size, step)
    side = TILE * whole.step
    first = min(max(math.floor(low / side), 0), (len(whole) - 1) // TILE)
    return whole[first * TILE : max(math.ceil(high / side), first + 1) * TILE]


def replaced(region: Region, axes: tuple[int, ...], spans: list[range]) -> Region:
    by_axis = dict(zip(axes, spans, strict=True))
    return tuple(by_axis.get(axis, span) for axis, span in enumerate(region))


def grid_of(grid: Grid, region: Region) -> Grid:
    """Each voxel is in the middle of those that it stands for."""
    firsts = grid[tuple(slice(span.start, span.stop, span.step) for span in region)]
    return Grid(
        firsts.shape,
        firsts.spacing,
        (np.subtract(firsts.spacing, grid.spacing) / 2 + firsts.center).tolist(),
    )


def paint(target: Picture, source: Picture) -> None:
    """Copy what overlaps, from the nearest samples."""
    inside, picks = [], []
    for own, other in zip(target.spans, source.spans, strict=True):
        nearest = (np.array(own) + own.step // 2 - other.start) // other.step
        # One more at the far end, where a coarser picture may stop short.
        kept = np.flatnonzero((nearest >= 0) & (nearest <= len(other)))
        if not kept.size:
            return
        inside.append(slice(kept[0], kept[-1] + 1))
        picks.append(nearest[kept].clip(0, len(other) - 1))
    target.values[tuple(inside)] = source.values.take(picks[0], 0).take(picks[1], 1)
