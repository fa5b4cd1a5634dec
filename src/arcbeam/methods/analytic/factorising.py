"""The sizes of blocks, groups and sectors for factorised backprojection, and whether it pays."""

from typing import NamedTuple

import numpy as np

from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.coverage import field_radius
from arcbeam.geometry.facing import is_sloping
from arcbeam.geometry.orbit import TURN, Floats, Indices, Orbit
from arcbeam.kernels.backprojection.factorised import Grouping
from arcbeam.kernels.backprojection.planes import MARGIN
from arcbeam.kernels.backprojection.tiles import THIN
from arcbeam.kernels.vectors.simd import LANES

#: A block's side in detector pixels, times the angle that a group spans as the block sees it. A
#: voxel in a block's corner is then misplaced by up to a third of this, in its group's end views.
_BLUR = 1.3
#: That limit is for the few views from which a block is near. Where all are about as far, all blur
#: as much, so the angle is taken as at least so many times the step.
_LEAST_NEARNESS = 1.3
#: A plane has so many samples across for each detector pixel.
_OVERSAMPLING = 2.0
#: Slices may be this much farther apart than detector rows, and still set the plane's rows.
_COARSER_SLICES = 1.05
_BLOCKS, _MOST_VIEWS = (8, 12, 16, 24, 32, 48, 64), 32
#: A sector has at most so many groups, and so many views, which must be in memory together.
_MOST_GROUPS, _MOST_HELD = 8, 64
#: In radians, as the nearest voxel sees it. All of a sector's views must face one plane.
_WIDEST = 1.0
#: In a sector's end views, the voxel that is worst off is misplaced by at most so many rows.
_SLIP = 0.3
#: A block's side is at most this share of its distance from the source.
_NEAREST = 0.25
#: A plane is as wide as its block's shadow, which is so many times the side on average.
_SHADOW = 4 / np.pi
#: In steps: nearly a half, but such that no view of a helix lies on the edge of a group.
_OFF_THE_EDGE = 0.4987
#: The slab for which margins are reckoned. The real one must not matter, or the values would vary.
_USUAL_SLAB = 96
#: With more than this share of the direct sum's updates, the steps between them eat the gain.
_WORTHWHILE = 0.6
#: The finer planes of `before_a_ramp` take so many times as long.
_FINER_COST = 1.5


class Factors(NamedTuple):
    block: int  #: pixels along a side
    views: int  #: in a group, where they are evenly spaced
    groups: int  #: in a sector
    across: float  #: between a plane's samples, in mm
    up: float
    updates: float  #: as a share of the direct sum's


def choose_factors(geometry: Geometry, orbit: Orbit, grid: Grid) -> Factors | None:
    """None where the direct sum is as quick."""
    if grid.shape[0] <= THIN or min(grid.shape[1:]) < _BLOCKS[0]:
        return None
    if is_sloping(geometry):
        return None  # its planes take parallel rays as level
    tall, wide = (pitch / geometry.magnification for pitch in geometry.detector.pitch)
    dz, voxel, radius = grid.spacing[0], max(grid.spacing[1:]), geometry.radius
    up = dz if geometry.is_parallel or dz <= _COARSER_SLICES * tall else tall
    # Blocks near the source see the widest angles. Only those in the field of view matter.
    field = min(grid.radius, field_radius(geometry))
    step = orbit.step * max(radius / (radius - field), _LEAST_NEARNESS)
    height, climb = float(np.abs(grid.z[[0, -1]] - orbit.heights[0]).max()), 0.0
    if not orbit.planar:
        height = float(np.abs(geometry.detector.w).max() / geometry.magnification)
        climb = float(np.abs(np.diff(orbit.heights)).sum() / orbit.span)
    # How fast a voxel's row on a plane changes as the source moves, in mm per mm and radian.
    slipping = 0 if geometry.is_parallel else (height * field / radius + climb) / radius
    widest = _WIDEST * (1 - grid.radius / radius) / orbit.step  # in views
    slices, options = min(grid.shape[0], _USUAL_SLAB), []
    for block in _BLOCKS:
        side = block * voxel
        views = int(min(_BLUR * wide / (side * step), _MOST_VIEWS, widest / 2))
        if views < 2 or side > _NEAREST * (radius - grid.radius):
            break
        columns = _SHADOW * side * _OVERSAMPLING / wide + 2 * MARGIN
        rows = (slices * dz + _SHADOW * side * height / 2 / radius) / up + 2 * MARGIN + LANES / 2
        onto_planes = columns * rows / (block**2 * slices)
        updates = onto_planes * (1 + 1 / views) + 1 / views
        slip = side / np.sqrt(2) * slipping * views * orbit.step / 2 / up  # for each group
        groups = min(_SLIP / max(slip, 1e-9), _MOST_GROUPS, min(_MOST_HELD, widest) / views)
        options.append(
            Factors(block, views, max(int(groups / 2) * 2, 2), wide / _OVERSAMPLING, up, updates)
        )
    best = min(options, key=lambda one: one.updates, default=None)
    return best if best and best.updates < _WORTHWHILE else None


def before_a_ramp(factors: Factors) -> Factors | None:
    """For sums that are filtered afterwards, which makes seams of small steps between blocks.

    Those steps come from the planes' rows, so there are twice as many, in the smallest sectors.
    """
    finer = factors._replace(groups=2, up=factors.up / 2, updates=factors.updates * _FINER_COST)
    return finer if finer.updates < _WORTHWHILE else None


def grouping_of(orbit: Orbit, radii: Floats, heights: Floats, factors: Factors) -> Grouping:
    """Groups and sectors keep to their angles, whatever the views' spacing."""
    views = float(factors.views)
    if not orbit.planar:
        # The sectors at the two ends of a slice's turn share their weight, so they must coincide.
        in_a_turn = TURN / orbit.step / (views * factors.groups)
        views *= in_a_turn / np.ceil(in_a_turn - 1e-6)
    by_angle = ((orbit.angles - orbit.angles[0]) / orbit.step + _OFF_THE_EDGE) // views
    # Where views crowd, a group or a sector is cut short so that it still fits in memory.
    groups = _cut(by_angle, factors.views + 1)
    firsts = np.unique(groups, return_index=True)[1]
    sectors = _cut(by_angle[firsts] // factors.groups, factors.groups + 2)[groups]
    # The kernel's heights are those of a slab above the source.
    places = np.transpose([radii * np.cos(orbit.angles), radii * np.sin(orbit.angles), -heights])
    return Grouping(groups, sectors, sector_means(places, sectors, np.ones(len(places))) - places)


def sector_means(values: Floats, sectors: Indices, weights: Floats) -> Floats:
    """``[view, ...]`` values, each replaced by the weighted mean of its sector."""
    starts = np.unique(sectors, return_index=True)[1]
    totals = np.add.reduceat(weights, starts)[:, None]
    means = np.add.reduceat(values * weights[:, None], starts) / np.where(totals, totals, 1)
    return means[sectors]


def _cut(numbers: Floats, most: int) -> Indices:
    """Runs of equal numbers, in pieces of at most so many."""
    place = np.arange(len(numbers)) - np.searchsorted(numbers, numbers)
    return np.cumsum(place % most == 0) - 1
