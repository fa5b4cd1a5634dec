"""Find the rotation axis from the data.

Every line in the source's plane that is measured twice gives the same value both times, if the
centre, the tilt, the span and the direction of rotation are right. So minimise the disagreement.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from arcbeam.errors import ArcbeamError, warn
from arcbeam.fitting.axis.bands import Bands, with_axis
from arcbeam.fitting.axis.refining import Judge
from arcbeam.fitting.axis.searching import MOST_TILT_DEG, SPAN_SCALES, Fit, column_range, search
from arcbeam.fitting.axis.subject import LEAST_ROWS_FOR_TILT, Subject
from arcbeam.geometry import Geometry
from arcbeam.geometry.coverage import fan_sides
from arcbeam.geometry.facing import axis_tilt, facing, is_near_orbit
from arcbeam.runtime.interrupt import Progress, silent
from arcbeam.scans.scan import Scan
from arcbeam.scans.upright import upright
from arcbeam.survey.motion import turn_is_open

#: An arc may fall short of 180° by this much. The axis is then extrapolated across the gap.
_WIDEST_GAP = np.radians(10)
#: The two ends of half a turn mirror each other at least so well.
_MIRRORED = 0.25
#: The given tilt stays unless another lowers the mismatch by this factor.
_WORTH_A_TILT = 1.015
#: A change of tilt that moves the outermost rows by less than this is not worth making.
_NEGLIGIBLE_PIXELS = 0.25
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
    finder = _Finder(subject, geometry, tilt, lag)
    steps = (finder.search, finder.refine, finder.finish)
    for done, step in enumerate(steps):
        progress(_STAGE, done / len(steps))
        step()
    progress(_STAGE, 1)
    return finder.result()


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


class _Finder:
    """`fit` is in the small scan's pixels until `finish`."""

    def __init__(self, subject: Subject, geometry: Geometry, tilt: bool, lag: float) -> None:
        self.subject, self.geometry, self.tilt = subject, geometry, tilt
        self.judge = Judge(subject.small, subject.place(small=True), lag)
        # Angles that were assumed make one turn, unless some views were left out since.
        self.views = round(2 * np.pi / geometry.orbit.step)
        self.span_wanted, self.span_found = geometry.angles_assumed and not lag, False

    def search(self) -> None:
        judge, detector = self.judge, self.subject.small.geometry.detector
        given = 0.0 if self.tilt else detector.tilt_deg
        bands = Bands(with_axis(judge.scan, detector.center[1], given), judge.place, not judge.lag)
        heights = judge.heights if self.tilt else np.zeros_like(judge.heights)
        fit = search(bands, np.ones(1), heights, judge.lag)
        if self.span_wanted:
            fit = self._with_span(fit, bands, heights)
        self.fit = self.searched = fit._replace(tilt_deg=fit.tilt_deg + given)
        self.range = column_range(bands, bands.span * abs(fit.scale))

    def _with_span(self, as_assumed: Fit, bands: Bands, heights: np.ndarray) -> Fit:
        fit = search(bands, SPAN_SCALES, heights, 0.0)
        self.span_found = fit.span_is_distinct
        if self.span_found or not turn_is_open(self.subject.survey):
            return fit if self.span_found else as_assumed
        # Half a turn of a narrow fan has no pairs but its two ends, which mirror each other.
        lag = max(np.pi - bands.span / 2, 1e-9)
        half = search(bands, np.array([0.5]), heights, lag)
        if half.is_distinct and half.mismatch < min(_MIRRORED, fit.mismatch):
            self.judge = self.judge._replace(lag=lag)
            return half._replace(scale=0.5)
        return fit

    def refine(self) -> None:
        judge, fit = self.judge, self.fit
        fit = judge.centred(judge.bands(fit), fit, 1.5)
        if self.tilt:
            fit = judge.tilted(judge.pivoted(fit, 0), MOST_TILT_DEG, 1.5, tries=7)
        if self.span_found:
            fit = judge.spanned(judge.bands(fit), fit, 3, 1)
        fit = judge.by_best_measure(judge.bands(fit), fit)
        if self.tilt:
            fit = judge.tilted(fit, 0.8, 1)
            given = judge.pivoted(fit, self.geometry.detector.tilt_deg)
            given = judge.centred(judge.bands(given), given, 1)
            fit = fit if fit.mismatch * _WORTH_A_TILT < given.mismatch else given
        # The direction shows in what turns alone.
        turning = fit._replace(turning=self.searched.turning)
        turning, self.confidence, self.tells_direction = judge.directed(judge.bands(fit), turning)
        self.fit = fit._replace(scale=turning.scale)

    def finish(self) -> None:
        subject, fit = self.subject, self.fit
        judge = Judge(subject.full, subject.place(small=False), self.judge.lag)
        if judge.lag:
            span = abs(fit.scale) * float(np.ptp(subject.full.geometry.orbit.angles))
            judge = judge._replace(lag=max(np.pi - span, 1e-9))
        reach = max(1.0, subject.factor / 2)
        fit = fit._replace(column=subject.in_full(fit.column))
        bands = judge.bands(fit)
        fit = judge.centred(bands, fit, reach)
        if self.tilt and subject.factor > 1:
            fit, bands = self._with_finer_tilt(judge, fit, bands)
        if self.span_found:
            measure, fit = fit.turning, fit._replace(turning=self.searched.turning)
            fit = judge.rounded(bands, judge.spanned(bands, fit, 0.6, 0.5), self.views)
            fit = judge.centred(bands, fit._replace(turning=measure), 0.5)
        if judge.lag > bands.step / 10:
            # The match is off by what moves during the gap, so by twice that for twice the gap.
            wider = judge._replace(lag=2 * judge.lag).centred(bands, fit, 2 * reach)
            fit = fit._replace(column=2 * fit.column - wider.column)
        self.fit = fit

    def _with_finer_tilt(self, judge: Judge, fit: Fit, bands: Bands) -> tuple[Fit, Bands]:
        leaning = judge.leaning(bands, fit, max(self.subject.factor / 2, 1))
        moved = np.radians(abs(leaning.tilt_deg - fit.tilt_deg)) * self.geometry.shape[1] / 2
        if moved < _NEGLIGIBLE_PIXELS:
            return fit, bands
        others = judge.bands(leaning)
        leaning = judge.centred(others, leaning, 1)
        return (leaning, others) if leaning.mismatch < fit.mismatch else (fit, bands)

    def result(self) -> Alignment:
        fit, geometry = self.fit, self.geometry
        first, last = (self.subject.in_full(end) for end in self.range)
        found = Alignment(
            (geometry.detector.center[0], float(np.clip(fit.column, first, last))),
            fit.tilt_deg,
            fit.scale < 0,
            self.confidence if self.tells_direction else 1.0,
            min(fit.mismatch, 1.0),
        )
        at_limit = not first + 1 < fit.column < last - 1 or abs(fit.tilt_deg) >= MOST_TILT_DEG
        if self.span_found or abs(fit.scale) != 1:
            found.step_deg = abs(fit.scale) * float(np.degrees(geometry.orbit.step))
            span = found.step_deg * self.views
            found._span_words = f"The views are {found.step_deg:.5g}° apart, {span:.4g}° in all."
        elif self.span_wanted:
            found._span_words = "The data do not tell the span, so a full turn is still assumed."
        if not self.searched.is_distinct:
            found.doubt = "No axis fits clearly better than others, so check this by eye."
        elif at_limit:
            found.doubt = "That is at the end of the range that is searched, so check it by eye."
        elif abs(fit.scale) != 1 and not self.span_found:
            found.doubt = "Few lines were measured twice, so check the span and the axis by eye."
        return found
