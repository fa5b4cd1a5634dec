"""Checks for orbits that leave their plane."""

import numpy as np

from arcbeam.diagnostics import Diagnostic, warning
from arcbeam.errors import ArcbeamError
from arcbeam.geometry.coverage import field_radius
from arcbeam.geometry.turns import covered_heights, has_whole_turn
from arcbeam.methods.base.algorithm import Algorithm


def half_height(plan: Algorithm) -> float:
    """How far the detector reaches on its shorter side of the source's height, in mm."""
    detector = plan.geometry.detector
    return min(-detector.w[0], detector.w[-1]) + detector.pitch[0] / 2


def require_slices_within(plan: Algorithm, low: float, high: float, slack: float) -> None:
    z = plan.grid.z
    if z[0] < low - slack or z[-1] > high + slack:
        raise ArcbeamError(
            f"The orbit does not cover these slices: the grid runs from z = {z[0]:.4g} to "
            f"{z[-1]:.4g} mm, and {plan.method!r} has views for {low:.4g} to {high:.4g} mm. "
            "Shorten or move the grid, or leave it out to get the covered range. 'sart' makes "
            "what it can of the rest."
        )


def check_centred_turns(plan: Algorithm) -> list[Diagnostic]:
    """For a method that makes each slice from the turn centred on it."""
    orbit, geometry = plan.orbit, plan.geometry
    if not has_whole_turn(orbit):
        raise ArcbeamError(
            f"{plan.method!r} needs a whole turn of an orbit that leaves its plane, but the "
            f"views span {np.degrees(orbit.span):.4g}°. Use more views, or 'sart'."
        )
    if (covered := covered_heights(orbit)) is not None:
        feed = float(np.ptp(orbit.heights)) * 2 * np.pi / orbit.span
        require_slices_within(plan, *covered, slack=max(plan.grid.spacing[0] / 2, feed / 10))
    elif orbit.feed is not None:
        middle, feed = float(orbit.heights.mean()), abs(orbit.feed)
        reach = half_height(plan) / geometry.magnification
        require_slices_within(plan, middle - reach, middle + reach, plan.grid.spacing[0])
    else:
        return []
    largest = 2 * half_height(plan) / geometry.magnification
    if feed > 2 * largest:
        raise ArcbeamError(
            f"The pitch is too large for the detector: at a feed of {feed:.4g} mm per turn a "
            f"slice leaves its rows. {plan.method!r} needs a feed under {largest:.4g} mm. Only "
            "'sart' can use such a scan."
        )
    inner = largest * (1 - min(field_radius(geometry), plan.grid.radius) / geometry.source_to_axis)
    if feed > largest:
        text = (
            f"The pitch is too large for the detector: with a feed of {feed:.4g} mm per turn, "
            f"{plan.method!r} repeats edge rows for rays it lacks, which it avoids under "
            f"{inner:.4g} mm. 'katsevich' needs about half as many rows."
        )
        return [warning("method.helical-pitch", text)]
    return []
