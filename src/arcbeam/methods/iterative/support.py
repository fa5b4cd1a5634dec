"""The grid that an iterative method has to solve on.

Whatever a ray passes through must be in the model, or its attenuation piles up at the rim.
"""

import numpy as np

from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.coverage import fan_sides
from arcbeam.geometry.rays import row_heights

#: The model stays within this share of the orbit's radius, clear of the source.
_WIDEST = 0.95


def support_radius(geometry: Geometry, margin: float) -> float:
    radius = geometry.source_to_axis
    return radius * min(float(np.sin(fan_sides(geometry)[1])) * margin, _WIDEST)


def crossed_heights(geometry: Geometry, radius: float) -> tuple[float, float]:
    """The range of z that the rays pass through within `radius` of the axis."""
    depths = geometry.source_to_axis + np.array([[-radius], [radius]])
    rise = row_heights(geometry)[[0, -1]] * depths / geometry.source_to_detector
    return float(geometry.heights.min() + rise.min()), float(geometry.heights.max() + rise.max())


def enclosing(grid: Grid, geometry: Geometry, radius: float) -> tuple[Grid, tuple[slice, ...]]:
    """`grid` with whole voxels added until it holds every ray, and where `grid` is in it."""
    bounds = np.array([crossed_heights(geometry, radius), (-radius, radius), (-radius, radius)])
    first, spacing = np.array(grid.origin), np.array(grid.spacing)
    before = np.ceil((first - bounds[:, 0]) / spacing - 1e-6).clip(0).astype(int)
    after = np.ceil((bounds[:, 1] - first) / spacing + 1 - grid.shape - 1e-6).clip(0).astype(int)
    if geometry.detector.shape[0] == 1 and geometry.orbit.planar:
        before[0] = after[0] = 0
    center = grid.center + (after - before) * spacing / 2
    inside = tuple(slice(b, b + n) for b, n in zip(before.tolist(), grid.shape, strict=True))
    return Grid(tuple(grid.shape + before + after), grid.spacing, tuple(center)), inside
