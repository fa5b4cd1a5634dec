"""Iterative reconstruction as a method of its own."""

import math

import numpy as np
from dask.base import tokenize

from arcbeam.corrections.resampling import crop
from arcbeam.errors import ArcbeamError
from arcbeam.geometry.rays import source_paths
from arcbeam.kernels.projection import interior
from arcbeam.methods.base.plan import Plan, Share, Work
from arcbeam.methods.base.solving import Solution, Solve, Steps
from arcbeam.methods.iterative.levels import (
    Levels,
    binning_for,
    coarsened,
    domain_of,
    levels_for,
    solve_levels,
)
from arcbeam.methods.iterative.posed_solver import PosedSolver
from arcbeam.methods.iterative.solver import Solver, solver_bytes
from arcbeam.methods.iterative.support import enclosing, enclosing_field, support_radius
from arcbeam.scans import checks
from arcbeam.scans.scan import Scan, some_views
from arcbeam.scans.stack import Block

#: Voxel updates that take about a minute, which is worth a warning.
_LARGE = 5e10
#: With projection and the passes over the volume, an update takes about so many times `fdk`'s.
_SLOWER = 2.5
#: A level is worth solving first if its pixels are so many times the voxels.
_COARSER = 1.5
#: About this share of the time goes on those levels.
_LEVELS_SHARE = 0.3


class Sart(Plan):
    serves_half_fan = True
    fills_in = serves_any_poses = True
    is_analytic = sums_over_views = has_cheap_parts = False

    def _check(self) -> None:
        super()._check()
        self.used = self._rays_through_grid()
        geometry = self.used.geometry
        if self.needs_own_poses:
            self.domain, self.inside = enclosing_field(self.grid, geometry)
        else:
            self.domain, self.inside = enclosing(self.grid, geometry, support_radius(geometry, 1.0))
        needed = solver_bytes(geometry, self.domain, self.settings["tv"])
        needed += self.used.stack.pass_bytes(geometry.shape[1])
        if self.levels:
            coarse = coarsened(self.used, self.levels[-1][0]).geometry
            needed += solver_bytes(coarse, domain_of(coarse), tv=1.0)
        passes = self.settings["iterations"]
        updates = 2.0 * (passes + 1) * len(geometry) * np.prod(self.domain.shape)
        times_fdk = updates / len(self.geometry) / np.prod(self.grid.shape)
        self.cost = (
            f"'sart' solves all slices together before it can show one: {passes} passes over "
            f"{'×'.join(map(str, self.domain.shape))} voxels take {needed / 1e6:,.0f} MB and "
            f"{updates / 1e9:,.1f} billion voxel updates, {times_fdk:.0f} times as many as 'fdk'."
        )
        if needed > self.memory:
            raise ArcbeamError(
                f"{self.cost} That is over the memory limit of {self.memory / 1e6:,.0f} MB. Use "
                "larger voxels or fewer slices, bin the scan, or raise the limit."
            )
        self._updates = updates
        if updates > _LARGE:
            self.notes.append(self.cost)

    @property
    def levels(self) -> Levels:
        """Those that are coarser than both the detector and the grid."""
        if self.needs_own_poses:
            return ()
        geometry = self.used.geometry
        voxel = min(self.grid.spacing[1:]) * geometry.magnification / geometry.detector.pitch[1]
        return [
            level
            for level in levels_for(self.geometry)
            if binning_for(geometry.shape[2], level[0]) >= _COARSER * max(voxel, 1)
        ]

    def _rays_through_grid(self) -> Scan:
        """Without the views and rows whose rays all miss the grid's slices."""
        geometry, detector = self.geometry, self.geometry.detector
        if detector.shape[0] == 1 or self.needs_own_poses:
            return self.scan
        depths = geometry.radius + np.array([-1, 1]) * support_radius(geometry, 1.0)
        z = self.grid.z[[0, -1]] + np.array([-2, 2]) * self.grid.spacing[0]
        slopes = ((z - source_paths(geometry)[1][:, None])[:, :, None] / depths).reshape(-1, 4)
        rows = detector.center[0] + slopes * geometry.distance / detector.pitch[0]
        views = np.flatnonzero(
            (rows.max(axis=1) >= 0) & (rows.min(axis=1) <= detector.shape[0] - 1)
        )
        if len(views) < 2:
            raise ArcbeamError("The scan does not cover these slices. Move the grid's center.")
        start = int(np.clip(rows[views].min() - 1, 0, detector.shape[0] - 2))
        stop = int(np.clip(rows[views].max() + 3, start + 2, detector.shape[0]))
        return crop(some_views(self.scan, views), rows=(start, stop))

    def work(self, slab: int) -> Work:
        return Work(_SLOWER * self._updates, math.prod(self.used.geometry.shape))

    def solve(self) -> Solve:
        return Solve(
            tokenize("sart", self.settings, repr(self.grid), self.given.geometry), self._steps
        )

    def _steps(self) -> Steps:
        projections, geometry = self.used.stack.read_all(), self.used.geometry
        if not np.isfinite(projections).all():
            checks.find_bad_value(self.given.stack)
        self.screen_in_passing(np.arange(len(self.given)), slice(0, self.given.stack.shape[1]))
        solver = (PosedSolver if self.needs_own_poses else Solver)(
            projections, geometry, self.domain
        )
        settings, begun = self.settings, 0.0
        if levels := self.levels:
            coarse = coarsened(Scan(projections, geometry), levels[-1][0])
            coarse, begun = Scan(coarse.stack.read_all(), coarse.geometry), _LEVELS_SHARE
            solver.start_from(
                (yield from solve_levels(coarse, levels, settings["nonnegative"], begun))
            )
        del projections
        for done in solver.run(settings["iterations"], settings["nonnegative"], settings["tv"]):
            yield begun + (1 - begun) * done
        return np.ascontiguousarray(interior(solver.volume)[self.inside])

    def slab(self, start: int, stop: int, share: Share, solution: Solution | None) -> Block:
        assert solution is not None
        return np.array(solution[start:stop])

    def slab_bytes(self, slices: int) -> int:
        return 8 * slices * self.grid.shape[1] * self.grid.shape[2]  # and one masked or scaled

    def table_bytes(self) -> int:
        return 4 * math.prod(self.grid.shape)
