"""A source of slabs with the estimated cone-beam artifacts taken out. See `cone_artifacts`."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from dask.base import tokenize

from arcbeam.diagnostics import Diagnostic, warning
from arcbeam.geometry import Grid
from arcbeam.geometry.grid import Box
from arcbeam.geometry.virtual_detector import axis_tilt
from arcbeam.kernels.volume_resampling import add_upsampled
from arcbeam.methods.base.algorithm import Algorithm, floats
from arcbeam.methods.base.solving import Solution, Solve, shared_solve
from arcbeam.methods.base.source import (
    PicklesWithoutCaches,
    Request,
    Share,
    Traits,
    Work,
    boxes_of,
)
from arcbeam.methods.cone_artifacts import STAGE, ConeArtifacts, Correction
from arcbeam.runtime.progress import Progress, subrange
from arcbeam.scans.stack import Block

#: Adding the correction to a voxel takes as long as this many updates of the backprojection.
_UPDATES_PER_VOXEL = 5
#: A detector with fewer rows has no cone to speak of.
_MIN_ROWS = 4


def unsuited_for_cone_correction(algorithm: Algorithm) -> Diagnostic | None:
    """Return a warning if the correction does not apply to this scan and method."""
    geometry = algorithm.geometry
    if not algorithm.capabilities.analytic:
        reason = f"it follows an analytic method, and {algorithm.method!r} is none"
    elif geometry.is_parallel or geometry.shape[1] < _MIN_ROWS:
        reason = "this scan has no cone"
    elif not geometry.orbit.planar:
        reason = "it is for a circular orbit"
    elif axis_tilt(algorithm.given.geometry):
        reason = "it needs the rotation axis at a right angle to the beam"
    else:
        return None
    text = f"`cone_correction` does nothing, because {reason}."
    return warning("cone.correction-unused", text, fix={"cone_correction": None})


class _Solved(NamedTuple):
    inner: Solution | None  #: the result of the method's own solve
    correction: Correction


class ConeCorrected(PicklesWithoutCaches):
    """A `SlabSource` that adds the correction to a method's slabs. Its rotation axis must be z."""

    def __init__(self, inner: Algorithm, artifacts: ConeArtifacts | None = None) -> None:
        self.inner = inner
        self._artifacts = artifacts or ConeArtifacts(inner)

    @property
    def request(self) -> Request:
        return self.inner.request

    @property
    def traits(self) -> Traits:
        return self.inner.traits._replace(needs_solve=True)

    def recipe(self) -> dict[str, object]:
        return self.inner.recipe() | {"cone_correction": True}

    def diagnostics(self) -> list[Diagnostic]:
        return self.inner.diagnostics()

    def remade(self, request: Request) -> "ConeCorrected":
        """The result shares the estimate, also if its scan is a downsampled one."""
        return ConeCorrected(self.inner.remade(request), self._artifacts)

    def solve(self) -> Solve:
        return self._solve

    @cached_property
    def _solve(self) -> Solve:
        algorithm = self._artifacts.algorithm
        given = algorithm.given
        inputs = tokenize(algorithm.method, self._artifacts.options, given.geometry)
        needed = self._artifacts.solve
        return shared_solve(
            given.stack, "cone correction", inputs, STAGE, self._solved, algorithm.memory, needed
        )

    def _solved(self, progress: Progress) -> _Solved:
        correction = self._artifacts.solve.result(subrange(progress, 0, 0.99))
        own = self.inner.solve()
        return _Solved(own and own.result(subrange(progress, 0.99, 1)), correction)

    def slab(
        self, start: int, stop: int, share: Share, solution: Solution | None, progress: Progress
    ) -> Block:
        """Without a solution, nothing is added. A measurement of the noise needs no more."""
        values = self.inner.slab(start, stop, share, solution and solution.inner, progress)
        if solution is not None and share.part == 0:  # The parts of a slab are summed.
            _add(values, self.request.grid.slab(start, stop), solution.correction)
        return values

    def boxes(
        self, boxes: Sequence[Box], share: Share, solution: Solution | None, progress: Progress
    ) -> list[Block]:
        blocks = boxes_of(self.inner, boxes, share, solution and solution.inner, progress)
        if solution is not None:
            for box, values in zip(boxes, blocks, strict=True):
                _add(values, self.request.grid[box], solution.correction)
        return blocks

    def slab_bytes(self, slices: int) -> int:
        return self.inner.slab_bytes(slices)

    def table_bytes(self) -> int:
        return self.inner.table_bytes() + self._peak_bytes

    @cached_property
    def _peak_bytes(self) -> int:
        return self._artifacts.peak_bytes()

    def work(self, slab: int) -> Work:
        inner = self.inner.work(slab)
        adding = _UPDATES_PER_VOXEL * math.prod(self.request.grid.shape)
        return inner._replace(updates=inner.updates + adding)


def _add(values: Block, grid: Grid, correction: Correction) -> None:
    """Add the correction to those voxels that its grid holds."""
    coarse = correction.grid
    box = []
    positions = []
    for axis, places in enumerate((grid.z, grid.y, grid.x)):
        indices = (places - coarse.origin[axis]) / coarse.spacing[axis]
        start, stop = np.searchsorted(indices, (-1, coarse.shape[axis]))
        box.append(slice(start, stop))
        positions.append(floats(indices[start:stop].clip(0, coarse.shape[axis] - 1)))
    z, y, x = positions
    plane = np.empty((1, len(y), len(x)), np.float32)
    for index, image in enumerate(values[tuple(box)]):  # A slab need not be contiguous.
        plane.fill(0)
        add_upsampled(plane, correction.values, z[index : index + 1], y, x)
        image += plane[0]
