"""`arc` on a scan that is too short, with the missing views estimated.

A pixel outside the arc's convex hull lacks the views between an end of the arc and the far
end of its chord. A coarse iterative solution supplies those, and only those, so a pixel that
the measured views determine is exactly what `arc` gives.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from dask.base import tokenize

from arcbeam.geometry import Geometry
from arcbeam.geometry.coverage import scan_kind
from arcbeam.geometry.grid import Grid
from arcbeam.kernels.backprojection.planes import Chords
from arcbeam.kernels.backprojection.tiles import Tiles
from arcbeam.kernels.vectors.simd import padded
from arcbeam.methods.arc import Arc
from arcbeam.methods.base.plan import Share, Shortcuts
from arcbeam.methods.base.solving import Solution, Solve, Steps
from arcbeam.methods.iterative.levels import coarsened, domain_of, levels_for, solve_levels
from arcbeam.methods.iterative.solver import solver_bytes
from arcbeam.projection.projector import Projector
from arcbeam.scans import checks
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block

#: Estimated views lie so many radians apart, times the columns: as fine as those can resolve.
_STEP_COLUMNS = 1.5
#: Each side stays short of a turn, so that it is an open arc.
_LONGEST_SIDE = 1.9 * np.pi


class ArcCompleted(Arc):
    fills_in = True

    def _check(self) -> None:
        super()._check()
        self.complete = scan_kind(self.geometry) != "super-short"
        self._solve_token = tokenize("completion", self.given.geometry)

    @cached_property
    def coarse(self) -> Scan:
        return coarsened(self.scan, levels_for(self.geometry)[-1][0])

    @cached_property
    def missing(self) -> tuple[Geometry, Geometry]:
        """The views to estimate, before the arc and after it. Each starts on an end view."""
        orbit, geometry = self.orbit, self.coarse.geometry
        lacking = np.pi + 2 * np.abs(geometry.fan_angles).max() - orbit.span
        count = int(np.ceil(lacking / (_STEP_COLUMNS / geometry.shape[2]))) + 1
        onward = np.linspace(0, min(lacking, _LONGEST_SIDE), max(count, 3))
        before, after = (
            replace(
                geometry,
                angles_deg=np.degrees(a),
                source_z=np.full(len(a), orbit.heights[0]),
                wander=None,
            )
            for a in (orbit.start - onward[::-1], orbit.stop + onward)
        )
        return before, after

    def remade(self, scan: Scan, grid: Grid, shortcuts: Shortcuts) -> Self:
        """It shares this one's estimated views."""
        part = super().remade(scan, grid, shortcuts)
        part.complete = self.complete
        if not self.complete:
            part.coarse, part.missing, part.run = self.coarse, self.missing, self.run
        return part

    def solve(self) -> Solve | None:
        return None if self.complete else Solve(self._solve_token, self._steps)

    def _steps(self) -> Steps:
        coarse = Scan(self.coarse.stack.read_all(), self.coarse.geometry)
        if not np.isfinite(coarse.projections).all():
            checks.find_bad_value(self.given.stack)
        solver = yield from solve_levels(coarse, levels_for(self.geometry))
        rows = slice(0, coarse.geometry.shape[1])
        return [
            Projector(side, solver.grid, rows)(solver.volume, np.arange(len(side)))
            for side in self.missing
        ]

    def slab(self, start: int, stop: int, share: Share, solution: Solution | None) -> Block:
        slab = super().slab(start, stop, share, None)
        for side, views in enumerate(() if solution is None else solution):
            slab += _Estimated(self, side, views).slab(start, stop, share, None)
        return slab

    def side_chords(self, side: int) -> Chords:
        """Each side continues one of the two chords: ϖ₂ before the arc, ϖ₁ after it."""
        own, orbit = self.chords, self.missing[side].orbit
        assert own is not None
        if side == 0:
            second = own.second_offset + _lap(orbit.stop, self.orbit.start)
            return own._replace(first_offset=-np.inf, second_offset=second)
        first = own.first_offset + _lap(orbit.start, self.orbit.stop)
        return own._replace(first_offset=first, second_offset=np.inf)

    @cached_property
    def side_tiles(self) -> dict[int, Tiles]:
        """Filled as the sides are first used, for all slabs to share."""
        return {}

    def estimated_views(self) -> list[Scan]:
        """The views before and after the arc, on the binned detector. Waits for the solve."""
        views = self.run.result() if self.run else []
        return [Scan(*pair) for pair in zip(views, self.missing, strict=False)]

    def slab_bytes(self, slices: int) -> int:
        return (
            super().slab_bytes(slices)
            + 4 * (padded(slices) + 8) * self.grid.shape[1] * self.grid.shape[2]
        )

    def table_bytes(self) -> int:
        if self.complete:
            return super().table_bytes()
        geometry = self.coarse.geometry
        solving_bytes = solver_bytes(geometry, domain_of(geometry), tv=1.0)
        solving_bytes += self.coarse.stack.pass_bytes(geometry.shape[1])
        estimated = sum(4 * math.prod(side.shape) for side in self.missing)
        return 2 * super().table_bytes() + solving_bytes + estimated


def _lap(angle: float, same_angle: float) -> float:
    """Orbits count angles from different turns; this is the whole turns between two."""
    return 2 * np.pi * round((angle - same_angle) / (2 * np.pi))


class _Estimated(Arc):
    repeats_edge_rows = True  # binning drops a few rows that the measured views have

    def __init__(self, parent: ArcCompleted, side: int, views: Block) -> None:
        scan = Scan(views, parent.missing[side])
        settings = parent.settings | {"derivative": "sharp", "cutoff": 1.0}
        super().__init__(
            parent.method, scan, parent.grid, settings, parent.memory, parent.shortcuts
        )
        self._chords = parent.side_chords(side)
        self.tiles = parent.side_tiles[side] = parent.side_tiles.get(side) or self.tiles
        self.take_as_screened()

    @property
    def chords(self) -> Chords:
        return self._chords
