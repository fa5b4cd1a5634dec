"""Guesses from the shadow as a whole, for round things, whose opposite rays say little."""

import numpy as np

from arcbeam.estimation.center.angular_range import nearest_usual_range_deg, usual_range_deg
from arcbeam.estimation.center.searching import SPAN_SCALES
from arcbeam.estimation.comparing import CLEAR_GAIN, DECISIVE_GAIN, PARTS, Score
from arcbeam.geometry import Geometry
from arcbeam.geometry.orbit import Floats
from arcbeam.scans.stack import Block

#: The mean shadow is mirrored about points so far apart, in pixels.
_STEP = 0.05
#: A centroid may stray from a point's path by this share of how far it moves.
_STRAYING = 0.06
#: A change between two runs of a few views is a jump if it is so many times the usual one.
_FEW_VIEWS, _JUMP = 4, 5
#: Shadows are blurred by so many pixels before they are laid on each other.
_BLUR = 1.5


usual_span_deg = usual_range_deg


def mirror_axis(lines: Block, first: float, last: float) -> tuple[float, bool]:
    """The column about which a full turn's mean shadow is even, and whether that is sharp.

    `lines` are ``[view, column]``.
    """
    profile, at = lines.mean(axis=0, dtype=float), np.arange(lines.shape[1])

    def unevenness(axis: float) -> float:
        away = np.arange(0.5, min(axis, at[-1] - axis))
        left, right = (np.interp(axis + way * away, at, profile) for way in (-1, 1))
        # Not squares, which a few stripes would outweigh.
        return float(np.mean(np.abs(left - right)) / (np.std([left, right]) + 1e-30))

    rough = min(np.arange(first, last, 10 * _STEP), key=unevenness)
    axis = float(min(rough + _STEP * np.arange(-10, 11), key=unevenness))
    return axis, unevenness(axis) < (1 - CLEAR_GAIN) * min(
        map(unevenness, (axis - 0.5, axis + 0.5))
    )


class Centroids:
    """A shadow's centroid moves as that of a point would. That needs the whole shadow in view."""

    def __init__(self, lines: Block, geometry: Geometry) -> None:
        self.lines, masses = lines, lines.sum(axis=1, dtype=float)
        self.masses = np.where(masses > 0, masses, np.inf)
        self.path = lines @ np.arange(lines.shape[1], dtype=float) / self.masses
        self.angles = np.radians(geometry.angles_deg - geometry.angles_deg[0])
        self.geometry = geometry
        #: The tangent of a ray's angle to the central one, for each column off the axis.
        self.spread = 0 if geometry.is_parallel else geometry.detector.pitch[1] / geometry.distance

    def is_round(self) -> bool:
        """Whether the shadow moves, and hardly changes otherwise."""
        from scipy import ndimage

        lines, at = ndimage.gaussian_filter1d(self.lines, _BLUR), np.arange(self.lines.shape[1])
        if not np.isfinite(self.masses).all():
            return False
        away, sizes = at - self.path.mean(), self.masses / self.masses.mean()
        laid = [
            np.interp(middle + size * away, at, line)
            for middle, size, line in zip(self.path, sizes, lines, strict=True)
        ]
        return bool(np.var(laid, axis=0).sum() < (1 - DECISIVE_GAIN) ** 2 * lines.var(axis=0).sum())

    def strays(self, scale: float) -> tuple[float, Floats]:
        """The axis, and how far each centroid is from a point, with this factor on the angles."""
        path = self.path
        cos, sin, axis = np.cos(scale * self.angles), np.sin(scale * self.angles), path.mean()
        for _ in range(2):  # the perspective depends on the axis, but only a little
            lean = self.spread * (path - axis)
            terms = np.stack([np.ones_like(cos), cos + lean * sin, lean * cos - sin], axis=1)
            weights = np.linalg.lstsq(terms, path, rcond=None)[0]
            axis = weights[0]
        return float(axis), path - terms @ weights

    def straying(self, scale: float) -> Score:
        """In runs, so that noise averages out and a wrong course does not."""
        runs = np.array_split(self.strays(scale)[1], min(PARTS, len(self.path)))
        return Score.of_squares(np.array([run.mean() ** 2 for run in runs]))

    def largest_jump(self) -> float:
        """From a few views to the next few. It is 0 unless it is far beyond the usual change."""
        means = np.convolve(self.strays(1)[1], np.ones(_FEW_VIEWS) / _FEW_VIEWS, "valid")
        steps = np.abs(means[_FEW_VIEWS:] - means[:-_FEW_VIEWS])
        return float(steps.max()) if steps.max() > _JUMP * np.median(steps) else 0.0

    def is_a_points(self, scale: float) -> bool:
        """Whether the path is that, and no standstill or shake."""
        return bool(self.straying(scale).value < _STRAYING * self.path.std())

    def best_scale(self) -> float:
        """Scanners turn by a round angle, so one is taken if it fits about as well."""
        scales = np.arange(SPAN_SCALES[0], SPAN_SCALES[-1], 1 / 360)
        signed = np.r_[scales, -scales] if self.spread else scales
        best = float(min(signed, key=lambda one: self.straying(one).value))
        usual = nearest_usual_range_deg(self.geometry, best * 360) / 360
        tens = round(best * 36) * 10 / 360
        for rounded, gain in ((usual, DECISIVE_GAIN), (tens, CLEAR_GAIN)):
            if rounded and self.straying(best).gain_over(self.straying(rounded)) < gain:
                return rounded
        return best
