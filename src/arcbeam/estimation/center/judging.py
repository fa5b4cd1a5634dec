"""Opposite rays propose an axis and a span. The misfit, or a trial slice, decides between them."""

from typing import NamedTuple

import numpy as np

from arcbeam.estimation.center.angular_range import with_angles_scaled
from arcbeam.estimation.center.bands import with_axis
from arcbeam.estimation.center.searching import Fit
from arcbeam.estimation.comparing import STANDARD_ERRORS, Score
from arcbeam.estimation.misfit import explain
from arcbeam.estimation.shrinking import band_of, in_memory, shrunk, views_for
from arcbeam.estimation.slices import roughness, sinogram_of
from arcbeam.preprocessing.resampling import crop
from arcbeam.scans.scan import Scan

#: A trial slice is binned to at most so many columns.
_MOST_COLUMNS = 1400
#: So many columns show a tilt of several degrees.
_COARSE_COLUMNS = 32
#: Another span than 180° must make the slice smoother by this share.
_LEAST_SMOOTHING = 0.01
#: The spans that are tried beside it, in degrees.
_NEAR_HALF_TURN = (178, 179, 181, 182, 184)
#: Axes are tried in so many steps to each side, each this share of the width or half a pixel.
_STEPS, _STEP_SHARE = 3, 1 / 600


def as_fitted(scan: Scan, fit: Fit) -> Scan:
    geometry = with_axis(scan, fit.column, fit.tilt_deg).geometry
    return Scan(scan.stack, with_angles_scaled(geometry, fit.scale))


class Misfits:
    """Of guesses about one small scan, each solved once."""

    def __init__(self, small: Scan, row: int) -> None:
        self.small, self.row = small, row
        self.views = views_for(small.geometry)  # whatever the span, so that all are alike
        self._known: dict[tuple[float, ...], Score] = {}

    def of(self, fit: Fit, every_row: bool = False) -> Score:
        """A tilt shows only in rows that are far apart."""
        key = (round(fit.column, 2), round(fit.scale, 5), round(fit.tilt_deg, 3), every_row)
        if key not in self._known:
            scan = as_fitted(self.small, fit)
            small = shrunk(scan if every_row else band_of(scan, self.row), views=self.views)
            self._known[key] = explain(small).score
        return self._known[key]

    def coarsely(self, fit: Fit) -> Score:
        """In every row, for gross errors."""
        views = views_for(self.small.geometry, _COARSE_COLUMNS)
        return explain(shrunk(as_fitted(self.small, fit), _COARSE_COLUMNS, views)).score

    def best(self, fits: list[Fit]) -> Fit:
        """The first, which should be the plainest, unless a later one is clearly better."""
        best = fits[0]
        for fit in fits[1:]:
            best = fit if self.of(fit).beats(self.of(best)) else best
        return best


class Sharpest(NamedTuple):
    column: float
    error: float  #: in pixels


class Slices:
    """Trial slices of half a turn, where a wrong axis or span draws arcs."""

    def __init__(self, scan: Scan, row: int, fit: Fit) -> None:
        self.scan = in_memory(crop(scan, rows=(row, row + 1)))
        self.field = self._sinogram(fit).geometry

    def _sinogram(self, fit: Fit) -> Scan:
        return sinogram_of(as_fitted(self.scan, fit), 0)

    def of(self, fit: Fit) -> Score:
        return roughness(self._sinogram(fit), _MOST_COLUMNS, self.field)

    def spanned(self, fit: Fit, views: int) -> Fit:
        """180°, with or without a view at its very end, unless another span is clearly sharper."""
        spans = (180, 180 * views / (views - 1), *_NEAR_HALF_TURN)
        fits = [fit._replace(scale=float(np.copysign(span / 360, fit.scale))) for span in spans]
        plain, *scores = map(self.of, fits)
        best = int(np.argmin([score.value for score in scores]))
        return fits[1 + best] if scores[best].beats(plain, _LEAST_SMOOTHING) else fits[0]

    def sharpest(self, fit: Fit) -> Sharpest:
        """By a parabola through the scores, each of whose parts gives a slope of its own."""
        step = max(_STEP_SHARE * self.scan.geometry.shape[2], 0.5)
        offsets, column = step * np.arange(-_STEPS, _STEPS + 1), fit.column
        for _ in range(3):  # on to where the least lies, if that is beyond those tried
            scores = np.array([self.of(fit._replace(column=column + by)).parts for by in offsets])
            bends, slopes, _ = np.polyfit(offsets, scores, 2)
            if (
                bends.mean() > 0
                and abs(vertex := -slopes.mean() / (2 * bends.mean())) < offsets[-1]
            ):
                error = slopes.std() / np.sqrt(len(slopes) - 1) / (2 * bends.mean())
                return Sharpest(float(column + vertex), float(STANDARD_ERRORS * error))
            column += offsets[np.argmin(scores.mean(axis=1))]
        return Sharpest(fit.column, np.inf)
