"""Estimate the cone angle of a circular scan with unknown distances, by the reprojection error.

The projections show only the ratio of the detector's width to its distance from the source, and
never a length. They show even that ratio weakly. An error in it is partly made up for by the center
of rotation and the angular range, so the three are fitted together.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.estimation.center.angular_range import with_angles_scaled
from arcbeam.estimation.center.reprojection_fit import LevelProblem, Values, gauss_newton
from arcbeam.estimation.pyramid import build_pyramid
from arcbeam.estimation.scores import STANDARD_ERRORS
from arcbeam.geometry import Geometry
from arcbeam.geometry.detector import source_distance
from arcbeam.preprocessing.downsample import views_for
from arcbeam.runtime.progress import Progress
from arcbeam.scans.scan import Scan

#: The fit starts from the best of these angles.
_START_ANGLES_DEG = (2.0, 8.0, 16.0, 26.0, 38.0, 54.0, 72.0)
#: A parallel beam is tried as a cone this narrow, so that all trials use the same projector.
NARROWEST_DEG = 0.1
_WIDEST_DEG = 100
#: A beam counts as parallel below the first of these angles, and never above the second.
_PARALLEL_LIMITS_DEG = (0.5, 3)
_DIFFERENT_DEG = 10
_STAGE = "Estimating the cone angle"

_ANGLE = "cone angle"
#: The factor on the angles of the projections.
_RANGE = "angular range"


class ConeAngle(NamedTuple):
    """The full angle of the beam across the detector's width."""

    degrees: float
    uncertainty: float  #: About one standard deviation, in degrees.
    misfit: float  #: The reprojection error with this angle.
    #: Whether angles that differ by `_DIFFERENT_DEG` fit clearly worse. If not, the fit has only
    #: followed the solver's own error, and its uncertainty means nothing.
    is_distinct: bool

    @property
    def may_be_parallel(self) -> bool:
        """Whether the angle is small, and not clearly different from 0."""
        low, high = _PARALLEL_LIMITS_DEG
        return bool(self.degrees < np.clip(STANDARD_ERRORS * self.uncertainty, low, high))


class _ConeProblem(LevelProblem):
    """A level whose terms are the center of rotation, the cone angle and the angular range."""

    def geometry(self, values: Values, reverse: bool) -> Geometry:
        geometry = super().geometry({"center": values["center"]}, reverse)
        angle = float(np.clip(values[_ANGLE], NARROWEST_DEG, _WIDEST_DEG))
        distance = source_distance(self.full.detector, angle)
        geometry = replace(geometry, source_to_axis=distance, source_to_detector=distance)
        return with_angles_scaled(geometry, values[_RANGE])

    def change_per_pixel(self, name: str) -> float:
        # Both move a point by about this angle times its distance from the rotation axis.
        radians = 2 / self.scan.geometry.shape[2]
        if name == _ANGLE:
            return 4 * float(np.degrees(radians))
        if name == _RANGE:
            return 2 * radians / self.full.orbit.span
        return super().change_per_pixel(name)


def find_cone_angle(scan: Scan, fits_range: bool, progress: Progress) -> ConeAngle:
    """Fit the cone angle across this scan's detector, which must be placed on the rotation axis.

    Its center of rotation and its angular range must be about right. The direction need not be.
    """
    full = scan.geometry
    if len(scan) < 8 or full.shape[2] < 16:
        raise ArcbeamError(
            "Estimating the cone angle needs at least 8 projections and 16 columns. Give the "
            "distances, or the cone angle as a number."
        )
    views = views_for(full, min(full.shape[2], 128))
    levels = build_pyramid(scan.without_cache(), views, progress, "Reading projections")
    problems = [_ConeProblem(level, full) for level in levels]
    names = [_ANGLE, "center", _RANGE] if fits_range else [_ANGLE, "center"]

    progress(_STAGE, 0)
    given = {"center": full.detector.center[1], _RANGE: 1.0}
    starts = [
        (given | {_ANGLE: angle}, reverse)
        for angle in _START_ANGLES_DEG
        for reverse in (False, True)
    ]
    values, reverse = min(starts, key=lambda start: problems[0].score(*start).value)
    for index, problem in enumerate(problems):
        progress(_STAGE, (index + 1) / (len(problems) + 1))
        values, errors, misfit = gauss_newton(problem, values, names, reverse)
        if values[_ANGLE] < 0:  # Beyond a parallel beam lies a cone that rotates the other way.
            values = values | {_ANGLE: -values[_ANGLE]}
            reverse = not reverse
    is_distinct = _is_distinct(problems[-1], values, reverse)
    progress(_STAGE, 1)
    return ConeAngle(min(values[_ANGLE], _WIDEST_DEG), float(errors[0]), misfit, is_distinct)


def _is_distinct(problem: _ConeProblem, values: Values, reverse: bool) -> bool:
    score = problem.score(values, reverse)
    others = (values[_ANGLE] - _DIFFERENT_DEG, values[_ANGLE] + _DIFFERENT_DEG)
    return all(
        score.beats(problem.score(values | {_ANGLE: angle}, reverse))
        for angle in others
        if angle > 0
    )
