"""A geometry as the keys that give it back."""

from typing import Any

import numpy as np

from arcbeam.geometry import Geometry
from arcbeam.settings.keys import Settings


def angle_settings(angles: np.ndarray) -> dict[str, Any]:
    """A start and a step where those say it all, and else the list."""
    step = float(f"{(angles[-1] - angles[0]) / max(len(angles) - 1, 1):.14g}")
    if step and np.abs(angles - angles[0] - step * np.arange(len(angles))).max() < 1e-9:
        return {"start_deg": float(angles[0]), "step_deg": step}
    return {"angles_deg": angles}


def settings_of(geometry: Geometry) -> Settings:
    """The keys that give this geometry back."""
    detector, heights = geometry.detector, geometry.heights
    values = angle_settings(geometry.angles_deg)
    middle, feed = float(heights.min() + heights.max()) / 2, geometry.orbit.feed
    if geometry.orbit.planar:
        values["center_z"] = middle or None
    elif feed and np.abs(geometry.with_helix(feed, middle).heights - heights).max() < 1e-9:
        values |= {"feed_per_turn": float(f"{feed:.12g}"), "center_z": round(middle, 12)}
    else:
        values["source_z"] = heights
    return Settings().updated(
        source_to_axis=geometry.source_to_axis,
        source_to_detector=geometry.source_to_detector,
        pitch=detector.pitch,
        center=detector.center,
        tilt_deg=detector.tilt_deg or None,
        curved=detector.curved or None,
        center_shifts=geometry.center_shifts,
        **values,
    )
