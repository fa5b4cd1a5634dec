"""The weight of total variation that best predicts views that were left out."""

from collections.abc import Callable, Generator, Iterator

import numpy as np

from arcbeam.methods.iterative.solver import Solver
from arcbeam.projection.projector import Projector
from arcbeam.runtime.steps import least_by_golden_section
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Views

#: One view in so many is left out.
_EVERY = 9
#: The search runs from and to these weights, and tries so many.
_WEIGHTS, _TRIALS = (0.2, 40.0), 7


def split_views(scan: Scan) -> tuple[Views, Views]:
    """Those to solve from, and those to predict. The ends of an arc are kept."""
    order = scan.geometry.orbit.views
    left_out = order[min(_EVERY, len(order)) // 2 :: _EVERY]
    return np.setdiff1d(order, left_out), np.sort(left_out)


def best_weight(
    solver: Solver, left_out: Scan, run: Callable[[float], Iterator[float]]
) -> Generator[float, None, float]:
    """`run` improves the solver's volume with a weight. Each trial starts from the present one."""
    start, wanted = solver.volume.copy(), left_out.stack.read_all()
    projector = Projector(left_out.geometry, solver.grid, slice(0, wanted.shape[1]))

    def error(log_weight: float) -> Generator[float, None, float]:
        solver.volume[:] = start
        yield from run(float(np.exp(log_weight)))
        predicted = projector(solver.volume, np.arange(len(wanted)))
        return float(np.mean((predicted - wanted) ** 2, dtype=float))

    low, high = np.log(_WEIGHTS)
    best = yield from least_by_golden_section(error, low, high, _TRIALS)
    return float(f"{np.exp(best):.2g}")
