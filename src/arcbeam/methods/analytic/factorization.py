"""The choice of sizes for the factorized backprojection, and of whether it is worthwhile.

A slice is divided into square *blocks*. Neighboring views form a *group*, and neighboring groups
form a *sector*. For each block, the views of a sector are summed on one virtual *plane* before they
are backprojected.
"""

from typing import NamedTuple

import numpy as np

from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.coverage import field_radius
from arcbeam.geometry.orbit import TURN, Floats, Indices, Orbit
from arcbeam.geometry.virtual_detector import is_sloping
from arcbeam.kernels.backprojection.factorized import Grouping
from arcbeam.kernels.backprojection.planes import MARGIN
from arcbeam.kernels.backprojection.tiles import THIN
from arcbeam.kernels.vectors.simd import LANES

#: The limit on a block's side, in detector pixels, times the angle that a group spans as seen from
#: the block. In a group's end views, a corner voxel is then misplaced by up to a third of this.
_BLUR = 1.3
#: That limit is meant for the few views in which a block is near the source. If all views are about
#: equally far, all of them blur, so the angular step counts at least this many times.
_MIN_STEP_FACTOR = 1.3
#: The number of samples across a plane for each detector pixel.
_OVERSAMPLING = 2.0
#: The slices set a plane's row spacing if they are at most this much coarser than detector rows.
_COARSER_SLICES = 1.05
#: The sides of a block that are tried, and the largest number of views in a group.
_BLOCKS, _MAX_GROUP_VIEWS = (8, 12, 16, 24, 32, 48, 64), 32
#: The largest numbers of groups and of views in a sector. Its views are in memory together.
_MAX_GROUPS, _MAX_SECTOR_VIEWS = 8, 64
#: The widest sector in radians, as seen from the nearest voxel. All its views must face one plane.
_MAX_SECTOR_ANGLE = 1.0
#: In the end views of a sector, no voxel is misplaced by more than this many rows.
_MAX_ROW_ERROR = 0.3
#: A block's side is at most this fraction of its distance from the source.
_MAX_BLOCK_FRACTION = 0.25
#: A plane is as wide as its block's projection, which is this many times the side on average.
_MEAN_WIDTH = 4 / np.pi
#: An offset in angular steps. It is nearly ½, but puts no view of a helix on the edge of a group.
_OFF_THE_EDGE = 0.4987
#: The slab size for which margins are estimated. The real size would make the values vary with it.
_USUAL_SLAB = 96
#: With more than this fraction of the direct sum's updates, the extra steps cancel the gain.
_WORTHWHILE = 0.6
#: The finer planes of `refined_for_ramp_filter` take this many times as long.
_FINER_COST = 1.5


class Factors(NamedTuple):
    """The sizes of a factorized backprojection."""

    block: int  #: voxels along a block's side
    views: int  #: views in a group, where they are evenly spaced
    groups: int  #: groups in a sector
    across: float  #: the spacing of a plane's columns, in mm
    up: float  #: the spacing of its rows
    updates: float  #: the voxel updates, as a fraction of those of the direct sum


def choose_factors(geometry: Geometry, orbit: Orbit, grid: Grid) -> Factors | None:
    """Return the quickest sizes that are accurate enough, or None if the direct sum is as quick."""
    if grid.shape[0] <= THIN or min(grid.shape[1:]) < _BLOCKS[0]:
        return None
    if is_sloping(geometry):
        # The planes assume that parallel rays are horizontal.
        return None
    pixel_height, pixel_width = (
        pitch / geometry.magnification for pitch in geometry.detector.pitch
    )
    dz = grid.spacing[0]
    voxel = max(grid.spacing[1:])
    radius = geometry.radius
    up = dz if geometry.is_parallel or dz <= _COARSER_SLICES * pixel_height else pixel_height
    # Blocks near the source see the widest angles. Only those in the field of view matter.
    field = min(grid.radius, field_radius(geometry))
    step = orbit.step * max(radius / (radius - field), _MIN_STEP_FACTOR)
    height = float(np.abs(grid.z[[0, -1]] - orbit.heights[0]).max())
    climb = 0.0
    if not orbit.planar:
        height = float(np.abs(geometry.detector.w).max() / geometry.magnification)
        climb = float(np.abs(np.diff(orbit.heights)).sum() / orbit.span)
    # This is how fast a voxel's row on a plane moves with the source, in mm per mm and radian.
    slipping = 0 if geometry.is_parallel else (height * field / radius + climb) / radius
    widest = _MAX_SECTOR_ANGLE * (1 - grid.radius / radius) / orbit.step  # in views
    slices = min(grid.shape[0], _USUAL_SLAB)
    options = []
    for block in _BLOCKS:
        side = block * voxel
        views = int(min(_BLUR * pixel_width / (side * step), _MAX_GROUP_VIEWS, widest / 2))
        if views < 2 or side > _MAX_BLOCK_FRACTION * (radius - grid.radius):
            break
        columns = _MEAN_WIDTH * side * _OVERSAMPLING / pixel_width + 2 * MARGIN
        rows = (
            (slices * dz + _MEAN_WIDTH * side * height / 2 / radius) / up + 2 * MARGIN + LANES / 2
        )
        onto_planes = columns * rows / (block**2 * slices)
        updates = onto_planes * (1 + 1 / views) + 1 / views
        slip = side / np.sqrt(2) * slipping * views * orbit.step / 2 / up  # for each group
        groups = min(
            _MAX_ROW_ERROR / max(slip, 1e-9), _MAX_GROUPS, min(_MAX_SECTOR_VIEWS, widest) / views
        )
        options.append(
            Factors(
                block, views, max(int(groups / 2) * 2, 2), pixel_width / _OVERSAMPLING, up, updates
            )
        )
    best = min(options, key=lambda one: one.updates, default=None)
    return best if best and best.updates < _WORTHWHILE else None


def refined_for_ramp_filter(factors: Factors) -> Factors | None:
    """Return finer sizes for sums that are filtered afterwards, or None if they gain nothing.

    The ramp filter turns small steps between blocks into seams. Those steps come from the planes'
    rows, so the planes get twice as many rows, and the sectors are as small as possible.
    """
    finer = factors._replace(groups=2, up=factors.up / 2, updates=factors.updates * _FINER_COST)
    return finer if finer.updates < _WORTHWHILE else None


def grouping_of(orbit: Orbit, radii: Floats, heights: Floats, factors: Factors) -> Grouping:
    """Assign the views to groups and sectors by their angles, whatever their spacing."""
    views = float(factors.views)
    if not orbit.planar:
        # The sectors at the two ends of a slice's turn share their weight, so they must coincide.
        in_a_turn = TURN / orbit.step / (views * factors.groups)
        views *= in_a_turn / np.ceil(in_a_turn - 1e-6)
    by_angle = ((orbit.angles - orbit.angles[0]) / orbit.step + _OFF_THE_EDGE) // views
    # Where views are dense, a group or a sector is cut short so that it still fits in memory.
    groups = _cut(by_angle, factors.views + 1)
    firsts = np.unique(groups, return_index=True)[1]
    sectors = _cut(by_angle[firsts] // factors.groups, factors.groups + 2)[groups]
    # The kernel's heights are those of a slab above the source.
    places = np.transpose([radii * np.cos(orbit.angles), radii * np.sin(orbit.angles), -heights])
    return Grouping(groups, sectors, sector_means(places, sectors, np.ones(len(places))) - places)


def sector_means(values: Floats, sectors: Indices, weights: Floats) -> Floats:
    """Replace each of the ``[view, ...]`` values by the weighted mean of its sector."""
    starts = np.unique(sectors, return_index=True)[1]
    totals = np.add.reduceat(weights, starts)[:, None]
    means = np.add.reduceat(values * weights[:, None], starts) / np.where(totals, totals, 1)
    return means[sectors]


def _cut(numbers: Floats, most: int) -> Indices:
    """Number the runs of equal values, after cutting them into pieces of at most `most`."""
    place = np.arange(len(numbers)) - np.searchsorted(numbers, numbers)
    return np.cumsum(place % most == 0) - 1
