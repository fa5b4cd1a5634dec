"""The ray of every detector pixel, in whatever pose."""

from typing import NamedTuple

import numpy as np

from arcbeam.geometry.acquisition import Geometry
from arcbeam.geometry.orbit import Floats
from arcbeam.geometry.poses import SOURCE, rays_to_pixels, turned


class Aims(NamedTuple):
    """From a pixel to its ray, in two steps, between which a curved detector bends."""

    #: ``[view, 2, 3]``, from ``(row, column, 1)`` to ``(w, u)`` in mm.
    to_detector: Floats
    #: ``[view, 3, 3]``, to ``(z, y, x)`` from ``(w, u, 1)``; if curved, ``(w, r sin γ, r cos γ)``.
    to_ray: Floats
    radius: float  #: r, or 0 for a flat detector


def _poses(geometry: Geometry) -> Floats:
    return turned(geometry.local_poses, np.radians(geometry.angles_deg))


def aims_of(geometry: Geometry) -> Aims:
    detector, views = geometry.detector, len(geometry)
    to_mm = np.tile(np.eye(2, 3) * np.array(detector.pitch)[:, None], (views, 1, 1))
    to_mm[:, :, 2] = -np.multiply(detector.center, detector.pitch)
    if not detector.curved:
        return Aims(to_mm, rays_to_pixels(_poses(geometry))[:, ::-1], 0.0)
    if geometry.center_shifts is not None:
        to_mm[:, :, 2] -= geometry.center_shifts * detector.pitch
    cos, sin = np.cos(np.radians(detector.tilt_deg)), np.sin(np.radians(detector.tilt_deg))
    upright = np.tile([[0.0, 0, 1], [0, 1, 0], [-1, 0, 0]], (views, 1, 1))
    to_ray = turned(upright, np.radians(geometry.angles_deg)).transpose(0, 2, 1)[:, ::-1]
    return Aims([[cos, sin], [-sin, cos]] @ to_mm, to_ray, geometry.distance)


def source_positions(geometry: Geometry) -> Floats:
    """``[view, (z, y, x)]`` in mm."""
    return _poses(geometry)[:, SOURCE, ::-1] + np.outer(geometry.heights, (1, 0, 0))


def source_paths(geometry: Geometry) -> tuple[Floats, Floats]:
    """In each view of an upright geometry, the source's distance from the axis and its height."""
    wander = np.zeros((len(geometry), 2)) if geometry.wander is None else geometry.wander
    return geometry.radius + wander[:, 0], geometry.heights + wander[:, 1]


def row_heights(geometry: Geometry) -> Floats:
    """Each row's height above the source in mm. A fan beam's one row is level with it."""
    detector = geometry.detector
    return detector.w if detector.shape[0] > 1 else np.zeros(1)


def ray_directions(aims: Aims, view: int, rows: np.ndarray, columns: np.ndarray) -> Floats:
    """Unit vectors from the source to these pixels, as ``[(z, y, x), row, column]``."""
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
    """``[view, 3, 4]``, from ``(x, y, z, 1)`` to ``(row, column, 1)`` times a positive depth."""
    detector = geometry.detector
    poses = _poses(geometry)
    to_pixels = np.diag([*(1 / np.array(detector.pitch)), 1.0])
    to_pixels[:2, 2] = detector.center
    left = to_pixels @ np.linalg.inv(rays_to_pixels(poses))
    source = poses[:, SOURCE] + np.outer(geometry.heights, (0, 0, 1))
    return np.concatenate([left, -left @ source[..., None]], axis=2)


def maps_between(one: Geometry, other: Geometry) -> Floats:
    """``[view, 3, 3]``, from the one's ``(row, column, 1)`` to the other's, up to scale.

    Both see the same point there, at the depth of the axis. Their detectors must be flat.
    """
    aims, views = aims_of(one), len(one)
    last = np.broadcast_to([[0.0, 0, 1]], (views, 1, 3))
    points = aims.to_ray @ np.concatenate([aims.to_detector, last], axis=1) / one.magnification
    points[:, :, 2] += source_positions(one)
    return projection_matrices(other) @ np.concatenate([points[:, ::-1], last], axis=1)
