"""Find the center of rotation, the detector's tilt, the angular range and the direction.

A circular scan of about 180° or more has conjugate rays, which measure the same line from opposite
sides. `center.finder` matches those. Any other scan is fitted by its reprojection error alone, in
`center.reprojection_fit`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from arcbeam.diagnostics import Diagnostic, note, report
from arcbeam.errors import ArcbeamError
from arcbeam.estimation.bad_projections import coarse_sinogram
from arcbeam.estimation.center import codes
from arcbeam.estimation.center.angular_range import SEARCHED_SCALES, RangeStatus, with_angles_scaled
from arcbeam.estimation.center.candidate import with_center
from arcbeam.estimation.center.choice import Estimate
from arcbeam.estimation.center.finder import GOOD_MATCH, Finder, conjugate_gap
from arcbeam.estimation.center.grid_search import MAX_TILT_DEG
from arcbeam.estimation.center.period import find_period
from arcbeam.estimation.center.reprojection_fit import START_TILTS_DEG, fit_terms
from arcbeam.estimation.center.search_data import MIN_ROWS_FOR_TILT, SearchData
from arcbeam.estimation.center.terms import OPTIONAL_TERMS, Term, check_terms, with_terms
from arcbeam.geometry import Geometry
from arcbeam.geometry.motion import as_image_shifts
from arcbeam.geometry.virtual_detector import axis_tilt, fit_virtual_detector, is_near_orbit
from arcbeam.preprocessing.downsample import spread_views
from arcbeam.runtime.progress import Progress, silent
from arcbeam.scans.scan import Scan, select_views
from arcbeam.scans.upright import upright

#: A scan may fall short of 180° by this angle. The center is then extrapolated across the gap.
_MAX_GAP = np.radians(10)
#: A center whose uncertainty is more than this number of pixels gets a warning.
_MAX_UNCERTAINTY = 1.0
#: A scan of several turns is recognized from at most this number of its projections.
_PERIOD_VIEWS = 1000
#: Projections that repeat have made one turn if conjugate rays confirm that to this many degrees.
_TURN_TOLERANCE_DEG = 5


class _Fields(NamedTuple):
    center: tuple[float, float]
    tilt_deg: float
    reverse: bool
    direction_confidence: float
    mismatch: float


class Alignment(_Fields):
    """The result of `find_alignment`.

    Parameters
    ----------
    center
        The center of rotation as ``(row, column)`` in pixels, for `Detector.center`. The row is
        the one that was given.
    tilt_deg
        In degrees, for `Detector.tilt_deg`.
    reverse
        Whether the data clearly fit the opposite direction of rotation better.
    direction_confidence
        The other direction's mismatch over this one's. It is 1 if the data do not show which is
        right.
    mismatch
        0 if conjugate rays agree, and 1 if they are unrelated. For a scan without such rays, it is
        the reprojection error, as from `misfit`.

    Attributes
    ----------
    step_deg
        The size of the angle between projections, if it was assumed and the data show it.
        Otherwise None.
    doubt
        Why the result may be wrong, as a sentence. It is empty if the best fit is distinct.
    diagnostics
        A note that says what was found, and then a warning for each reason to doubt it.
    terms
        What was fitted by the reprojection error, by key. Each has the `fitted` value, its
        `uncertainty`, and the `value` to use, which is the given one unless `is_changed`.
    """

    step_deg: float | None = None
    terms: Mapping[str, Term] = MappingProxyType({})
    _warnings: tuple[Diagnostic, ...] = ()
    _range_sentence: str = ""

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
        if self._range_sentence:
            sentences.append(self._range_sentence)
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
        """Return it for a detector with more leading rows and columns. Not a stable interface."""
        other = self._with_center((self.center[0] + rows, self.center[1] + columns), self.tilt_deg)
        if "center" in self.terms:
            given, fitted, uncertainty = self.terms["center"]
            moved = Term(given + columns, fitted + columns, uncertainty)
            other.terms = {**self.terms, "center": moved}
        return other

    def _with_center(self, center: tuple[float, float], tilt_deg: float) -> "Alignment":
        other = Alignment((center[0], float(center[1])), float(tilt_deg), *self[2:])
        vars(other).update(vars(self))
        return other


def align(scan: Scan, *, tilt: bool = True, also: Sequence[str] = ()) -> Scan:
    """Apply the center of rotation, tilt, direction and angular range from `find_alignment`.

    It warns if the result is uncertain.

    Parameters
    ----------
    scan
        Line integrals, on any circle, arc or helix.
    tilt
        Whether to search for the detector's tilt too.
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
    return _apply(scan, found)


def _apply(scan: Scan, found: Alignment) -> Scan:
    optional = {name: term.value for name, term in found.terms.items() if name in OPTIONAL_TERMS}
    geometry = with_terms(with_center(scan, found.center[1], found.tilt_deg).geometry, optional)
    if found.step_deg is not None:
        scale = found.step_deg / float(np.degrees(geometry.orbit.step))
        geometry = replace(with_angles_scaled(geometry, scale), angles_assumed=False)
    if found.reverse:
        geometry = replace(geometry, angles_deg=-geometry.angles_deg)
    return Scan(scan.stack, geometry)


def find_alignment(
    scan: Scan, *, tilt: bool = True, also: Sequence[str] = (), progress: Progress = silent
) -> Alignment:
    """Find the center of rotation of a circular, helical or laminographic scan.

    If the angles of a circular scan were assumed, it finds their range too. It stays within the
    memory limit or raises `MemoryLimitError`, and its result does not depend on the limit.

    Parameters
    ----------
    scan
        Line integrals. The two distances and the detector pixel size must be right.
    tilt
        Whether to search for the detector's tilt, within ±15°. If not, or if there are fewer than
        32 rows, the given tilt stays.
    also
        Further terms to fit, from near their given values: any of ``feed_per_turn``,
        ``axis_tilt_deg``, ``slant_deg`` and ``nod_deg``.
    progress
        Called with a stage's name and the fraction of it that is done. It may raise to cancel.

    Returns
    -------
    Alignment
    """
    geometry = scan.geometry
    also = [also] if isinstance(also, str) else list(dict.fromkeys(also))
    geometry.require_known()
    check_terms(geometry, also)
    if len(scan) < 8 or geometry.shape[2] < 16:
        raise ArcbeamError(
            "Finding the center of rotation needs at least 8 projections and 16 columns. Set the "
            "center by eye."
        )
    scan = scan.without_cache()
    fits_tilt = tilt and geometry.shape[1] >= MIN_ROWS_FOR_TILT
    names = ["tilt_deg", *also] if fits_tilt else also
    if not has_conjugate_rays(geometry):
        return _by_reprojection_error(scan, names, progress)
    shifted = Scan(scan.stack, as_image_shifts(geometry))
    first = _from_first_turn(shifted, fits_tilt, progress)
    if first is None:
        first = _by_conjugate_rays(shifted, fits_tilt, progress)
    if not also:
        return first
    fitted = _by_reprojection_error(_apply(scan, first), names, progress, is_near=True)
    found = first._with_center(fitted.center, fitted.tilt_deg)
    found.terms = fitted.terms
    return found


def has_conjugate_rays(geometry: Geometry) -> bool:
    """Return whether a scan has conjugate rays, or nearly so. Not a stable interface."""
    if not geometry.orbit.planar or axis_tilt(geometry) or not is_near_orbit(geometry):
        return False
    return conjugate_gap(geometry) <= max(_MAX_GAP, 1.01 * geometry.orbit.step)


def _by_reprojection_error(
    scan: Scan, names: list[str], progress: Progress, is_near: bool = False
) -> Alignment:
    detector = scan.geometry.detector
    fit = fit_terms(scan, names, progress, is_near)
    center = fit.terms["center"]
    found = Alignment(
        (detector.center[0], center.fitted),
        fit.terms["tilt_deg"].value if "tilt_deg" in fit.terms else detector.tilt_deg,
        fit.reverse,
        fit.direction_confidence,
        min(fit.misfit, 1.0),
    )
    found.terms = fit.terms
    if center.uncertainty > _MAX_UNCERTAINTY or not 0 < center.fitted < detector.shape[1] - 1:
        found._warnings = (codes.IMPRECISE_WARNING,)
    return found


def _from_first_turn(scan: Scan, fits_tilt: bool, progress: Progress) -> Alignment | None:
    """Align a scan that goes on well past one turn. Return None for any other, or known angles.

    Its projections repeat. Those of a symmetric object do so within a turn, so the first period is
    searched as a scan of its own, and must prove to be a full turn.
    """
    from scipy.interpolate import make_interp_spline

    geometry = scan.geometry
    if not geometry.angles_assumed:
        return None
    views = spread_views(geometry, _PERIOD_VIEWS)
    turned = np.abs(geometry.angles_deg - geometry.angles_deg[0])
    spacing = np.median(np.diff(turned[views]))
    # Interpolation fills in for any projections that are skipped.
    lines = make_interp_spline(turned[views], coarse_sinogram(select_views(scan, views)), k=1)
    period = find_period(lines(np.arange(0, turned[views[-1]] + spacing / 2, spacing)))
    if period is None:
        return None
    scale = float(360 / (period * spacing))
    if scale <= SEARCHED_SCALES[-1]:
        return None
    step_deg = scale * float(np.degrees(geometry.orbit.step))
    turns = Scan(scan.stack, with_angles_scaled(geometry, scale))
    first_turn = select_views(turns, np.flatnonzero(scale * turned < 360 - step_deg / 2))
    first_turn = Scan(first_turn.stack, replace(first_turn.geometry, angles_assumed=True))
    found = _by_conjugate_rays(first_turn, fits_tilt, progress)
    if found.step_deg is None or 360 * abs(found.step_deg / step_deg - 1) > _TURN_TOLERANCE_DEG:
        return None
    found.step_deg = step_deg
    found._range_sentence = _describe_range(step_deg, round(2 * np.pi / geometry.orbit.step))
    return found


def _describe_range(step_deg: float, views: int) -> str:
    return f"The projections are {step_deg:.5g}° apart, {step_deg * views:.4g}° in all."


def _by_conjugate_rays(scan: Scan, fits_tilt: bool, progress: Progress) -> Alignment:
    if scan.geometry.is_posed:
        return _on_posed_detector(scan, fits_tilt, progress)
    finder = Finder(SearchData(scan, progress), fits_tilt)
    estimate = finder.find(progress)
    found = _alignment_from(finder, estimate)
    is_clear = found.mismatch < GOOD_MATCH and not found.doubt
    if is_clear or not fits_tilt:
        return found
    tilt_deg = finder.steep_tilt(estimate.candidate, START_TILTS_DEG)
    if tilt_deg is None:
        return found
    del finder  # The next search needs its memory.
    return _with_steep_tilt(scan, found, tilt_deg, progress)


def _with_steep_tilt(
    scan: Scan, found: Alignment, tilt_deg: float, progress: Progress
) -> Alignment:
    """Search again from near this tilt. Return `found` if that gives no better match.

    The search covers only a few degrees, so the projections are first rotated by the rest.
    """
    steep = found._with_center(found.center, tilt_deg)
    for _ in range(2):
        row, column = steep.center
        rest = _search(upright(with_center(scan, column, steep.tilt_deg)), progress)
        shift = (rest.center[1] - column) / np.cos(np.radians(steep.tilt_deg))
        steep = rest._with_center((row, column + shift), steep.tilt_deg + rest.tilt_deg)
    if steep.doubt or steep.mismatch >= found.mismatch:
        return found
    if steep.tilt_deg == tilt_deg:  # Conjugate rays did not refine it, as in a 180° scan.
        terms = fit_terms(_apply(scan, steep), ["tilt_deg"], progress, is_near=True).terms
        steep = steep._with_center(steep.center, terms["tilt_deg"].fitted)
    return steep


def _search(scan: Scan, progress: Progress) -> Alignment:
    finder = Finder(SearchData(scan, progress), fits_tilt=True)
    return _alignment_from(finder, finder.find(progress))


def _on_posed_detector(scan: Scan, fits_tilt: bool, progress: Progress) -> Alignment:
    """Search on an upright virtual detector, and convert the result to the scan's own detector."""
    detector = scan.geometry.detector
    virtual, maps = fit_virtual_detector(scan.geometry)
    assert maps is not None  # The scan is near its orbit.
    found = _by_conjugate_rays(upright(scan), fits_tilt, progress)
    row, column = virtual.detector.center
    points = maps @ np.array([(row, column, 1), (*found.center, 1), (row + 1, column, 1)]).T
    given, moved, next_row = (points[:, :2] / points[:, 2:]).mean(axis=0).T
    # Rows or columns may run the other way there, and each reversal changes the sign of a tilt.
    column_sign = np.sign(moved[1] - given[1]) * np.sign(found.center[1] - column) or 1
    row_sign = np.sign(next_row[0] - given[0])
    center = (detector.center[0], detector.center[1] + moved[1] - given[1])
    return found._with_center(center, detector.tilt_deg + found.tilt_deg * column_sign * row_sign)


def _alignment_from(finder: Finder, estimate: Estimate) -> Alignment:
    geometry = finder.data.geometry
    candidate = finder.data.to_full(estimate.candidate)
    first, last = map(finder.data.full_column, estimate.limits)
    found = Alignment(
        (geometry.detector.center[0], float(np.clip(candidate.column, first, last))),
        candidate.tilt_deg,
        bool(candidate.scale < 0),
        estimate.direction_confidence,
        min(candidate.mismatch, 1.0),
    )
    if estimate.range_status.is_found:
        found.step_deg = abs(candidate.scale) * float(np.degrees(geometry.orbit.step))
        found._range_sentence = _describe_range(found.step_deg, finder.views_per_turn)
    elif estimate.range_status is RangeStatus.ASSUMED:
        found._range_sentence = "The data do not tell the angular range, so 360° is still assumed."
    if estimate.warning is not None:
        found._warnings += (estimate.warning,)
    if estimate.range_status is RangeStatus.UNCERTAIN:
        found._warnings += (codes.RANGE_WARNING,)
    if not first + 1 < candidate.column < last - 1 or abs(candidate.tilt_deg) >= MAX_TILT_DEG:
        found._warnings += (codes.SEARCH_LIMIT_WARNING,)
    return found
