"""From the best guess of the search to a fraction of a pixel."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from arcbeam.estimation.center.bands import Agreement, Bands, Place, with_axis
from arcbeam.estimation.center.searching import MOST_TILT_DEG, Fit
from arcbeam.scans.scan import Scan

#: The direction is reversed only if that lowers the mismatch by this factor.
_CLEARLY_BETTER = 1.05
#: Blur makes about so many pairs of rays into one independent one.
_PAIRS_PER_SAMPLE = 8
_AGREEING_PIXELS = 0.3
#: A span is rounded to each of these units in turn, if it is within so many degrees of a multiple.
_NEAR_DEG = {180: 5, 10: 2.5, 1: 1.5}
#: The round span's mismatch may be larger by this factor.
_ABOUT_AS_WELL = 1.03


class Judge(NamedTuple):
    """Scores guesses on one scan, in its own pixels."""

    scan: Scan
    place: Place
    lag: float

    def bands(self, fit: Fit) -> Bands:
        return Bands(with_axis(self.scan, fit.column, fit.tilt_deg), self.place, not self.lag)

    def agreement(self, bands: Bands, fit: Fit) -> Agreement:
        turning, whole = bands.compare(fit.column, fit.scale, self.lag)
        return turning if fit.turning else whole

    def centred(self, bands: Bands, fit: Fit, reach: float) -> Fit:
        column, mismatch = _least(
            lambda c: self.agreement(bands, fit._replace(column=c)).joint[0], fit.column, reach
        )
        return fit._replace(column=column, mismatch=mismatch)

    @property
    def heights(self) -> np.ndarray:
        """Of the bands above the center's row, in column widths."""
        detector = self.scan.geometry.detector
        return (self.place.rows - detector.center[0]) * detector.pitch[0] / detector.pitch[1]

    def pivoted(self, fit: Fit, tilt_deg: float) -> Fit:
        """Tilted about the bands' middle, where the axis is best known."""
        tilt_deg = float(np.clip(tilt_deg, -MOST_TILT_DEG, MOST_TILT_DEG))
        before, after = np.tan(np.radians([fit.tilt_deg, tilt_deg]))
        column = fit.column - self.heights.mean() * (after - before)
        return fit._replace(column=column, tilt_deg=tilt_deg)

    def leaning(self, bands: Bands, fit: Fit, reach: float) -> tuple[Fit, float]:
        """Tilted to a line through each band's own best column, which needs no new reading.

        Also that tilt's standard error in degrees, from how the bands scatter about the line.
        """
        offsets = np.linspace(-reach, reach, 9)
        turning, whole = bands.compare(fit.column + offsets, fit.scale, self.lag)
        costs = np.log((turning if fit.turning else whole).mismatch).T
        if len(set(self.heights)) < len(self.heights):
            return fit, np.inf
        found = [_vertex(offsets, cost) for cost in costs]
        weights = np.sqrt(np.ptp(costs, axis=1)) + 1e-6
        (slope, _), spread = np.polyfit(self.heights, found, 1, w=weights, cov=True)
        error = float(np.degrees(np.sqrt(spread[0, 0])))
        return self.pivoted(fit, fit.tilt_deg + np.degrees(slope)), error

    def tilted(self, fit: Fit, reach_deg: float, reach: float, tries: int = 5) -> Fit:
        """With the best tilt nearby, and the column that goes with it."""

        def at(tilt_deg: float) -> Fit:
            tried = self.pivoted(fit, tilt_deg)
            return self.centred(self.bands(tried), tried, reach)

        tried = [at(tilt) for tilt in fit.tilt_deg + np.linspace(-reach_deg, reach_deg, tries)]
        tilts = np.array([one.tilt_deg for one in tried])
        vertex = _vertex(tilts, np.array([one.mismatch for one in tried]))
        return min([*tried, at(vertex)], key=lambda one: one.mismatch)

    def by_best_measure(self, bands: Bands, fit: Fit) -> Fit:
        """Comparing everything, if what stands still agrees with what turns, as an outline does."""
        turning, whole = (self.centred(bands, fit._replace(turning=t), 1) for t in (True, False))
        agree = abs(turning.column - whole.column) < _AGREEING_PIXELS
        return (
            whole if not fit.turning or (agree and whole.mismatch < turning.mismatch) else turning
        )

    def spanned(self, bands: Bands, fit: Fit, reach_deg: float, reach: float) -> Fit:
        """With the best span nearby, and the column that goes with it."""

        def at(scale: float) -> Fit:
            return self.centred(bands, fit._replace(scale=scale), reach)

        return at(_least(lambda scale: at(scale).mismatch, fit.scale, reach_deg / 360)[0])

    def rounded(self, bands: Bands, fit: Fit, views: int) -> Fit:
        """Scanners turn by a round angle, with or without a view at its very end."""
        span = abs(fit.scale) * 360
        chance = 1 / np.sqrt(self._samples(bands, fit) + 1)
        for unit, near in _NEAR_DEG.items():
            spans = [unit * round(span / unit / end) * end for end in (1, views / (views - 1))]
            tried = [
                self.centred(bands, fit._replace(scale=np.copysign(one / 360, fit.scale)), 0.5)
                for one in spans
                if abs(one - span) < near
            ]
            if not tried:
                continue
            plain, other = tried[0], tried[-1]
            best = other if other.mismatch * (1 + chance) < plain.mismatch else plain
            moved = abs(best.scale - fit.scale) * np.pi * bands.width  # at the rim, in pixels
            if best.mismatch < _ABOUT_AS_WELL * fit.mismatch or moved < _AGREEING_PIXELS:
                return best
        return fit

    def _samples(self, bands: Bands, fit: Fit) -> float:
        """How many independent pairs of rays are compared."""
        return float(self.agreement(bands, fit).pairs.sum() / _PAIRS_PER_SAMPLE)

    def directed(self, bands: Bands, fit: Fit) -> tuple[Fit, float, bool]:
        """Reversed only on evidence. Also how much worse the other way is, and if that tells."""
        forward, backward = (
            self.centred(bands, fit._replace(scale=way * abs(fit.scale)), 2) for way in (1, -1)
        )
        needed = max(_CLEARLY_BETTER, 1 + 8 / np.sqrt(self._samples(bands, fit) + 1))
        ratio = backward.mismatch / forward.mismatch
        if 1 / ratio > needed and not self.lag:
            return backward, 1 / ratio, True
        return forward, ratio, bool(ratio > needed and not self.lag)


def _vertex(points: np.ndarray, costs: np.ndarray) -> float:
    """Of the parabola through the least cost and its neighbours."""
    at = int(np.clip(np.argmin(costs), 1, len(costs) - 2))
    before, here, after = costs[at - 1 : at + 2]
    if (bend := before - 2 * here + after) <= 0:
        return float(points[np.argmin(costs)])
    step = (points[at + 1] - points[at - 1]) / 2
    return float(points[at] + step * np.clip((before - after) / (2 * bend), -1, 1))


def _least(cost: Callable[[float], float], about: float, reach: float) -> tuple[float, float]:
    from scipy.optimize import minimize_scalar

    points = about + np.linspace(-reach, reach, 5)
    best = points[int(np.argmin([cost(point) for point in points]))]
    bounds, options = (best - reach / 2, best + reach / 2), {"xatol": reach / 100}
    found = minimize_scalar(cost, bounds=bounds, method="bounded", options=options)
    return float(found.x), float(found.fun)
