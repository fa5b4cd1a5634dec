"""`arc` on a scan that is too short, with the missing views estimated.

A pixel outside the arc's convex hull lacks the views between an end of the arc and the far
end of its chord. A coarse iterative solution supplies those, and only those, so a pixel that
the measured views determine is exactly what `arc` gives.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from dask.base import tokenize

from arcbeam.corrections.resampling import bin_pixels
from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.coverage import chord_ends, scan_kind
from arcbeam.kernels.backprojection.tiles import Tiles
from arcbeam.methods.arc import Arc
from arcbeam.methods.base.solving import Solution, Solve, Steps
from arcbeam.methods.iterative.projector import Projector
from arcbeam.methods.iterative.solver import Solver, solver_bytes
from arcbeam.methods.iterative.support import enclosing, support_radius
from arcbeam.scans import checks
from arcbeam.scans.scan import Scan, some_views
from arcbeam.scans.stack import Block

#: Detector columns and passes. The shading is smooth, so most passes can be very coarse.
_LEVELS = ((48, 40), (96, 10), (192, 40))
#: The model reaches past the field of view, for objects that overhang it.
_MARGIN = 1.1
#: Estimated views lie so many radians apart, times the columns: as fine as those can resolve.
_STEP_COLUMNS = 1.5
#: Each side stays short of a turn, so that it is an open arc.
_LONGEST_SIDE = 1.9 * np.pi
#: Binning leaves at least so many rows, for the model to vary along z.
_LEAST_ROWS = 8


class ArcCompleted(Arc):
    fills_in = True

    def _check(self) -> None:
        super()._check()
        self.complete = scan_kind(self.geometry) != "super-short"
        self._solve_token = tokenize("completion", self.given.geometry)

    @cached_property
    def coarse(self) -> Scan:
        return _coarsened(self.scan, self.levels[-1][0])

    @property
    def levels(self) -> tuple[tuple[int, int], ...]:
        # One slice is cheap enough to solve more finely.
        return _LEVELS if self.geometry.shape[1] == 1 else _LEVELS[:-1]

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

    def solve(self) -> Solve | None:
        return None if self.complete else Solve(self._solve_token, self._steps)

    def _steps(self) -> Steps:
        coarse = Scan(self.coarse.stack.read_all(), self.coarse.geometry)
        if not np.isfinite(coarse.projections).all():
            checks.find_bad_value(self.given.stack)
        solver = None
        for level, (columns, passes) in enumerate(self.levels):
            scan = coarse if level == len(self.levels) - 1 else _coarsened(coarse, columns)
            rougher, geometry = solver, scan.geometry
            domain = _domain(geometry)
            solver = Solver(scan.stack.read_all(), geometry, domain)
            if rougher is not None:
                solver.start_from(rougher)
            for done in solver.run(passes, nonnegative=True, tv=1.0):
                yield (level + done) / len(self.levels)
        assert solver is not None
        rows = slice(0, coarse.geometry.shape[1])
        return [
            Projector(side, domain, rows)(solver.volume, np.arange(len(side)))
            for side in self.missing
        ]

    def slab(
        self, start: int, stop: int, part: int, parts: int, solution: Solution | None
    ) -> Block:
        slab = super().slab(start, stop, part, parts, None)
        for side, views in enumerate(() if solution is None else solution):
            slab += _Estimated(self, side, views).slab(start, stop, part, parts, None)
        return slab

    @cached_property
    def side_tiles(self) -> list[Tiles]:
        """Each side continues one of the two chords: ϖ₂ before the arc, ϖ₁ after it."""
        y, x = self.grid.y, self.grid.x
        first, second = chord_ends(self.geometry, y[:, None], x)
        return [
            Tiles(
                y,
                x,
                (np.array(-np.inf), second + _lap(self.missing[0].orbit.stop, self.orbit.start)),
            ),
            Tiles(
                y, x, (first + _lap(self.missing[1].orbit.start, self.orbit.stop), np.array(np.inf))
            ),
        ]

    def estimated_views(self) -> list[Scan]:
        """The views before and after the arc, on the binned detector. Waits for the solve."""
        views = self.run.result() if self.run else []
        return [Scan(*pair) for pair in zip(views, self.missing, strict=False)]

    def slab_bytes(self, slices: int) -> int:
        return (
            super().slab_bytes(slices) + 4 * (slices + 8) * self.grid.shape[1] * self.grid.shape[2]
        )

    def table_bytes(self) -> int:
        if self.complete:
            return super().table_bytes()
        geometry = self.coarse.geometry
        solving_bytes = solver_bytes(geometry, _domain(geometry), tv=1.0)
        solving_bytes += self.coarse.stack.pass_bytes(geometry.shape[1])
        estimated = sum(4 * math.prod(side.shape) for side in self.missing)
        return 2 * super().table_bytes() + solving_bytes + estimated


def _domain(geometry: Geometry) -> Grid:
    """Voxels of the detector's pitch, for all that the rays cross."""
    dz, dx = (pitch / geometry.magnification for pitch in geometry.detector.pitch)
    seed = Grid((1, 1, 1), (dz, dx, dx), (geometry.heights[0], 0, 0))
    return enclosing(seed, geometry, support_radius(geometry, _MARGIN))[0]


def _coarsened(scan: Scan, columns: int) -> Scan:
    """Binned to about so many columns, with no more views than those can resolve."""
    orbit, (_, rows, width) = scan.geometry.orbit, scan.geometry.shape
    across = max(1, int(np.ceil(width / columns - 0.25)))
    wanted = np.linspace(orbit.start, orbit.stop, int(columns * orbit.span / np.pi) + 2)
    nearest = np.unique(np.searchsorted(orbit.high, wanted).clip(0, len(scan) - 1))
    down = max(1, min(across, rows // _LEAST_ROWS))
    return bin_pixels(some_views(scan, orbit.views[nearest]), (down, across))


def _lap(angle: float, same_angle: float) -> float:
    """Orbits count angles from different turns; this is the whole turns between two."""
    return 2 * np.pi * round((angle - same_angle) / (2 * np.pi))


class _Estimated(Arc):
    repeats_edge_rows = True  # binning drops a few rows that the measured views have

    def __init__(self, parent: ArcCompleted, side: int, views: Block) -> None:
        scan = Scan(views, parent.missing[side])
        settings = parent.settings | {"derivative": "sharp", "cutoff": 1.0}
        super().__init__(parent.method, scan, parent.grid, settings, parent.memory)
        self.tiles = parent.side_tiles[side]
        self.take_as_screened()
