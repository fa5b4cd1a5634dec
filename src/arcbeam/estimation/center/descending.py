"""Fit a geometry's terms to the least misfit, from coarse to fine. It needs no opposite rays.

Each trial is solved afresh, so what a volume can take up counts for no term. That is what fixes
the axis of a short arc, where moving it is nearly the same as moving the object.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from arcbeam.estimation.center.terms import Term, one_pixel_of, value_of, with_terms
from arcbeam.estimation.comparing import Score
from arcbeam.estimation.levels import Level, levels_of
from arcbeam.estimation.misfit import Explanation, weighted
from arcbeam.estimation.modelling import improve, projections_of, solver_for
from arcbeam.estimation.shrinking import views_for
from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.orbit import Floats
from arcbeam.methods.iterative.solver import Solver
from arcbeam.preprocessing.resampling import reverse_direction
from arcbeam.runtime.progress import Progress
from arcbeam.runtime.threads import in_threads
from arcbeam.scans.scan import Scan, some_views
from arcbeam.scans.stack import Block

#: Tilts that are tried before any is fitted, in degrees.
TILTS_DEG = (0, -5, 5, -10, 10, -15, 15)
#: Centers are tried over this share of the width to each side, so many coarse pixels apart.
_CENTER_REACH, _CENTER_STEP = 0.25, 1.5
#: In pixels of a level: the change that shows what a term does, the longest step, and a last one.
_PROBE, _LONGEST_STEP, _SETTLED = 0.3, 2.0, 0.02
#: A short arc is solved slowly, so there are more passes than the misfit has.
_ROUNDS, _PASSES = 5, 18
#: What the solver leaves of right data has about this correlation with what a term changes.
_LIKENESS = 0.08
#: A term with under this share of the others' squared slopes is not in the data at all.
_UNSEEN = 1e-6
_STAGE = "Fitting the geometry"
Values = dict[str, float]


class Descent(NamedTuple):
    terms: dict[str, Term]
    reverse: bool
    direction_confidence: float
    misfit: float


class _Trials:
    """Of one level. `whole` is the geometry that the values are for."""

    def __init__(self, level: Level, whole: Geometry) -> None:
        geometry = level.scan.geometry
        self.scan = some_views(level.scan, views_for(geometry, geometry.shape[2])).compute()
        self.data, self.usable, self.whole = self.scan.stack.read_all(), level.usable, whole
        # Few rays pass the voxels that the outermost rows see, so those are left out.
        self.inner = level.usable.copy()
        if len(self.inner) > 4:
            self.inner[[0, -1]] = 0

    def geometry(self, values: Values, reverse: bool) -> Geometry:
        scan = Scan(self.scan.stack, with_terms(self.scan.geometry, values, self.whole))
        return (reverse_direction(scan) if reverse else scan).geometry

    def solved(
        self, data: Block, geometry: Geometry, grid: Grid | None = None
    ) -> tuple[Explanation, Solver]:
        solver = solver_for(Scan(data, geometry), grid, self.usable)
        improve(solver, _PASSES)
        model = projections_of(solver, geometry)
        return Explanation(geometry, data * self.inner, model * self.inner), solver

    def score(self, values: Values, reverse: bool = False) -> Score:
        return self.solved(self.data, self.geometry(values, reverse))[0].score

    def pixel(self, name: str) -> float:
        return one_pixel_of(name, self.scan.geometry, self.whole)


def descend(scan: Scan, names: Sequence[str], progress: Progress, is_near: bool = False) -> Descent:
    """The center is fitted in any case, and comes first. `is_near` spares the wide search."""
    whole = scan.geometry
    views = views_for(whole, min(whole.shape[2], 128))
    levels = levels_of(scan, views, progress, "Reading for the axis", may_cut=False)
    trials = [_Trials(level, whole) for level in levels]
    given = {name: value_of(whole, name) for name in ("center", *names)}
    progress(_STAGE, 0)
    values, reverse, confidence = given, False, 1.0
    if not is_near:
        values, reverse, confidence = _searched(trials[0], given)
    for index, level in enumerate(trials):
        progress(_STAGE, 0.1 + 0.5 * index / len(trials))
        values, errors, misfit = _fitted(level, values, list(given), reverse)
    terms = {
        name: Term(given[name], values[name], float(error))
        for name, error in zip(given, errors, strict=True)
    }
    free = [name for name, term in terms.items() if name == "center" or term.is_changed]
    if len(free) < len(terms):  # the others may have made up for those that now stay
        progress(_STAGE, 0.8)
        start = {name: values[name] if name in free else given[name] for name in given}
        values, _, misfit = _fitted(trials[-1], start, free, reverse)
        terms |= {name: terms[name]._replace(fitted=values[name]) for name in free}
    progress(_STAGE, 1)
    return Descent(terms, reverse, confidence, misfit)


def _searched(trials: _Trials, values: Values) -> tuple[Values, bool, float]:
    """A start from which the fit finds its way; whether to reverse, and how sure that is."""
    width = trials.whole.shape[2]
    steps = np.arange(0, _CENTER_REACH * width, _CENTER_STEP * trials.pixel("center"))
    centers = [values["center"], *((width - 1) / 2 + np.unique([-steps, steps]))]
    choices = {"center": centers, "tilt_deg": [values.get("tilt_deg", 0), *TILTS_DEG]}
    best = []
    for reverse in (False,) if trials.whole.is_parallel else (False, True):
        for name in (name for name in choices if name in values):
            tried = [values | {name: float(one)} for one in dict.fromkeys(choices[name])]
            values = min(tried, key=lambda one: trials.score(one, reverse).value)
        values = _fitted(trials, values, [name for name in choices if name in values], reverse)[0]
        best.append((values, trials.score(values, reverse)))
    (forward, ahead), (backward, back) = best[0], best[-1]
    if back.beats(ahead):
        return backward, True, (ahead.value / back.value) ** 2
    return forward, False, (back.value / ahead.value) ** 2 if ahead.beats(back) else 1.0


class _Linear:
    """What is left of the data, and how that changes with each term, per pixel that it moves."""

    def __init__(self, trials: _Trials, values: Values, reverse: bool) -> None:
        self.trials, self.values, self.reverse = trials, values, reverse
        self.fit, self.solver = trials.solved(trials.data, trials.geometry(values, reverse))
        # The solver leaves something even of a volume's own projections, which is no term's fault.
        own = self._left_of(projections_of(self.solver, self.fit.geometry))
        self.left = weighted(self.fit.residual - own)

    def _left_of(self, data: Block) -> Block:
        return self.trials.solved(data, self.fit.geometry, self.solver.grid)[0].residual

    def slope(self, name: str) -> tuple[Block, float]:
        """With the size of the change before a volume takes up part of it.

        The data are changed and not the geometry, so that the solver's own error stays as it is.
        """
        trials, by = self.trials, _PROBE * self.trials.pixel(name)
        ends = (self.values | {name: self.values[name] + way * by} for way in (1, -1))
        ahead, back = (
            projections_of(self.solver, trials.geometry(end, self.reverse)) for end in ends
        )
        change = (ahead - back) / 2
        slope = weighted(self._left_of(trials.data - change) - self.fit.residual)
        return slope.ravel() / _PROBE, float(
            np.linalg.norm(weighted(change * trials.inner))
        ) / _PROBE


def _fitted(
    trials: _Trials, values: Values, names: list[str], reverse: bool
) -> tuple[Values, Floats, float]:
    """By Gauss and Newton. It gives the values, the errors of those named, and the misfit."""
    pixels, longest = np.array([trials.pixel(name) for name in names]), np.inf
    for _ in range(_ROUNDS):
        here = _Linear(trials, values, reverse)
        if longest > 2 * _PROBE:  # else the slopes still hold
            slopes, sizes = map(np.array, zip(*in_threads(here.slope, names), strict=True))
            normal = (slopes @ slopes.T).astype(float)
            inverse = np.linalg.inv(
                normal + (_UNSEEN * np.trace(normal) + 1e-30) * np.eye(len(names))
            )
        steps = -inverse @ (slopes @ here.left.ravel())
        longest = float(np.abs(steps).max())
        steps *= pixels / max(longest / _LONGEST_STEP, 1)
        values = values | {
            name: values[name] + float(by) for name, by in zip(names, steps, strict=True)
        }
        if longest < _SETTLED:
            break
    # A term that a volume can mostly take up is easily pulled aside by the rest of the misfit.
    sizes = np.maximum(sizes, np.sqrt(_UNSEEN) * sizes.max() + 1e-15)
    pulls = _LIKENESS * sizes * max(float(np.linalg.norm(here.left)), 1e-14)
    errors = np.hypot(np.linalg.norm(inverse * pulls, axis=1), np.abs(steps / pixels))
    return values, errors * pixels, here.fit.score.value
