"""The part of the field of view that holds anything but air."""

from typing import NamedTuple

import numpy as np

from arcbeam.estimation.coarse import Coarse
from arcbeam.estimation.metal.proposing import median_by_mass
from arcbeam.geometry import Grid
from arcbeam.scans.scan import Scan

#: Blurs in coarse voxels: for a thin part, for a wire along the axis, and for a faint part.
_BLURS = ((0.6, 0.6, 0.6), (4, 0.6, 0.6), (2.5, 2.5, 2.5))
#: Matter is so many deviations of the air's grain above zero, and this share of the object's value.
_DEVIATIONS, _FAINTEST = 7, 0.003
#: The grain is measured where values are under this share of the object's, about so wide a mean.
_AIRY, _GRAIN_VOXELS = 0.1, 15
#: Streaks go below zero about as far as above, so matter is so many times the lowest value near it.
_OVER_STREAKS = 2.5
_MARGIN_VOXELS = 3
#: The search holds this number of arrays of the coarse volume's size.
_VOLUME_COPIES = 7


class Extent(NamedTuple):
    """In mm. A side that reaches the end of what was seen is infinite."""

    low: np.ndarray
    high: np.ndarray
    radius: float  #: about the axis

    def box_in(self, grid: Grid) -> Grid:
        """The grid's own voxels. Along an axis on which it misses the object, all of them."""
        spans = []
        for places, low, high in zip((grid.z, grid.y, grid.x), self.low, self.high, strict=True):
            start, stop = np.searchsorted(places, (low, high)).tolist()
            spans.append(slice(start, stop) if start < stop else slice(None))
        return grid[tuple(spans)]

    def share_of(self, grid: Grid, field: float) -> float:
        """Of the grid's voxels within the field's radius, those that are left to be made."""

        def count(one: Grid, radius: float) -> int:
            return one.shape[0] * int((np.hypot(one.y[:, None], one.x) <= radius).sum())

        return count(self.box_in(grid), min(self.radius, field)) / max(count(grid, field), 1)


def extent_of(small: Scan) -> Extent:
    """`small` is in memory. Haze counts as matter, so it errs toward keeping more."""
    from scipy import ndimage

    coarse = Coarse(small.geometry, "Fitting the grid to the object", _VOLUME_COPIES)
    volume, grid = coarse.volume(small), coarse.grid
    body, matter = median_by_mass(volume), np.zeros(volume.shape, bool)
    is_airy = ndimage.uniform_filter(volume, _GRAIN_VOXELS, mode="nearest") < _AIRY * body
    is_airy &= coarse.inside
    for blur in _BLURS if is_airy.any() else ():
        smooth = ndimage.gaussian_filter(volume, blur, mode="nearest", truncate=2.5)
        grain = smooth - ndimage.uniform_filter(smooth, _GRAIN_VOXELS, mode="nearest")
        deviation = 1.48 * float(np.median(np.abs(grain[is_airy])))
        least = max(_DEVIATIONS * deviation, _FAINTEST * body)
        streaks = -ndimage.minimum_filter(smooth, (3, _GRAIN_VOXELS, _GRAIN_VOXELS))
        matter |= smooth > np.maximum(_OVER_STREAKS * streaks, least)
    if not matter.any():
        return Extent(np.full(3, -np.inf), np.full(3, np.inf), np.inf)
    margin = _MARGIN_VOXELS * np.array(grid.spacing)
    box = grid[ndimage.find_objects(matter.view(np.uint8))[0]]
    low, high = box.origin - margin, 2 * np.array(box.center) - box.origin + margin
    radii = np.hypot(grid.y[:, None], grid.x)
    radius = float(radii[matter.any(axis=0)].max() + margin[2])
    if radius >= radii[coarse.inside].max() or not coarse.is_upright:
        radius = np.inf
    if radius == np.inf and coarse.is_upright:  # it may go on beyond the rim, in any direction
        low[1:], high[1:] = -np.inf, np.inf
    return Extent(low, high, radius)
