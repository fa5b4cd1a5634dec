"""From a geometry to the keys of scan.toml that describe it."""

from typing import Any

import numpy as np

from arcbeam.geometry import Geometry
from arcbeam.geometry.motion import motion_path_of
from arcbeam.geometry.vectors import are_directions
from arcbeam.settings.keys import DISTANCE_KEYS, Settings

#: Angles in degrees, or heights in mm, that differ by less than this are equal.
_ROUNDING = 1e-9


def angle_settings(angles: np.ndarray) -> dict[str, Any]:
    """Return a start and a step if the angles are evenly spaced, and otherwise their list."""
    step = float(f"{(angles[-1] - angles[0]) / max(len(angles) - 1, 1):.14g}")
    evenly_spaced = angles[0] + step * np.arange(len(angles))
    if step and np.abs(angles - evenly_spaced).max() < _ROUNDING:
        return {"start_deg": float(angles[0]), "step_deg": step}
    return {"angles_deg": angles}


def settings_of(geometry: Geometry) -> Settings:
    """Return the settings that give this geometry back."""
    if geometry.poses is not None or geometry.wander is not None:
        keys = _vector_settings(geometry)
    else:
        keys = _scanner_settings(geometry) | _height_settings(geometry)
        keys |= angle_settings(geometry.angles_deg)
    return Settings().updated(**keys, motion_path=motion_path_of(geometry))


def _vector_settings(geometry: Geometry) -> dict[str, Any]:
    vectors = geometry.without_motion.to_vectors()
    # Short vectors would be read as the directions of a parallel beam, unless that is denied.
    is_ambiguous = are_directions(vectors, geometry.shape[2])
    if geometry.is_parallel or is_ambiguous:
        return {"vectors": vectors, "parallel": geometry.is_parallel}
    return {"vectors": vectors}


def _scanner_settings(geometry: Geometry) -> dict[str, Any]:
    detector = geometry.detector
    keys = {
        "pitch": detector.pitch,
        "center": detector.center,
        "tilt_deg": detector.tilt_deg or None,
        "slant_deg": detector.slant_deg or None,
        "nod_deg": detector.nod_deg or None,
        "source_offset": geometry.source_offset or None,
        "stage_offset": geometry.stage_offset or None,
        "axis_tilt_deg": geometry.axis_tilt_deg or None,
        "curved": detector.curved or None,
        "center_shifts": geometry.center_shifts,
    }
    if geometry.is_parallel:
        return keys | {"parallel": True}
    return keys | {name: getattr(geometry, name) for name in DISTANCE_KEYS}


def _height_settings(geometry: Geometry) -> dict[str, Any]:
    """Return the height of a circle, or the feed of a helix, or else the list of heights."""
    heights = geometry.heights
    middle = float(heights.min() + heights.max()) / 2
    if geometry.orbit.planar:
        return {"center_z": middle or None}
    feed = geometry.orbit.feed
    if feed and np.abs(geometry.with_helix(feed, middle).heights - heights).max() < _ROUNDING:
        return {"feed_per_turn": float(f"{feed:.12g}"), "center_z": round(middle, 12)}
    return {"source_z": heights}
