"""The mismatch between conjugate rays, in the sinograms of a few bands of detector rows.

Conjugate rays measure the same line from opposite sides. In the plane of the source they have the
same value if the center of rotation, the tilt, the angular range and the direction are right.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from arcbeam.geometry.orbit import Floats
from arcbeam.kernels import conjugate_rays
from arcbeam.runtime.progress import checkpoint
from arcbeam.runtime.threads import in_threads
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Views
from arcbeam.scans.upright import upright

#: A band is a weighted mean of the rows within this distance of its middle.
_BAND_REACH = 2
#: The blur along a row, as (pixels, fraction of the width), of which the larger applies. Without
#: it, interpolation would favor half pixels, where it averages the noise away.
_BLUR = (1.3, 1 / 800)
#: The scale of the trend that is subtracted so that an uneven beam has no effect, as for `_BLUR`.
_TREND = (4, 1 / 32)
_VIEW_BLUR = 0.7
#: No match counts as better than this, so that rounding errors decide nothing.
_MIN_MISMATCH = 0.002
#: This fraction of a band's energy is added to both sums, so that empty rays do not match.
_ENERGY_FLOOR = 1e-5
_TRIALS_PER_TASK = 500


class BandLayout(NamedTuple):
    """Where the bands are on the detector, in its own pixels."""

    rows: Floats
    usable_columns: Views  #: The first and the last of each band.


class Agreement(NamedTuple):
    """How well conjugate rays agree. Each array is ``[trial, band]``."""

    mismatch: Floats  #: 0 where they agree, and 1 where they are unrelated.
    coverage: Floats  #: The fraction of the band's energy that was compared.
    pairs: Floats  #: The number of pairs of rays that were compared.

    @property
    def mean_mismatch(self) -> Floats:
        """The geometric mean over the bands, in which those that agree well count most."""
        return np.asarray(np.exp(np.log(self.mismatch).mean(axis=1)))

    @property
    def evidence(self) -> Floats:
        """The square of Fisher's z of the correlation, weighted by the coverage."""
        mismatch = np.minimum(self.mismatch, 1)
        return np.asarray(np.arctanh(1 - mismatch) ** 2 * np.sqrt(self.coverage))


class Sinograms:
    """The sinogram of each band: corrected for tilt, band-pass filtered and evenly spaced."""

    def __init__(self, scan: Scan, layout: BandLayout, blur_views: bool) -> None:
        from scipy import ndimage

        given_column = scan.geometry.detector.center[1]
        scan = upright(scan)
        geometry = scan.geometry
        orbit = geometry.orbit
        self.width = geometry.shape[2]
        #: The angle from the first view to the last, in radians.
        self.span = float(orbit.angles[-1] - orbit.angles[0])
        count = min(round(self.span / orbit.step), 2 * len(scan)) + 1
        self.step = self.span / (count - 1)
        # This is the mean of any shifts of single views.
        self._shift = geometry.detector.center[1] - given_column
        self._fan_per_column = geometry.detector.pitch[1] / geometry.source_to_detector
        self._is_curved = geometry.detector.curved
        self._usable_columns = layout.usable_columns

        even_angles = orbit.angles[0] + self.step * np.arange(count)
        positions = np.interp(even_angles, orbit.angles, range(len(scan)))
        before = np.minimum(positions.astype(np.intp), len(scan) - 2)
        weights = (positions - before).astype(np.float32)[:, None]
        blur, trend = (max(pixels, fraction * self.width) for pixels, fraction in (_BLUR, _TREND))
        view_blur = _VIEW_BLUR if blur_views else 0
        # Within this distance of an edge, the trend is known from one side only.
        self._edge = float(trend)
        self._values = np.empty((len(layout.rows), self.width, count), np.float32)

        def fill(band: int) -> None:
            columns = np.arange(self.width).clip(*layout.usable_columns[band])
            lines = _read_band(scan, layout.rows[band])[:, columns]
            lines = lines[before] + weights * (lines[before + 1] - lines[before])
            fine = ndimage.gaussian_filter(lines, (view_blur, blur), mode="nearest")
            coarse = fine
            for _ in range(3):  # This approximates a Gaussian, and is no slower when it is wide.
                coarse = ndimage.uniform_filter1d(coarse, 2 * round(trend) + 1, mode="nearest")
            self._values[band] = (fine - coarse).T

        list(in_threads(fill, range(len(layout.rows))))
        self._total_energy = (self._values**2).sum(axis=(1, 2), dtype=float) + 1e-30
        self._moving_energy = count * self._values.var(axis=2).sum(axis=1, dtype=float)

    def compare(
        self, columns: ArrayLike, scales: ArrayLike, gap: float
    ) -> tuple[Agreement, Agreement]:
        """Return the agreement of what moves between views, and that of everything.

        `columns` and `scales` broadcast to the trials. Rays are paired `gap` radians short of 180°.
        """
        checkpoint()
        centers, steps = np.broadcast_arrays(
            np.add(columns, self._shift), np.multiply(scales, self.step)
        )
        trials = np.stack([centers.ravel(), steps.ravel()], axis=1).astype(float)
        sums = np.zeros((len(trials), len(self._values), 5))

        def fill(start: int) -> None:
            part = slice(start, start + _TRIALS_PER_TASK)
            conjugate_rays.compare_conjugate_rays(
                sums[part],
                self._values,
                self._usable_columns,
                trials[part],
                self._fan_per_column,
                self._is_curved,
                np.pi - gap,
                self._edge,
            )

        if len(trials) <= _TRIALS_PER_TASK:
            fill(0)
        else:
            list(in_threads(fill, range(0, len(trials), _TRIALS_PER_TASK)))
        floor = _ENERGY_FLOOR * self._total_energy

        def agreement(differences: int, squares: int, energy: Floats) -> Agreement:
            mismatch = (sums[..., differences] + floor) / (sums[..., squares] + floor)
            coverage = np.minimum(sums[..., squares] / (energy + floor), 1)
            return Agreement(mismatch + _MIN_MISMATCH, coverage, sums[..., conjugate_rays.PAIRS])

        return (
            agreement(conjugate_rays.TURNING_GAP, conjugate_rays.TURNING_SIZE, self._moving_energy),
            agreement(conjugate_rays.WHOLE_GAP, conjugate_rays.WHOLE_SIZE, self._total_energy),
        )


def _read_band(scan: Scan, row: float) -> Block:
    """Return the band around `row` as ``[view, column]``, in the order of the orbit."""
    height = scan.geometry.shape[1]
    row = float(np.clip(row, 0, height - 1))
    rows = slice(max(int(row) - _BAND_REACH, 0), min(int(row) + _BAND_REACH + 2, height))
    weights = np.maximum(_BAND_REACH + 1 - np.abs(np.arange(rows.start, rows.stop) - row), 0)
    weights = (weights / weights.sum()).astype(np.float32)
    lines = np.empty((len(scan), scan.geometry.shape[2]), np.float32)
    for views in scan.stack.batches(len(weights)):
        lines[views] = weights @ np.nan_to_num(scan.stack.read(views, rows), posinf=0, neginf=0)
    return lines[scan.geometry.orbit.views]
