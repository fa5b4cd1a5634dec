"""Guesses from the shadow as a whole, for round things, whose opposite rays say little."""

import numpy as np

from arcbeam.fitting.axis.searching import SPAN_SCALES
from arcbeam.geometry import Geometry
from arcbeam.geometry.orbit import Floats
from arcbeam.scans.stack import Block

#: The mean shadow is mirrored about points so far apart, in pixels.
_STEP = 0.05


def mirror_axis(lines: Block, first: float, last: float) -> float:
    """The column about which a full turn's mean shadow is even. `lines` are ``[view, column]``."""
    profile, at = lines.mean(axis=0, dtype=float), np.arange(lines.shape[1])

    def unevenness(axis: float) -> float:
        away = np.arange(0.5, min(axis, at[-1] - axis))
        left, right = (np.interp(axis + way * away, at, profile) for way in (-1, 1))
        return float(np.var(left - right) + np.mean(left - right) ** 2) / (
            np.var([left, right]) + 1e-30
        )

    rough = min(np.arange(first, last, 10 * _STEP), key=unevenness)
    return float(min(rough + _STEP * np.arange(-10, 11), key=unevenness))


def centroid_path(lines: Block, geometry: Geometry, scales: Floats) -> tuple[float, float]:
    """The axis, and the one of `scales` for the angles, with which a point casts the centroid.

    That needs the whole shadow in every view.
    """
    masses = lines.sum(axis=1, dtype=float)
    path = lines @ np.arange(lines.shape[1], dtype=float) / np.where(masses > 0, masses, np.inf)
    angles = np.radians(geometry.angles_deg - geometry.angles_deg[0])
    # The tangent of a ray's angle to the central one, for each column off the axis.
    spread = 0 if geometry.is_parallel else geometry.detector.pitch[1] / geometry.distance

    def fitted(scale: float) -> tuple[float, float]:
        cos, sin, axis = np.cos(scale * angles), np.sin(scale * angles), float(path.mean())
        for _ in range(2):  # the perspective depends on the axis, but only a little
            lean = spread * (path - axis)
            terms = np.stack([np.ones_like(cos), cos + lean * sin, lean * cos - sin], axis=1)
            weights = np.linalg.lstsq(terms, path, rcond=None)[0]
            axis = float(weights[0])
        return float(np.sum((terms @ weights - path) ** 2)), axis

    scale = min(scales, key=lambda one: fitted(one)[0])
    if len(scales) > 1:
        near = scale + np.diff(SPAN_SCALES[:2]) * np.array([-0.5, 0, 0.5])
        scale = min(near, key=lambda one: fitted(one)[0])
    return fitted(scale)[1], float(scale)
