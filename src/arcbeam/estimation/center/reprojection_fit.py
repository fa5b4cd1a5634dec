"""Fit the terms of a geometry by minimizing the reprojection error, from coarse to fine.

This needs no conjugate rays, so it serves helices, laminography and limited-angle scans. It is a
Gauss-Newton fit in which the volume is reconstructed again for each trial, so a change of the data
that some volume can explain counts for no term. That matters in a limited-angle scan, where moving
the rotation axis is nearly the same as moving the object.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from arcbeam.estimation.center.terms import Term, change_per_pixel, value_of, with_terms
from arcbeam.estimation.misfit import Reprojection, weighted
from arcbeam.estimation.pyramid import Level, build_pyramid
from arcbeam.estimation.scores import Score
from arcbeam.estimation.volume_fit import projections_of, run_passes, solver_for
from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.orbit import Floats
from arcbeam.methods.iterative.solver import Solver
from arcbeam.preprocessing.downsample import views_for
from arcbeam.preprocessing.resampling import reverse_direction
from arcbeam.runtime.progress import Progress
from arcbeam.runtime.threads import in_threads
from arcbeam.scans.scan import Scan, select_views
from arcbeam.scans.stack import Block

#: The detector tilts that are tried as starting points.
START_TILTS_DEG = (0, -5, 5, -10, 10, -15, 15)
#: Starting centers cover this fraction of the width on each side of the middle.
_CENTER_REACH = 0.25
#: The distance between starting centers, in pixels of the coarsest level.
_CENTER_STEP = 1.5
#: The step of the finite differences, in pixels of a level.
_DIFFERENCE_STEP = 0.3
#: The longest Gauss-Newton step, in pixels of a level.
_MAX_STEP = 2.0
#: The fit has converged when its step is shorter than this, in pixels of a level.
_TOLERANCE = 0.02
_MAX_ITERATIONS = 5
#: A limited-angle scan converges slowly, so the solver makes more passes than it does for `misfit`.
_SOLVER_PASSES = 18
#: The typical correlation between the residual of consistent data and the effect of a term.
_RESIDUAL_CORRELATION = 0.08
#: A term has no effect on the data if its squared derivative is below this fraction of the total.
_NO_EFFECT = 1e-6
_STAGE = "Fitting the geometry"

#: The value of each term, by its name.
Values = dict[str, float]


class GeometryFit(NamedTuple):
    """The result of `fit_terms`. The fields mean the same as in `Alignment`."""

    terms: dict[str, Term]
    reverse: bool
    direction_confidence: float
    misfit: float


class LevelProblem:
    """Reconstructs one level of resolution with trial values of the terms.

    The values refer to `full`, the geometry before binning.
    """

    def __init__(self, level: Level, full: Geometry) -> None:
        geometry = level.scan.geometry
        self.scan = select_views(level.scan, views_for(geometry, geometry.shape[2])).compute()
        self.data = self.scan.stack.read_all()
        self.usable = level.usable
        self.full = full
        # The outermost rows are not compared, because few rays pass the voxels that they see.
        self.compared = level.usable.copy()
        if len(self.compared) > 4:
            self.compared[[0, -1]] = 0

    def geometry(self, values: Values, reverse: bool) -> Geometry:
        scan = Scan(self.scan.stack, with_terms(self.scan.geometry, values, self.full))
        if reverse:
            scan = reverse_direction(scan)
        return scan.geometry

    def solve(
        self, data: Block, geometry: Geometry, grid: Grid | None = None
    ) -> tuple[Reprojection, Solver]:
        """Reconstruct `data`, and return their reprojection and the solver with its volume."""
        solver = solver_for(Scan(data, geometry), grid, self.usable)
        run_passes(solver, _SOLVER_PASSES)
        model = projections_of(solver, geometry)
        return Reprojection(geometry, data * self.compared, model * self.compared), solver

    def score(self, values: Values, reverse: bool) -> Score:
        return self.solve(self.data, self.geometry(values, reverse))[0].score

    def change_per_pixel(self, name: str) -> float:
        return change_per_pixel(name, self.scan.geometry, self.full)


def fit_terms(
    scan: Scan, names: Sequence[str], progress: Progress, is_near: bool = False
) -> GeometryFit:
    """Fit the center of rotation and the named terms.

    With `is_near`, the given values are a good start, so the search for one is left out.
    """
    full = scan.geometry
    views = views_for(full, min(full.shape[2], 128))
    levels = build_pyramid(scan, views, progress, "Reading projections", may_cut=False)
    problems = [LevelProblem(level, full) for level in levels]
    given = {name: value_of(full, name) for name in ("center", *names)}
    progress(_STAGE, 0)
    if is_near:
        values, reverse, confidence = given, False, 1.0
    else:
        values, reverse, confidence = _find_start(problems[0], given)
    for index, problem in enumerate(problems):
        progress(_STAGE, 0.1 + 0.5 * index / len(problems))
        values, errors, misfit = gauss_newton(problem, values, list(given), reverse)
    terms = {
        name: Term(given[name], values[name], float(error))
        for name, error in zip(given, errors, strict=True)
    }
    changed = [name for name, term in terms.items() if name == "center" or term.is_changed]
    if len(changed) < len(terms):
        # These may have compensated for the terms that keep their given values, so fit them again.
        progress(_STAGE, 0.8)
        start = given | {name: values[name] for name in changed}
        values, _, misfit = gauss_newton(problems[-1], start, changed, reverse)
        terms |= {name: terms[name]._replace(fitted=values[name]) for name in changed}
    progress(_STAGE, 1)
    return GeometryFit(terms, reverse, confidence, misfit)


def _find_start(problem: LevelProblem, given: Values) -> tuple[Values, bool, float]:
    """Return starting values, whether to reverse the direction, and the confidence in that."""
    forward = _search_one_direction(problem, given, start=given, reverse=False)
    if problem.full.is_parallel:
        return forward, False, 1.0
    backward = _search_one_direction(problem, given, start=forward, reverse=True)
    forward_score = problem.score(forward, reverse=False)
    backward_score = problem.score(backward, reverse=True)
    if backward_score.beats(forward_score):
        return backward, True, (forward_score.value / backward_score.value) ** 2
    if forward_score.beats(backward_score):
        return forward, False, (backward_score.value / forward_score.value) ** 2
    return forward, False, 1.0


def _search_one_direction(
    problem: LevelProblem, given: Values, start: Values, reverse: bool
) -> Values:
    """Try a range of centers and then of tilts, the `given` ones included, and refine the best."""
    width = problem.full.shape[2]
    offsets = np.arange(0, _CENTER_REACH * width, _CENTER_STEP * problem.change_per_pixel("center"))
    choices = {"center": [given["center"], *((width - 1) / 2 + np.unique([-offsets, offsets]))]}
    if "tilt_deg" in given:
        choices["tilt_deg"] = [given["tilt_deg"], *START_TILTS_DEG]
    values = start
    for name, options in choices.items():
        trials = [values | {name: float(option)} for option in dict.fromkeys(options)]
        values = min(trials, key=lambda trial: problem.score(trial, reverse).value)
    return gauss_newton(problem, values, list(choices), reverse)[0]


class _Linearization:
    """The residual at some values of the terms, and its derivative with respect to each."""

    def __init__(self, problem: LevelProblem, values: Values, reverse: bool) -> None:
        self.problem = problem
        self.values = values
        self.reverse = reverse
        self.fit, self.solver = problem.solve(problem.data, problem.geometry(values, reverse))
        # The solver leaves a residual even for a volume's own projections. No term causes that.
        solver_error = self._residual_of(projections_of(self.solver, self.fit.geometry))
        self.residual = weighted(self.fit.residual - solver_error)

    def _residual_of(self, data: Block) -> Block:
        return self.problem.solve(data, self.fit.geometry, self.solver.grid)[0].residual

    def _project_with(self, name: str, change: float) -> Block:
        values = self.values | {name: self.values[name] + change}
        return projections_of(self.solver, self.problem.geometry(values, self.reverse))

    def derivative(self, name: str) -> tuple[Block, float]:
        """Return the residual's derivative per pixel of movement, and the norm of the data's.

        The data's derivative is the larger one, because the volume absorbs a part of it. The data
        are perturbed and not the geometry, so that the solver's own error stays the same.
        """
        problem = self.problem
        step = _DIFFERENCE_STEP * problem.change_per_pixel(name)
        change = (self._project_with(name, step) - self._project_with(name, -step)) / 2
        of_residual = weighted(self._residual_of(problem.data - change) - self.fit.residual)
        of_data = float(np.linalg.norm(weighted(change * problem.compared)))
        return of_residual.ravel() / _DIFFERENCE_STEP, of_data / _DIFFERENCE_STEP


def gauss_newton(
    problem: LevelProblem, values: Values, names: list[str], reverse: bool
) -> tuple[Values, Floats, float]:
    """Fit the named terms. Return all values, the errors of those named, and the misfit."""
    per_pixel = np.array([problem.change_per_pixel(name) for name in names])
    longest = np.inf
    for _ in range(_MAX_ITERATIONS):
        linear = _Linearization(problem, values, reverse)
        if longest > 2 * _DIFFERENCE_STEP:  # After a shorter step, the derivatives still hold.
            derivatives = list(in_threads(linear.derivative, names))
            jacobian = np.array([of_residual for of_residual, _ in derivatives])
            effects = np.array([of_data for _, of_data in derivatives])
            normal = (jacobian @ jacobian.T).astype(float)
            damping = _NO_EFFECT * np.trace(normal) + 1e-30
            inverse = np.linalg.inv(normal + damping * np.eye(len(names)))
        steps = -inverse @ (jacobian @ linear.residual.ravel())
        longest = float(np.abs(steps).max())
        steps *= per_pixel / max(longest / _MAX_STEP, 1)
        values = values | {
            name: values[name] + float(step) for name, step in zip(names, steps, strict=True)
        }
        if longest < _TOLERANCE:
            break
    # If the volume absorbs most of a term's effect, the rest of the residual easily biases it.
    effects = np.maximum(effects, np.sqrt(_NO_EFFECT) * effects.max() + 1e-15)
    biases = _RESIDUAL_CORRELATION * effects * max(float(np.linalg.norm(linear.residual)), 1e-14)
    errors = np.hypot(np.linalg.norm(inverse * biases, axis=1), np.abs(steps / per_pixel))
    return values, errors * per_pixel, linear.fit.score.value
