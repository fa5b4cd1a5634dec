"""The field of view as a mask of voxels, about any rotation axis.

The field of view is a cylinder about the rotation axis. On a circular cone-beam scan, it lacks the
*cones* at its top and bottom, where voxels are above or below the detector in some projections.

Each voxel is tested by its position alone, so the mask of a part is that part of the whole mask.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from arcbeam.geometry.acquisition import Geometry
from arcbeam.geometry.coverage import field_radius, in_field, nominal
from arcbeam.geometry.frames import (
    axis_frame_for,
    corners_of,
    crosses_slices,
    in_axis_frame,
    positions_in_axis_frame,
)
from arcbeam.geometry.grid import Grid
from arcbeam.geometry.orbit import TURN, Floats
from arcbeam.geometry.virtual_detector import is_near_orbit

#: A voxel is on the detector up to this fraction of a row beyond the center of the last row.
_ROW_TOLERANCE = 0.1
#: The number of positions that are tested at once. It limits the work space to a few MB.
_BLOCK_POSITIONS = 2**15
#: The number of slices in a block if the axis is parallel to z, so that they share their positions.
_BLOCK_SLICES = 32


def field_mask(
    geometry: Geometry, grid: Grid, field: bool = True, radius: float = np.inf
) -> NDArray[np.bool_]:
    """Return the ``[z, y, x]`` voxels that a mask keeps.

    With `field`, they must be in the field of view, without its cones. They must also be within
    `radius` mm of the rotation axis.
    """
    mask = np.ones(grid.shape, bool)
    apply_mask(mask, geometry, grid, field, radius)
    return mask


def apply_mask(
    slab: np.ndarray, geometry: Geometry, grid: Grid, field: bool = True, radius: float = np.inf
) -> None:
    """Set the voxels outside `field_mask` to zero, in place. `grid` is the slab's own grid."""
    if field:
        radius = min(radius, field_radius(geometry))
    if radius == np.inf:
        return
    clears_cones = field and has_cones(geometry, grid)
    upright = nominal(geometry)
    for block in _blocks(geometry, grid):
        z, y, x = positions_in_axis_frame(geometry, grid, block)
        inside = np.hypot(y, x) <= radius
        if clears_cones:
            low, high = heights_on_rows(upright, y, x)
            inside = inside & (low <= z) & (z <= high)
        np.copyto(slab[block], slab.dtype.type(0), where=~inside)


def heights_on_rows(upright: Geometry, y: Floats, x: Floats) -> tuple[Floats, Floats]:
    """Return the range of z in which points are on the detector's rows in every view of an arc."""
    nearest = _farthest_toward_source(upright, y, x)
    farthest = -_farthest_toward_source(upright, -y, -x)
    return _heights_on_detector(upright, nearest, farthest)


def field_cylinder(geometry: Geometry, grid: Grid) -> NDArray[np.bool_]:
    """Return the field of view with its cones left in, in the shape of `exact_region`."""
    if crosses_slices(geometry, grid):
        return field_mask(geometry, grid, field=False, radius=field_radius(geometry))
    return in_field(geometry, grid)


def has_cones(geometry: Geometry, grid: Grid) -> bool:
    """Return whether the grid reaches the heights at which the field of view's cones begin."""
    own = in_axis_frame(geometry)
    if own.shape[1] == 1 or not (own.orbit.planar and is_near_orbit(own)):
        return False
    corners = corners_of(grid)
    frame = axis_frame_for(geometry, grid)
    if frame is not None:
        corners = frame.of(corners)
    z, y, x = corners.T
    reach = np.minimum(field_radius(geometry), np.hypot(y, x).max())
    low, high = _heights_on_detector(nominal(geometry), reach, -reach)
    return bool(z.min() < low or z.max() > high)


def is_same_in_every_slice(geometry: Geometry, grid: Grid, field: bool = True) -> bool:
    """Return whether all slices of `field_mask` are equal."""
    return _is_parallel_to_z(geometry, grid) and not (field and has_cones(geometry, grid))


def radius_about_z(geometry: Geometry, grid: Grid, radius: float) -> float:
    """Return a radius about z that holds all voxels within `radius` of the rotation axis.

    The backprojectors can skip voxels only outside a cylinder about z.
    """
    frame = axis_frame_for(geometry, grid)
    if frame is None:
        return radius
    direction = frame.axes[0]
    if not direction[0]:
        return np.inf
    # A slice cuts the cylinder in an ellipse, which is farthest from z in the first or last slice.
    steps = (grid.z[[0, -1]] - frame.origin[0]) / direction[0]
    centers = frame.origin[1:] + np.outer(steps, direction[1:])
    return float(np.linalg.norm(centers, axis=1).max() + radius / abs(direction[0]))


def _is_parallel_to_z(geometry: Geometry, grid: Grid) -> bool:
    frame = axis_frame_for(geometry, grid)
    return frame is None or not frame.axes[0, 1:].any()


def _blocks(geometry: Geometry, grid: Grid) -> Iterator[tuple[slice, slice]]:
    """Yield the slices and rows of each block of voxels."""
    slices = _BLOCK_SLICES if _is_parallel_to_z(geometry, grid) else 1
    rows = max(1, _BLOCK_POSITIONS // grid.shape[2])
    for first_slice in range(0, grid.shape[0], slices):
        for first_row in range(0, grid.shape[1], rows):
            yield slice(first_slice, first_slice + slices), slice(first_row, first_row + rows)


def _farthest_toward_source(upright: Geometry, y: Floats, x: Floats) -> Floats:
    """Return the largest distance from the axis toward the source that points have in any view."""
    if upright.orbit.closed:
        return np.hypot(y, x)
    first, last = upright.orbit.angles[[0, -1]]
    source_passes = (np.arctan2(y, x) - first) % TURN <= last - first
    in_first_view = x * np.cos(first) + y * np.sin(first)
    in_last_view = x * np.cos(last) + y * np.sin(last)
    return np.where(source_passes, np.hypot(y, x), np.maximum(in_first_view, in_last_view))


def _heights_on_detector(
    upright: Geometry, nearest: Floats, farthest: Floats
) -> tuple[Floats, Floats]:
    """Return the range of z that is on the detector at both distances toward the source."""
    detector = upright.detector
    tolerance = _ROW_TOLERANCE * detector.pitch[0]
    bottom_slope = (detector.w[0] - tolerance) / upright.distance
    top_slope = (detector.w[-1] + tolerance) / upright.distance
    near_depth = upright.radius - nearest
    far_depth = upright.radius - farthest
    low = np.maximum(bottom_slope * near_depth, bottom_slope * far_depth)
    high = np.minimum(top_slope * near_depth, top_slope * far_depth)
    return upright.heights[0] + low, upright.heights[0] + high
