"""Backprojection in steps, after Basu and Bresler, with far fewer and far cheaper updates.

Near a point, neighbouring views look alike. Across the rays that holds for a *group* of a few
views, and along z for a *sheaf* of several groups. So for each block of pixels and each sheaf:

1. Each view's columns are resampled along z, to the rows of one vertical plane through the block.
2. A group's views are summed onto a line through the block, which faces their mean source.
3. The groups' lines are summed into the block's pixels, as if each were one detector.
4. Each pixel's column is resampled from the plane's rows to the slices.

Steps 2 and 3 have most of the updates. As rows do not mix in them, they are plain multiply-adds.
Between them the samples are sharpened by as much as 3 and 4 will blur them. That blur depends on
where a voxel falls between samples, so those of each line are shifted by another fraction, and
every voxel gets the same on average. A sheaf is too wide for such luck, and would draw a streak.
So two sheaves take the groups of a *sector* in turn, on planes half a row apart.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.backprojection.factorised_steps import Batch, by_planes
from arcbeam.kernels.backprojection.planes import Chords, Planes
from arcbeam.kernels.backprojection.tiles import Tiles
from arcbeam.kernels.backprojection.views import Frame, Sources, in_single_precision, view_table
from arcbeam.kernels.columns import Columns
from arcbeam.kernels.vectors.forms import register_width
from arcbeam.kernels.vectors.simd import LANES, padded

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Indices = NDArray[np.intp]

#: Multiples of these spread evenly, over a whole sample and over half of one.
_SHIFT_ACROSS, _SHIFT_UP = 0.7548776662, 0.1909830056


class Grouping(NamedTuple):
    """For each view."""

    group: Indices  #: rising
    sector: Indices
    #: ``[view, (x, y, height)]``: from its source to its sector's mean, whose other views may be in
    #: another batch.
    to_sector: Doubles

    def of(self, views: Indices) -> "Grouping":
        return Grouping(self.group[views], self.sector[views], self.to_sector[views])


def factorised_adder(
    sums: Floats,
    slices: int,
    tiles: Tiles,
    data: Columns,
    sources: Sources,
    frame: Frame,
    grouping: Grouping,
    planes: Planes,
    chords: Chords | None,
    form: str | None = None,
) -> Callable[[tuple[int, int]], None]:
    """What does as `backproject`, into sums that run along z, for one of so many pieces of a slice.

    Threads share it, as setting it up holds the GIL. A sector's views must have the same weight for
    each slice.
    """
    weights = np.zeros((len(data), padded(slices)), np.float32)
    weights[:, :slices] = 1 if sources.slice_weights is None else sources.slice_weights
    reached = np.flatnonzero(weights.any(axis=0))
    skipped = int(reached[0]) // LANES * LANES
    rise = skipped * frame.slice_step
    sources = sources._replace(heights=sources.heights + rise)
    radii = frame.radius if sources.radii is None else sources.radii
    places = np.transpose(
        [radii * np.cos(sources.angles), radii * np.sin(sources.angles), sources.heights]
    )
    numbers, firsts, counts = np.unique(grouping.group, return_index=True, return_counts=True)
    # Across, shifts that rose evenly would beat with the views' own motion, and draw blotches.
    means = np.add.reduceat(places, firsts) / counts[:, None]
    groups = np.column_stack([means, numbers**2 * _SHIFT_ACROSS % 1])
    # The rows of a parallel beam do not mix, so there is nothing to even out.
    halves = 0 if frame.parallel else numbers % 2
    named, leaders, sheaf_of = np.unique(
        2 * grouping.sector[firsts] + halves, return_index=True, return_inverse=True
    )
    shifts = (named // 2 * _SHIFT_UP + named / 2) % 1 * (not frame.parallel)
    sheaves = np.column_stack([(places + grouping.to_sector)[firsts[leaders]], shifts])
    gains = np.ascontiguousarray(weights[firsts[leaders], skipped:])
    views, starts = view_table(sources, frame), np.append(firsts, len(data))
    order = _along_the_rays(tiles, places[:, :2].mean(axis=0), planes.across)
    kernel, made = by_planes(register_width(form)), int(reached[-1]) + 1 - skipped
    common = (
        Batch(data, views, starts, groups, sheaf_of, sheaves, gains),
        in_single_precision(frame),
        Planes._make(map(float, planes._replace(bottom=planes.bottom + rise))),
        Chords._make(map(float, chords or (0, 0, np.nan, np.nan, 0))),
    )

    def add(piece: tuple[int, int]) -> None:
        index, count = piece
        own = order[len(order) * index // count : len(order) * (index + 1) // count]
        kernel(sums, skipped, made, (tiles.points, tiles.blocks, tiles.bounds, own), *common)

    return add


def _along_the_rays(tiles: Tiles, source: Doubles, pixel: float) -> Indices:
    """The blocks that are needed, so that those that follow each other read the same columns."""
    middles, distance = tiles.bounds.mean(axis=1), np.hypot(*source)
    along, across = middles @ source / distance, middles @ (-source[1], source[0]) / distance
    side = np.ptp(tiles.bounds[0], axis=0).max() + pixel
    order = np.lexsort((along, np.floor(across / (1 - along / distance) / side)))
    return order[tiles.is_needed[order]]
