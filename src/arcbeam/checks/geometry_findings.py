"""Signs in a geometry alone that it is not what its owner meant."""

from collections.abc import Iterator

import numpy as np

from arcbeam.geometry import Geometry
from arcbeam.geometry.coverage import exact_fraction, fan_sides
from arcbeam.geometry.facing import axis_tilt, ideal, is_near_orbit
from arcbeam.geometry.orbit import DROPPED_STEPS, unwrap_deg

#: Angles in radians span no more than this for one turn, with some overscan.
_TURN_IN_RADIANS = 7
#: A longer span is taken for radians if it is so near whole turns, or is too short to use.
_NEAR_TURNS, _SHORTEST_ARC_DEG = 0.03, 15
_WIDEST_GAP_DEG = 5
#: No scanner's fan is wider than this to one side, but a pitch in µm makes it so.
_WIDEST_FAN = np.radians(65)
#: An arc is too short if it determines less than this share of the field, and is under so many
#: degrees. Just under 180°, a narrow fan determines nothing by the letter, yet lacks few lines.
_LITTLE, _NEARLY_HALF_TURN_DEG = 0.1, 175
#: Methods that fill in what is missing are meant for such arcs, down to about this.
_LEAST_FILLED_DEG = 130


def geometry_findings(geometry: Geometry, fills_in: bool = False) -> list[str]:
    """`fills_in` is for a method that estimates the lines that were not measured."""
    if not is_near_orbit(geometry):
        return []
    if tilt := axis_tilt(geometry):
        return [
            f"With the axis tilted {abs(tilt):.3g}°, the scan is incomplete: no ray runs along a "
            "slice, so flat layers fade and values are low."
        ]
    geometry = ideal(geometry)
    # A wrong unit would set off the others too.
    return [*_radians(geometry), *_detector(geometry)] or [
        *_gap(geometry),
        *_short_arc(geometry, fills_in),
    ]


def _radians(geometry: Geometry) -> Iterator[str]:
    angles = unwrap_deg(geometry.angles_deg)
    if len(angles) < 8 or not (span := float(np.ptp(angles))):
        return
    turns = span * len(angles) / (len(angles) - 1) / (2 * np.pi)
    whole_turns = abs(turns - round(turns)) < _NEAR_TURNS and span < 60
    never_round = not geometry.orbit.planar and span < 90  # no helix is so short
    if span <= max(_TURN_IN_RADIANS, _SHORTEST_ARC_DEG) or whole_turns or never_round:
        yield (
            f"The {len(angles)} angles span only {span:.3g}°, so they look like radians. Give "
            "degrees: numpy.degrees(angles)."
        )


def _detector(geometry: Geometry) -> Iterator[str]:
    detector = geometry.detector
    (rows, columns), (row, column) = detector.shape, detector.center
    if (fan := fan_sides(geometry)[1]) > _WIDEST_FAN and not detector.curved:
        yield (
            f"The fan reaches {np.degrees(fan):.0f}° to one side: the detector is "
            f"{columns * detector.pitch[1]:.4g} mm wide at {geometry.source_to_detector:g} mm. "
            "Are the pitch and both distances in mm?"
        )
    elif rows > 1 and _off_middle(row, rows) + _off_middle(column, columns) > 0.25 + 4 * (
        _off_middle(column, rows) + _off_middle(row, columns)
    ):
        yield (
            f"The center is given as row {row:g} of {rows} and column {column:g} of {columns}, "
            "which look swapped. Give center as (row, column)."
        )


def _off_middle(position: float, size: int) -> float:
    return abs(position - (size - 1) / 2) / size


def _gap(geometry: Geometry) -> Iterator[str]:
    angles, orbit = unwrap_deg(geometry.angles_deg), geometry.orbit
    steps = np.diff(angles)
    in_order = (steps >= -1e-3).all() or (steps <= 1e-3).all()
    # A gap in the midst of a turn is reported even though the arc is then taken to end there.
    if not in_order or orbit.closed:
        angles = np.degrees(orbit.angles)
    gaps = np.abs(np.diff(angles))
    if gaps.size and gaps.max() > max(DROPPED_STEPS * np.degrees(orbit.step), _WIDEST_GAP_DEG):
        before, after = angles[np.argmax(gaps) + np.arange(2)] % 360
        yield (
            f"There is a gap of {gaps.max():.4g}° inside the arc, between {before:.4g}° and "
            f"{after:.4g}°, which may show as streaks. Check for missing views, or use 'sart'."
        )


def determines_little(geometry: Geometry) -> bool:
    orbit = geometry.orbit
    short = np.degrees(orbit.span + orbit.step) < _NEARLY_HALF_TURN_DEG
    return bool(orbit.planar and short and exact_fraction(geometry) < _LITTLE)


def _short_arc(geometry: Geometry, fills_in: bool) -> Iterator[str]:
    span = np.degrees(geometry.orbit.span)
    if not determines_little(geometry) or (fills_in and span >= _LEAST_FILLED_DEG):
        return
    remedy = "The rest is a guess." if fills_in else "'arc-completed' estimates the rest."
    if geometry.is_parallel:
        yield (
            f"A parallel beam needs 180°, and {span:.4g}° determines none of the field of view, "
            f"so shapes and values will be wrong. Check the angles. {remedy}"
        )
        return
    yield (
        f"An arc of {span:.4g}° determines only {exact_fraction(geometry):.0%} of the field of "
        f"view, so shapes and values will be wrong. Check the angles. {remedy}"
    )
