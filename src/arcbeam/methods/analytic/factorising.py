"""The sizes of blocks and groups for factorised backprojection, and whether it pays."""

from typing import NamedTuple

import numpy as np

from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.coverage import field_radius
from arcbeam.geometry.facing import is_sloping
from arcbeam.geometry.orbit import Indices, Orbit
from arcbeam.kernels.backprojection.factorised import MARGIN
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
#: A block's side is at most this share of its distance from the source.
_NEAREST = 0.25
#: A plane is as wide as its block's shadow, which is so many times the side on average.
_SHADOW = 4 / np.pi
#: The slab for which margins are reckoned. The real one must not matter, or the values would vary.
_USUAL_SLAB = 96
#: With more than this share of the direct sum's updates, the steps between them eat the gain.
_WORTHWHILE = 0.6


class Factors(NamedTuple):
    block: int  #: pixels along a side
    views: int  #: in a group, where they are evenly spaced
    across: float  #: between a plane's samples, in mm
    up: float
    updates: float  #: as a share of the direct sum's


def choose_factors(geometry: Geometry, orbit: Orbit, grid: Grid) -> Factors | None:
    """None where the direct sum is as quick."""
    if not orbit.planar or grid.shape[0] <= THIN or min(grid.shape[1:]) < _BLOCKS[0]:
        return None
    if is_sloping(geometry):
        return None  # its planes take parallel rays as level
    tall, wide = (pitch / geometry.magnification for pitch in geometry.detector.pitch)
    dz, voxel, radius = grid.spacing[0], max(grid.spacing[1:]), geometry.radius
    up = dz if geometry.is_parallel or dz <= _COARSER_SLICES * tall else tall
    # Blocks near the source see the widest angles. Only those in the field of view matter.
    field = min(grid.radius, field_radius(geometry))
    step = orbit.step * max(radius / (radius - field), _LEAST_NEARNESS)
    height = float(np.abs(grid.z[[0, -1]] - orbit.heights[0]).max())
    slices, options = min(grid.shape[0], _USUAL_SLAB), []
    for block in _BLOCKS:
        side = block * voxel
        views = min(int(_BLUR * wide / (side * step)), _MOST_VIEWS)
        if views < 2 or side > _NEAREST * (radius - grid.radius):
            break
        columns = _SHADOW * side * _OVERSAMPLING / wide + 2 * MARGIN
        rows = (slices * dz + _SHADOW * side * height / 2 / radius) / up + 2 * MARGIN + LANES / 2
        onto_planes = columns * rows / (block**2 * slices)
        updates = onto_planes * (1 + 1 / views) + 1 / views
        options.append(Factors(block, views, wide / _OVERSAMPLING, up, updates))
    best = min(options, key=lambda one: one.updates, default=None)
    return best if best and best.updates < _WORTHWHILE else None


def groups_of(orbit: Orbit, factors: Factors) -> Indices:
    """Each view's group, rising from 0. A group keeps to its angle, whatever the spacing."""
    by_angle = ((orbit.angles - orbit.angles[0]) / orbit.step + 0.5) // factors.views
    place = np.arange(len(by_angle)) - np.searchsorted(by_angle, by_angle)
    # Where views crowd, a group is cut short so that it still fits in memory.
    return np.cumsum(place % (factors.views + 1) == 0) - 1
