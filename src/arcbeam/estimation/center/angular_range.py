"""The angular range of a scan whose angles were assumed, and what is known about it.

Assumed angles cover 360°. A candidate for the true range is a *scale*, which multiplies them. A
negative scale also reverses the direction of rotation.
"""

from dataclasses import replace

from arcbeam.geometry import Geometry


def with_angles_scaled(geometry: Geometry, scale: float) -> Geometry:
    """Return the geometry with its angles multiplied by `scale`, keeping the first angle."""
    angles = geometry.angles_deg
    return replace(geometry, angles_deg=angles[0] + (angles - angles[0]) * scale)


def usual_range_deg(geometry: Geometry) -> int:
    """Return the angular range that most scanners of this kind use."""
    return 180 if geometry.is_parallel else 360


def nearest_usual_range_deg(geometry: Geometry, range_deg: float) -> int:
    """Return the multiple of the usual angular range that is nearest to `range_deg`."""
    usual = usual_range_deg(geometry)
    return usual * round(range_deg / usual)
