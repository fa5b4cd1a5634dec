"""Opposite rays of a whole turn, compared in their broad shape and not in their detail.

An offset detector sees only the middle of an object twice, and that of a round one is smooth. Its
slowest harmonics over the turn still place the axis, and tell the direction.
"""

import numpy as np

from arcbeam.estimation.center.searching import Fit
from arcbeam.estimation.comparing import PARTS, Score
from arcbeam.estimation.shrinking import rows_about
from arcbeam.geometry import Geometry
from arcbeam.geometry.orbit import Floats
from arcbeam.scans.scan import Scan

_ORDERS = np.arange(4)
#: A score's parts are so many bands, which share at most so many rows.
_BANDS, _MOST_ROWS = PARTS // 2, 48
#: In pixels. It keeps interpolation from favouring half pixels, where it averages noise away.
_BLUR = 1.5
#: The axis is looked for within so many pixels, and the tilt within so many degrees.
_REACH, _REACH_DEG = 1.0, 2.5


def _rows_of(geometry: Geometry, row: int) -> tuple[slice, Floats]:
    """Those that are used, and their heights above the center in column widths."""
    detector, height = geometry.detector, geometry.shape[1]
    count = min(height, _MOST_ROWS)
    rows = slice(*rows_about(row, count - count % _BANDS, height))
    return rows, (np.arange(height)[rows] - detector.center[0]) * np.divide(*detector.pitch)


def _axes(heights: Floats, fit: Fit) -> Floats:
    return fit.column + heights * np.tan(np.radians(fit.tilt_deg))


def _room(geometry: Geometry, row: int, fit: Fit) -> float:
    """How far to each side of the axis all those rows can be compared."""
    axes = _axes(_rows_of(geometry, row)[1], fit)
    return float(min(axes.min(), geometry.shape[2] - 1 - axes.max()) - _REACH - _BLUR)


class Harmonics:
    """Of a small scan's pixels about a row. It scores fits that are `near` that one."""

    def __init__(self, small: Scan, row: int, near: Fit) -> None:
        from scipy import ndimage
        from scipy.interpolate import CubicSpline

        geometry, detector = small.geometry, small.geometry.detector
        rows, self.heights = _rows_of(geometry, row)
        width = geometry.shape[2]
        phases = np.radians(geometry.angles_deg)[:, None] * _ORDERS
        fitting = np.linalg.pinv(np.hstack([np.cos(phases), np.sin(phases)]))
        cos, sin = np.split(np.tensordot(fitting, small.stack.read_all(rows), 1), 2)
        terms = ndimage.gaussian_filter1d(cos - 1j * sin, _BLUR, mode="nearest")
        self.lines = [CubicSpline(np.arange(width), line) for line in terms.transpose(1, 2, 0)]
        self.near, self.away = near, np.arange(0.5, _room(geometry, row, near))
        slopes = self.away * (0 if geometry.is_parallel else detector.pitch[1] / geometry.distance)
        self.fan = slopes if detector.curved else np.arctan(slopes)

    @staticmethod
    def serve(small: Scan, row: int, near: Fit) -> bool:
        geometry = small.geometry
        is_turn = geometry.orbit.closed and abs(near.scale) == 1
        is_plain = geometry.center_shifts is None and geometry.shape[1] >= _BANDS
        return is_turn and is_plain and _room(geometry, row, near) > 2 * _BLUR

    def _gaps(self, fit: Fit) -> np.ndarray:
        """Between opposite rays, as ``[band, pair, order]``."""
        half_way = np.exp(1j * _ORDERS * (np.pi / 2 - np.sign(fit.scale) * self.fan[:, None]))
        gaps = np.array(
            [
                line(axis + self.away) / half_way - line(axis - self.away) * half_way
                for line, axis in zip(self.lines, _axes(self.heights, fit), strict=True)
            ]
        )
        gaps = gaps.reshape(_BANDS, -1, *gaps.shape[1:]).mean(axis=1)
        # What is left of a drift is the same in every column.
        return np.asarray(gaps - (_ORDERS > 0) * gaps.mean(axis=1, keepdims=True))

    def _squares(self, fit: Fit) -> Floats:
        return np.asarray(np.mean(np.abs(self._gaps(fit)) ** 2, axis=1) + 1e-30)

    def scores(self, *fits: Fit) -> list[Score]:
        """Each order counts by how well it matches at best, as stripes spoil only the first."""
        squares = np.array([self._squares(fit) for fit in fits])
        shares = squares / squares.mean(axis=1).min(axis=0)
        return [Score(parts, power=2) for parts in shares.mean(axis=2)]

    def of_directions(self, fit: Fit) -> list[Score]:
        """Of the fit and its reverse, in the order that differs most between them."""
        gaps = np.array([self._gaps(fit._replace(scale=way * fit.scale)) for way in (1, -1)])
        squares = np.mean(np.abs(gaps) ** 2, axis=2) + 1e-30
        changes = np.mean(np.abs(gaps[0] - gaps[1]) ** 2, axis=(0, 1))
        order = np.argmax(changes / squares.mean(axis=(0, 1)))
        return [Score(parts, power=2) for parts in squares[..., order]]

    def best(self, tilt: bool) -> Fit:
        from scipy.optimize import minimize

        def moved(by: Floats) -> Fit:
            near = self.near
            return near._replace(column=near.column + by[0], tilt_deg=near.tilt_deg + by[1])

        found = minimize(
            lambda by: np.log(self._squares(moved(by)).mean(axis=0)).sum(),
            np.zeros(2),
            method="SLSQP",
            bounds=[(-_REACH, _REACH), (-_REACH_DEG * tilt, _REACH_DEG * tilt)],
        )
        return moved(found.x.tolist())
