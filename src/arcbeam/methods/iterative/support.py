"""The grid that an iterative method has to solve on.

Whatever a ray passes through must be in the model, or its attenuation piles up at the rim.
"""

import numpy as np

from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.coverage import default_grid, fan_sides
from arcbeam.geometry.rays import (
    row_heights,
    source_paths,
)

#: The model stays within this share of the orbit's radius, clear of the source.
_WIDEST = 0.95


def support_radius(geometry: Geometry, margin: float) -> float:
    radius = geometry.radius
    return radius * min(float(np.sin(fan_sides(geometry)[1])) * margin, _WIDEST)


def crossed_heights(geometry: Geometry, radius: float) -> tuple[float, float]:
    """The range of z that the rays pass through within `radius` of the axis."""
    depths = geometry.radius + np.array([[-radius], [radius]])
    rise = row_heights(geometry)[[0, -1]] * depths / geometry.distance
    heights = source_paths(geometry)[1]
    return float(heights.min() + rise.min()), float(heights.max() + rise.max())


def enclosing(grid: Grid, geometry: Geometry, radius: float) -> tuple[Grid, tuple[slice, ...]]:
    """`grid` with whole voxels added until it holds every ray, and where `grid` is in it."""
    bounds = np.array([crossed_heights(geometry, radius), (-radius, radius), (-radius, radius)])
    is_flat = geometry.detector.shape[0] == 1 and geometry.orbit.planar
    return _grown(grid, bounds, is_flat)


def enclosing_field(grid: Grid, geometry: Geometry) -> tuple[Grid, tuple[slice, ...]]:
    """For poses whose rays have no bound in common: only as far as the default grid reaches."""
    field = default_grid(geometry)
    bounds = np.array([axis[[0, -1]] for axis in (field.z, field.y, field.x)])
    return _grown(grid, bounds, is_flat=False)


def _grown(grid: Grid, bounds: np.ndarray, is_flat: bool) -> tuple[Grid, tuple[slice, ...]]:
    first, spacing = np.array(grid.origin), np.array(grid.spacing)
    before = np.ceil((first - bounds[:, 0]) / spacing - 1e-6).clip(0).astype(int)
    after = np.ceil((bounds[:, 1] - first) / spacing + 1 - grid.shape - 1e-6).clip(0).astype(int)
    if is_flat:
        before[0] = after[0] = 0
    center = grid.center + (after - before) * spacing / 2
    inside = tuple(slice(b, b + n) for b, n in zip(before.tolist(), grid.shape, strict=True))
    return Grid(tuple(grid.shape + before + after), grid.spacing, tuple(center)), inside
