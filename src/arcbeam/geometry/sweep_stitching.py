"""How the sweeps of a scan fit together on one virtual detector.

Each view sees a part of that detector. The rest comes from its *partners*: the two views of each
other sweep between which its angle lies.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from arcbeam.geometry.acquisition import Geometry, cached_on_geometry
from arcbeam.geometry.orbit import DROPPED_STEPS, TURN, Floats, Indices
from arcbeam.geometry.rays import source_paths
from arcbeam.geometry.sweeps import Sweeps, sweeps_of
from arcbeam.geometry.virtual_detector import fit_virtual_detector

#: Angles that differ by less than this, in radians, are the same.
_SAME_ANGLE = 1e-5
#: Up to this number of steps are interpolated, and up to `DROPPED_STEPS` within this angle.
_INTERPOLATED_STEPS = 2.001
_DROPPED_ANGLE = np.radians(10)
#: A partner's source is at the same distance from the axis, within this fraction.
_SAME_RADIUS = 0.01
#: Two sweeps adjoin if their outermost pixels are no more than this number of pixels apart.
_ADJOINING_PIXELS = 2.5
#: The measured lines are counted at this number of angles, and of distances from the axis.
_SAMPLED_LINES = 180


class Partners(NamedTuple):
    """For some angles, the views of one sweep that stand for them."""

    before: Indices
    after: Indices
    fractions: Floats  #: The weight of the view after.
    distances: Floats  #: The angle to the nearer of the two, or infinity if the sweep is not there.


class SweepStitching:
    """The sweeps of a scan on their virtual detector. `maps` are those of `VirtualDetector`."""

    def __init__(self, given: Geometry, sweeps: Sweeps, upright: Geometry, maps: Floats) -> None:
        self.shape = given.detector.shape
        self.sweeps = sweeps
        self.upright = upright
        self.maps = maps
        self._angles = upright.orbit.in_scan_order(upright.orbit.angles)
        self._views = [np.flatnonzero(sweeps.labels == one) for one in range(len(sweeps.centers))]

    @cached_property
    def partners(self) -> list[Partners]:
        """The partners of each view, in each sweep. Their source is where the view's own is."""
        radii, heights = source_paths(self.upright)
        voxel = self.upright.detector.pitch[0] / self.upright.magnification
        found = []
        for views in self._views:
            one = self._partners_at(self._angles, views)
            height = heights[one.before] + one.fractions * (
                heights[one.after] - heights[one.before]
            )
            is_there = np.abs(height - heights) <= voxel
            is_there &= np.abs(radii[one.before] - radii) <= _SAME_RADIUS * radii
            found.append(one._replace(distances=np.where(is_there, one.distances, np.inf)))
        return found

    def _partners_at(self, angles: Floats, views: Indices) -> Partners:
        own = self._angles[views]
        if self.upright.orbit.planar:  # The angles of a circle continue around it.
            angles = angles % TURN
            own = (own % TURN + TURN * np.arange(-1, 2)[:, None]).ravel()
            views = np.tile(views, 3)
        order = np.argsort(own, kind="stable")
        own, views = own[order], views[order]
        steps = np.diff(own)
        step = float(np.median(steps[steps > _SAME_ANGLE])) if np.ptp(own) > _SAME_ANGLE else 0.0

        after = np.searchsorted(own, angles).clip(1, len(own) - 1)
        to_before = np.abs(angles - own[after - 1])
        to_after = np.abs(own[after] - angles)
        distances = np.minimum(to_before, to_after)
        widest = max(_INTERPOLATED_STEPS * step, min(DROPPED_STEPS * step, _DROPPED_ANGLE))
        is_between = (to_before + to_after <= widest) & (own[0] < angles) & (angles < own[-1])
        is_between &= distances > _SAME_ANGLE
        # Up to one step beyond the end of a sweep, its last view stands in.
        nearest = np.where(to_before < to_after, after - 1, after)
        return Partners(
            before=views[np.where(is_between, after - 1, nearest)],
            after=views[np.where(is_between, after, nearest)],
            fractions=is_between * to_before / np.maximum(to_before + to_after, _SAME_ANGLE),
            distances=np.where(is_between | (distances <= step + _SAME_ANGLE), distances, np.inf),
        )

    @cached_property
    def _extents(self) -> Floats:
        """The first and last virtual pixel of each sweep, as ``[(row, column), sweep, end]``."""
        last = np.array(self.shape) - 1
        edges = [(0, last[1] / 2), (last[0], last[1] / 2), (last[0] / 2, 0), (last[0] / 2, last[1])]
        points = np.linalg.inv(self.maps) @ np.c_[edges, np.ones(len(edges))].T
        points = points[:, :2] / points[:, 2:]
        typical = np.array([np.median(points[views], axis=0) for views in self._views])
        return np.stack([typical.min(axis=2).T, typical.max(axis=2).T], axis=2)

    @property
    def is_complete(self) -> bool:
        """Whether the sweeps adjoin and cover the same angles, so that each view can be filled."""
        for extents in self._extents:
            first, last = np.sort(extents, axis=0).T
            if (first[1:] - last[:-1] > _ADJOINING_PIXELS).any():
                return False
        return all(np.isfinite(one.distances).all() for one in self.partners)

    @property
    def is_exact(self) -> bool:
        """Whether each view can be filled from partners in which nothing has moved by a pixel."""
        farthest = max(one.distances.max() for one in self.partners)
        detector = self.upright.detector
        return self.is_complete and farthest * np.abs(detector.u).max() <= detector.pitch[1]

    def missing_fraction(self, half_fan_angle: float) -> float:
        """Return the fraction of a circular scan's lines in this fan that no sweep measures."""
        gamma = np.linspace(-half_fan_angle, half_fan_angle, _SAMPLED_LINES)
        angles = np.linspace(0, TURN, _SAMPLED_LINES, endpoint=False)[:, None] + 0 * gamma
        fan = self.upright.fan_angles
        is_measured = np.zeros(angles.shape, bool)
        for views, ends in zip(self._views, self._extents[1], strict=True):
            ends = ends + np.array([-0.5, 0.5]) * _ADJOINING_PIXELS
            low, high = np.interp(ends, np.arange(len(fan)), fan)
            # A line is measured by a ray or by its conjugate.
            for angle, side in ((angles, gamma), (angles + np.pi - 2 * gamma, -gamma)):
                is_passed = np.isfinite(self._partners_at(angle, views).distances)
                is_measured |= is_passed & (low <= side) & (side <= high)
        return float(1 - is_measured.mean())


@cached_on_geometry
def stitching_of(geometry: Geometry) -> SweepStitching | None:
    """Return how a scan's sweeps fit together, or None if its detector has one position."""
    sweeps = sweeps_of(geometry)
    if sweeps is None:
        return None
    upright, maps = fit_virtual_detector(geometry)
    return None if maps is None else SweepStitching(geometry, sweeps, upright, maps)
