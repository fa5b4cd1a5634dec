"""One volume from scans at several heights. Each is reconstructed on the volume's own voxels."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from dask.base import tokenize

from arcbeam.diagnostics import Diagnostic
from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.grid import Box, box_between
from arcbeam.geometry.rotations import about
from arcbeam.geometry.seen_heights import outermost_heights, seen_heights
from arcbeam.kernels.blending import add_blended
from arcbeam.methods.base.algorithm import floats
from arcbeam.methods.base.masked import CONES_CLEARED
from arcbeam.methods.base.placed import Pose
from arcbeam.methods.base.solving import Solution, Solve, shared_solve
from arcbeam.methods.base.source import (
    PicklesWithoutCaches,
    Request,
    Share,
    SlabSource,
    Traits,
    Work,
    boxes_of,
)
from arcbeam.runtime.progress import Progress, subrange
from arcbeam.scans.stack import Block

#: The heights that the parts see are computed in double precision, with temporary copies.
_BYTES_PER_PIXEL = 120


class Coverage(NamedTuple):
    """What one part has measured, and where that is in the volume's frame."""

    geometry: Geometry  #: of its measured rays, without any extension
    pose: Pose

    @property
    def midplane(self) -> float:
        return float(self.geometry.heights.mean()) + self.pose.z

    def slices_in(self, grid: Grid) -> range:
        """Return the slices of which it sees any voxel. It may be empty."""
        ends = np.add(outermost_heights(self.geometry), self.pose.z)
        return range(*np.searchsorted(grid.z, ends).tolist())

    def grid_in(self, grid: Grid) -> Grid:
        """Return those slices, or else its middle slice, as a plan needs a grid."""
        slices = self.slices_in(grid)
        if slices:
            return grid.slab(slices.start, slices.stop)
        middle = np.mean(outermost_heights(self.geometry)) + self.pose.z
        return grid.with_voxels((1, *grid.shape[1:]), grid.spacing, (middle, *grid.center[1:]))

    def ends_on(self, grid: Grid) -> Block:
        """Return ``[(lowest, highest), y, x]``: the heights that it sees at each pixel."""
        own_axes = about(0, self.pose.turn_deg)
        to_own = (grid.axes @ own_axes.T)[1:, 1:]
        shift = (own_axes @ self.pose[:3])[1:]
        y, x = (
            grid.y[:, None] * a + grid.x * b - c for (a, b), c in zip(to_own.T, shift, strict=True)
        )
        return floats(np.add(seen_heights(self.geometry, y, x), self.pose.z))


class Part(NamedTuple):
    number: int  #: 0 for the request's scan, and 1 for the first of its others
    source: SlabSource  #: on `Coverage.grid_in`, and masked to its field of view
    coverage: Coverage
    slices: range


class Stitched(PicklesWithoutCaches):
    """A `SlabSource` that blends the slabs of several others. Its grid's z axis must be z.

    A voxel that no part sees in all its projections is zero.
    """

    def __init__(
        self, request: Request, sources: Sequence[SlabSource], coverages: Sequence[Coverage]
    ) -> None:
        self.request = request
        self._all = [
            Part(number, source, coverage, coverage.slices_in(request.grid))
            for number, (source, coverage) in enumerate(zip(sources, coverages, strict=True))
        ]
        self._parts = [part for part in self._all if part.slices] or self._all[:1]
        self.inner = sources[0]

    @property
    def traits(self) -> Traits:
        each = [part.source.traits for part in self._parts]
        return each[0]._replace(
            sums_over_views=all(one.sums_over_views for one in each),
            has_cheap_parts=all(one.has_cheap_parts for one in each),
            needs_solve=any(one.needs_solve for one in each),
            own_slab=min((one.own_slab for one in each if one.own_slab), default=0),
            has_boxes=all(one.has_boxes for one in each),
        )

    def recipe(self) -> dict[str, object]:
        parts = [(part.source.recipe(), *part.coverage) for part in self._all]
        return self.inner.recipe() | {"grid": repr(self.request.grid), "parts": parts}

    def diagnostics(self) -> list[Diagnostic]:
        found = (one for part in self._parts for one in part.source.diagnostics())
        found = (one for one in found if one.code != CONES_CLEARED)  # A neighbor fills them.
        return list({one.text: one for one in found}.values())

    def remade(self, request: Request) -> "Stitched":
        sources = []
        for part, scan in zip(self._all, (request.scan, *request.others), strict=True):
            grid = part.coverage.grid_in(request.grid)
            own = replace(part.source.request, scan=scan, grid=grid, fast=request.fast)
            sources.append(part.source.remade(own))
        return Stitched(request, sources, [part.coverage for part in self._all])

    def solve(self) -> Solve | None:
        return self._solve

    @cached_property
    def _solve(self) -> Solve | None:
        each = {part.number: part.source.solve() for part in self._parts}
        solves = {number: solve for number, solve in each.items() if solve is not None}
        if not solves:
            return None

        def solve_all(progress: Progress) -> dict[int, Solution]:
            return {
                number: solve.result(
                    subrange(progress, done / len(solves), (done + 1) / len(solves))
                )
                for done, (number, solve) in enumerate(solves.items())
            }

        # `solve_all` keeps the solves alive, so no other object can take their identities.
        inputs = tokenize({number: id(solve) for number, solve in solves.items()})
        stage = next(iter(solves.values())).stage
        request = self.request
        return shared_solve(request.scan.stack, "parts", inputs, stage, solve_all, request.memory)

    def slab(
        self, start: int, stop: int, share: Share, solution: Solution | None, progress: Progress
    ) -> Block:
        whole = box_between((start, 0, 0), (stop, *self.request.grid.shape[1:]))
        seeing = [part for part in self._parts if _shared(part, whole)]
        if len(seeing) == 1 and len(_shared(seeing[0], whole)) == stop - start:
            [part] = seeing
            first = part.slices.start
            solved = solution and solution.get(part.number)
            return part.source.slab(start - first, stop - first, share, solved, progress)
        return self._blended([whole], share, solution, progress, are_whole=True)[0]

    def boxes(
        self, boxes: Sequence[Box], share: Share, solution: Solution | None, progress: Progress
    ) -> list[Block]:
        return self._blended(boxes, share, solution, progress, are_whole=False)

    def _blended(
        self,
        boxes: Sequence[Box],
        share: Share,
        solution: Solution | None,
        progress: Progress,
        are_whole: bool,
    ) -> list[Block]:
        grid = self.request.grid
        blocks = [np.zeros(grid[box].shape, np.float32) for box in boxes]
        parts = [part for part in self._parts if any(_shared(part, box) for box in boxes)]
        if not parts:
            return blocks
        ends = [np.stack([part.coverage.ends_on(grid[box]) for part in parts]) for box in boxes]
        midplanes = floats([part.coverage.midplane for part in parts])
        for done, part in enumerate(parts):
            spans = {at: span for at, box in enumerate(boxes) if (span := _shared(part, box))}
            first = part.slices.start
            own = [
                (slice(span.start - first, span.stop - first), *boxes[at][1:])
                for at, span in spans.items()
            ]
            solved = solution and solution.get(part.number)
            step = subrange(progress, done / len(parts), (done + 1) / len(parts))
            if are_whole:  # A source keeps its tables for whole slices.
                values = [part.source.slab(own[0][0].start, own[0][0].stop, share, solved, step)]
            else:
                values = boxes_of(part.source, own, share, solved, step)
            for at, span in spans.items():
                out = blocks[at][span.start - boxes[at][0].start :][: len(span)]
                add_blended(out, values.pop(0), floats(grid.z[span]), ends[at], midplanes, done)
        return blocks

    def slab_bytes(self, slices: int) -> int:
        _, height, width = self.request.grid.shape
        each = (part.source.slab_bytes(min(slices, len(part.slices) or 1)) for part in self._parts)
        return max(each) + (4 * slices + _BYTES_PER_PIXEL) * height * width

    def table_bytes(self) -> int:
        return sum(part.source.table_bytes() for part in self._parts)

    def work(self, slab: int) -> Work:
        each = [part.source.work(slab) for part in self._parts]
        return Work(sum(one.updates for one in each), sum(one.pixels for one in each))


def _shared(part: Part, box: Box) -> range:
    """Return the slices of a box that a part sees."""
    return range(max(part.slices.start, box[0].start), min(part.slices.stop, box[0].stop))
