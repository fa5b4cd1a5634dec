"""The cones at the top and bottom of a circular scan's volume, which some views miss."""

import numpy as np
from numpy.typing import NDArray

from arcbeam.geometry.acquisition import Geometry
from arcbeam.geometry.coverage import field_radius
from arcbeam.geometry.facing import ideal, is_near_orbit
from arcbeam.geometry.grid import Grid
from arcbeam.geometry.orbit import TURN, Floats

#: A voxel counts as seen up to this share of a row beyond the last row's middle.
_LEEWAY = 0.1


def sees_whole_slices(geometry: Geometry, grid: Grid) -> NDArray[np.bool_]:
    """For each slice, whether every view sees all of it that is in the field of view."""
    if geometry.shape[1] == 1 or not (geometry.orbit.planar and is_near_orbit(geometry)):
        return np.ones(grid.shape[0], bool)
    reach = min(field_radius(geometry), grid.radius)
    low, high = _seen_heights(ideal(geometry), np.array(reach), np.array(-reach))
    return (low <= grid.z) & (grid.z <= high)


def clear_cones(slab: np.ndarray, geometry: Geometry, grid: Grid) -> None:
    """Zero, in place, the voxels that are above or below the detector in some view."""
    cut = np.flatnonzero(~sees_whole_slices(geometry, grid))
    upright, x = ideal(geometry), grid.x
    for row, y in enumerate(grid.y if cut.size else ()):  # by rows, as a slice of doubles is large
        nearest, farthest = (_toward_source(upright, way * y, way * x) * way for way in (1, -1))
        low, high = _seen_heights(upright, nearest, farthest)
        z = grid.z[cut, None]
        slab[cut, row] *= (low <= z) & (z <= high)


def _toward_source(geometry: Geometry, y: float, x: Floats) -> Floats:
    """How far points are toward the source, in the view in which that is most."""
    angles = geometry.orbit.angles
    is_passed = geometry.orbit.closed | ((np.arctan2(y, x) - angles[0]) % TURN <= np.ptp(angles))
    at_ends = np.maximum(*(x * np.cos(end) + y * np.sin(end) for end in angles[[0, -1]]))
    return np.where(is_passed, np.hypot(y, x), at_ends)


def _seen_heights(geometry: Geometry, nearest: Floats, farthest: Floats) -> tuple[Floats, Floats]:
    """The range of z that is on the detector at both of these distances toward the source."""
    detector = geometry.detector
    slopes = (
        detector.w[[0, -1]] + np.array([-1, 1]) * _LEEWAY * detector.pitch[0]
    ) / geometry.distance
    near, far = geometry.radius - nearest, geometry.radius - farthest
    low = np.maximum(slopes[0] * near, slopes[0] * far)
    return geometry.heights[0] + low, geometry.heights[0] + np.minimum(
        slopes[1] * near, slopes[1] * far
    )
