"""Find the rotation axis from the data.

Every line in the source's plane that is measured twice gives the same value both times, if the
centre, the tilt, the span and the direction of rotation are right. That makes a quick first guess,
and its rivals are then held against all the data. An orbit with no such lines is fitted by the
misfit alone.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from arcbeam.diagnostics import Diagnostic, note, report
from arcbeam.errors import ArcbeamError
from arcbeam.estimation.center import codes, rivals
from arcbeam.estimation.center.angular_range import nearest_usual_range_deg, with_angles_scaled
from arcbeam.estimation.center.bands import with_axis
from arcbeam.estimation.center.finder import Finder
from arcbeam.estimation.center.reprojection_fit import START_TILTS_DEG, fit_terms
from arcbeam.estimation.center.searching import MOST_TILT_DEG
from arcbeam.estimation.center.subject import LEAST_ROWS_FOR_TILT, Subject
from arcbeam.estimation.center.terms import OPTIONAL_TERMS, Term, check_terms, with_terms
from arcbeam.geometry import Geometry
from arcbeam.geometry.coverage import fan_sides
from arcbeam.geometry.facing import axis_tilt, facing, is_near_orbit
from arcbeam.geometry.paths import as_image_shifts
from arcbeam.runtime.progress import Progress, silent
from arcbeam.scans.scan import Scan
from arcbeam.scans.upright import upright

#: An arc may fall short of 180° by this much. The axis is then extrapolated across the gap.
_WIDEST_GAP = np.radians(10)
#: A center that is less certain than so many pixels is in doubt.
_UNCERTAIN_PIXELS = 1.0
#: Opposite rays that match so well leave no room for a steeper tilt.
_MATCHED = 0.02
VAGUE_SPAN = codes.RANGE_WARNING.message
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
        0 where opposite rays agree, and 1 where they are unrelated. Without such rays, the misfit.

    Attributes
    ----------
    step_deg
        The size of the angle between views, if it was assumed and the data tell it. Else None.
    doubt
        Why the axis may be wrong, as a sentence. It is empty if the best fit is distinct.
    diagnostics
        A note that says what was found, and then a warning for each reason to doubt it.
    terms
        What was fitted by the misfit, by the name of its key. Each has the `fitted` figure, its
        `uncertainty`, and the `value` to take, which is the given one unless `is_changed`.
    """

    step_deg: float | None = None
    terms: Mapping[str, Term] = MappingProxyType({})
    _warnings: tuple[Diagnostic, ...] = ()
    _span_words: str = ""

    @property
    def doubt(self) -> str:
        """The message of the first warning, or an empty string."""
        return self._warnings[0].message if self._warnings else ""

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """A note that says what was found, and then any warnings."""
        return (note(codes.CENTER_FOUND, self._summary()), *self._warnings)

    def in_words(self) -> str:
        """Return what was found, and any warnings, as sentences."""
        return " ".join(diagnostic.message for diagnostic in self.diagnostics)

    def _summary(self) -> str:
        column = f"{self.center[1]:.2f}{self._uncertainty_of('center')}"
        tilt = f"{self.tilt_deg:.2f}{self._uncertainty_of('tilt_deg')}"
        sentences = [f"The center of rotation is at column {column}, and the tilt is {tilt}°."]
        sentences += [
            term.in_words(name) for name, term in self.terms.items() if name in OPTIONAL_TERMS
        ]
        if self._span_words:
            sentences.append(self._span_words)
        if self.reverse:
            sentences.append("The direction of rotation fits better reversed.")
        elif self.direction_confidence < 1.05:
            sentences.append("The data do not tell the direction of rotation.")
        else:
            sentences.append("The direction of rotation is right.")
        return " ".join(sentences)

    def _uncertainty_of(self, name: str) -> str:
        return f" ± {self.terms[name].uncertainty:.2f}" if name in self.terms else ""

    def moved(self, rows: float, columns: float) -> "Alignment":
        """On a detector that starts so much earlier. Not a stable interface."""
        other = self._at((self.center[0] + rows, self.center[1] + columns), self.tilt_deg)
        if (term := self.terms.get("center")) is not None:
            moved = Term(term.given + columns, term.fitted + columns, term.uncertainty)
            other.terms = {**self.terms, "center": moved}
        return other

    def _at(self, center: tuple[float, float], tilt_deg: float) -> "Alignment":
        other = Alignment((center[0], float(center[1])), float(tilt_deg), *self[2:])
        vars(other).update(vars(self))
        return other


def align(scan: Scan, *, tilt: bool = True, also: Sequence[str] = ()) -> Scan:
    """The scan with the centre, tilt, direction and any span that `find_alignment` finds.

    It warns if the axis is in doubt.

    Parameters
    ----------
    scan
        Line integrals, on any circle, arc or helix.
    tilt
        Whether to search for the tilt too.
    also
        Further terms to fit, as in `find_alignment`.

    Returns
    -------
    Scan
    """
    found = find_alignment(scan, tilt=tilt, also=also)
    summary, *warnings = found.diagnostics
    if warnings:  # The caller does not see the result, so the warning includes it.
        report(replace(warnings[0], text=f"{summary.text} {warnings[0].text}"), *warnings[1:])
    return _as_found(scan, found)


def _as_found(scan: Scan, found: Alignment) -> Scan:
    further = {name: term.value for name, term in found.terms.items() if name in OPTIONAL_TERMS}
    geometry = with_terms(with_axis(scan, found.center[1], found.tilt_deg).geometry, further)
    if found.step_deg is not None:
        scale = found.step_deg / float(np.degrees(geometry.orbit.step))
        geometry = replace(with_angles_scaled(geometry, scale), angles_assumed=False)
    if found.reverse:
        geometry = replace(geometry, angles_deg=-geometry.angles_deg)
    return Scan(scan.stack, geometry)


def find_alignment(
    scan: Scan, *, tilt: bool = True, also: Sequence[str] = (), progress: Progress = silent
) -> Alignment:
    """Estimate the axis from line integrals, on any circle, arc or helix, and in laminography.

    Where the angles of a circle were assumed, it finds their span too.

    Parameters
    ----------
    scan
        Line integrals, with the two distances and the pitch right.
    tilt
        Whether to search for the tilt, within ±15°. If not, or with few rows, the given one stays.
    also
        Further terms to fit, from near their given values: any of ``feed_per_turn``,
        ``axis_tilt_deg``, ``slant_deg`` and ``nod_deg``.
    progress
        Called with a stage's name and the share of it that is done. It may raise to cancel.

    Returns
    -------
    Alignment
    """
    geometry, also = scan.geometry, [also] if isinstance(also, str) else list(dict.fromkeys(also))
    geometry.require_known()
    check_terms(geometry, also)
    if len(scan) < 8 or geometry.shape[2] < 16:
        raise ArcbeamError("Finding the axis takes 8 views and 16 columns. Set the center by eye.")
    scan, tilt = scan.afresh(), tilt and geometry.shape[1] >= LEAST_ROWS_FOR_TILT
    names = ["tilt_deg", *also] if tilt else also
    if not has_opposite_rays(geometry):
        return _by_misfit(scan, names, progress)
    first = _by_opposite_rays(Scan(scan.stack, as_image_shifts(geometry)), tilt, progress)
    if not also:
        return first
    fitted = _by_misfit(_as_found(scan, first), names, progress, is_near=True)
    found = first._at(fitted.center, fitted.tilt_deg)
    found.terms = fitted.terms
    return found


def has_opposite_rays(geometry: Geometry) -> bool:
    """Or nearly so. Not a stable interface."""
    if not geometry.orbit.planar or axis_tilt(geometry) or not is_near_orbit(geometry):
        return False
    return _lag(geometry) <= max(_WIDEST_GAP, 1.01 * geometry.orbit.step)


def _by_misfit(
    scan: Scan, names: list[str], progress: Progress, is_near: bool = False
) -> Alignment:
    fit, detector = fit_terms(scan, names, progress, is_near), scan.geometry.detector
    center, tilt = fit.terms["center"], fit.terms.get("tilt_deg")
    found = Alignment(
        (detector.center[0], center.fitted),
        detector.tilt_deg if tilt is None else tilt.value,
        fit.reverse,
        fit.direction_confidence,
        min(fit.misfit, 1.0),
    )
    found.terms = fit.terms
    if center.uncertainty > _UNCERTAIN_PIXELS or not 0 < center.fitted < detector.shape[1] - 1:
        found._warnings = (codes.IMPRECISE_WARNING,)
    return found


def _by_opposite_rays(scan: Scan, tilt: bool, progress: Progress) -> Alignment:
    if scan.geometry.is_posed:
        return _find_posed(scan, tilt, progress)
    finder = _finished_finder(scan, tilt, progress)
    found = _result(finder)
    is_clear = found.mismatch < _MATCHED and not found.doubt
    if is_clear or not tilt or (steep := finder.steeper_tilt(START_TILTS_DEG)) is None:
        return found
    # Rays are paired within a few degrees only, so the images are turned by the rest first.
    other = found._at(found.center, steep)
    for _ in range(2):
        turned = with_axis(scan, other.center[1], other.tilt_deg)
        rest = _result(_finished_finder(upright(turned), True, progress))
        off = (rest.center[1] - other.center[1]) / np.cos(np.radians(other.tilt_deg))
        other = rest._at((other.center[0], other.center[1] + off), other.tilt_deg + rest.tilt_deg)
    if other.doubt or other.mismatch >= found.mismatch:
        return found
    if other.tilt_deg == steep:  # the rays found no better one, as on half a turn
        fitted = fit_terms(_as_found(scan, other), ["tilt_deg"], progress, is_near=True).terms
        other = other._at(other.center, fitted["tilt_deg"].fitted)
    return other


def _finished_finder(scan: Scan, tilt: bool, progress: Progress) -> Finder:
    finder = Finder(Subject(scan, progress), scan.geometry, tilt, _lag(scan.geometry))
    steps = (
        Finder.search,
        Finder.refine,
        Finder.finish,
        rivals.hear_outlines,
        rivals.prefer_plain_span,
        rivals.hear_harmonics,
        rivals.hear_masses,
    )
    for done, step in enumerate(steps):
        progress(_STAGE, done / len(steps))
        step(finder)
    progress(_STAGE, 1)
    return finder


def _find_posed(scan: Scan, tilt: bool, progress: Progress) -> Alignment:
    """Found on the upright detector, and carried back to the scan's own."""
    detector, (target, maps) = scan.geometry.detector, facing(scan.geometry)
    assert maps is not None  # as it is near its orbit
    found = _by_opposite_rays(upright(scan), tilt, progress)
    row, column = target.detector.center
    points = maps @ np.array([(row, column, 1), (*found.center, 1), (row + 1, column, 1)]).T
    was, now, above = (points[:, :2] / points[:, 2:]).mean(axis=0).T
    # Rows or columns may run the other way there, and one reversal turns a tilt round.
    across = np.sign(now[1] - was[1]) * np.sign(found.center[1] - column) or 1
    tilt_deg = detector.tilt_deg + found.tilt_deg * across * np.sign(above[0] - was[0])
    return found._at((detector.center[0], detector.center[1] + now[1] - was[1]), tilt_deg)


def _lag(geometry: Geometry) -> float:
    """By how much rays must be paired short of opposite, in radians. The fan helps a little."""
    orbit = geometry.orbit
    span = orbit.span if orbit.closed else float(np.ptp(orbit.angles))
    if span + fan_sides(geometry)[1] > np.pi + 4 * orbit.step:
        return 0.0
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
        found._span_words = f"The projections are {found.step_deg:.5g}° apart, {span:.4g}° in all."
    elif finder.span_is_wanted:
        found._span_words = "The data do not tell the angular range, so 360° is still assumed."
    if finder.doubt is not None:
        found._warnings += (finder.doubt,)
    range_deg = abs(fit.scale) * 360
    is_usual = range_deg == nearest_usual_range_deg(geometry, range_deg)
    if finder.span_is_vague and not is_usual:
        found._warnings += (codes.RANGE_WARNING,)
    if not first + 1 < fit.column < last - 1 or abs(fit.tilt_deg) >= MOST_TILT_DEG:
        found._warnings += (codes.SEARCH_LIMIT_WARNING,)
    return found
