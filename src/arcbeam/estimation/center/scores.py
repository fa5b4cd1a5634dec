"""Scores that compare candidates on all the data: the reprojection error, and slice sharpness."""

import numpy as np

from arcbeam.estimation.center.candidate import Candidate
from arcbeam.estimation.misfit import reproject
from arcbeam.estimation.scores import STANDARD_ERRORS, Score
from arcbeam.estimation.trial_slices import roughness, sinogram_of
from arcbeam.preprocessing.downsample import (
    band_of,
    binning_for,
    in_memory,
    read_downsampled,
    views_for,
)
from arcbeam.preprocessing.resampling import crop
from arcbeam.scans.scan import Scan

#: This number of columns is enough to show a tilt of several degrees.
_COARSE_COLUMNS = 32
#: A trial slice is binned to at most this number of columns.
_MAX_SLICE_COLUMNS = 1400
#: Trial slices are made in this number of steps on each side of a center.
_SLICE_STEPS = 3
#: Such a step is this fraction of the width, and at least half a pixel.
_SLICE_STEP_FRACTION = 1 / 600
#: Another angular range than 180° must make the slice smoother by this fraction.
_MIN_SMOOTHING = 0.01
#: The angular ranges that are tried besides 180°.
_NEAR_HALF_TURN_DEG = (178, 179, 181, 182, 184)


class ReprojectionErrors:
    """The reprojection error of candidates on one small scan. Each is computed only once."""

    def __init__(self, small: Scan, row: int) -> None:
        self._small = small
        self._row = row
        # The views are the same for every angular range, so that the errors are comparable.
        self._views = views_for(small.geometry)
        self._known: dict[tuple[float, ...], Score] = {}

    def of(self, candidate: Candidate, all_rows: bool = False) -> Score:
        """Return the error in the rows around `row`, or in `all_rows`, which a tilt needs."""
        column, scale, tilt_deg, *_ = candidate
        key = (round(column, 2), round(scale, 5), round(tilt_deg, 3), all_rows)
        if key not in self._known:
            scan = candidate.applied_to(self._small)
            if not all_rows:
                scan = band_of(scan, self._row)
            self._known[key] = reproject(read_downsampled(scan, views=self._views)).score
        return self._known[key]

    def coarse(self, candidate: Candidate) -> Score:
        """Return the error in all rows at a low resolution, which shows only gross faults."""
        scan = candidate.applied_to(self._small)
        binning = binning_for(scan.geometry, _COARSE_COLUMNS)
        views = views_for(self._small.geometry, _COARSE_COLUMNS)
        return reproject(read_downsampled(scan, binning, views)).score

    def is_better(self, candidate: Candidate, other: Candidate) -> bool:
        return self.of(candidate).beats(self.of(other))


class TrialSlices:
    """Slices of one row of a 180° scan, in which a wrong center or angular range draws arcs."""

    def __init__(self, scan: Scan, row: int, near: Candidate) -> None:
        self._scan = in_memory(crop(scan, rows=(row, row + 1)))
        self._field = self._sinogram(near).geometry

    def sharpest_range(self, near: Candidate, views: int) -> Candidate:
        """Return the candidate with a range of 180°, unless one near that is clearly sharper.

        A scan that ends with a view at exactly 180° needs this, as its range is one step longer.
        """
        half_turn = near.with_range(180)
        others = [near.with_range(one) for one in (180 * views / (views - 1), *_NEAR_HALF_TURN_DEG)]
        scores = [self._score(other) for other in others]
        best = int(np.argmin([score.value for score in scores]))
        if scores[best].beats(self._score(half_turn), _MIN_SMOOTHING):
            return others[best]
        return half_turn

    def sharpest_center(self, near: Candidate) -> tuple[float, float]:
        """Return the center that gives the least rough slice, and its error in pixels.

        A parabola is fitted to the scores, and the scatter of its slope between their parts gives
        the error. The error is infinite if there is no minimum.
        """
        step = max(_SLICE_STEP_FRACTION * self._scan.geometry.shape[2], 0.5)
        offsets = step * np.arange(-_SLICE_STEPS, _SLICE_STEPS + 1)
        middle = near
        for _ in range(3):  # The trials move on while the minimum is outside them.
            scores = np.array([self._score(middle.shifted(offset)).parts for offset in offsets])
            curvatures, slopes, _ = np.polyfit(offsets, scores, 2)
            curvature = curvatures.mean()
            if abs(slopes.mean()) < 2 * curvature * offsets[-1]:
                vertex = -slopes.mean() / (2 * curvature)
                error = slopes.std() / np.sqrt(len(slopes) - 1) / (2 * curvature)
                return float(middle.column + vertex), float(STANDARD_ERRORS * error)
            middle = middle.shifted(offsets[np.argmin(scores.mean(axis=1))])
        return near.column, np.inf

    def _sinogram(self, candidate: Candidate) -> Scan:
        return sinogram_of(candidate.applied_to(self._scan), 0)

    def _score(self, candidate: Candidate) -> Score:
        return roughness(self._sinogram(candidate), _MAX_SLICE_COLUMNS, self._field)
