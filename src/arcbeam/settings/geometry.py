"""A geometry as the keys that give it back."""

from typing import Any

import numpy as np

from arcbeam.geometry import Geometry
from arcbeam.geometry.paths import pixel_sizes
from arcbeam.geometry.vectors import are_directions
from arcbeam.settings.keys import DISTANCE_KEYS, Settings


def angle_settings(angles: np.ndarray) -> dict[str, Any]:
    """A start and a step where those say it all, and else the list."""
    step = float(f"{(angles[-1] - angles[0]) / max(len(angles) - 1, 1):.14g}")
    if step and np.abs(angles - angles[0] - step * np.arange(len(angles))).max() < 1e-9:
        return {"start_deg": float(angles[0]), "step_deg": step}
    return {"angles_deg": angles}


def settings_of(geometry: Geometry) -> Settings:
    """The keys that give this geometry back."""
    if geometry.poses is not None or geometry.wander is not None:
        vectors = geometry.to_vectors()
        needs_saying = geometry.is_parallel or are_directions(vectors, geometry.shape[2])
        return Settings().updated(
            vectors=vectors, parallel=geometry.is_parallel if needs_saying else None
        )
    detector, heights, moves = geometry.detector, geometry.heights, geometry.sample_shifts
    values = angle_settings(geometry.angles_deg)
    middle, feed = float(heights.min() + heights.max()) / 2, geometry.orbit.feed
    if geometry.orbit.planar:
        values["center_z"] = middle or None
    elif feed and np.abs(geometry.with_helix(feed, middle).heights - heights).max() < 1e-9:
        values |= {"feed_per_turn": float(f"{feed:.12g}"), "center_z": round(middle, 12)}
    else:
        values["source_z"] = heights
    if geometry.is_parallel:
        values["parallel"] = True
    else:
        values |= {name: getattr(geometry, name) for name in DISTANCE_KEYS}
    return Settings().updated(
        pitch=detector.pitch,
        center=detector.center,
        tilt_deg=detector.tilt_deg or None,
        slant_deg=detector.slant_deg or None,
        nod_deg=detector.nod_deg or None,
        source_offset=geometry.source_offset or None,
        stage_offset=geometry.stage_offset or None,
        axis_tilt_deg=geometry.axis_tilt_deg or None,
        curved=detector.curved or None,
        center_shifts=geometry.center_shifts,
        motion_path=None if moves is None else moves / pixel_sizes(geometry),
        **values,
    )
