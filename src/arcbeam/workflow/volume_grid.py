"""The grid that the settings describe, and the settings that describe a grid."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.coverage import default_grid
from arcbeam.geometry.rotations import axes_of
from arcbeam.settings.keys import Settings


def field_of(parts: Sequence[tuple[Geometry, float]]) -> Grid:
    """Return the first part's default grid, with more slices for the others at their heights."""
    grids = [default_grid(geometry) for geometry, _ in parts]
    first = grids[0]
    if len(parts) == 1:
        return first
    ends = np.array([grid.z[[0, -1]] + z for grid, (_, z) in zip(grids, parts, strict=True)])
    step = first.spacing[0]
    low, high = np.rint((np.array([ends.min(), ends.max()]) - first.origin[0]) / step)
    center = (first.origin[0] + step * (low + high) / 2, *first.center[1:])
    return Grid((int(high - low) + 1, *first.shape[1:]), first.spacing, center)


def grid_from(settings: Settings, field: Grid) -> Grid:
    """Return the stated grid. What the settings leave open is chosen to cover `field`."""
    spacing = np.array(field.spacing)
    if settings.voxel_size is not None:
        spacing[:] = settings.voxel_size
    elif settings.grid_shape is not None:
        spacing *= field.shape[2] / max(settings.grid_shape[1:])

    rotation = settings.grid_rotation_deg or (0, 0, 0)
    axes = axes_of(rotation)
    sides = np.multiply(field.shape, field.spacing)
    if any(rotation):  # The field of view is a cylinder.
        sides = np.abs(axes[:, 0]) * sides[0] + np.linalg.norm(axes[:, 1:] * sides[1:], axis=1)
    covering = np.maximum(np.rint(sides / spacing), 1)
    if field.shape[0] == 1:
        covering[0] = 1
    shape = settings.grid_shape or tuple(covering)
    center = axes @ (settings.grid_center or field.center)
    return Grid(shape, tuple(spacing), center.tolist(), rotation)


def center_in_scanner(grid: Grid) -> tuple[float, ...]:
    """Return the value of `grid_center`. It stays the same when the grid is rotated."""
    return tuple((grid.center @ grid.axes).tolist())


def box_keys(grid: Grid) -> dict[str, Any]:
    """Return the keys that give these voxels, if the rotation stays as it is."""
    center = center_in_scanner(grid)
    return {"grid_shape": grid.shape, "voxel_size": grid.spacing, "grid_center": center}
