"""Local refinement of a candidate, to the least mismatch of its conjugate rays."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from arcbeam.estimation.center.candidate import Candidate, with_center
from arcbeam.estimation.center.conjugate_rays import Agreement, BandLayout, Sinograms
from arcbeam.estimation.center.grid_search import MAX_TILT_DEG
from arcbeam.geometry.orbit import Floats
from arcbeam.scans.scan import Scan

#: Because of the blur, about this number of pairs of rays make one independent sample.
_PAIRS_PER_SAMPLE = 8
#: Two candidates are equivalent if they move the image by less than this number of pixels.
_EQUIVALENT_PIXELS = 0.3
#: An angular range is rounded to the first of these units whose multiple is within the tolerance.
_ROUNDING_TOLERANCE_DEG = {180: 5, 10: 2.5, 1: 1.5}
#: A round angular range may raise the mismatch by this factor.
_ROUNDING_COST = 1.03
#: The number of tilts that are tried, across the whole range.
_TILT_TRIALS = 7


class Refiner(NamedTuple):
    """Refines candidates on one scan. Their columns, and each `reach`, are in its pixels."""

    scan: Scan
    layout: BandLayout
    #: Rays are paired this number of radians short of 180°, if the scan has no conjugate rays.
    gap: float

    @property
    def heights(self) -> Floats:
        """The height of each band above the center's row, in column widths."""
        detector = self.scan.geometry.detector
        return (self.layout.rows - detector.center[0]) * detector.pitch[0] / detector.pitch[1]

    def sinograms(self, column: float, tilt_deg: float) -> Sinograms:
        """Read the bands, corrected for this tilt about this column."""
        scan = with_center(self.scan, column, tilt_deg)
        return Sinograms(scan, self.layout, blur_views=not self.gap)

    def sinograms_for(self, candidate: Candidate) -> Sinograms:
        return self.sinograms(candidate.column, candidate.tilt_deg)

    def fit_center(self, sinograms: Sinograms, candidate: Candidate, reach: float) -> Candidate:
        """Return the candidate with the best center within `reach`."""

        def mismatch_at(column: float) -> float:
            return float(self._agreement(sinograms, candidate, column).mean_mismatch[0])

        column, mismatch = _minimize(mismatch_at, candidate.column, reach)
        return candidate._replace(column=column, mismatch=mismatch)

    def with_tilt(self, candidate: Candidate, tilt_deg: float) -> Candidate:
        """Tilt the candidate about the middle of the bands, where its center is best known."""
        tilt_deg = float(np.clip(tilt_deg, -MAX_TILT_DEG, MAX_TILT_DEG))
        before, after = np.tan(np.radians([candidate.tilt_deg, tilt_deg]))
        column = candidate.column - self.heights.mean() * (after - before)
        return candidate._replace(column=column, tilt_deg=tilt_deg)

    def fit_center_at_tilt(self, candidate: Candidate, tilt_deg: float, reach: float) -> Candidate:
        tilted = self.with_tilt(candidate, tilt_deg)
        return self.fit_center(self.sinograms_for(tilted), tilted, reach)

    def fit_tilt(self, candidate: Candidate, reach: float) -> Candidate:
        """Return the candidate with the best of all tilts, and the center that goes with it."""
        tilts = np.linspace(-MAX_TILT_DEG, MAX_TILT_DEG, _TILT_TRIALS)
        trials = [self.fit_center_at_tilt(candidate, tilt, reach) for tilt in tilts]
        vertex = _vertex(tilts, np.array([trial.mismatch for trial in trials]))
        trials.append(self.fit_center_at_tilt(candidate, vertex, reach))
        return min(trials, key=lambda trial: trial.mismatch)

    def tilt_from_bands(
        self, sinograms: Sinograms, candidate: Candidate, reach: float
    ) -> tuple[Candidate, float]:
        """Tilt the candidate onto a line through each band's own best center.

        Also return the standard error of that tilt in degrees, from the scatter about the line.
        """
        if len(set(self.heights)) < len(self.heights):
            return candidate, np.inf
        offsets = np.linspace(-reach, reach, 9)
        costs = np.log(self._agreement(sinograms, candidate, candidate.column + offsets).mismatch).T
        centers = [_vertex(offsets, cost) for cost in costs]
        weights = np.sqrt(np.ptp(costs, axis=1)) + 1e-6
        (slope, _), covariance = np.polyfit(self.heights, centers, 1, w=weights, cov=True)
        error = float(np.degrees(np.sqrt(covariance[0, 0])))
        return self.with_tilt(candidate, candidate.tilt_deg + np.degrees(slope)), error

    def with_best_comparison(self, candidate: Candidate) -> Candidate:
        """Compare what stands still too, if it gives the same center and matches better.

        A faint object needs this, as its outline has more contrast than the detail that moves.
        """
        sinograms = self.sinograms_for(candidate)
        everything = self.fit_center(sinograms, candidate._replace(moving_only=False), 1)
        if not candidate.moving_only:
            return everything
        moving = self.fit_center(sinograms, candidate, 1)
        is_same_center = abs(moving.column - everything.column) < _EQUIVALENT_PIXELS
        if is_same_center and everything.mismatch < moving.mismatch:
            return everything
        return moving

    def fit_range(
        self, sinograms: Sinograms, candidate: Candidate, reach_deg: float, reach: float
    ) -> Candidate:
        """Return the candidate with the best angular range nearby, and the center for it."""

        def with_scale(scale: float) -> Candidate:
            return self.fit_center(sinograms, candidate._replace(scale=scale), reach)

        best, _ = _minimize(lambda one: with_scale(one).mismatch, candidate.scale, reach_deg / 360)
        return with_scale(best)

    def round_range(self, sinograms: Sinograms, candidate: Candidate, views: int) -> Candidate:
        """Return the candidate with a round angular range, if that matches about as well.

        Scanners rotate by a round angle, with or without a view at its very end.
        """
        pairs = self._agreement(sinograms, candidate, candidate.column).pairs.sum()
        chance = 1 / np.sqrt(pairs / _PAIRS_PER_SAMPLE + 1)
        fitted = candidate.range_deg
        for unit, tolerance in _ROUNDING_TOLERANCE_DEG.items():
            ranges = [unit * round(fitted / unit / end) * end for end in (1, views / (views - 1))]
            trials = [
                self.fit_center(sinograms, candidate.with_range(range_deg), 0.5)
                for range_deg in ranges
                if abs(range_deg - fitted) < tolerance
            ]
            if not trials:
                continue
            best = trials[0]
            if trials[-1].mismatch * (1 + chance) < best.mismatch:
                best = trials[-1]
            edge_movement = abs(best.scale - candidate.scale) * np.pi * sinograms.width
            matches_as_well = best.mismatch < _ROUNDING_COST * candidate.mismatch
            if matches_as_well or edge_movement < _EQUIVALENT_PIXELS:
                return best
        return candidate

    def _agreement(
        self, sinograms: Sinograms, candidate: Candidate, columns: float | Floats
    ) -> Agreement:
        moving, everything = sinograms.compare(columns, candidate.scale, self.gap)
        return moving if candidate.moving_only else everything


def _vertex(points: Floats, costs: Floats) -> float:
    """Return the vertex of the parabola through the least cost and its two neighbors."""
    index = int(np.clip(np.argmin(costs), 1, len(costs) - 2))
    before, here, after = costs[index - 1 : index + 2]
    curvature = before - 2 * here + after
    if curvature <= 0:
        return float(points[np.argmin(costs)])
    step = (points[index + 1] - points[index - 1]) / 2
    return float(points[index] + step * np.clip((before - after) / (2 * curvature), -1, 1))


def _minimize(cost: Callable[[float], float], start: float, reach: float) -> tuple[float, float]:
    """Return the point of least cost within about `reach` of `start`, and that cost."""
    from scipy.optimize import minimize_scalar

    points = start + np.linspace(-reach, reach, 5)
    best = points[int(np.argmin([cost(point) for point in points]))]
    bounds = (best - reach / 2, best + reach / 2)
    found = minimize_scalar(cost, bounds=bounds, method="bounded", options={"xatol": reach / 100})
    return float(found.x), float(found.fun)
