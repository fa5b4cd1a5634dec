"""Find the rotation axis from the data.

Every line in the source's plane that is measured twice gives the same value both times, if
the centre, the tilt and the direction of rotation are right. So minimise the disagreement.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from arcbeam.corrections.resampling import bin_pixels, reverse_direction
from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Geometry
from arcbeam.geometry.orbit import TURN
from arcbeam.runtime.interrupt import checkpoint
from arcbeam.scans import checks
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block
from arcbeam.scans.upright import upright

_MOST_TILT_DEG = 5.0
_LEAST_PAIRS = 0.002  # of all rays


class Alignment(NamedTuple):
    """What `find_alignment` found.

    Parameters
    ----------
    center
        ``(row, column)`` in pixels, for `Detector.center`. The row is the one that was given.
    tilt_deg
        In degrees, for `Detector.tilt_deg`.
    reverse
        Whether the data fit the opposite direction of rotation better.
    direction_confidence
        The other direction's mismatch over this one's. Near 1, the data cannot tell.
    mismatch
        0 where opposite rays agree, and 1 where they are unrelated.
    """

    center: tuple[float, float]
    tilt_deg: float
    reverse: bool
    direction_confidence: float
    mismatch: float

    def in_words(self) -> str:
        """The findings, and any doubt about them, as sentences."""
        direction = "The direction of rotation is right"
        if self.reverse:
            direction = "The direction of rotation fits better reversed"
        if self.direction_confidence < 1.05:
            direction = "The data do not tell the direction of rotation"
        doubt = " Opposite rays agree poorly, so check this by eye." if self.mismatch > 0.5 else ""
        axis = f"The axis is at column {self.center[1]:.2f}, tilted {self.tilt_deg:.2f}°."
        return f"{axis} {direction}.{doubt}"


def align(scan: Scan, *, tilt: bool = True) -> Scan:
    """The scan with the centre, tilt and direction of rotation that `find_alignment` finds.

    Parameters
    ----------
    scan
        Line integrals over more than 180° of a circle.
    tilt
        Whether to search for the tilt too.

    Returns
    -------
    Scan
    """
    found = find_alignment(scan, tilt=tilt)
    scan = _with_axis(scan, found.center[1], found.tilt_deg)
    return reverse_direction(scan) if found.reverse else scan


def find_alignment(scan: Scan, *, tilt: bool = True) -> Alignment:
    """Estimate the axis from line integrals over more than 180° of a circle.

    Parameters
    ----------
    scan
        Line integrals, with the two distances and the pitch right.
    tilt
        Whether to search for the tilt, within ±5°. If not, or with few rows, the given one is kept.

    Returns
    -------
    Alignment
    """
    scan.geometry.require_known()
    scan = scan.afresh()
    if not scan.geometry.orbit.planar:
        raise ArcbeamError("The axis can be found on a circular scan only. Set the center by eye.")
    _, rows, columns = scan.geometry.shape
    factor = max(1, round(columns / 256))
    small = _in_memory(bin_pixels(_thinned(scan, 400), (min(factor, max(rows // 16, 1)), factor)))
    if not np.isfinite(small.projections).all():
        checks.find_bad_value(scan.stack)

    searched = (small, reverse_direction(small))
    (column, forward), (other, backward) = (_search_center(one) for one in searched)
    # Without clear evidence, trust the direction that was given.
    reverse = backward < forward / 1.05
    if reverse:
        scan, small, column = reverse_direction(scan), searched[1], other
    lean = scan.geometry.detector.tilt_deg
    if tilt and rows >= 32:
        for reach in (_MOST_TILT_DEG, 0.6):
            lean = _search_tilt(small, column, lean if reach < 1 else 0.0, reach)
            column, _ = _refine_center(_with_axis(small, column, lean), 1.5)
    placed = _with_axis(small, column, lean)
    right, wrong = (_refine_center(one, 1.5)[1] for one in (placed, reverse_direction(placed)))
    full = _with_axis(_thinned(scan, 1000), column * factor + (factor - 1) / 2, lean)
    # Over a full turn, the errors of rows off the source's plane cancel.
    column, mismatch = _refine_center(full, 1.5 * factor, tilt and scan.geometry.orbit.closed)
    center = (scan.geometry.detector.center[0], column)
    return Alignment(center, lean, bool(reverse), wrong / max(right, 1e-12), mismatch)


def _thinned(scan: Scan, most: int) -> Scan:
    return scan[scan.geometry.orbit.views[:: -(-len(scan) // most)]]


def _in_memory(scan: Scan) -> Scan:
    return Scan(scan.stack.read_all(), scan.geometry)


def _with_axis(scan: Scan, column: float, tilt_deg: float) -> Scan:
    detector = scan.geometry.detector
    moved = replace(detector, center=(detector.center[0], column), tilt_deg=tilt_deg)
    return Scan(scan.stack, replace(scan.geometry, detector=moved))


class _Sinogram:
    """A few rows about one height, averaged and band-passed, in the order of the orbit."""

    def __init__(self, scan: Scan, height: float = 0.0, reach: int = 2) -> None:
        from scipy import ndimage

        given = scan.geometry.detector.center[1]
        scan = upright(scan)
        self.geometry: Geometry = scan.geometry
        detector, orbit = self.geometry.detector, self.geometry.orbit
        self.shift = detector.center[1] - given  # the mean of any per-view shifts
        row = float(np.clip(detector.center[0] + height, 0, detector.shape[0] - 1))
        rows = slice(max(int(row) - reach, 0), min(int(row) + reach + 2, detector.shape[0]))
        weights = np.maximum(reach + 1 - np.abs(np.arange(rows.start, rows.stop) - row), 0)
        lines = np.einsum("vrc,r->vc", scan.stack.read(orbit.views, rows), weights / weights.sum())
        # Smoothing keeps interpolation from favouring half pixels, where it averages noise away.
        # Taking the trend out ignores an uneven beam.
        fine = ndimage.gaussian_filter1d(lines, 1.3, mode="nearest")
        trend = ndimage.gaussian_filter1d(lines, max(len(lines[0]) / 16, 4), mode="nearest")
        self.values: Block = (fine - trend).astype(np.float32)

    def mismatch(self, column: float) -> float:
        checkpoint()
        geometry, values, orbit = self.geometry, self.values, self.geometry.orbit
        column += self.shift
        last = values.shape[1] - 1
        offsets = np.arange(0.5, min(column, last - column) - 1)
        if len(offsets) < 4:
            return np.inf
        ratio = offsets * geometry.detector.pitch[1] / geometry.source_to_detector
        gamma = ratio if geometry.detector.curved else np.arctan(ratio)
        here, there = (_between(values, column + side * offsets) for side in (1, -1))
        angles, order = orbit.angles, np.arange(len(values))
        if orbit.closed:
            angles, order = np.r_[angles, angles[0] + TURN], np.r_[order, 0]
        opposite = (orbit.angles[:, None] + np.pi - 2 * gamma - angles[0]) % TURN + angles[0]
        paired = opposite <= angles[-1]
        if paired.sum() < max(_LEAST_PAIRS * values.size, 16):
            return np.inf
        position = np.interp(opposite[paired], angles, np.arange(len(angles)))
        low, across = np.minimum(position.astype(int), len(angles) - 2), np.nonzero(paired)[1]
        before, after = there[order[low], across], there[order[low + 1], across]
        a, b = here[paired], before + (position - low) * (after - before)
        floor = 1e-6 * np.var(values) + 1e-30  # air against air is no match
        return float((np.mean((a - b) ** 2) + floor) / (a.var() + b.var() + floor))


def _between(values: Block, columns: np.ndarray) -> Block:
    low, part = columns.astype(int), (columns % 1).astype(np.float32)
    return values[:, low] * (1 - part) + values[:, low + 1] * part


def _minimum(cost: Callable[[float], float], points: np.ndarray) -> tuple[float, float]:
    """The best of `points`, refined between its neighbours."""
    from scipy.optimize import minimize_scalar

    costs = [cost(point) for point in points]
    if not np.isfinite(costs).any():
        raise ArcbeamError(
            "Too few lines are measured twice to find the axis: that takes more than 180°. "
            "Pick the center by eye, from a sweep of candidates."
        )
    best, step = points[int(np.argmin(costs))], points[1] - points[0]
    found = minimize_scalar(
        lambda point: min(cost(point), 1e6),
        bounds=(best - step, best + step),
        method="bounded",
        options={"xatol": step / 30},
    )
    return float(found.x), float(found.fun)


def _search_center(scan: Scan) -> tuple[float, float]:
    columns = scan.geometry.shape[2]
    # A full turn may be a half-fan scan, with its axis near an edge.
    edge = (0.06 if scan.geometry.orbit.closed else 0.25) * columns
    return _minimum(_Sinogram(scan).mismatch, np.arange(edge, columns - 1 - edge, 1.5))


def _heights(scan: Scan) -> np.ndarray:
    """Rows away from the source's plane agree only roughly, but they give tilt its leverage."""
    rows = scan.geometry.shape[1]
    return np.linspace(-0.35, 0.35, 7) * rows if rows >= 32 else np.zeros(1)


def _joint_mismatch(sinograms: list[_Sinogram], column: float) -> float:
    """The geometric mean, in which rows that agree well count most."""
    return float(np.exp(np.mean([np.log(sinogram.mismatch(column)) for sinogram in sinograms])))


def _refine_center(scan: Scan, reach: float, every_height: bool = False) -> tuple[float, float]:
    sinograms = [_Sinogram(scan, height) for height in (_heights(scan) if every_height else [0])]
    columns = scan.geometry.detector.center[1] + np.linspace(-reach, reach, 5)
    return _minimum(partial(_joint_mismatch, sinograms), columns)


def _search_tilt(scan: Scan, column: float, around: float, reach: float) -> float:
    def cost(tilt_deg: float) -> float:
        tilted = _with_axis(scan, column, tilt_deg)
        return _joint_mismatch([_Sinogram(tilted, height) for height in _heights(scan)], column)

    return _minimum(cost, around + np.linspace(-reach, reach, 7 if reach > 1 else 3))[0]
