"""Regions of an array at some resolution, and pictures of them."""

import math
from typing import NamedTuple

import numpy as np

from arcbeam.geometry import Grid
from arcbeam.scans.stack import Block

#: For each axis, the first voxel of each sample. A sample covers as many voxels as the step.
Region = tuple[range, ...]

#: The side of a tile, in samples. Sharp pictures are cached by tile, so that panning reuses them.
TILE = 64
#: The distance, in voxels, between the computed samples of an interpolated picture.
INTERPOLATION_STEP = 1.5


class PictureSpec(NamedTuple):
    """Describes one picture to compute."""

    region: Region
    axes: tuple[int, ...]  #: The displayed axes, in ascending order.
    reduction: str = "mean"  #: The NumPy function that projects a thick slice to one plane.
    coarse: bool = False  #: Whether data may be left out to save time.
    tiled: bool = False  #: Whether it is computed and cached by tile.
    interpolated: bool = False  #: See `Sampler.interpolated`.

    @property
    def spans(self) -> list[range]:
        """The region along each displayed axis."""
        return [self.region[axis] for axis in self.axes]

    @property
    def shape(self) -> list[int]:
        return [len(span) for span in self.spans]

    def with_spans(self, spans: list[range]) -> "PictureSpec":
        """Return the same picture of another part of the displayed axes."""
        return self._replace(region=replace_spans(self.region, self.axes, spans))


class Picture(NamedTuple):
    values: Block  #: It has one dimension for each displayed axis.
    spec: PictureSpec


def whole_axis(size: int, step: int) -> range:
    """Return the samples of an axis. A remainder of less than one step is left out."""
    step = min(step, size)
    return range(0, size // step * step, step)


def covering_tiles(size: int, step: int, low: float, high: float) -> range:
    """Return the samples of the tiles that cover indices `low` to `high`: at least one tile."""
    samples = whole_axis(size, step)
    voxels_per_tile = TILE * samples.step
    last_tile = (len(samples) - 1) // TILE
    first = min(max(math.floor(low / voxels_per_tile), 0), last_tile)
    stop = max(math.ceil(high / voxels_per_tile), first + 1)
    return samples[first * TILE : stop * TILE]


def replace_spans(region: Region, axes: tuple[int, ...], spans: list[range]) -> Region:
    """Return the region with other spans along these axes."""
    by_axis = dict(zip(axes, spans, strict=True))
    return tuple(by_axis.get(axis, span) for axis, span in enumerate(region))


def grid_of(grid: Grid, region: Region) -> Grid:
    """Return the grid of a region's samples. Each is at the center of the voxels that it covers."""
    first_voxels = grid[tuple(slice(span.start, span.stop, span.step) for span in region)]
    shift = np.subtract(first_voxels.spacing, grid.spacing) / 2
    return grid.with_voxels(
        first_voxels.shape, first_voxels.spacing, (shift + first_voxels.center).tolist()
    )


def paste(target: Picture, source: Picture) -> None:
    """Copy `source` into `target` where they overlap, by nearest-neighbor interpolation."""
    overlap = []
    source_indices = []
    for own, other in zip(target.spec.spans, source.spec.spans, strict=True):
        nearest = (np.array(own) + own.step // 2 - other.start) // other.step
        # Allow one more sample at the far end, where a coarser picture may stop short.
        inside = np.flatnonzero((nearest >= 0) & (nearest <= len(other)))
        if not inside.size:
            return
        overlap.append(slice(inside[0], inside[-1] + 1))
        source_indices.append(nearest[inside].clip(0, len(other) - 1))
    rows, columns = source_indices
    target.values[tuple(overlap)] = source.values.take(rows, 0).take(columns, 1)
