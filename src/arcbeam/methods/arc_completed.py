"""The method `arc` for a limited-angle scan, with the missing views estimated.

A pixel outside the arc's convex hull lacks the views between one end of the arc and the far end of
its chord. A coarse iterative reconstruction supplies those views and no others. So a pixel that
the measured views determine has exactly the value that `arc` gives.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from dask.base import tokenize

from arcbeam.diagnostics import warning
from arcbeam.geometry import Geometry
from arcbeam.geometry.coverage import scan_kind
from arcbeam.geometry.grid import Box
from arcbeam.kernels.backprojection.planes import Chords
from arcbeam.kernels.backprojection.tiles import Tiles
from arcbeam.kernels.vectors.simd import padded
from arcbeam.methods.arc import Arc
from arcbeam.methods.base.solving import SOLVING, Solution, Solve, shared_solve
from arcbeam.methods.base.source import PicklesWithoutCaches, Request, Share, Traits
from arcbeam.methods.iterative.coarse_model import CoarseModel
from arcbeam.projection.projector import Projector
from arcbeam.runtime.progress import Progress, silent
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block

#: The step between estimated views, in radians, is this divided by the number of columns. The
#: binned detector cannot resolve a finer step.
_STEP_TIMES_COLUMNS = 1.5
#: The estimated views on each side stay short of a full turn, so that they form an open arc.
_LONGEST_SIDE = 1.9 * np.pi

_NEGATIVE_DATA = warning(
    "method.negative-data",
    "Many line integrals are clearly negative, but 'arc-completed' estimates the missing "
    'projections as if none were. Set `method = "sart"` and `nonnegative = false`.',
    fix={"method": "sart", "options": {"nonnegative": False}},
)


class _Completion(PicklesWithoutCaches):
    """The estimate of the missing views. It depends on the scan alone, and not on the grid."""

    def __init__(self, model: CoarseModel) -> None:
        self.model = model

    @cached_property
    def sides(self) -> tuple[Geometry, Geometry]:
        """The views to estimate, before the arc and after it. Each side shares an end view."""
        orbit = self.model.upright.geometry.orbit
        geometry = self.model.scan.geometry
        missing = np.pi + 2 * np.abs(geometry.fan_angles).max() - orbit.span
        count = int(np.ceil(missing / (_STEP_TIMES_COLUMNS / geometry.shape[2]))) + 1
        offsets = np.linspace(0, min(missing, _LONGEST_SIDE), max(count, 3))
        heights = np.full(len(offsets), orbit.heights[0])
        before, after = (
            replace(geometry, angles_deg=np.degrees(angles), source_z=heights, wander=None)
            for angles in (orbit.start - offsets[::-1], orbit.stop + offsets)
        )
        return before, after

    @cached_property
    def solve(self) -> Solve:
        model = self.model
        inputs = tokenize(model.given.geometry)
        stack = model.given.stack
        return shared_solve(
            stack, "completion", inputs, SOLVING, self._estimate, model.memory, model.solve
        )

    def _estimate(self, progress: Progress) -> list[Block]:
        voxels = self.model.solve.result(progress)
        rows = slice(0, self.model.scan.geometry.shape[1])
        return [
            Projector(side, voxels.grid, rows)(voxels.bordered, np.arange(len(side)))
            for side in self.sides
        ]

    def peak_bytes(self) -> int:
        return self.model.peak_bytes() + sum(4 * math.prod(side.shape) for side in self.sides)


class ArcCompleted(Arc):
    def _set_up(self) -> None:
        super()._set_up()
        #: None if the scan is complete.
        self.completion: _Completion | None = None
        if scan_kind(self.geometry) == "super-short":
            self.completion = _Completion(CoarseModel(self.given, self.scan, self.memory))
            self.needs = self.needs._replace(if_negative=_NEGATIVE_DATA)

    @property
    def traits(self) -> Traits:
        return super().traits._replace(needs_solve=self.completion is not None)

    def remade(self, request: Request) -> Self:
        """The result shares these estimated views, also if its scan is a downsampled one."""
        part = super().remade(request)
        part.completion = self.completion
        return part

    def solve(self) -> Solve | None:
        return None if self.completion is None else self.completion.solve

    def slab(
        self, start: int, stop: int, share: Share, solution: Solution | None, progress: Progress
    ) -> Block:
        """Without a solution, only the measured views are used."""
        slab = super().slab(start, stop, share, None, progress)
        for side, views in enumerate(solution or ()):
            slab += _EstimatedSide(self, side, views).slab(start, stop, share, None, silent)
        return slab

    def boxes(
        self, boxes: Sequence[Box], share: Share, solution: Solution | None, progress: Progress
    ) -> list[Block]:
        blocks = super().boxes(boxes, share, None, progress)
        for side, views in enumerate(solution or ()):
            added = _EstimatedSide(self, side, views).boxes(boxes, share, None, silent)
            for block in blocks:
                block += added.pop(0)
        return blocks

    def side_geometry(self, side: int) -> Geometry:
        assert self.completion is not None
        return self.completion.sides[side]

    def side_chords(self, side: int) -> Chords:
        """Each side continues one of the two chords: ϖ₂ before the arc, and ϖ₁ after it."""
        chords = self.chords
        assert chords is not None
        orbit = self.side_geometry(side).orbit
        if side == 0:
            second = chords.second_offset + _whole_turns(orbit.stop, self.orbit.start)
            return chords._replace(first_offset=-np.inf, second_offset=second)
        first = chords.first_offset + _whole_turns(orbit.start, self.orbit.stop)
        return chords._replace(first_offset=first, second_offset=np.inf)

    @cached_property
    def side_tiles(self) -> dict[int, Tiles]:
        """The tiles of each side, which are built on first use and shared by all slabs."""
        return {}

    def estimated_views(self) -> list[Scan]:
        """Return the views before and after the arc, on the binned detector. This may solve."""
        if self.completion is None:
            return []
        estimated = self.completion.solve.result()
        return [Scan(*pair) for pair in zip(estimated, self.completion.sides, strict=True)]

    def slab_bytes(self, slices: int) -> int:
        _, height, width = self.grid.shape
        return super().slab_bytes(slices) + 4 * (padded(slices) + 8) * height * width

    def table_bytes(self) -> int:
        if self.completion is None:
            return super().table_bytes()
        return 2 * super().table_bytes() + self.completion.peak_bytes()


def _whole_turns(angle: float, same_angle: float) -> float:
    """Return the whole turns, in radians, between two orbits' values for the same direction."""
    return 2 * np.pi * round((angle - same_angle) / (2 * np.pi))


class _EstimatedSide(Arc):
    """The contribution of the estimated views on one side of the arc."""

    repeats_edge_rows = True  # Binning drops a few rows that the measured views have.

    def __init__(self, parent: ArcCompleted, side: int, views: Block) -> None:
        scan = Scan(views, parent.side_geometry(side))
        options = {**parent.options, "derivative": "sharp", "cutoff": 1.0}
        super().__init__(replace(parent.request, scan=scan, options=options, screening=None))
        self._chords = parent.side_chords(side)
        if side not in parent.side_tiles:
            parent.side_tiles[side] = self.tiles
        self.tiles = parent.side_tiles[side]

    @property
    def chords(self) -> Chords:
        return self._chords
