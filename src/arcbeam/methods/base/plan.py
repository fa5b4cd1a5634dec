"""The plan of a reconstruction: what the rest of arcbeam holds of a chain of slab sources."""

import threading
import uuid
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from dask.base import tokenize

from arcbeam.diagnostics import Diagnostic
from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.frames import turned_about_z
from arcbeam.geometry.orbit import Orbit
from arcbeam.methods.base.algorithm import Algorithm
from arcbeam.methods.base.placed import Placed
from arcbeam.methods.base.reframed import Reframed
from arcbeam.methods.base.solving import Solution, Solve
from arcbeam.methods.base.source import DenoisingSettings, DenoisingSource, Share, SlabSource, Work
from arcbeam.methods.registry import Capabilities
from arcbeam.runtime.memory import limited_to
from arcbeam.runtime.progress import Progress, silent
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block

_ALL_VIEWS = Share()

Step = TypeVar("Step")


class Plan:
    """One reconstruction, validated and ready to run. `volumes.planning.make_plan` builds it.

    It pickles, and its slabs can run in parallel. Nothing inherits from it: a new step is a
    `SlabSource` that wraps another.

    Parameters
    ----------
    source
        The outermost source of the chain.
    diagnostics
        What was found when the plan was made, besides what the sources report.
    plain
        The same reconstruction without denoising, if this one is denoised.
    """

    def __init__(
        self,
        source: SlabSource,
        diagnostics: Sequence[Diagnostic] = (),
        plain: "Plan | None" = None,
    ) -> None:
        self.source = source
        self.request = source.request
        self.traits = source.traits
        self.recipe = source.recipe()
        #: A name of the values. It changes with the recipe and with the projections.
        self.token = tokenize(self.recipe, *(scan.stack.name for scan in self.scans))
        #: A name of this plan alone, which its copies on other workers share.
        self.identity = uuid.uuid4().hex
        #: The files that the projections come from. `save` finds this, and never replaces them.
        self.inputs = frozenset[Path]().union(*(scan.stack.inputs for scan in self.scans))
        self._diagnostics = list(diagnostics)
        self._plain = plain
        self._gates: dict[int, threading.Semaphore] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_gates": {}}

    def __dask_tokenize__(self) -> str:
        return self.token

    @property
    def method(self) -> str:
        return self.request.method

    @property
    def given(self) -> Scan:
        """The scan as it was given, in the user's frame."""
        return self.request.scan

    @property
    def scans(self) -> tuple[Scan, ...]:
        """`given`, and then the other parts if the scan is stitched."""
        return (self.given, *self.request.others)

    @property
    def grid(self) -> Grid:
        return self.request.grid

    @property
    def memory(self) -> int:
        """The memory limit in bytes."""
        return self.request.memory

    @property
    def plain(self) -> "Plan":
        """The same reconstruction without denoising."""
        return self._plain or self

    @cached_property
    def _chain(self) -> list[SlabSource]:
        """The sources, from the outermost to the algorithm."""
        chain = [self.source]
        while chain[-1].inner is not None:
            chain.append(chain[-1].inner)
        return chain

    def step(self, kind: type[Step]) -> Step | None:
        """Return the source of this kind in the chain, if there is one."""
        return next((one for one in self._chain if isinstance(one, kind)), None)

    @property
    def own_diagnostics(self) -> list[Diagnostic]:
        """`diagnostics` without those of the sources."""
        screening = self.request.screening
        return [*self._diagnostics, *(screening.diagnostics if screening else [])]

    def with_diagnostics(self, added: Sequence[Diagnostic]) -> "Plan":
        return Plan(self.source, [*self._diagnostics, *added], self._plain)

    def wrapped(self, wrap: Callable[[SlabSource], SlabSource]) -> "Plan":
        """Return the plan with one more source around its chain."""
        plain = self._plain and self._plain.wrapped(wrap)
        return Plan(wrap(self.source), self._diagnostics, plain)

    @property
    def algorithm(self) -> Algorithm:
        """The method's own object. It may work in the frame of the rotation axis."""
        innermost = self._chain[-1]
        assert isinstance(innermost, Algorithm)
        return innermost

    @property
    def needs_pose_per_view(self) -> bool:
        """Whether the views are no circle or helix about the user's z axis."""
        return self.algorithm.needs_pose_per_view or self.step(Reframed) is not None

    @property
    def geometry(self) -> Geometry:
        """The geometry in the user's frame, with an upright detector where there is one."""
        if self.needs_pose_per_view:
            return self.given.geometry
        return self._turned_back

    @cached_property
    def _turned_back(self) -> Geometry:
        placed = self.step(Placed)
        turn = placed.pose.turn_on(placed.request.grid) if placed else 0
        return turned_about_z(self.algorithm.geometry, -turn)

    @property
    def orbit(self) -> Orbit:
        return self._turned_back.orbit

    @property
    def capabilities(self) -> Capabilities:
        return self.algorithm.capabilities

    @property
    def is_cone_corrected(self) -> bool:
        return "cone_correction" in self.recipe

    @property
    def _denoised(self) -> DenoisingSource | None:
        return next((one for one in self._chain if isinstance(one, DenoisingSource)), None)

    @property
    def denoising(self) -> DenoisingSettings | None:
        """The denoising that was asked for, or None."""
        return None if self._denoised is None else self._denoised.denoising

    @property
    def denoiser(self) -> object | None:
        """The denoiser, once it has been tuned or trained in this process. Otherwise None."""
        return None if self._denoised is None else self._denoised.denoiser

    @property
    def diagnostics(self) -> list[Diagnostic]:
        """What the user should know. It grows when the data are screened, and after a solve."""
        screening = self.request.screening
        about_the_data = screening.diagnostics if screening else []
        return [*self._diagnostics, *self.source.diagnostics(), *about_the_data]

    def record(self) -> dict[str, Any]:
        """Return what an output file stores about how it was made."""
        request = self.request
        record = {"method": request.method, "options": request.options, "fast": request.fast}
        if self.is_cone_corrected:
            record["cone_correction"] = True
        if self.denoising is not None:
            record["denoise"] = self.denoising.kind
            record["denoise_strength"] = self.denoising.strength
        return record

    def for_part(self, scan: Scan, grid: Grid, others: Sequence[Scan] | None = None) -> "Plan":
        """Return the same reconstruction on other voxels, from this scan or a downsampled one.

        It uses the exact sum, and does not check the projections again. `others` are the other
        parts of a stitched scan, downsampled like `scan`.
        """
        request = replace(self.request.for_part(scan, grid), screening=None)
        if others is not None:
            request = replace(request, others=tuple(others))
        plain = self._plain and Plan(self._plain.source.remade(request))
        return Plan(self.source.remade(request), plain=plain)

    @property
    def needs_solve(self) -> bool:
        return self.traits.needs_solve

    def solve(self) -> Solve | None:
        """Return the work that is done once, before any slab. This does not start it."""
        return self.source.solve()

    def slab(
        self,
        start: int,
        stop: int,
        share: Share = _ALL_VIEWS,
        solution: Solution | None = None,
        progress: Progress = silent,
    ) -> Block:
        """Return the slices ``start:stop``, computed under the plan's memory limit."""
        with limited_to(self.memory):
            return self.source.slab(start, stop, share, solution, progress)

    def slab_bytes(self, slices: int) -> int:
        with limited_to(self.memory):
            return self.source.slab_bytes(slices)

    def table_bytes(self) -> int:
        with limited_to(self.memory):
            return self.source.table_bytes()

    def work(self, slab: int) -> Work:
        return self.source.work(slab)

    def gate(self, slab: int, at_once: int) -> threading.Semaphore:
        """Return the semaphore that lets this process compute `at_once` slabs of this size."""
        return self._gates.setdefault(slab, threading.Semaphore(at_once))
