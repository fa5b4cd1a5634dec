"""The object's extent: the part of the field of view that holds anything but air."""

from typing import NamedTuple

import numpy as np

from arcbeam.estimation.coarse import CoarseReconstructor
from arcbeam.estimation.metal.segmentation import median_by_mass
from arcbeam.geometry import Grid
from arcbeam.scans.scan import Scan

#: Blurs in coarse voxels, which bring out a thin part, a wire along the axis, and a faint part.
_BLURS = ((0.6, 0.6, 0.6), (4, 0.6, 0.6), (2.5, 2.5, 2.5))
#: Matter is at least this number of standard deviations of the noise in air above zero.
_DEVIATIONS = 7
#: It also has at least this fraction of the object's value.
_FAINTEST = 0.003
#: The noise is measured where the local mean is under this fraction of the object's value.
_AIR_FRACTION = 0.1
#: The width of that local mean.
_NOISE_VOXELS = 15
#: Streaks go about as far below zero as above it, so matter must be this number of times the most
#: negative value nearby.
_OVER_STREAKS = 2.5
_MARGIN_VOXELS = 3
#: A voxel above this fraction of the object's value is no haze.
_SOLID = 0.5
#: The search holds this number of arrays of the coarse volume's size.
_VOLUME_COPIES = 7


class Extent(NamedTuple):
    """A box and a cylinder around the object, in mm.

    A side that reaches the end of the measured region is infinite.
    """

    low: np.ndarray
    high: np.ndarray
    #: The radius of the cylinder about the rotation axis.
    radius: float
    #: The corners of a box without haze or margin, in which the object certainly is.
    solid_low: np.ndarray
    solid_high: np.ndarray

    def shifted(self, by: np.ndarray) -> "Extent":
        low, high, radius, solid_low, solid_high = self
        return Extent(low + by, high + by, radius, solid_low + by, solid_high + by)

    def joined(self, other: "Extent") -> "Extent":
        return Extent(
            np.minimum(self.low, other.low),
            np.maximum(self.high, other.high),
            max(self.radius, other.radius),
            np.minimum(self.solid_low, other.solid_low),
            np.maximum(self.solid_high, other.solid_high),
        )

    def box_in(self, grid: Grid) -> Grid:
        """Return the part of the grid in the box. An axis that misses the object is kept whole."""
        spans = []
        for places, low, high in zip((grid.z, grid.y, grid.x), self.low, self.high, strict=True):
            start, stop = np.searchsorted(places, (low, high)).tolist()
            spans.append(slice(start, stop) if start < stop else slice(None))
        return grid[tuple(spans)]

    def kept_fraction(self, grid: Grid, field: float) -> float:
        """Return the fraction of the grid's voxels within the radius `field` that are kept."""

        def count(one: Grid, radius: float) -> int:
            return one.shape[0] * int((np.hypot(one.y[:, None], one.x) <= radius).sum())

        return count(self.box_in(grid), min(self.radius, field)) / max(count(grid, field), 1)


def extent_of(small: Scan, axes: np.ndarray) -> Extent:
    """Find the object's extent along three `axes`, from a coarse scan in memory.
    Haze counts as matter, so the extent errs on the large side.
    """
    from scipy import ndimage

    coarse = CoarseReconstructor(small.geometry, "Fitting the grid to the object", _VOLUME_COPIES)
    volume = coarse.volume(small)
    grid = coarse.grid
    body = median_by_mass(volume)
    matter = np.zeros(volume.shape, bool)
    is_air = ndimage.uniform_filter(volume, _NOISE_VOXELS, mode="nearest") < _AIR_FRACTION * body
    is_air &= coarse.inside
    for blur in _BLURS if is_air.any() else ():
        smooth = ndimage.gaussian_filter(volume, blur, mode="nearest", truncate=2.5)
        noise = smooth - ndimage.uniform_filter(smooth, _NOISE_VOXELS, mode="nearest")
        deviation = 1.48 * float(np.median(np.abs(noise[is_air])))
        least = max(_DEVIATIONS * deviation, _FAINTEST * body)
        streaks = -ndimage.minimum_filter(smooth, (3, _NOISE_VOXELS, _NOISE_VOXELS))
        matter |= smooth > np.maximum(_OVER_STREAKS * streaks, least)
    solid = _corners(grid, axes, ndimage.gaussian_filter(volume, 1, mode="nearest") > _SOLID * body)
    if not matter.any():
        return Extent(np.full(3, -np.inf), np.full(3, np.inf), np.inf, *solid)
    margin = _MARGIN_VOXELS * np.linalg.norm(axes * grid.spacing, axis=1)
    first, last = _corners(grid, axes, matter)
    low = first - margin
    high = last + margin
    radii = np.hypot(grid.y[:, None], grid.x)
    radius = float(radii[matter.any(axis=0)].max() + _MARGIN_VOXELS * grid.spacing[2])
    if radius >= radii[coarse.inside].max() or not coarse.is_upright:
        radius = np.inf
    # The object may continue beyond the field of view, in any direction.
    if radius == np.inf and coarse.is_upright:
        is_sideways = axes[:, 1:].any(axis=1)
        low[is_sideways] = -np.inf
        high[is_sideways] = np.inf
    return Extent(low, high, radius, *solid)


def _corners(grid: Grid, axes: np.ndarray, marked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest and the highest position of the marked voxels, or an empty box."""
    if not marked.any():
        return np.full(3, np.inf), np.full(3, -np.inf)
    # The extremes in any direction are among the two ends of each row.
    z, y = np.nonzero(marked.any(axis=2))
    firsts = marked.argmax(axis=2)[z, y]
    lasts = marked.shape[2] - 1 - marked[:, :, ::-1].argmax(axis=2)[z, y]
    indices = np.concatenate([np.c_[z, y, firsts], np.c_[z, y, lasts]])
    positions = (indices * grid.spacing + grid.origin) @ axes.T
    return positions.min(axis=0), positions.max(axis=0)
