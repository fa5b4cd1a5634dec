"""Sweeps: the parts of a scan between which the detector was moved, to see a larger field.

Sweeps that only repeat each other need nothing of this, because `Orbit` lets views share an angle.
"""

from typing import NamedTuple

import numpy as np

from arcbeam.geometry.acquisition import Geometry, cached_on_geometry
from arcbeam.geometry.orbit import Floats, Indices
from arcbeam.geometry.poses import MAX_WANDER, SOURCE, rays_to_pixels

#: The detector is offset on purpose if it is moved by more than both this number of pixels and this
#: fraction of its size.
OFFSET_PIXELS = 4
OFFSET_FRACTION = 0.03
#: A sweep has at least this number of views. Fewer are outliers of a detector that shakes.
_MIN_VIEWS = 4
#: A shift by less than this fraction of the detector's size may correct a jump of the sample.
_MAX_JUMP_FRACTION = 0.2
#: It does not, if the views before and after it share arcs of at least this number of degrees.
_SHARED_DEG = 45
#: Shared angles are counted in sectors of this number of degrees.
_SECTOR_DEG = 15


class Sweeps(NamedTuple):
    """The views of a scan, grouped by the position of the detector."""

    labels: Indices  #: The number of each view's sweep, from 0.
    centers: Floats  #: ``[sweep, 2]``: the row and the column that the central ray hits.
    is_vertical: bool  #: Whether the detector moves along the rotation axis.

    def reaches_farthest(self, side: int) -> np.ndarray:
        """Return for each view whether no sweep sees beyond its first (0) or last (1) column."""
        beyond_center = self.centers[:, 1] * (1, -1)[side]
        return np.asarray(beyond_center >= beyond_center.max() - OFFSET_PIXELS)[self.labels]


@cached_on_geometry
def sweeps_of(geometry: Geometry) -> Sweeps | None:
    """Return the sweeps of a scan about the z axis, or None if its detector has one position."""
    if geometry.poses is None and geometry.center_shifts is None:
        return None
    centers = _centers(geometry.without_motion)
    if centers is None:
        return None
    shape = geometry.detector.shape
    by_row, by_column = map(_positions, centers.T, shape)
    _, labels, counts = np.unique(
        by_row * len(geometry) + by_column, return_inverse=True, return_counts=True
    )
    if len(counts) == 1 or counts.min() < _MIN_VIEWS:
        return None
    medians = np.array([np.median(centers[labels == one], axis=0) for one in range(len(counts))])
    is_far = (np.ptp(medians, axis=0) > _MAX_JUMP_FRACTION * np.array(shape)).any()
    if not (is_far or _share_angles(geometry, labels)):
        return None
    return Sweeps(labels, medians, is_vertical=bool(by_row.any()))


def views_of_each_sweep(geometry: Geometry) -> list[Indices]:
    """Return the views of each sweep in the order of the orbit. A plain scan is one sweep."""
    views = geometry.orbit.views
    sweeps = sweeps_of(geometry)
    if sweeps is None:
        return [views]
    return [views[sweeps.labels[views] == label] for label in range(len(sweeps.centers))]


def _centers(geometry: Geometry) -> Floats | None:
    """Return the pixel that the central ray hits in each view, or None if the orbit has no axis."""
    detector = geometry.detector
    if not geometry.is_posed:
        assert geometry.center_shifts is not None
        return geometry.center_shifts + detector.center
    poses = geometry.local_poses
    sources = poses[:, SOURCE]
    spreads = np.ptp(np.hypot(sources[:, 0], sources[:, 1])), np.ptp(sources[:, 2])
    if max(spreads) > 2 * MAX_WANDER * geometry.radius:
        return None
    toward_axis = sources * (-1, -1, 0)
    hits = np.linalg.solve(rays_to_pixels(poses), toward_axis[..., None])[..., 0]
    if (hits[:, 2] <= 0).any():
        return None
    return np.asarray(detector.center + hits[:, :2] / hits[:, 2:] / detector.pitch)


def _positions(centers: Floats, size: int) -> Indices:
    """Number the detector's distinct positions along one axis, and return that of each view."""
    ordered = np.sort(centers)
    steps = np.diff(ordered)
    is_move = steps > max(OFFSET_PIXELS, OFFSET_FRACTION * size)
    groups = np.split(ordered, np.flatnonzero(is_move) + 1)
    # A detector that drifts or shakes has no distinct positions, whatever its largest step.
    if size == 1 or max(map(np.ptp, groups)) > steps[is_move].min(initial=np.inf):
        return np.zeros(len(centers), np.intp)
    return np.searchsorted([group[-1] for group in groups], centers)


def _share_angles(geometry: Geometry, labels: Indices) -> bool:
    """Return whether the detector has more than one position over a long arc."""
    orbit = geometry.orbit
    sectors = np.degrees(orbit.in_scan_order(orbit.angles)) // _SECTOR_DEG
    visits = np.unique(np.c_[sectors, labels], axis=0)
    _, visitors = np.unique(visits[:, 0], return_counts=True)
    return bool((visitors > 1).sum() * _SECTOR_DEG >= _SHARED_DEG)
