"""The heights that a scan sees in all its projections, for stitching it to others."""

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.geometry.acquisition import Geometry
from arcbeam.geometry.coverage import field_radius, nominal
from arcbeam.geometry.frames import frame_if_far_from_z
from arcbeam.geometry.helical_turns import covered_heights
from arcbeam.geometry.masks import heights_on_rows
from arcbeam.geometry.orbit import Floats
from arcbeam.geometry.virtual_detector import axis_tilt, is_near_orbit


def require_stackable(geometry: Geometry, name: str) -> None:
    if geometry.shape[1] == 1:
        raise ArcbeamError(f"{name} has one detector row, so it cannot overlap with other parts.")
    if frame_if_far_from_z(geometry) or axis_tilt(geometry) or not is_near_orbit(geometry):
        raise ArcbeamError(
            f"{name} is no circle or helix about an upright rotation axis, so it cannot be "
            "stitched. Reconstruct each part by itself."
        )


def seen_heights(geometry: Geometry, y: Floats, x: Floats) -> tuple[Floats, Floats]:
    """Return the lowest and the highest z that is fully seen at each position.

    Outside the field of view, the lowest is infinite.
    """
    upright = nominal(geometry)
    covered = covered_heights(upright.orbit)
    radii = np.hypot(y, x)
    low, high = covered or heights_on_rows(upright, y, x)
    return np.where(radii <= field_radius(geometry), low, np.inf), high + 0 * radii


def seen_range(geometry: Geometry, radius: float = 0) -> tuple[float, float]:
    """Return the heights that are fully seen all around a circle about the rotation axis."""
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    low, high = seen_heights(geometry, radius * np.sin(angles), radius * np.cos(angles))
    return float(low.max()), float(high.min())


def outermost_heights(geometry: Geometry) -> tuple[float, float]:
    """Return the lowest and the highest z at which any point is fully seen."""
    across = np.linspace(-1, 1, 33) * field_radius(geometry)
    low, high = seen_heights(geometry, across[:, None], across)
    return float(low.min()), float(high[np.isfinite(low)].max())
