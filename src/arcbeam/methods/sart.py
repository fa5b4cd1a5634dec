"""Iterative reconstruction as a method of its own: whole where that fits, and else in slabs."""

import math
import threading
from collections.abc import Generator
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from dask.base import tokenize

from arcbeam.diagnostics import Diagnostic, note, warning
from arcbeam.errors import ArcbeamError, sized
from arcbeam.geometry import Grid
from arcbeam.kernels.projection import interior
from arcbeam.methods.base.plan import Plan, Share, Work
from arcbeam.methods.base.solving import Run, Solution, Solve, Steps
from arcbeam.methods.iterative import slabs, tuning
from arcbeam.methods.iterative.levels import Levels, binning_for, levels_for
from arcbeam.methods.iterative.problem import Problem
from arcbeam.methods.iterative.resampling import resample_into
from arcbeam.methods.iterative.solver import ENOUGH_TV
from arcbeam.methods.registry import COST
from arcbeam.runtime.progress import checkpoint
from arcbeam.runtime.steps import scaled
from arcbeam.scans.scan import some_views
from arcbeam.scans.stack import Block

#: Voxel updates that take about a minute, which is worth a warning.
_LARGE = 5e10
#: With projection and the passes over the volume, an update takes about so many times `fdk`'s.
_SLOWER = 2.5
#: A level is worth solving first if its pixels are so many times the voxels.
_COARSER = 1.5
#: Trials are made on about so many voxels amid the object, in at least so many slices.
_TRIAL_VOXELS, _TRIAL_SLICES = 2**19, 4


class Whole(NamedTuple):
    values: Block
    tv: float


class Sart(Plan):
    serves_half_fan = True
    fills_in = serves_any_poses = True
    is_analytic = sums_over_views = has_cheap_parts = False
    cuts: slabs.Cuts | None = None

    def _check(self) -> None:
        super()._check()
        self.passes, self.nonnegative = self.settings["iterations"], self.settings["nonnegative"]
        self.is_tuned = self.settings["tv"] == "auto"
        tv = ENOUGH_TV if self.is_tuned else self.settings["tv"]
        self.whole = self._with_levels(Problem.of(self.scan, self.grid, self.needs_own_poses))
        self._updates, self._peak = self.whole.updates(self.passes), self.whole.peak_bytes(tv)
        how = "solves all slices together before it can show one"
        if self._peak > self.memory and (cuts := slabs.cut_up(self.whole, tv, self.memory)):
            self.cuts, self.own_slab, self._peak = cuts, cuts.size, cuts.peak_bytes
            self._updates = sum(one.updates(self.passes) for one in (cuts.coarse, *cuts.problems))
            self.token = tokenize(self.token, self.recipe)
            how = f"solves slabs of {cuts.size} slices, after a coarse solve of the whole"
        times_fdk = self._updates / len(self.geometry) / math.prod(self.grid.shape)
        voxels = "×".join(map(str, self.whole.domain.shape))
        cost = (
            f"'sart' {how}: {self.passes} passes over {voxels} voxels take "
            f"{self._peak / 1e6:,.0f} MB and {self._updates / 1e9:,.1f} billion voxel updates, "
            f"{times_fdk:.0f} times as many as 'fdk'."
        )
        if self._peak > self.memory:
            raise ArcbeamError(
                f"{cost} That is over the memory limit of {sized(self.memory)}, as even a "
                "thin slab is. Use larger voxels, bin the scan, or raise the limit."
            )
        self.found.append(warning(COST, cost) if self._updates > _LARGE else note(COST, cost))
        is_coupled = self.needs_own_poses or not self.geometry.is_parallel
        if self.cuts and is_coupled and (self.needs_own_poses or self.cuts.climb < slabs.CLIMBS[1]):
            text = (
                "Under this memory limit, the slabs of 'sart' overlap too little for so steep "
                "rays, and seams may show. Raise the limit, or use larger voxels."
            )
            self.found.append(warning("memory.seams", text))

    def _with_levels(self, problem: Problem) -> Problem:
        """Those that are coarser than both the detector and the grid."""
        geometry = problem.scan.geometry
        voxel = min(self.grid.spacing[1:]) * geometry.magnification / geometry.detector.pitch[1]
        levels: Levels = [
            level
            for level in (() if problem.is_posed else levels_for(self.geometry))
            if binning_for(geometry.shape[2], level[0]) >= _COARSER * max(voxel, 1)
        ]
        return problem._replace(levels=levels)

    @property
    def recipe(self) -> tuple[object, ...]:
        if (cuts := self.cuts) is None:
            return super().recipe
        return *super().recipe, cuts.size, cuts.climb, repr(cuts.coarse.domain)

    @property
    def _solution(self) -> Any:
        return self.run.result() if self.run and self.run.is_done else None

    def solved_diagnostics(self) -> list[Diagnostic]:
        if not self.is_tuned or self._solution is None:
            return []
        text = f"Views that were left out chose `tv = {self._solution.tv:g}`."
        return [note("method.tv-chosen", text)]

    def work(self, slab: int) -> Work:
        return Work(_SLOWER * self._updates, math.prod(self.whole.scan.geometry.shape))

    def solve(self) -> Solve:
        return Solve(tokenize("sart", self.recipe), self._steps)

    def _steps(self) -> Steps:
        given, tv, begun = self.given.stack, self.settings["tv"], 0.0
        self.screen_in_passing(np.arange(len(self.given)), slice(0, given.shape[1]))
        if self.is_tuned:
            tv = yield from scaled(self._best_weight(), 0, begun := 0.5)
        if self.cuts is None:
            solving = self.whole.solved(given, self.passes, self.nonnegative, tv)
            solver = yield from scaled(solving, begun, 1)
            return Whole(np.ascontiguousarray(interior(solver.volume)[self.whole.inside]), tv)
        steps = slabs.solve_coarse(
            self.whole, self.cuts.coarse, given, self.passes, self.nonnegative, tv
        )
        coarse = yield from scaled(steps, begun, 0.8)
        if tv >= ENOUGH_TV or (trial := self._trial(tv)) is None:
            return coarse
        # All slabs shorten their steps from the same pass on, or their noise would differ.
        solver = trial.solver(trial.read(given))
        resample_into(interior(solver.volume), solver.grid, *coarse.start)
        for done in solver.run(self.passes, self.nonnegative, tv):
            yield 0.8 + 0.2 * done
            if solver.stalled_at is not None:
                return coarse._replace(stalls_at=solver.stalled_at)
        return coarse._replace(stalls_at=self.passes)

    def _trial(self, tv: float) -> Problem | None:
        """A few slices amid the object, if they fit."""
        grid, height = self.grid, self.object_height()
        middle = int(np.argmin(np.abs(grid.z - (grid.center[0] if height is None else height))))
        count = max(_TRIAL_VOXELS // math.prod(self.whole.domain.shape[1:]), _TRIAL_SLICES)
        for size in dict.fromkeys(
            np.geomspace(min(count, len(grid.z)), 1, 12).astype(int).tolist()
        ):
            first = int(np.clip(middle - size // 2, 0, len(grid.z) - size))
            problem = Problem.of(self.scan, grid.slab(first, first + size), self.needs_own_poses)
            start_bytes = 4 * math.prod(problem.domain.shape)
            if self._with_levels(problem).peak_bytes(tv) + start_bytes <= self.memory:
                return problem
        return None

    def _best_weight(self) -> Generator[float, None, float]:
        if (problem := self._trial(ENOUGH_TV)) is None:
            raise ArcbeamError(
                'The trials for tv = "auto" are over the memory limit. Give tv as a number.'
            )
        kept, left_out = (some_views(problem.scan, one) for one in tuning.split_views(problem.scan))
        problem = self._with_levels(problem._replace(scan=kept))
        solver = yield from scaled(problem.started(self.given.stack, self.nonnegative), 0, 0.2)
        trials = tuning.best_weight(
            solver, left_out, lambda tv: solver.run(self.passes, self.nonnegative, tv)
        )
        return (yield from scaled(trials, 0.2, 1))

    @cached_property
    def _turn(self) -> "threading.Lock":
        """One slab takes all the memory and all the cores."""
        return threading.Lock()

    @cached_property
    def _last(self) -> dict[int, Run]:
        """The last slab's solve, for its slices to be taken one by one. It resumes if stopped."""
        return {}

    def slab(self, start: int, stop: int, share: Share, solution: Solution | None) -> Block:
        assert solution is not None
        if not (size := self.own_slab):
            return np.array(solution.values[start:stop])
        with self._turn:
            firsts = range(start // size * size, stop, size)
            parts = [
                self._part(first, max(start - first, 0), stop - first, solution) for first in firsts
            ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _part(self, first: int, start: int, stop: int, coarse: slabs.Coarse) -> Block:
        """Of the slab that begins at slice `first`."""
        assert self.cuts is not None
        problem = self.cuts.problems[first // self.own_slab]
        if first not in self._last:
            self._last.clear()
            self._last[first] = Run(Solve("", partial(self._slab_steps, problem, coarse)))
        run, last, slices = self._last[first], 0.0, problem.inside[0].stop - problem.inside[0].start
        while (done := run.advance()) < 1:
            checkpoint((done - last) * slices)
            last = done
        if start == 0 and stop >= slices:
            return self._last.pop(first).result()
        return run.result()[start:stop].copy()

    def _slab_steps(self, problem: Problem, coarse: slabs.Coarse) -> Steps:
        solver = slabs.slab_solver(self.whole, problem, coarse, self.given.stack)
        yield from solver.run(self.passes, self.nonnegative, coarse.tv)
        return np.ascontiguousarray(interior(solver.volume)[problem.inside])

    def rough(self, grid: Grid) -> Block:
        """The coarse solve on these voxels. It waits for that."""
        assert self.run is not None
        coarse, out = self.run.result(), np.empty(grid.shape, np.float32)
        resample_into(out, grid, *coarse.best)
        return out

    def slab_bytes(self, slices: int) -> int:
        if self.own_slab:
            return self._peak
        return 8 * slices * self.grid.shape[1] * self.grid.shape[2]  # and one masked or scaled

    def table_bytes(self) -> int:
        return 0 if self.own_slab else 4 * math.prod(self.grid.shape)
