"""The consistency of conjugate rays in a 360° scan, from the lowest harmonics of each pixel.

An offset (half-fan) detector measures only the middle of an object twice. The middle of a
rotationally symmetric object is smooth, so it has no detail to match. Its lowest harmonics over the
rotation still locate the center of rotation, and show the direction.
"""

import numpy as np

from arcbeam.estimation.center.candidate import Candidate
from arcbeam.estimation.scores import PARTS, Score
from arcbeam.geometry import Geometry
from arcbeam.geometry.orbit import Floats
from arcbeam.preprocessing.downsample import rows_about
from arcbeam.scans.scan import Scan

_ORDERS = np.arange(4)
#: The rows are averaged in this number of bands, which are the parts of a score.
_BANDS = PARTS // 2
_MAX_ROWS = 48
#: In pixels. Without it, interpolation would favor half pixels, where it averages the noise away.
_BLUR = 1.5
#: The center is fitted within this number of pixels.
_REACH = 1.0


def has_harmonics(small: Scan, row: int, near: Candidate) -> bool:
    """Return whether `Harmonics` can be made with these arguments."""
    geometry = small.geometry
    is_full_turn = geometry.orbit.closed and abs(near.scale) == 1
    is_plain = geometry.center_shifts is None and geometry.shape[1] >= _BANDS
    return is_full_turn and is_plain and _overlap(geometry, row, near) > 2 * _BLUR


class Harmonics:
    """The harmonics of the pixels around `row`, which score candidates that are close to `near`."""

    def __init__(self, small: Scan, row: int, near: Candidate) -> None:
        from scipy import ndimage
        from scipy.interpolate import CubicSpline

        geometry = small.geometry
        detector = geometry.detector
        rows, self._heights = _rows_and_heights(geometry, row)
        phases = np.radians(geometry.angles_deg)[:, None] * _ORDERS
        analysis = np.linalg.pinv(np.hstack([np.cos(phases), np.sin(phases)]))
        cos, sin = np.split(np.tensordot(analysis, small.stack.read_all(rows), 1), 2)
        harmonics = ndimage.gaussian_filter1d(cos - 1j * sin, _BLUR, mode="nearest")
        columns = np.arange(geometry.shape[2])
        self._splines = [CubicSpline(columns, line) for line in harmonics.transpose(1, 2, 0)]
        self._near = near
        self._offsets = np.arange(0.5, _overlap(geometry, row, near))
        fan_per_column = 0 if geometry.is_parallel else detector.pitch[1] / geometry.distance
        slopes = self._offsets * fan_per_column
        self._fan = slopes if detector.curved else np.arctan(slopes)

    def scores(self, *candidates: Candidate) -> list[Score]:
        """Return a score for each candidate.

        Each order is weighted by how well it matches at best, as stripes spoil only order zero.
        """
        squares = np.array([self._mean_squares(candidate) for candidate in candidates])
        relative = squares / squares.mean(axis=1).min(axis=0)
        return [Score(parts, power=2) for parts in relative.mean(axis=2)]

    def direction_scores(self, candidate: Candidate) -> list[Score]:
        """Return the scores of a candidate and of its reverse, in the order that differs most."""
        differences = np.array(
            [self._differences(one) for one in (candidate, candidate.reversed())]
        )
        squares = np.mean(np.abs(differences) ** 2, axis=2) + 1e-30
        changes = np.mean(np.abs(differences[0] - differences[1]) ** 2, axis=(0, 1))
        order = np.argmax(changes / squares.mean(axis=(0, 1)))
        return [Score(parts, power=2) for parts in squares[..., order]]

    def best(self) -> Candidate:
        """Return `near` with the center at which the harmonics are most consistent."""
        from scipy.optimize import minimize

        def cost(shift: Floats) -> float:
            return float(
                np.log(self._mean_squares(self._near.shifted(shift[0])).mean(axis=0)).sum()
            )

        found = minimize(cost, np.zeros(1), method="SLSQP", bounds=[(-_REACH, _REACH)])
        return self._near.shifted(float(found.x[0]))

    def _differences(self, candidate: Candidate) -> np.ndarray:
        """Return the differences between conjugate rays, as ``[band, pair, order]``."""
        half_phase = np.pi / 2 - np.sign(candidate.scale) * self._fan[:, None]
        rotation = np.exp(1j * _ORDERS * half_phase)
        centers = _centers(self._heights, candidate)
        by_row = np.array(
            [
                spline(center + self._offsets) / rotation
                - spline(center - self._offsets) * rotation
                for spline, center in zip(self._splines, centers, strict=True)
            ]
        )
        by_band = by_row.reshape(_BANDS, -1, *by_row.shape[1:]).mean(axis=1)
        # Intensity drift adds the same amount to every column, so that amount is subtracted.
        return np.asarray(by_band - (_ORDERS > 0) * by_band.mean(axis=1, keepdims=True))

    def _mean_squares(self, candidate: Candidate) -> Floats:
        return np.asarray(np.mean(np.abs(self._differences(candidate)) ** 2, axis=1) + 1e-30)


def _rows_and_heights(geometry: Geometry, row: int) -> tuple[slice, Floats]:
    """Return the rows that are used, and their heights above the center in column widths."""
    detector = geometry.detector
    height = geometry.shape[1]
    count = min(height, _MAX_ROWS)
    rows = slice(*rows_about(row, count - count % _BANDS, height))
    return rows, (np.arange(height)[rows] - detector.center[0]) * np.divide(*detector.pitch)


def _centers(heights: Floats, candidate: Candidate) -> Floats:
    """Return the column of the center of rotation at each height."""
    return candidate.column + heights * np.tan(np.radians(candidate.tilt_deg))


def _overlap(geometry: Geometry, row: int, candidate: Candidate) -> float:
    """Return the number of columns on each side of the center that can be compared in all rows."""
    centers = _centers(_rows_and_heights(geometry, row)[1], candidate)
    return float(min(centers.min(), geometry.shape[2] - 1 - centers.max()) - _REACH - _BLUR)
