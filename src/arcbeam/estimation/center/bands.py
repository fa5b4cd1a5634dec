"""A few bands of rows as sinograms, and how well their opposite rays agree."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from arcbeam.checks.ranks import median_of_five
from arcbeam.estimation.center.angular_range import with_angles_scaled as with_angles_scaled
from arcbeam.geometry.orbit import Floats
from arcbeam.kernels import opposites
from arcbeam.runtime.progress import checkpoint
from arcbeam.runtime.threads import in_threads
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Views
from arcbeam.scans.upright import upright

#: A band is the rows up to so far from its height.
_REACH = 2
#: Blur keeps interpolation from favouring half pixels, where it averages noise away. The trend is
#: taken out to ignore an uneven beam. Each is so many pixels, or this share of the width.
_BLUR, _TREND = (1.3, 1 / 800), (4, 1 / 32)
_VIEW_BLUR = 0.7
#: No match counts as better than this, so that rounding errors decide nothing.
LEAST_MISMATCH = 0.002
#: Air against air is no match: this share of a band's energy is added to both sides.
_FLOOR = 1e-5
_GUESSES_PER_TASK = 500


class Place(NamedTuple):
    """Where to take bands from, in the detector's own pixels."""

    rows: Floats
    lit: Views  #: each band's first and last usable column
    despeckle: bool


class Agreement(NamedTuple):
    """As ``[guess, band]``."""

    mismatch: Floats  #: 0 where opposite rays agree, and 1 where they are unrelated
    share: Floats  #: of the band's energy that was compared
    pairs: Floats

    @property
    def joint(self) -> Floats:
        """The geometric mean over the bands, in which those that agree well count most."""
        return np.asarray(np.exp(np.log(self.mismatch).mean(axis=1)))

    @property
    def evidence(self) -> Floats:
        """From Fisher's z of the correlation, and from how much was compared."""
        mismatch = np.minimum(self.mismatch, 1)
        return np.asarray(np.arctanh(1 - mismatch) ** 2 * np.sqrt(self.share))


def with_axis(scan: Scan, column: float, tilt_deg: float) -> Scan:
    detector = scan.geometry.detector
    moved = replace(detector, center=(detector.center[0], column), tilt_deg=tilt_deg)
    return Scan(scan.stack, replace(scan.geometry, detector=moved))


class Bands:
    """Turned upright about the scan's center, band-passed, and evenly spaced along the orbit."""

    def __init__(self, scan: Scan, place: Place, blur_views: bool = True) -> None:
        from scipy import ndimage

        given = scan.geometry.detector.center[1]
        scan = upright(scan)
        geometry, orbit = scan.geometry, scan.geometry.orbit
        detector, self.width = geometry.detector, geometry.shape[2]
        self.shift = detector.center[1] - given  # the mean of any per-view shifts
        self.per_column = detector.pitch[1] / geometry.source_to_detector
        self.curved, self.lit = detector.curved, place.lit
        self.span = float(orbit.angles[-1] - orbit.angles[0])
        count = min(round(self.span / orbit.step), 2 * len(scan)) + 1
        self.step = self.span / (count - 1)
        at = np.interp(
            orbit.angles[0] + self.step * np.arange(count), orbit.angles, range(len(scan))
        )
        low = np.minimum(at.astype(np.intp), len(scan) - 2)
        part = (at - low).astype(np.float32)[:, None]
        blur, trend = (max(pixels, share * self.width) for pixels, share in (_BLUR, _TREND))
        self.rim = float(trend)  # where the trend is taken from one side only
        self.values = np.empty((len(place.rows), self.width, count), np.float32)

        def fill(band: int) -> None:
            row, (first, last) = place.rows[band], place.lit[band]
            lines = _band(scan, row, place.despeckle)[:, np.arange(self.width).clip(first, last)]
            lines = lines[low] + part * (lines[low + 1] - lines[low])
            fine = ndimage.gaussian_filter(
                lines, (_VIEW_BLUR if blur_views else 0, blur), mode="nearest"
            )
            coarse = fine
            for _ in range(3):  # as good as a Gaussian, and no slower when it is wide
                coarse = ndimage.uniform_filter1d(coarse, 2 * round(trend) + 1, mode="nearest")
            self.values[band] = (fine - coarse).T

        list(in_threads(fill, range(len(place.rows))))
        self._whole = (self.values**2).sum(axis=(1, 2), dtype=float) + 1e-30
        self._turning = count * self.values.var(axis=2).sum(axis=1, dtype=float)

    def compare(
        self, columns: ArrayLike, scales: ArrayLike = 1.0, lag: float = 0.0
    ) -> tuple[Agreement, Agreement]:
        """Of what turns, and of everything, for each axis and factor on the angles.

        Rays are paired `lag` radians short of opposite.
        """
        checkpoint()
        axes, steps = np.broadcast_arrays(
            np.add(columns, self.shift), np.multiply(scales, self.step)
        )
        guesses = np.stack([axes.ravel(), steps.ravel()], axis=1).astype(float)
        sums = np.zeros((len(guesses), len(self.values), 5))
        fixed = (self.per_column, self.curved, np.pi - lag, self.rim)

        def fill(part: slice) -> None:
            opposites.compare_opposites(sums[part], self.values, self.lit, guesses[part], *fixed)

        if len(guesses) <= _GUESSES_PER_TASK:
            fill(slice(None))
        else:
            starts = range(0, len(guesses), _GUESSES_PER_TASK)
            list(in_threads(fill, (slice(at, at + _GUESSES_PER_TASK) for at in starts)))
        floor = _FLOOR * self._whole

        def agreement(gap: int, size: int, energy: Floats) -> Agreement:
            mismatch = (sums[..., gap] + floor) / (sums[..., size] + floor) + LEAST_MISMATCH
            share = np.minimum(sums[..., size] / (energy + floor), 1)
            return Agreement(mismatch, share, sums[..., opposites.PAIRS])

        return (
            agreement(opposites.TURNING_GAP, opposites.TURNING_SIZE, self._turning),
            agreement(opposites.WHOLE_GAP, opposites.WHOLE_SIZE, self._whole),
        )


def _band(scan: Scan, row: float, despeckle: bool) -> Block:
    """``[view, column]`` in the order of the orbit."""
    height = scan.geometry.shape[1]
    row = float(np.clip(row, 0, height - 1))
    rows = slice(max(int(row) - _REACH, 0), min(int(row) + _REACH + 2, height))
    weights = np.maximum(_REACH + 1 - np.abs(np.arange(rows.start, rows.stop) - row), 0)
    weights = (weights / weights.sum()).astype(np.float32)
    lines = np.empty((len(scan), scan.geometry.shape[2]), np.float32)
    for views in scan.stack.batches(len(weights)):
        block = np.nan_to_num(scan.stack.read(views, rows), posinf=0, neginf=0)
        lines[views] = weights @ (median_of_five(block) if despeckle else block)
    return lines[scan.geometry.orbit.views]
