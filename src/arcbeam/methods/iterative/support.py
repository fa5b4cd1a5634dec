"""The support of an iterative reconstruction: the grid that it has to solve on.

Everything that a ray passes through must be in the grid. Otherwise its attenuation piles up at the
grid's edge.
"""

import numpy as np

from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.coverage import default_grid, fan_extents
from arcbeam.geometry.rays import (
    row_heights,
    source_paths,
)

#: The support stays within this fraction of the orbit's radius, clear of the source.
_WIDEST = 0.95


def support_radius(geometry: Geometry, margin: float) -> float:
    """Return the radius in mm that the fan's wider side covers, times `margin`."""
    radius = geometry.radius
    return radius * min(float(np.sin(fan_extents(geometry)[1])) * margin, _WIDEST)


def crossed_heights(geometry: Geometry, radius: float) -> tuple[float, float]:
    """Return the range of z that the rays pass through within `radius` of the rotation axis."""
    depths = geometry.radius + np.array([[-radius], [radius]])
    rise = row_heights(geometry)[[0, -1]] * depths / geometry.distance
    heights = source_paths(geometry)[1]
    return float(heights.min() + rise.min()), float(heights.max() + rise.max())


def enclosing(grid: Grid, geometry: Geometry, radius: float) -> tuple[Grid, tuple[slice, ...]]:
    """Return `grid` extended by whole voxels to hold every ray, and where `grid` is in that."""
    bounds = np.array([crossed_heights(geometry, radius), (-radius, radius), (-radius, radius)])
    is_flat = geometry.detector.shape[0] == 1 and geometry.orbit.planar
    return _grown(grid, bounds, is_flat)


def enclosing_field(grid: Grid, geometry: Geometry) -> tuple[Grid, tuple[slice, ...]]:
    """Do as `enclosing` does, but only out to the default grid. Arbitrary rays have no bound."""
    field = default_grid(geometry)
    bounds = np.array([axis[[0, -1]] for axis in (field.z, field.y, field.x)])
    return _grown(grid, bounds, is_flat=False)


def _grown(grid: Grid, bounds: np.ndarray, is_flat: bool) -> tuple[Grid, tuple[slice, ...]]:
    first = np.array(grid.origin)
    spacing = np.array(grid.spacing)
    before = np.ceil((first - bounds[:, 0]) / spacing - 1e-6).clip(0).astype(int)
    after = np.ceil((bounds[:, 1] - first) / spacing + 1 - grid.shape - 1e-6).clip(0).astype(int)
    if is_flat:
        before[0] = after[0] = 0
    center = grid.center + (after - before) * spacing / 2
    inside = tuple(slice(b, b + n) for b, n in zip(before.tolist(), grid.shape, strict=True))
    return Grid(tuple(grid.shape + before + after), grid.spacing, tuple(center)), inside
