"""A data consistency check: can one volume explain all projections, and if not, why not?

A downsampled copy of the scan is reconstructed and projected again. Each common fault leaves its
own pattern in the residual, which is the difference between the data and that reprojection.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from arcbeam.checks.thresholds import LARGE
from arcbeam.diagnostics import Diagnostic, note, problems, warning
from arcbeam.errors import listed
from arcbeam.estimation.center.centroids import Centroids
from arcbeam.estimation.misfit import Reprojection, fit_and_reproject, reproject, weighted
from arcbeam.estimation.scores import PARTS
from arcbeam.estimation.volume_fit import exceeds_field_of_view, is_untruncated
from arcbeam.geometry.orbit import Floats
from arcbeam.preprocessing.downsample import binning_for, read_downsampled, views_for
from arcbeam.runtime.progress import Progress, silent, subrange
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Views

#: A reprojection error below this changes no image visibly, whatever its cause.
_HARMLESS_ERROR = 0.015
#: A cause is reported if its pattern accounts for this fraction of the squared residual.
_MIN_FRACTION_TO_REPORT = 0.3
#: If shifts account for this fraction, it is worth trying to estimate the sample's motion.
_MIN_FRACTION_TO_TRY_MOTION = 0.1
#: Offsets of whole projections count if they differ by this fraction of the data's range.
_MIN_OFFSET = 0.05
#: A shift counts if it is larger than this, in pixels of the detector.
MIN_SHIFT = 0.25
#: It must also be larger than this, in pixels of the downsampled scan.
_MIN_DOWNSAMPLED_SHIFT = 0.04
#: A residual with no known pattern is reported if, without its noise, it is this part of the data.
_MIN_UNEXPLAINED_ERROR = 0.08
#: It must also be this many times the error that the solver leaves on consistent data.
_MIN_TIMES_SOLVER_ERROR = 4
#: A blur of this many downsampled pixels removes layers that are too thin for the voxels.
_BLUR_SIGMA = 0.6
#: A view, row or column is an outlier if its squared residual is this many times the median.
_OUTLIER_FACTOR = 5

_VIEWS, _ROWS, _COLUMNS = range(3)
_TRUNCATION = "consistency.truncation"
_STAGE = "Checking data consistency"


class StoredIndices(NamedTuple):
    """The place of a cropped scan in the stored one, so that messages can use stored indices."""

    views: Views  #: The stored index of each view.
    first: tuple[int, int] = (0, 0)  #: The stored row and column of the first pixel.


@dataclass(frozen=True)
class ConsistencyCheck:
    """The result of a data consistency check."""

    fit: Reprojection
    #: The stored index of each view of `fit`.
    views: Views
    #: A note if the data are consistent, or else a warning for each of at most two likely causes.
    diagnostics: tuple[Diagnostic, ...]
    #: Whether shifts of the projections account for much of the residual.
    may_be_motion: bool = False
    #: Whether a remedy is known to remove the inconsistency, so that no other cause is needed.
    is_explained: bool = False
    #: Whether the error is large, but was put down to the parts outside the field of view.
    is_excused: bool = False

    @property
    def is_consistent(self) -> bool:
        return not problems(self.diagnostics)

    @property
    def is_suspect(self) -> bool:
        """Whether it is worth trying other settings."""
        return not self.is_consistent or self.may_be_motion or self.is_excused

    @property
    def by_view(self) -> Floats:
        """The reprojection error of each view, as a fraction of the data."""
        squares = np.mean(weighted(self.fit.residual) ** 2, axis=(1, 2), dtype=float)
        return np.asarray(np.sqrt(squares / (self.fit.energy or np.inf)))


def check_consistency(
    scan: Scan, pixels: StoredIndices | None = None, progress: Progress = silent
) -> ConsistencyCheck:
    """Check the consistency of a scan that holds line integrals on the detector's own pixels."""
    pixels = pixels or StoredIndices(np.arange(len(scan)))
    views = views_for(scan.geometry)
    fit = reproject(
        read_downsampled(scan, views=views, progress=subrange(progress, 0, 0.5, _STAGE))
    )
    progress(_STAGE, 0.9)
    stored_views = pixels.views[views]
    analysis = _ResidualAnalysis(fit, pixels._replace(views=stored_views), scan)
    verdict = analysis.verdict()
    is_excused = verdict.code == _TRUNCATION
    return ConsistencyCheck(
        fit, stored_views, (verdict,), analysis.may_be_motion(), is_excused=is_excused
    )


class _Shifts(NamedTuple):
    """The shift of each projection, along one axis of the detector, that best fits the residual."""

    axis: int
    pixels: Floats  #: In pixels of the downsampled scan.
    fraction: float  #: The fraction of the squared residual that the shifts account for.
    is_significant: bool  #: Whether they are large enough to matter, but still plausible.


class _ResidualAnalysis:
    """Looks for the patterns of common faults in the residual of a fit."""

    def __init__(self, fit: Reprojection, stored: StoredIndices, scan: Scan) -> None:
        self.fit = fit
        self.stored = stored
        self.full_shape = scan.geometry.shape
        self.binning = binning_for(scan.geometry)
        self.residual = weighted(fit.residual)
        self.squares_by_view = np.sum(self.residual**2, axis=(1, 2), dtype=float)

    def verdict(self) -> Diagnostic:
        """Return a warning that names the likeliest cause, or else a note."""
        error = self.fit.score.value
        cause = None
        if not error < _HARMLESS_ERROR:
            cause = self._known_pattern() or self._bad_projections() or self._other_cause()
        if cause is None:
            return note(
                "consistency.ok",
                f"The projections are consistent. The reprojection error is {error:.1%}, which "
                "noise and fine detail account for.",
            )
        return cause

    def _warning(self, code: str, cause: str, **fix: object) -> Diagnostic:
        error = self.fit.score.value
        summary = f"The projections are inconsistent, with a reprojection error of {error:.1%}."
        return warning(code, f"{summary} {cause}", fix=fix)

    def may_be_motion(self) -> bool:
        """Return whether to try estimating motion. That takes less evidence than a warning does."""
        for shifts in self._shifts():
            if shifts.is_significant and shifts.fraction > _MIN_FRACTION_TO_TRY_MOTION:
                return True
        return self._centroid_jumps()

    def _fit_pattern(self, pattern: Block) -> tuple[Floats, float]:
        """Fit a multiple of `pattern` to the residual of each view, by least squares.

        Return the factors, and the fraction of the squared residual that their variation explains.
        """
        norms = np.sum(pattern**2, axis=(1, 2), dtype=float)
        products = np.sum(pattern * self.fit.residual, axis=(1, 2), dtype=float)
        factors = products / (norms + 1e-3 * norms.mean() + 1e-30)
        variation = factors - np.average(factors, weights=norms + 1e-30)
        explained = (variation**2 * norms).sum()
        return factors, float(explained / (self.squares_by_view.sum() or np.inf))

    def _centroid_jumps(self) -> bool:
        """Return whether the object's centroid jumps between two neighboring projections.

        On half a turn, the volume absorbs most of such a jump, so the residual does not show it.
        """
        data, geometry = self.fit.data, self.fit.geometry
        if not (geometry.orbit.planar and len(data) > PARTS and is_untruncated(data)):
            return False
        if geometry.center_shifts is not None or geometry.sample_shifts is not None:
            return False
        views = geometry.orbit.views
        centroids = Centroids(data[views].mean(axis=1), geometry[views])
        return centroids.largest_jump() > 2 * self._min_shift(_COLUMNS)

    def _shifts(self) -> Iterator[_Shifts]:
        for axis in (_COLUMNS, _ROWS):
            size = self.fit.data.shape[axis]
            if size > 1:
                # To first order, a shift adds a multiple of the gradient.
                pixels, fraction = self._fit_pattern(np.gradient(self.fit.data, axis=axis))
                is_significant = self._min_shift(axis) < pixels.std() < size / 4
                yield _Shifts(axis, pixels, fraction, is_significant)

    def _min_shift(self, axis: int) -> float:
        """Return the smallest shift that counts, in pixels of the downsampled scan."""
        return max(MIN_SHIFT / self.binning[axis - 1], _MIN_DOWNSAMPLED_SHIFT)

    def _known_pattern(self) -> Diagnostic | None:
        """Return the cause whose pattern is found: offsets, or else shifts of the projections."""
        fit = self.fit
        offsets, fraction = self._fit_pattern(np.ones_like(fit.model))
        if fraction > _MIN_FRACTION_TO_REPORT and np.ptp(offsets) > _MIN_OFFSET * np.ptp(fit.data):
            return self._bad_projections() or self._describe_offsets(offsets)
        for shifts in sorted(self._shifts(), key=lambda one: -one.fraction):
            binning = self.binning[shifts.axis - 1]
            common_shift = abs(float(np.median(shifts.pixels)))
            if shifts.is_significant and shifts.fraction > _MIN_FRACTION_TO_REPORT:
                direction = "sideways" if shifts.axis == _COLUMNS else "along the rotation axis"
                return self._warning(
                    "consistency.motion",
                    f"They are shifted {direction} by up to {np.ptp(shifts.pixels) * binning:.1f} "
                    f"pixels or more, most of all near projection "
                    f"{self._worst_view(shifts.pixels)}, as if the sample had moved. Set "
                    "`motion = true` to correct that.",
                    motion=True,
                )
            if shifts.axis == _COLUMNS and common_shift > 2 * self._min_shift(_COLUMNS):
                return self._warning(
                    "consistency.center",
                    f"All of them are shifted sideways by {common_shift * binning:.1f} pixels or "
                    "more, so the center of rotation is probably wrong. Check `center` by eye.",
                )
        return None

    def _describe_offsets(self, offsets: Floats) -> Diagnostic:
        if exceeds_field_of_view(self.fit.data, self.fit.geometry):
            return self._describe_truncation()
        return self._warning(
            "consistency.intensity",
            "Whole projections are too bright or too dark, most of all near projection "
            f"{self._worst_view(offsets)}. Set `drift = true` to correct the beam's intensity.",
            drift=True,
        )

    def _bad_projections(self) -> Diagnostic | None:
        outliers = self._outliers(_VIEWS, _OUTLIER_FACTOR**2)
        large_squares = _MIN_UNEXPLAINED_ERROR * self.fit.energy * self.residual[0].size
        if not outliers.size or self.squares_by_view[outliers].min() <= large_squares:
            return None
        views = tuple(self.stored.views[outliers].tolist())
        return self._warning(
            "consistency.bad-projections",
            f"These projections do not match the others, and may be blank: {listed(views, 6)}. "
            "Leave them out with `skip_views`.",
            skip_views=views,
        )

    def _other_cause(self) -> Diagnostic | None:
        """Return a diagnostic if the residual is large, though it has no known pattern."""
        if not self._has_large_systematic_error():
            return None
        if exceeds_field_of_view(self.fit.data, self.fit.geometry):
            return self._describe_truncation()
        text = "They show no known cause, so check a slice by eye."
        places = self._outlier_ranges()
        if places:
            text += f" Most of the error is in {' and '.join(places)}."
        return self._warning("consistency.unexplained", text)

    def _describe_truncation(self) -> Diagnostic:
        """No volume explains what passes in and out of view, so some error is to be expected."""
        error = self.fit.score.value
        if error < LARGE:
            return note(
                _TRUNCATION,
                "The projections are consistent, apart from the parts of the object that leave the "
                f"field of view. The reprojection error is {error:.1%}.",
            )
        return self._warning(
            _TRUNCATION,
            "Much of the object leaves the field of view, so values are approximate. For true "
            "values, scan it with less magnification.",
        )

    def _has_large_systematic_error(self) -> bool:
        """Return whether the residual is large even without noise and the solver's own error."""
        from scipy import ndimage

        fit = self.fit
        by_angle = ndimage.gaussian_filter1d(self.residual[fit.geometry.orbit.views], _BLUR_SIGMA)
        if len(by_angle) < 2:
            return False
        # Noise is independent in each view, so it drops out of the product of neighboring views.
        covariance = np.mean(by_angle[1:] * by_angle[:-1], dtype=float)
        systematic_error = np.sqrt(max(covariance, 0) / fit.energy)
        if systematic_error < _MIN_UNEXPLAINED_ERROR:
            return False
        solver_error = fit_and_reproject(Scan(fit.model, fit.geometry)).score.value
        return not systematic_error < _MIN_TIMES_SOLVER_ERROR * solver_error

    def _worst_view(self, values: Floats) -> int:
        """Return the stored index of the view whose value is farthest from the median."""
        return int(self.stored.views[np.argmax(np.abs(values - np.median(values)))])

    def _outliers(self, axis: int, factor: float = _OUTLIER_FACTOR) -> Views:
        """Return the indices along an axis at which the residual is far larger than usual."""
        other_axes = tuple({_VIEWS, _ROWS, _COLUMNS} - {axis})
        squares = np.mean(self.residual**2, axis=other_axes)
        return np.flatnonzero(squares > factor * np.median(squares))

    def _outlier_ranges(self) -> list[str]:
        """Describe where the residual is large, with phrases such as "rows 10 to 25"."""
        phrases = []
        for axis, name in enumerate(("projections", "rows", "columns")):
            outliers = self._outliers(axis)
            if not outliers.size:
                continue
            runs = np.split(outliers, np.flatnonzero(np.diff(outliers) > 2) + 1)
            ranges = self._stored_ranges(axis, np.array([run[[0, -1]] for run in runs]))
            phrases.append(f"{name} {listed([f'{first} to {last}' for first, last in ranges], 3)}")
        return phrases

    def _stored_ranges(self, axis: int, ranges: Views) -> Views:
        """Convert ``(first, last)`` indices of the downsampled scan to those of the stored one."""
        if axis == _VIEWS:
            return self.stored.views[ranges]
        binning = self.binning[axis - 1]
        cropped_border = (self.full_shape[axis] // binning - self.residual.shape[axis]) // 2
        start_and_stop = (ranges + cropped_border + (0, 1)) * binning
        return self.stored.first[axis - 1] + start_and_stop - (0, 1)
