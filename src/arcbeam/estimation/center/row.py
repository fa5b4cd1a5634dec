"""Finding the detector row that the plane of the source meets, without beads.

Only that row's rays stay in one plane as the object turns. The reprojection error shows it if the
cone is wide, and if the object changes along the rotation axis.
"""

import numpy as np

from arcbeam.estimation.center.reprojection_fit import LevelProblem
from arcbeam.estimation.center.terms import CENTER_ROW
from arcbeam.estimation.pyramid import build_pyramid
from arcbeam.geometry import Geometry
from arcbeam.geometry.coverage import field_radius
from arcbeam.preprocessing.downsample import views_for
from arcbeam.runtime.progress import Progress
from arcbeam.runtime.threads import in_threads
from arcbeam.scans.scan import Scan

_STAGE = "Finding the central row"
#: The rows that are tried first, as fractions of the detector's height.
_FIRST_TRIALS = np.linspace(0, 1, 5)
#: Each later round halves the step between trials.
_ROUNDS = 3
#: The row is changed only if that leaves at most this fraction of the reprojection error.
_MAX_REMAINDER = 0.7
#: The coarsest volume shows less, so there this fraction is enough to go on.
_WORTH_A_SEARCH = 0.95
#: The search is needless if no row could move a point by this fraction of the detector's width.
_LEAST_EFFECT = 0.015


def can_show_row(geometry: Geometry) -> bool:
    """Return whether a wrong row could have an effect that a coarse volume shows."""
    if geometry.is_parallel or geometry.is_posed or not geometry.orbit.planar:
        return False
    height, width = np.multiply(geometry.detector.shape, geometry.detector.pitch)
    return bool(height / 2 * field_radius(geometry) / geometry.radius > _LEAST_EFFECT * width)


def find_center_row(scan: Scan, progress: Progress) -> float | None:
    """Return the central row, or None unless the data clearly prefer it to the given one."""
    full = scan.geometry
    views = views_for(full, min(full.shape[2], 128))
    levels = build_pyramid(scan, views, progress, _STAGE, may_cut=False)
    given = full.detector.center[0]

    def errors_at(problem: LevelProblem, rows: list[float]) -> list[float]:
        return list(in_threads(lambda row: problem.score({CENTER_ROW: row}, False).value, rows))

    problem = LevelProblem(levels[0], full)
    rows = ((full.shape[1] - 1) * _FIRST_TRIALS).tolist()
    errors = errors_at(problem, [given, *rows])
    if min(errors[1:]) >= _WORTH_A_SEARCH * errors[0]:
        return None
    best = rows[int(np.argmin(errors[1:]))]
    problem = LevelProblem(levels[min(1, len(levels) - 1)], full)
    step = rows[1] - rows[0]
    for done in range(_ROUNDS):
        progress(_STAGE, done / _ROUNDS)
        step /= 2
        rows = [best - step, best, best + step]
        errors = errors_at(problem, rows)
        best = rows[int(np.argmin(errors))]
    below, middle, above = np.square(errors)
    if best == rows[1] and below + above > 2 * middle:  # The lowest point of a parabola.
        best += step * (below - above) / (2 * (below + above - 2 * middle))
    given_error, best_error = errors_at(problem, [given, best])
    return float(best) if best_error < _MAX_REMAINDER * given_error else None
