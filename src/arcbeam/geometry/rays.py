"""The rays from the source to the detector pixels, for a detector in any pose."""

from typing import NamedTuple

import numpy as np

from arcbeam.geometry.acquisition import Geometry
from arcbeam.geometry.orbit import Floats
from arcbeam.geometry.poses import SOURCE, rays_to_pixels, turned


class RayMatrices(NamedTuple):
    """The matrices that map a pixel to its ray.

    There are two steps, because a curved detector needs a nonlinear map between them.
    """

    #: ``[view, 2, 3]``. It maps ``(row, column, 1)`` to ``(w, u)`` in mm.
    to_detector: Floats
    #: ``[view, 3, 3]``. It maps ``(w, u, 1)`` to the ray's ``(z, y, x)``. For a curved detector it
    #: takes ``(w, r sin γ, r cos γ)``.
    to_ray: Floats
    radius: float  #: The radius r of a curved detector, or 0 for a flat one.


def _world_poses(geometry: Geometry) -> Floats:
    """Return the poses in the fixed frame, without the source's nominal height."""
    return turned(geometry.local_poses, np.radians(geometry.angles_deg))


def ray_matrices(geometry: Geometry) -> RayMatrices:
    """Return the matrices that map each view's pixels to their rays."""
    detector, views = geometry.detector, len(geometry)
    to_mm = np.tile(np.eye(2, 3) * np.array(detector.pitch)[:, None], (views, 1, 1))
    to_mm[:, :, 2] = -np.multiply(detector.center, detector.pitch)
    if not detector.curved:
        return RayMatrices(to_mm, rays_to_pixels(_world_poses(geometry))[:, ::-1], 0.0)
    if geometry.center_shifts is not None:
        to_mm[:, :, 2] -= geometry.center_shifts * detector.pitch
    cos, sin = np.cos(np.radians(detector.tilt_deg)), np.sin(np.radians(detector.tilt_deg))
    upright = np.tile([[0.0, 0, 1], [0, 1, 0], [-1, 0, 0]], (views, 1, 1))
    to_ray = turned(upright, np.radians(geometry.angles_deg)).transpose(0, 2, 1)[:, ::-1]
    return RayMatrices([[cos, sin], [-sin, cos]] @ to_mm, to_ray, geometry.distance)


def source_positions(geometry: Geometry) -> Floats:
    """Return the source's position in each view, as ``[view, (z, y, x)]`` in mm."""
    return _world_poses(geometry)[:, SOURCE, ::-1] + np.outer(geometry.heights, (1, 0, 0))


def source_paths(geometry: Geometry) -> tuple[Floats, Floats]:
    """Return the source's radius and height in each view of an upright geometry."""
    wander = np.zeros((len(geometry), 2)) if geometry.wander is None else geometry.wander
    return geometry.radius + wander[:, 0], geometry.heights + wander[:, 1]


def row_heights(geometry: Geometry) -> Floats:
    """Return each row's height above the source in mm. It is 0 for a fan beam's one row."""
    detector = geometry.detector
    return detector.w if detector.shape[0] > 1 else np.zeros(1)


def ray_directions(aims: RayMatrices, view: int, rows: np.ndarray, columns: np.ndarray) -> Floats:
    """Return unit vectors from the source to these pixels, as ``[(z, y, x), row, column]``."""
    w, u = (
        by_row * rows[:, None] + (by_column * columns + at)
        for by_row, by_column, at in aims.to_detector[view]
    )
    ahead: Floats | float = 1.0
    if aims.radius:
        u, ahead = aims.radius * np.sin(u / aims.radius), aims.radius * np.cos(u / aims.radius)
    up, across, toward = aims.to_ray[view].T[..., None, None]
    rays = up * w + across * u + toward * ahead
    return rays / np.sqrt((rays * rays).sum(axis=0))


def projection_matrices(geometry: Geometry) -> Floats:
    """Return ``[view, 3, 4]`` projection matrices.

    Each maps ``(x, y, z, 1)`` to ``(row, column, 1)`` times a positive depth.
    """
    detector = geometry.detector
    poses = _world_poses(geometry)
    to_pixels = np.diag([*(1 / np.array(detector.pitch)), 1.0])
    to_pixels[:2, 2] = detector.center
    left = to_pixels @ np.linalg.inv(rays_to_pixels(poses))
    source = poses[:, SOURCE] + np.outer(geometry.heights, (0, 0, 1))
    return np.concatenate([left, -left @ source[..., None]], axis=2)


def maps_between(one: Geometry, other: Geometry) -> Floats:
    """Return ``[view, 3, 3]`` homographies from the pixels of `one` to those of `other`.

    They map ``(row, column, 1)``, up to scale. Corresponding pixels see the same point at the depth
    of the rotation axis. Both detectors must be flat.
    """
    aims, views = ray_matrices(one), len(one)
    homogeneous_row = np.broadcast_to([[0.0, 0, 1]], (views, 1, 3))
    points = (
        aims.to_ray
        @ np.concatenate([aims.to_detector, homogeneous_row], axis=1)
        / one.magnification
    )
    points[:, :, 2] += source_positions(one)
    return projection_matrices(other) @ np.concatenate([points[:, ::-1], homogeneous_row], axis=1)
