"""The ray of every detector pixel, with tilt and per-view shifts."""

import numpy as np

from arcbeam.geometry.acquisition import Geometry
from arcbeam.geometry.orbit import Floats


def source_position(geometry: Geometry, view: int) -> Floats:
    """The source as ``(z, y, x)`` in mm."""
    angle, radius = np.radians(geometry.angles_deg[view]), geometry.source_to_axis
    return np.array([geometry.heights[view], radius * np.sin(angle), radius * np.cos(angle)])


def row_heights(geometry: Geometry) -> Floats:
    """Each row's height above the source in mm. A fan beam's one row is level with it."""
    detector = geometry.detector
    return detector.w if detector.shape[0] > 1 else np.zeros(1)


def ray_directions(geometry: Geometry, view: int, rows: slice = slice(None)) -> Floats:
    """Unit vectors from the source to the pixels, as ``[(z, y, x), row, column]``."""
    detector, distance = geometry.detector, geometry.source_to_detector
    shift = np.zeros(2) if geometry.center_shifts is None else geometry.center_shifts[view]
    up = detector.w[rows, None] - shift[0] * detector.pitch[0]
    across = detector.u[None, :] - shift[1] * detector.pitch[1]
    tilt = np.radians(detector.tilt_deg)
    u = across * np.cos(tilt) - up * np.sin(tilt)
    w = across * np.sin(tilt) + up * np.cos(tilt)
    depth = np.full_like(u, distance)
    if detector.curved:
        u, depth = distance * np.sin(u / distance), distance * np.cos(u / distance)
    angle = np.radians(geometry.angles_deg[view])
    cos, sin = np.cos(angle), np.sin(angle)
    rays = np.stack([w, u * cos - depth * sin, -u * sin - depth * cos])
    return rays / np.sqrt(u * u + w * w + depth * depth)
