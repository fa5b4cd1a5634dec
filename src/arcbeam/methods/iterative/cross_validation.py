"""The choice of the total-variation weight by cross-validation, for ``tv="auto"``.

The best weight is the one whose reconstruction best predicts views that were left out.
"""

import numpy as np

from arcbeam.methods.base.golden_section import golden_section_minimum
from arcbeam.methods.iterative.solver import Solver
from arcbeam.methods.registry import MAX_USEFUL_TV
from arcbeam.projection.projector import Projector
from arcbeam.runtime.progress import Progress
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Views

#: One view in this many is left out.
_EVERY = 9
#: The range of weights that is searched, and the number of trials.
_WEIGHTS, _TRIALS = (0.2, MAX_USEFUL_TV), 7


def split_views(scan: Scan) -> tuple[Views, Views]:
    """Return the views to solve from, and the views to predict. The ends of an arc are kept."""
    orbit = scan.geometry.orbit
    # The views at one angle go together, because stitched sweeps hold copies of each other.
    angles = np.unique(orbit.angles)
    left_out = orbit.views[np.isin(orbit.angles, angles[min(_EVERY, len(angles)) // 2 :: _EVERY])]
    return np.setdiff1d(orbit.views, left_out), np.sort(left_out)


def best_weight(
    solver: Solver, left_out: Scan, passes: int, nonnegative: bool, progress: Progress
) -> float:
    """Return the weight that best predicts `left_out`. Each trial starts from the same volume."""
    start = solver.volume.copy()
    wanted = left_out.stack.read_all()
    projector = Projector(left_out.geometry, solver.grid, slice(0, wanted.shape[1]))

    def error(log_weight: float, progress: Progress) -> float:
        solver.volume[:] = start
        solver.iterate(passes, nonnegative, float(np.exp(log_weight)), progress)
        predicted = projector(solver.volume, np.arange(len(wanted)))
        return float(np.mean((predicted - wanted) ** 2, dtype=float))

    low, high = np.log(_WEIGHTS)
    best = golden_section_minimum(error, low, high, _TRIALS, progress)
    return float(f"{np.exp(best):.2g}")
