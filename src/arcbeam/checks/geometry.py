"""Diagnostics about a geometry alone: wrong units, swapped values and missing angles."""

from collections.abc import Iterator

import numpy as np

from arcbeam.checks.thresholds import SLIGHT
from arcbeam.diagnostics import Diagnostic, warning
from arcbeam.geometry import Geometry
from arcbeam.geometry.coverage import exact_fraction, fan_extents, is_half_fan
from arcbeam.geometry.orbit import DROPPED_STEPS, unwrap_deg
from arcbeam.geometry.sweep_stitching import stitching_of
from arcbeam.geometry.virtual_detector import axis_tilt, is_near_orbit, upright_geometry

#: No usable scan has a smaller angular range. One turn in radians, with overscan, is about 7.
_MIN_RANGE_DEG = 15
#: A larger range is taken to be in radians if it is within this fraction of a turn of n × 2π.
_WHOLE_TURN_TOLERANCE = 0.03
#: A round step is usual for a scan in degrees from this size up.
_MIN_USUAL_STEP_DEG = 0.025
#: A round step in radians is no larger than this.
_MAX_ROUND_STEP_RAD = 0.1
#: A gap between neighboring angles is reported only if it is wider than this.
_MAX_GAP_DEG = 5
#: No scanner has a larger half fan angle, but a pixel size that is given in µm causes one.
_MAX_HALF_FAN_ANGLE = np.radians(65)
#: A limited-angle scan determines less than this fraction of the field of view.
_MIN_EXACT_FRACTION = 0.1
#: It also covers less than this. Just under 180°, a narrow fan strictly determines nothing, but
#: few rays are missing.
_NEARLY_HALF_TURN_DEG = 175
#: The methods that estimate missing rays are meant for angular ranges down to about this.
_MIN_COMPLETED_RANGE_DEG = 130


def geometry_diagnostics(
    geometry: Geometry, fills_in: bool = False, kept_fraction: float = 1
) -> list[Diagnostic]:
    """Return warnings about a geometry that is probably not what its user meant.

    `fills_in` says that the method estimates the rays that were not measured. `kept_fraction` is
    the part of a scan that these views span, if the user selected some.
    """
    if not is_near_orbit(geometry):
        return []
    tilt = axis_tilt(geometry)
    if tilt:
        text = (
            f"The rotation axis is tilted by {abs(tilt):.3g}° (laminography), so the data are "
            "incomplete. No ray runs along a slice, so flat layers fade and values are too low."
        )
        return [warning("geometry.laminography", text)]
    missing_lines = list(_check_sweeps(geometry))
    geometry = upright_geometry(geometry)
    # A wrong unit would trigger the other checks too.
    input_mistakes = [*_check_angle_unit(geometry, kept_fraction), *_check_detector(geometry)]
    if input_mistakes:
        return input_mistakes
    limited_angle = list(_check_angular_range(geometry, fills_in))
    return [*_check_angle_gap(geometry), *(limited_angle or missing_lines)]


def _check_sweeps(geometry: Geometry) -> Iterator[Diagnostic]:
    """Check that sweeps which cannot be stitched still measure every line between them."""
    stitching = stitching_of(geometry)
    if stitching is None or stitching.is_complete or not stitching.upright.orbit.planar:
        return
    missing = stitching.missing_fraction(fan_extents(geometry)[int(is_half_fan(geometry))])
    if missing > SLIGHT:
        yield warning(
            "geometry.sweeps-incomplete",
            f"No sweep measures {missing:.0%} of the rays through the field of view, so an object "
            "that reaches them gets wrong values. Check the angles and offsets of the sweeps.",
        )


def is_limited_angle(geometry: Geometry) -> bool:
    """Return whether this is a limited-angle scan, which determines almost none of its field."""
    orbit = geometry.orbit
    is_short = np.degrees(orbit.span + orbit.step) < _NEARLY_HALF_TURN_DEG
    return bool(orbit.planar and is_short and exact_fraction(geometry) < _MIN_EXACT_FRACTION)


def _check_angle_unit(geometry: Geometry, kept_fraction: float) -> Iterator[Diagnostic]:
    angles = unwrap_deg(geometry.angles_deg)
    angular_range = float(np.ptp(angles))
    if len(angles) < 8 or not angular_range:
        return
    whole_range = angular_range * len(angles) / (len(angles) - 1) / kept_fraction
    turns_if_radians = whole_range / (2 * np.pi)
    off_whole_turns = abs(turns_if_radians - max(round(turns_if_radians), 1))
    is_whole_turns = off_whole_turns < _WHOLE_TURN_TOLERANCE and whole_range < 60
    step = float(np.median(np.abs(np.diff(angles))))
    if _is_usual_in_degrees(step) and not (is_whole_turns and step <= _MAX_ROUND_STEP_RAD):
        return  # These are a few views of a scan in degrees.
    is_too_short_for_helix = not geometry.orbit.planar and whole_range < 90
    if whole_range <= _MIN_RANGE_DEG or is_whole_turns or is_too_short_for_helix:
        yield warning(
            "geometry.radians",
            f"The {len(angles)} angles cover only {angular_range:.3g}°, so they look like radians. "
            "Give them in degrees, for example with numpy.degrees(angles).",
        )


def _is_usual_in_degrees(step: float) -> bool:
    """Return whether a step divides 360° or has two decimals, which a fraction of π never does."""
    if step < _MIN_USUAL_STEP_DEG:
        return False
    return any(abs(count - round(count)) < 1e-4 for count in (360 / step, 100 * step))


def _check_detector(geometry: Geometry) -> Iterator[Diagnostic]:
    detector = geometry.detector
    rows, columns = detector.shape
    row, column = detector.center
    half_fan_angle = fan_extents(geometry)[1]
    if half_fan_angle > _MAX_HALF_FAN_ANGLE and not detector.curved:
        yield warning(
            "geometry.length-unit",
            f"The fan reaches {np.degrees(half_fan_angle):.0f}° to one side, because the detector "
            f"is {columns * detector.pitch[1]:.4g} mm wide and {geometry.source_to_detector:g} mm "
            "from the source. Are the detector pixel size (`pitch`) and both distances in mm?",
        )
        return
    offset_as_given = _relative_offset(row, rows) + _relative_offset(column, columns)
    offset_if_swapped = _relative_offset(column, rows) + _relative_offset(row, columns)
    if rows > 1 and offset_as_given > 0.25 + 4 * offset_if_swapped:
        # There is no fix: after cropping or binning, these are not the values that the user gave.
        yield warning(
            "geometry.center-swapped",
            f"The center is given as row {row:g} of {rows} and column {column:g} of {columns}, "
            "which look swapped. Give `center` as (row, column).",
        )


def _relative_offset(position: float, size: int) -> float:
    """Return the distance of a pixel position from the middle, as a fraction of the size."""
    return abs(position - (size - 1) / 2) / size


def _check_angle_gap(geometry: Geometry) -> Iterator[Diagnostic]:
    orbit = geometry.orbit
    angles = unwrap_deg(geometry.angles_deg)
    steps = np.diff(angles)
    is_monotonic = (steps >= -1e-3).all() or (steps <= 1e-3).all()
    # The orbit takes a large gap for the end of the arc. Angles that are in order keep that order
    # here, so that a gap in the middle of a turn is still reported. Beyond one turn of a circle,
    # the jump is only the return to the start of another sweep.
    has_further_sweep = orbit.planar and np.ptp(angles) > 360
    if not is_monotonic or orbit.closed or has_further_sweep:
        angles = np.degrees(orbit.angles)
    gaps = np.abs(np.diff(angles))
    max_gap = max(DROPPED_STEPS * np.degrees(orbit.step), _MAX_GAP_DEG)
    if gaps.size and gaps.max() > max_gap:
        before, after = angles[np.argmax(gaps) + np.arange(2)] % 360
        yield warning(
            "geometry.angle-gap",
            f"The angles have a gap of {gaps.max():.4g}°, between {before:.4g}° and {after:.4g}°, "
            "which may cause streak artifacts. Check for missing projections, or set `method = "
            '"sart"`.',
        )


def _check_angular_range(geometry: Geometry, fills_in: bool) -> Iterator[Diagnostic]:
    if not is_limited_angle(geometry):
        return
    angular_range = np.degrees(geometry.orbit.span)
    if fills_in and angular_range >= _MIN_COMPLETED_RANGE_DEG:
        return
    if geometry.is_parallel:
        coverage = f"A parallel beam needs 180°, and {angular_range:.4g}° determines none"
    else:
        coverage = f"An arc of {angular_range:.4g}° determines only {exact_fraction(geometry):.0%}"
    if fills_in:
        remedy = "The missing rays are only estimated."
    else:
        remedy = 'With `method = "arc-completed"`, the missing rays are estimated.'
    yield warning(
        "geometry.limited-angle",
        f"This is a limited-angle scan. {coverage} of the field of view, so shapes and values will "
        f"be wrong. Check the angles. {remedy}",
    )
