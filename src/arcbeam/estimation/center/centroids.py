"""The path of the projections' centroid: first-moment (Helgason-Ludwig) consistency.

The centroid moves as the projection of a point does. Its path gives the center of rotation and the
angular range even for a rotationally symmetric object, which has no detail to match.
"""

import numpy as np

from arcbeam.estimation.center.angular_range import SEARCHED_SCALES, nearest_usual_range_deg
from arcbeam.estimation.scores import CLEAR_GAIN, DECISIVE_GAIN, PARTS, Score
from arcbeam.geometry import Geometry
from arcbeam.geometry.orbit import Floats
from arcbeam.scans.stack import Block

#: The centroid may deviate from the path of a point by this fraction of its own movement.
_MAX_DEVIATION = 0.06
#: A jump is measured between two runs of this number of views.
_JUMP_VIEWS = 4
#: A change between two runs is a jump if it is this many times the median change.
_JUMP_FACTOR = 5
#: Projections are blurred by this number of pixels before their shapes are compared.
_BLUR = 1.5


class Centroids:
    """The centroid of each line of a ``[view, column]`` sinogram, which must not be truncated."""

    def __init__(self, sinogram: Block, geometry: Geometry) -> None:
        self._sinogram = sinogram
        self._geometry = geometry
        masses = sinogram.sum(axis=1, dtype=float)
        self._masses = np.where(masses > 0, masses, np.inf)
        self._path = sinogram @ np.arange(sinogram.shape[1], dtype=float) / self._masses
        self._angles = np.radians(geometry.angles_deg - geometry.angles_deg[0])
        #: The tangent of the fan angle, for each column of distance from the center of rotation.
        self._fan_per_column = 0.0
        if not geometry.is_parallel:
            self._fan_per_column = geometry.detector.pitch[1] / geometry.distance

    def is_rotationally_symmetric(self) -> bool:
        """Return whether the object is rotationally symmetric and beside the rotation axis.

        Its projection then moves, but hardly changes its shape.
        """
        from scipy import ndimage

        if not np.isfinite(self._masses).all():
            return False
        lines = ndimage.gaussian_filter1d(self._sinogram, _BLUR)
        columns = np.arange(lines.shape[1])
        offsets = columns - self._path.mean()
        sizes = self._masses / self._masses.mean()
        aligned = [
            np.interp(centroid + size * offsets, columns, line)
            for centroid, size, line in zip(self._path, sizes, lines, strict=True)
        ]
        remaining_variance = np.var(aligned, axis=0).sum()
        return bool(remaining_variance < (1 - DECISIVE_GAIN) ** 2 * lines.var(axis=0).sum())

    def deviations(self, scale: float) -> tuple[float, Floats]:
        """Fit the path of a point, with this factor on the angles.

        Return the center of rotation, and each centroid's deviation from that path.
        """
        path = self._path
        cos = np.cos(scale * self._angles)
        sin = np.sin(scale * self._angles)
        center = path.mean()
        for _ in range(2):  # The perspective depends on the center, but only a little.
            fan = self._fan_per_column * (path - center)
            terms = np.stack([np.ones_like(cos), cos + fan * sin, fan * cos - sin], axis=1)
            weights = np.linalg.lstsq(terms, path, rcond=None)[0]
            center = weights[0]
        return float(center), path - terms @ weights

    def rms_deviation(self, scale: float) -> Score:
        """Return the deviation from the path of a point, in pixels.

        It is averaged over runs of views, so that noise cancels and a wrong path does not.
        """
        runs = np.array_split(self.deviations(scale)[1], min(PARTS, len(self._path)))
        return Score.of_squares(np.array([run.mean() ** 2 for run in runs]))

    def largest_jump(self) -> float:
        """Return the largest sudden movement in pixels, or 0 if none stands out."""
        means = np.convolve(self.deviations(1)[1], np.ones(_JUMP_VIEWS) / _JUMP_VIEWS, "valid")
        changes = np.abs(means[_JUMP_VIEWS:] - means[:-_JUMP_VIEWS])
        if changes.max() > _JUMP_FACTOR * np.median(changes):
            return float(changes.max())
        return 0.0

    def follows_a_point(self, scale: float) -> bool:
        """Return whether the centroid moves as a point does, and neither rests nor shakes."""
        return bool(self.rms_deviation(scale).value < _MAX_DEVIATION * self._path.std())

    def best_scale(self) -> float:
        """Return the factor on the angles with which the centroid best follows a point.

        Scanners rotate by a round angle, so one is preferred if it fits about as well.
        """
        scales = np.arange(SEARCHED_SCALES[0], SEARCHED_SCALES[-1], 1 / 360)
        if not self._geometry.is_parallel:
            scales = np.r_[scales, -scales]
        best = float(min(scales, key=lambda scale: self.rms_deviation(scale).value))
        usual = nearest_usual_range_deg(self._geometry, best * 360) / 360
        tens = round(best * 36) * 10 / 360
        for rounded, gain in ((usual, DECISIVE_GAIN), (tens, CLEAR_GAIN)):
            if rounded and self.rms_deviation(best).gain_over(self.rms_deviation(rounded)) < gain:
                return rounded
        return best
