"""The ray of every detector pixel, in whatever pose."""

import numpy as np

from arcbeam.geometry.acquisition import Geometry
from arcbeam.geometry.orbit import Floats
from arcbeam.geometry.poses import SOURCE, rays_to_pixels, turned


def _pose(geometry: Geometry, view: int) -> Floats:
    angle = np.radians(geometry.angles_deg[view : view + 1])
    return turned(geometry.local_poses[view : view + 1], angle)


def source_position(geometry: Geometry, view: int) -> Floats:
    """The source as ``(z, y, x)`` in mm."""
    x, y, z = _pose(geometry, view)[0, SOURCE]
    return np.array([z + geometry.heights[view], y, x])


def source_paths(geometry: Geometry) -> tuple[Floats, Floats]:
    """In each view of an upright geometry, the source's distance from the axis and its height."""
    wander = np.zeros((len(geometry), 2)) if geometry.wander is None else geometry.wander
    return geometry.radius + wander[:, 0], geometry.heights + wander[:, 1]


def row_heights(geometry: Geometry) -> Floats:
    """Each row's height above the source in mm. A fan beam's one row is level with it."""
    detector = geometry.detector
    return detector.w if detector.shape[0] > 1 else np.zeros(1)


def ray_directions(geometry: Geometry, view: int, rows: slice = slice(None)) -> Floats:
    """Unit vectors from the source to the pixels, as ``[(z, y, x), row, column]``."""
    detector = geometry.detector
    if detector.curved:
        rays = _to_a_cylinder(geometry, view, rows)
    else:
        up, across, ahead = rays_to_pixels(_pose(geometry, view))[0, ::-1].T[..., None, None]
        rays = up * detector.w[rows, None] + (across * detector.u + ahead)
    return rays / np.sqrt((rays * rays).sum(axis=0))


def _to_a_cylinder(geometry: Geometry, view: int, rows: slice) -> Floats:
    detector, distance = geometry.detector, geometry.distance
    shift = np.zeros(2) if geometry.center_shifts is None else geometry.center_shifts[view]
    up = detector.w[rows, None] - shift[0] * detector.pitch[0]
    across = detector.u[None, :] - shift[1] * detector.pitch[1]
    tilt = np.radians(detector.tilt_deg)
    gamma = (across * np.cos(tilt) - up * np.sin(tilt)) / distance
    w = across * np.sin(tilt) + up * np.cos(tilt)
    heading = np.radians(geometry.angles_deg[view]) - gamma
    return np.stack([w, -distance * np.sin(heading), -distance * np.cos(heading)])


def projection_matrices(geometry: Geometry) -> Floats:
    """``[view, 3, 4]``, from ``(x, y, z, 1)`` to ``(row, column, 1)`` times a positive depth."""
    detector = geometry.detector
    poses = turned(geometry.local_poses, np.radians(geometry.angles_deg))
    to_pixels = np.diag([*(1 / np.array(detector.pitch)), 1.0])
    to_pixels[:2, 2] = detector.center
    left = to_pixels @ np.linalg.inv(rays_to_pixels(poses))
    source = poses[:, SOURCE] + np.outer(geometry.heights, (0, 0, 1))
    return np.concatenate([left, -left @ source[..., None]], axis=2)
