"""Validation of the grid and the helical pitch, for orbits that leave their plane."""

import numpy as np

from arcbeam.diagnostics import Diagnostic, warning
from arcbeam.errors import ArcbeamError
from arcbeam.geometry.coverage import field_radius
from arcbeam.geometry.helical_turns import covered_heights, has_whole_turn
from arcbeam.methods.base.algorithm import Algorithm


def half_height(algorithm: Algorithm) -> float:
    """Return how far the detector reaches above or below the source, whichever is less, in mm."""
    detector = algorithm.geometry.detector
    return min(-detector.w[0], detector.w[-1]) + detector.pitch[0] / 2


def require_slices_within(algorithm: Algorithm, low: float, high: float, slack: float) -> None:
    """Raise unless the grid's slices lie from `low` to `high`, give or take `slack` mm."""
    z = algorithm.grid.z
    if z[0] < low - slack or z[-1] > high + slack:
        raise ArcbeamError(
            f"The orbit does not cover these slices: the grid runs from z = {z[0]:.4g} to "
            f"{z[-1]:.4g} mm, and {algorithm.method!r} has projections for {low:.4g} to "
            f"{high:.4g} mm. "
            "Shorten or move the grid, or leave it out to get the covered range. 'sart' "
            "approximates the rest."
        )


def check_centered_turns(algorithm: Algorithm) -> list[Diagnostic]:
    """Check the orbit for a method that reconstructs each slice from the turn centered on it."""
    orbit = algorithm.orbit
    geometry = algorithm.geometry
    if not has_whole_turn(orbit):
        raise ArcbeamError(
            f"{algorithm.method!r} needs a whole turn of an orbit that leaves its plane, but the "
            f"projections span {np.degrees(orbit.span):.4g}°. Use more of them, or 'sart'."
        )
    covered = covered_heights(orbit)
    if covered is not None:
        feed = float(np.ptp(orbit.heights)) * 2 * np.pi / orbit.span
        require_slices_within(
            algorithm, *covered, slack=max(algorithm.grid.spacing[0] / 2, feed / 10)
        )
    elif orbit.feed is not None:
        middle = float(orbit.heights.mean())
        feed = abs(orbit.feed)
        reach = half_height(algorithm) / geometry.magnification
        require_slices_within(algorithm, middle - reach, middle + reach, algorithm.grid.spacing[0])
    else:
        return []
    largest_feed = 2 * half_height(algorithm) / geometry.magnification
    if feed > 2 * largest_feed:
        raise ArcbeamError(
            f"The pitch is too large for the detector: at a feed of {feed:.4g} mm per turn a "
            f"slice leaves its rows. {algorithm.method!r} needs a feed under "
            f"{largest_feed:.4g} mm. Only 'sart' can use such a scan."
        )
    safe_feed = largest_feed * (
        1 - min(field_radius(geometry), algorithm.grid.radius) / geometry.source_to_axis
    )
    if feed > largest_feed:
        text = (
            f"The pitch is too large for the detector: with a feed of {feed:.4g} mm per turn, "
            f"{algorithm.method!r} repeats edge rows for missing rays. It avoids that under "
            f"{safe_feed:.4g} mm. 'katsevich' needs about half as many rows."
        )
        return [warning("method.helical-pitch", text)]
    return []
