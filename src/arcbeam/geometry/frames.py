"""The coordinate frame of a rotation axis that is not the user's z axis.

Vectors and matrices may describe a circular orbit about any axis. The formulas of CT assume an
orbit about z, so they are applied in the *axis frame*, whose z axis is the rotation axis.

Points and directions in this module are ``(z, y, x)``, as in a `Grid`.
"""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.geometry.acquisition import Geometry, cached_on_geometry
from arcbeam.geometry.grid import Grid
from arcbeam.geometry.orbit import Floats
from arcbeam.geometry.poses import CENTER, SOURCE, UP, rotated_about_y, turned
from arcbeam.geometry.rotations import euler_angles
from arcbeam.geometry.virtual_detector import is_near_orbit, wander_fraction

#: Directions that differ by less than this, in radians, differ only by rounding.
_ROUNDING = 1e-5
#: Points define no circle if they are closer to a line than this fraction of their spread.
_MIN_CURVATURE = 0.01
#: Another axis explains the deviations from an orbit about z if it leaves this fraction or less.
_MAX_RESIDUAL = 0.1
#: If the axis is within this angle of z, in degrees, one ``[y, x]`` image stands for every slice.
_ALONG_Z_DEG = 3
#: An axis within this angle of z, in degrees, points up. Another points as the detector's rows do.
_POINTS_UP_DEG = 20


class CircleFrame(NamedTuple):
    """The frame in which an orbit is a circle about z."""

    geometry: Geometry  #: The same views and the same motion, described in this frame.
    axes: Floats  #: The frame's z, y and x directions in the user's frame, one in each row.
    origin: Floats  #: The center of the orbit in the user's frame.

    @property
    def is_aligned(self) -> bool:
        """Whether its axes are parallel to the user's, so that both frames can share voxels."""
        return bool(np.isin(self.axes, (-1, 0, 1)).all())

    def of(self, points: Floats) -> Floats:
        """Convert ``[..., 3]`` points from the user's frame to this one."""
        return (points - self.origin) @ self.axes.T

    def around(self, own: Grid) -> Grid:
        """Return the grid in the user's frame that encloses a grid of this frame."""
        center = own.center @ self.axes + self.origin
        return self._rotated(own, self.axes, center)

    def enclosing(self, grid: Grid) -> Grid:
        """Return the grid in this frame that encloses a grid of the user's frame."""
        return self._rotated(grid, self.axes.T, self.of(np.array(grid.center)))

    def _rotated(self, grid: Grid, rotation: Floats, center: Floats) -> Grid:
        if self.is_aligned:
            spacing = np.array(grid.spacing)[np.abs(rotation).argmax(axis=0)]
        else:
            spacing = np.full(3, min(grid.spacing))
        extent = np.ptp(corners_of(grid) @ rotation, axis=0)
        shape = np.ceil(extent / spacing - _ROUNDING).astype(int) + 1
        return Grid(tuple(shape), tuple(spacing), tuple(center))

    def shifts_to_user(self, shifts: Floats, geometry: Geometry) -> Floats:
        """Convert `sample_shifts` of this frame to those of the user's `geometry`."""
        return np.einsum("vi,vij->vj", shifts, self._shift_matrices(geometry))

    def shifts_from_user(self, shifts: Floats, geometry: Geometry) -> Floats:
        """Convert `sample_shifts` of the user's `geometry` to those of this frame."""
        return np.einsum("vj,vij->vi", shifts, self._shift_matrices(geometry))

    def _shift_matrices(self, geometry: Geometry) -> Floats:
        """Return ``[view, own direction, user's direction]`` cosines of the shifts' directions."""
        own = _shift_directions(self.geometry) @ self.axes
        return own @ _shift_directions(geometry).transpose(0, 2, 1)

    def describe(self) -> str:
        """Return a sentence that tells the user where the rotation axis is."""
        direction = _format_xyz(_with_largest_positive(self.axes[0]))
        point = _format_xyz(self.origin)
        return f"Its rotation axis runs along ({direction}) through ({point}), as (x, y, z)."


def corners_of(grid: Grid) -> Floats:
    """Return the centers of the grid's eight corner voxels."""
    ends = [positions[[0, -1]] for positions in (grid.z, grid.y, grid.x)]
    return np.array(list(product(*ends)))


@cached_on_geometry
def fitted_circle_frame(geometry: Geometry) -> CircleFrame | None:
    """Return the frame of the circle that fits the orbit best.

    Return None if the orbit is not close to any circle, or if that circle is about z.
    """
    if geometry.poses is None or len(geometry) < 3:
        return None
    if geometry.sample_shifts is None:
        return _fit_frame(geometry)
    # The sample's motion is no part of the orbit. Fitted with it, it would look like source wobble.
    frame = fitted_circle_frame(geometry.without_motion)
    if frame is None:
        return None
    shifts = frame.shifts_from_user(geometry.sample_shifts, geometry)
    return frame._replace(geometry=replace(frame.geometry, sample_shifts=shifts))


@cached_on_geometry
def rotation_axis_frame(geometry: Geometry) -> CircleFrame | None:
    """Return the frame of the rotation axis, or None if the rotation axis is z.

    A circle fitted to a wobbling orbit about z is always a little off z. So an axis near z counts
    only if it explains nearly all of the orbit's deviation.
    """
    frame = fitted_circle_frame(geometry)
    if frame is None or not is_near_orbit(geometry):
        return frame
    if geometry.is_parallel:  # It has no source, and the fit has made that test on the detector.
        return frame if frame.origin.any() else None
    if geometry.orbit.feed is not None:  # One turn of a flat helix is close to a tilted circle.
        return None
    if _deviation(frame.geometry) < _MAX_RESIDUAL * _deviation(geometry):
        return frame
    return None


def frame_if_far_from_z(geometry: Geometry) -> CircleFrame | None:
    """Return the fitted circle's frame, unless the orbit is near a circle or helix about z."""
    return None if is_near_orbit(geometry) else fitted_circle_frame(geometry)


def is_about_another_axis(geometry: Geometry) -> bool:
    """Return whether a method that needs a circle about z may succeed in the axis frame."""
    if rotation_axis_frame(geometry) is not None:
        return True
    return fitted_circle_frame(geometry) is not None and not geometry.orbit.planar


def in_axis_frame(geometry: Geometry) -> Geometry:
    """Return the same views, described in a frame whose z axis is the rotation axis."""
    frame = rotation_axis_frame(geometry)
    return geometry if frame is None else frame.geometry


def axis_frame_for(geometry: Geometry, grid: Grid) -> CircleFrame | None:
    """Return the frame of the rotation axis, as seen from the grid's own axes.

    It is None if the grid's z axis is the rotation axis, and the grid is not rotated.
    """
    frame = rotation_axis_frame(geometry)
    if not grid.is_rotated:
        return frame
    frame = frame or CircleFrame(geometry, np.eye(3), np.zeros(3))
    return frame._replace(axes=frame.axes @ grid.axes.T, origin=frame.origin @ grid.axes.T)


def turned_about_z(geometry: Geometry, angle_deg: float) -> Geometry:
    """Return the same views with the whole scanner turned about z."""
    return replace(geometry, angles_deg=geometry.angles_deg + angle_deg) if angle_deg else geometry


def in_frame_of(geometry: Geometry, grid: Grid) -> tuple[Geometry, Grid]:
    """Return the same views and the same voxels, in a frame in which the grid is not rotated."""
    if not grid.is_rotated:
        return geometry, grid
    plain = Grid(grid.shape, grid.spacing, grid.center)
    heading, tilt, _ = euler_angles(grid.axes)
    if not tilt:
        return turned_about_z(geometry, -heading), plain
    vectors = (_vectors(geometry) @ grid.axes.T)[..., ::-1].reshape(-1, 12)
    shape = geometry.detector.shape
    return Geometry.from_vectors(vectors, shape, parallel=geometry.is_parallel), plain


def crosses_slices(geometry: Geometry, grid: Grid) -> bool:
    """Return whether the rotation axis is so far from z that each slice needs its own image."""
    frame = axis_frame_for(geometry, grid)
    if frame is None or grid.shape[0] == 1:
        return False
    return bool(abs(frame.axes[0, 0]) < np.cos(np.radians(_ALONG_Z_DEG)))


def positions_in_axis_frame(
    geometry: Geometry, grid: Grid, block: tuple[slice, slice] = np.s_[:, :]
) -> tuple[Floats, Floats, Floats]:
    """Return z, y and x in the frame of the rotation axis, for a block of slices and rows.

    The three arrays broadcast to the block's shape. An array has length 1 along each dimension that
    it does not depend on, so all three are small unless the axis is oblique.
    """
    positions = np.ix_(grid.z[block[0]], grid.y[block[1]], grid.x)
    frame = axis_frame_for(geometry, grid)
    if frame is None:
        return positions[0], positions[1], positions[2]
    own = []
    for direction in frame.axes:
        total = np.zeros((1, 1, 1))
        for axis in np.flatnonzero(direction):
            total = total + direction[axis] * (positions[axis] - frame.origin[axis])
        own.append(total)
    return own[0], own[1], own[2]


def positions_across_axis(geometry: Geometry, grid: Grid) -> tuple[Floats, Floats]:
    """Return y and x in the frame of the rotation axis, as images of the middle slice."""
    _, y, x = positions_in_axis_frame(geometry, grid.middle_slice)
    shape = grid.shape[1:]
    return np.broadcast_to(y[0], shape), np.broadcast_to(x[0], shape)


def _fit_frame(geometry: Geometry) -> CircleFrame | None:
    # Shifts of the images are no part of the orbit either, but they stay in the vectors.
    scanner = _vectors(replace(geometry, center_shifts=None))
    circle = _fit_circle(scanner[:, SOURCE])
    if circle is None:
        return None
    normal, origin = circle
    axes = _axes_about(_oriented(normal, scanner[:, UP].mean(axis=0)))
    if geometry.is_parallel:
        origin = _parallel_beam_origin(scanner @ axes.T, geometry.detector.pitch[1]) @ axes
        is_shifted = origin.any()
    else:
        is_shifted = np.hypot(*origin[1:]) > _ROUNDING * geometry.radius
    if (axes == np.eye(3)).all() and not is_shifted:
        return None

    vectors = _vectors(geometry)
    vectors[:, CENTER] -= origin
    if not geometry.is_parallel:  # A parallel beam has a direction in place of the source.
        vectors[:, SOURCE] -= origin
    own_vectors = (vectors @ axes.T)[..., ::-1].reshape(-1, 12)
    try:
        own = Geometry.from_vectors(
            own_vectors, geometry.detector.shape, parallel=geometry.is_parallel
        )
        is_circle = own.orbit.planar and is_near_orbit(own)
    except ArcbeamError:
        return None
    return CircleFrame(own, axes, origin) if is_circle else None


def _vectors(geometry: Geometry) -> Floats:
    """Return `Geometry.to_vectors` as ``[view, 4, (z, y, x)]``."""
    return geometry.to_vectors().reshape(-1, 4, 3)[..., ::-1]


def _fit_circle(points: Floats) -> tuple[Floats, Floats] | None:
    """Return the normal and the center of the least-squares circle, or None for a line."""
    mean = points.mean(axis=0)
    _, spreads, axes = np.linalg.svd(points - mean, full_matrices=False)
    if spreads[1] <= _MIN_CURVATURE * spreads[0]:
        return None
    in_plane = (points - mean) @ axes[:2].T
    terms = np.c_[2 * in_plane, np.ones(len(in_plane))]
    center = np.linalg.lstsq(terms, (in_plane**2).sum(axis=1), rcond=None)[0][:2]
    return axes[2], mean + center @ axes[:2]


def _parallel_beam_origin(vectors: Floats, pixel_size: float) -> Floats:
    """Return the point that the detector circles, given vectors whose axis is parallel to z.

    Parallel rays have no source to show where the axis is. But if the axis is off the origin, the
    detector's sideways position is a sinusoid of the angle.
    """
    rays = vectors[:, SOURCE, 1:]
    sideways = rays[:, ::-1] * (1, -1) / np.linalg.norm(rays, axis=1, keepdims=True)
    positions = (vectors[:, CENTER, 1:] * sideways).sum(axis=1)
    terms = np.c_[sideways, np.ones(len(rays))]
    solution = np.linalg.lstsq(terms, positions, rcond=None)[0]
    residual = np.ptp(positions - terms @ solution)
    if np.ptp(positions) < pixel_size or residual > _MAX_RESIDUAL * np.ptp(positions):
        return np.zeros(3)
    return np.r_[0, solution[:2]]


def _deviation(geometry: Geometry) -> float:
    """Return how far the source is from a circle about z, as a fraction of its distance."""
    return wander_fraction(geometry) + float(np.ptp(geometry.heights)) / geometry.radius


def _with_largest_positive(direction: Floats) -> Floats:
    return direction * np.sign(direction[np.abs(direction).argmax()])


def _oriented(normal: Floats, row_step: Floats) -> Floats:
    """Choose which way the axis points. This sets the signs of the angles and of a motion path.

    A scanner that is rotated as a whole keeps them, because its detector's rows rotate with it.
    """
    along_rows = float(normal @ row_step)
    is_near_z = abs(normal[0]) > np.cos(np.radians(_POINTS_UP_DEG))
    if is_near_z or abs(along_rows) <= 0.5 * np.linalg.norm(row_step):
        return _with_largest_positive(normal)
    return normal * np.sign(along_rows)


def _axes_about(normal: Floats) -> Floats:
    """Return the axes after the smallest rotation that takes z to `normal`, which is not -z."""
    about = np.cross((1, 0, 0), normal)
    cross = np.cross(np.eye(3), about)
    axes = (np.eye(3) + cross + cross @ cross / (1 + normal[0])).T
    is_aligned = np.abs(axes - np.rint(axes)).max() < _ROUNDING
    return np.asarray(np.rint(axes) if is_aligned else axes)


def _shift_directions(geometry: Geometry) -> Floats:
    """Return the directions of the three `sample_shifts`, as ``[view, shift, (z, y, x)]``."""
    views = len(geometry)
    local = np.tile(np.eye(3)[::-1], (views, 1, 1))
    tilted = rotated_about_y(local, np.full(views, np.radians(geometry.axis_tilt_deg)))
    return turned(tilted, np.radians(geometry.angles_deg))[..., ::-1]


def _format_xyz(vector: Floats) -> str:
    return ", ".join(f"{value + 0.0:.4g}" for value in np.round(vector[::-1], 4))
