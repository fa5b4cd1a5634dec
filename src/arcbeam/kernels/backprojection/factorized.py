"""Fast factorized (hierarchical) backprojection, after Basu and Bresler.

It needs far fewer and far cheaper updates than the direct sum, because neighboring views look alike
near a point. Across the rays, that holds for a *group* of a few views. Along z, it holds for a
*supergroup* of several groups. So for each block of pixels and each supergroup:

1. Each view's columns are resampled along z, to the rows of one vertical plane through the block.
2. A group's views are summed onto a line through the block, which faces their mean source.
3. The groups' lines are summed into the block's pixels, as if each line were a detector.
4. Each pixel's column is resampled from the plane's rows to the slices.

Steps 2 and 3 have most of the updates. Rows do not mix in them, so they are plain multiply-adds.
Between them, the samples are sharpened by as much as steps 3 and 4 will blur them. That blur
depends on where a voxel falls between samples. So each line's samples are shifted by a different
fraction, and every voxel gets the same blur on average. There are too few supergroups for such
averaging, which would leave streaks. So two supergroups take the groups of a *sector* in turn, on
planes that are half a row apart.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.backprojection.factorized_steps import Batch, by_planes
from arcbeam.kernels.backprojection.planes import Chords, Planes
from arcbeam.kernels.backprojection.tiles import Tiles
from arcbeam.kernels.backprojection.views import Frame, Sources, in_single_precision, view_table
from arcbeam.kernels.columns import Columns
from arcbeam.kernels.vectors.instruction_sets import register_width
from arcbeam.kernels.vectors.simd import LANES, padded

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Indices = NDArray[np.intp]

#: The multiples of these numbers spread evenly: over a whole sample, and over half a sample.
_SHIFT_ACROSS, _SHIFT_UP = 0.7548776662, 0.1909830056


class Grouping(NamedTuple):
    """The group and the sector of each view."""

    group: Indices  #: It never falls from one view to the next.
    sector: Indices
    #: ``[view, (x, y, height)]``: the vector from the view's source to the mean source of its
    #: sector. The sector's other views may be in another batch.
    to_sector: Doubles

    def of(self, views: Indices) -> "Grouping":
        return Grouping(self.group[views], self.sector[views], self.to_sector[views])


def factorized_adder(
    sums: Floats,
    slices: int,
    tiles: Tiles,
    data: Columns,
    sources: Sources,
    frame: Frame,
    grouping: Grouping,
    planes: Planes,
    chords: Chords | None,
    instruction_set: str | None = None,
) -> Callable[[tuple[int, int]], None]:
    """Return a function that does the work of `backproject` for one piece of the slice.

    The function takes the piece's index and the number of pieces. Threads share it, because setting
    it up holds the GIL. The sums must run along z, and all views of a sector must have the same
    weight for each slice.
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
    # Across the rays, evenly rising shifts would beat with the views' own motion and cause
    # blotches.
    means = np.add.reduceat(places, firsts) / counts[:, None]
    groups = np.column_stack([means, numbers**2 * _SHIFT_ACROSS % 1])
    # The rows of a parallel beam do not mix, so there is no blur to average.
    halves = 0 if frame.parallel else numbers % 2
    named, leaders, supergroup_of = np.unique(
        2 * grouping.sector[firsts] + halves, return_index=True, return_inverse=True
    )
    shifts = (named // 2 * _SHIFT_UP + named / 2) % 1 * (not frame.parallel)
    supergroups = np.column_stack([(places + grouping.to_sector)[firsts[leaders]], shifts])
    gains = np.ascontiguousarray(weights[firsts[leaders], skipped:])
    views, starts = view_table(sources, frame), np.append(firsts, len(data))
    order = _along_the_rays(tiles, places[:, :2].mean(axis=0), planes.across)
    kernel, made = by_planes(register_width(instruction_set)), int(reached[-1]) + 1 - skipped
    common = (
        Batch(data, views, starts, groups, supergroup_of, supergroups, gains),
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
    """Return the needed blocks, ordered so that consecutive ones read the same detector columns."""
    middles, distance = tiles.bounds.mean(axis=1), np.hypot(*source)
    along, across = middles @ source / distance, middles @ (-source[1], source[0]) / distance
    side = np.ptp(tiles.bounds[0], axis=0).max() + pixel
    order = np.lexsort((along, np.floor(across / (1 - along / distance) / side)))
    return order[tiles.is_needed[order]]
