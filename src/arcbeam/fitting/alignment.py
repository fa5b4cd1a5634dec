"""Find the rotation axis from the data.

Every line in the source's plane that is measured twice gives the same value both times, if the
centre, the tilt, the span and the direction of rotation are right. That makes a quick first guess,
and its rivals are then held against all the data.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from arcbeam.errors import ArcbeamError, warn
from arcbeam.fitting.axis.bands import with_axis
from arcbeam.fitting.axis.finder import Finder
from arcbeam.fitting.axis.searching import MOST_TILT_DEG
from arcbeam.fitting.axis.subject import LEAST_ROWS_FOR_TILT, Subject
from arcbeam.geometry import Geometry
from arcbeam.geometry.coverage import fan_sides
from arcbeam.geometry.facing import axis_tilt, facing, is_near_orbit
from arcbeam.runtime.interrupt import Progress, silent
from arcbeam.scans.scan import Scan
from arcbeam.scans.upright import upright

#: An arc may fall short of 180° by this much. The axis is then extrapolated across the gap.
_WIDEST_GAP = np.radians(10)
_STAGE = "Finding the axis"


class _Found(NamedTuple):
    center: tuple[float, float]
    tilt_deg: float
    reverse: bool
    direction_confidence: float
    mismatch: float


class Alignment(_Found):
    """What `find_alignment` found.

    Parameters
    ----------
    center
        ``(row, column)`` in pixels, for `Detector.center`. The row is the one that was given.
    tilt_deg
        In degrees, for `Detector.tilt_deg`.
    reverse
        Whether the data clearly fit the opposite direction of rotation better.
    direction_confidence
        The other direction's mismatch over this one's. It is 1 if the data cannot tell.
    mismatch
        0 where opposite rays agree, and 1 where they are unrelated.

    Attributes
    ----------
    step_deg
        The size of the angle between views, if it was assumed and the data tell it. Else None.
    doubt
        Why the axis may be wrong, as a sentence. It is empty if the best fit is distinct.
    """

    step_deg: float | None = None
    doubt: str = ""
    _span_words: str = ""

    def in_words(self) -> str:
        """The findings, and any doubt about them, as sentences."""
        direction = "The direction of rotation is right."
        if self.reverse:
            direction = "The direction of rotation fits better reversed."
        elif self.direction_confidence < 1.05:
            direction = "The data do not tell the direction of rotation."
        axis = f"The axis is at column {self.center[1]:.2f}, tilted {self.tilt_deg:.2f}°."
        return " ".join(filter(None, (axis, self._span_words, direction, self.doubt)))

    def moved(self, rows: float, columns: float) -> "Alignment":
        """On a detector that starts so much earlier. Not a stable interface."""
        other = Alignment((self.center[0] + rows, self.center[1] + columns), *self[1:])
        vars(other).update(vars(self))
        return other


def align(scan: Scan, *, tilt: bool = True) -> Scan:
    """The scan with the centre, tilt, direction and any span that `find_alignment` finds.

    It warns if the axis is in doubt.

    Parameters
    ----------
    scan
        Line integrals over about 180° or more of a circle.
    tilt
        Whether to search for the tilt too.

    Returns
    -------
    Scan
    """
    found = find_alignment(scan, tilt=tilt)
    if found.doubt:
        warn(found.in_words())
    geometry = with_axis(scan, found.center[1], found.tilt_deg).geometry
    angles = geometry.angles_deg
    if found.step_deg is not None:
        angles = angles[0] + (angles - angles[0]) * found.step_deg / np.degrees(geometry.orbit.step)
        geometry = replace(geometry, angles_assumed=False)
    return Scan(scan.stack, replace(geometry, angles_deg=-angles if found.reverse else angles))


def find_alignment(scan: Scan, *, tilt: bool = True, progress: Progress = silent) -> Alignment:
    """Estimate the axis from line integrals over about 180° or more of a circle.

    Where the angles were assumed, it finds their span too.

    Parameters
    ----------
    scan
        Line integrals, with the two distances and the pitch right.
    tilt
        Whether to search for the tilt, within ±5°. If not, or with few rows, the given one is kept.
    progress
        Called with a stage's name and the share of it that is done. It may raise to cancel.

    Returns
    -------
    Alignment
    """
    geometry = scan.geometry
    geometry.require_known()
    if not geometry.orbit.planar:
        raise ArcbeamError("The axis can be found on a circular scan only. Set the center by eye.")
    if geometry.is_posed:
        return _find_posed(scan, tilt, progress)
    lag = _lag(geometry)
    if len(scan) < 8 or geometry.shape[2] < 16:
        raise ArcbeamError("Finding the axis takes 8 views and 16 columns. Set the center by eye.")
    subject = Subject(scan.afresh(), progress)
    tilt = tilt and geometry.shape[1] >= LEAST_ROWS_FOR_TILT
    finder = Finder(subject, geometry, tilt, lag)
    steps = (finder.search, finder.refine, finder.finish, finder.hear_outlines)
    for done, step in enumerate(steps):
        progress(_STAGE, done / len(steps))
        step()
    progress(_STAGE, 1)
    return _result(finder)


def _find_posed(scan: Scan, tilt: bool, progress: Progress) -> Alignment:
    """Found on the upright detector, and carried back to the scan's own."""
    geometry, detector = scan.geometry, scan.geometry.detector
    target, maps = facing(geometry)
    if maps is None or axis_tilt(geometry) or not is_near_orbit(geometry):
        raise ArcbeamError(
            "The axis can be found only where it is at a right angle to the beam, and the source "
            "is near a circle. Pick the center by eye, from a sweep of candidates."
        )
    found = find_alignment(upright(scan), tilt=tilt, progress=progress)
    row, column = target.detector.center
    points = maps @ np.array([(row, column, 1), (*found.center, 1), (row + 1, column, 1)]).T
    was, now, above = (points[:, :2] / points[:, 2:]).mean(axis=0).T
    # Rows or columns may run the other way there, and one reversal turns a tilt round.
    across = np.sign(now[1] - was[1]) * np.sign(found.center[1] - column) or 1
    tilt_deg = detector.tilt_deg + found.tilt_deg * across * np.sign(above[0] - was[0])
    center = (detector.center[0], float(detector.center[1] + now[1] - was[1]))
    own = Alignment(center, float(tilt_deg), *found[2:])
    vars(own).update(vars(found))
    return own


def _lag(geometry: Geometry) -> float:
    """By how much rays must be paired short of opposite, in radians. The fan helps a little."""
    orbit = geometry.orbit
    span = orbit.span if orbit.closed else float(np.ptp(orbit.angles))
    if span + fan_sides(geometry)[1] > np.pi + 4 * orbit.step:
        return 0.0
    if np.pi - span > max(_WIDEST_GAP, 1.01 * orbit.step):
        raise ArcbeamError(
            "Too few lines are measured twice to find the axis: that takes more than 180°, or "
            "nearly so. Pick the center by eye, from a sweep of candidates."
        )
    return max(np.pi - span, 1e-9)


def _result(finder: Finder) -> Alignment:
    fit, geometry = finder.fit, finder.geometry
    first, last = (finder.subject.in_full(end) for end in finder.range)
    found = Alignment(
        (geometry.detector.center[0], float(np.clip(fit.column, first, last))),
        fit.tilt_deg,
        bool(fit.scale < 0),
        finder.direction_confidence,
        min(fit.mismatch, 1.0),
    )
    if finder.span_is_told:
        found.step_deg = abs(fit.scale) * float(np.degrees(geometry.orbit.step))
        span = found.step_deg * finder.views
        found._span_words = f"The views are {found.step_deg:.5g}° apart, {span:.4g}° in all."
    elif finder.span_is_wanted:
        found._span_words = "The data do not tell the span, so a full turn is still assumed."
    found.doubt = finder.doubt
    if not first + 1 < fit.column < last - 1 or abs(fit.tilt_deg) >= MOST_TILT_DEG:
        found.doubt = (
            found.doubt or "That is at the end of the range that is searched, so check it by eye."
        )
    return found
