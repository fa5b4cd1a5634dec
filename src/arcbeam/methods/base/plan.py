"""What every method is: a checked scan and grid, and a way to make slabs of them."""

import math
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from dask.base import tokenize
from numpy.typing import ArrayLike

from arcbeam.checks.findings import (
    data_findings,
    is_doubtful,
    overhangs_narrow_side,
    reaches_narrow_side,
)
from arcbeam.checks.geometry_findings import geometry_findings
from arcbeam.checks.sampling import sample_of
from arcbeam.checks.survey import Survey, glance_at, middle_row, survey_of
from arcbeam.diagnostics import Diagnostic, problems, warn, warning
from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Grid
from arcbeam.geometry.cones import clear_cones, sees_whole_slices
from arcbeam.geometry.coverage import fan_sides, is_half_fan
from arcbeam.geometry.facing import axis_tilt, is_near_orbit, wander_share
from arcbeam.geometry.poses import ACROSS, MOST_WANDER
from arcbeam.geometry.rays import source_paths
from arcbeam.methods.base import solving
from arcbeam.methods.base.solving import Solution
from arcbeam.methods.registry import COST, OUTCOME, get_method
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Stack, Views
from arcbeam.scans.upright import upright


class Shortcuts(NamedTuple):
    """Work that the caller can do without."""

    fast: bool = False  #: factorise the backprojection, where that pays
    within: float = np.inf  #: voxels farther from the axis than this, in mm, are zero
    cones: bool = False  #: so are those that some views miss, above and below


class Work(NamedTuple):
    updates: float  #: of voxels, by the direct kernel or its equal in time
    pixels: float  #: that are read and filtered


class Share(NamedTuple):
    """A task's part of the work on one slab."""

    part: int = 0
    parts: int = 1  #: tasks that share the views
    threads: int = 1  #: that this task may use


class Plan(ABC):
    """One reconstruction, ready to run. It pickles, and its slabs can run in parallel."""

    #: Whether the method makes up for the side that an offset detector does not see.
    serves_half_fan = False
    #: Whether it takes a source that strays a little from its orbit, a tilted axis, and any poses.
    serves_wander = serves_tilted_axis = serves_any_poses = False
    #: Whether it estimates the lines that were not measured.
    fills_in = False
    #: Whether its values are linear in the data, but for any views that it estimates.
    is_analytic = True
    #: Whether a slab is a sum over views, so that several workers can share it.
    sums_over_views = True
    #: Whether any box of voxels can be made for about what that box costs.
    has_cheap_parts = True
    #: The slices on each side of a slab that are made only for its sake.
    margin = 0
    #: If it is not 0, slices are made only in slabs of so many, and one slab at a time.
    own_slab = 0
    #: What progress calls its solve.
    solve_stage = "Solving"
    #: What a denoised plan was asked for, and its denoiser once that is made.
    denoising: Any = None
    denoiser: Any = None

    def __init__(
        self,
        method: str,
        scan: Scan,
        grid: Grid,
        settings: dict[str, Any],
        memory: int,
        shortcuts: Shortcuts | None = None,
    ) -> None:
        self.shortcuts = shortcuts or Shortcuts()
        self.method, self.grid, self.settings, self.memory = method, grid, settings, memory
        self.given = scan = scan.afresh()
        self.inputs = scan.stack.inputs
        self._check_poses()
        may_wander = self.serves_wander or self.serves_any_poses
        self.scan = scan if self.needs_own_poses else upright(scan, may_wander)
        self.geometry = self.scan.geometry
        self.orbit = self.geometry.orbit
        self.token = tokenize(self.recipe, scan.stack.name)
        # Rows are cached under a name of this plan's own, so they cannot outlast an edit in place.
        self.identity = uuid.uuid4().hex
        self.found: list[Any] = list(geometry_findings(scan.geometry, self.fills_in))
        self._screened = False
        self._screened_rows: set[int] = set()
        self._check()

    def __getstate__(self) -> dict[str, Any]:
        # Tables are quicker to rebuild on a worker than to send.
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }

    @property
    def recipe(self) -> tuple[object, ...]:
        """All that the values depend on, but for the projections."""
        how: tuple[object, ...] = (
            type(self).__name__,
            self.method,
            self.settings,
            self.shortcuts[:2],
        )
        how += ("cones",) if self._has_cones else ()  # and else as an earlier export has it
        return *how, repr(self.grid), self.given.geometry

    @property
    def is_factorised(self) -> bool:
        return False

    @property
    def plain(self) -> "Plan":
        """The method's own plan, without any step that follows it."""
        return self

    def remade(self, scan: Scan, grid: Grid, shortcuts: Shortcuts) -> Self:
        """The same reconstruction on other voxels, from this scan or a coarser form of it."""
        return type(self)(self.method, scan, grid, self.settings, self.memory, shortcuts)

    def for_part(self, scan: Scan, grid: Grid, shortcuts: Shortcuts | None = None) -> Self:
        """`remade`, by default with the exact sum, for data that have been screened already."""
        part = self.remade(scan, grid, shortcuts or self.shortcuts._replace(fast=False))
        part.take_as_screened()
        return part

    def record(self) -> dict[str, Any]:
        """What an output stores of how it was made."""
        return {"method": self.method, "options": self.settings, "fast": self.shortcuts.fast}

    @property
    def diagnostics(self) -> list[Diagnostic]:
        """What the user should know. What a solve chose is added once it has run here."""
        found = [
            one if isinstance(one, Diagnostic) else warning("method.other", one)
            for one in self.found
        ]
        return [*found, *self.solved_diagnostics()]

    def solved_diagnostics(self) -> list[Diagnostic]:
        return []

    @property
    def notes(self) -> list[Any]:
        return problems(self.diagnostics)

    @property
    def cost(self) -> Any:
        return next((one for one in self.diagnostics if one.code == COST), "")

    def outcome(self) -> str:
        return " ".join(one.message for one in self.diagnostics if one.code in OUTCOME)

    @property
    def traits(self) -> Self:
        return self

    @property
    def algorithm(self) -> "Plan":
        return self.plain

    @property
    def capabilities(self) -> Any:
        return get_method(self.method).capabilities

    @property
    def needs_solve(self) -> bool:
        return self.solve() is not None

    def work(self, slab: int) -> Work:
        """Roughly, for the whole volume in slabs of so many slices."""
        return Work(len(self.geometry) * math.prod(self.grid.shape), math.prod(self.geometry.shape))

    @cached_property
    def _has_cones(self) -> bool:
        return self.shortcuts.cones and not sees_whole_slices(self.given.geometry, self.grid).all()

    def masked(self, slab: Block, start: int) -> Block:
        """In place. The slab begins at slice `start`."""
        grid, radius = self.grid, self.shortcuts.within
        if self._has_cones:
            clear_cones(slab, self.given.geometry, grid.slab(start, start + len(slab)))
        if radius < grid.radius:
            x = grid.x
            for row, y in enumerate(grid.y):
                inside = np.flatnonzero(np.hypot(y, x) <= radius)
                start, stop = (inside[0], inside[-1] + 1) if inside.size else (0, 0)
                slab[:, row, :start] = slab[:, row, stop:] = 0
        return slab

    def __dask_tokenize__(self) -> str:
        return self.token

    @abstractmethod
    def slab(self, start: int, stop: int, share: Share, solution: Solution | None) -> Block:
        """Slices ``start:stop``, from a share of the views.

        `solution` is the result of `solve`, if the method has one.
        """

    @abstractmethod
    def slab_bytes(self, slices: int) -> int:
        """The most memory that making a slab takes."""

    def table_bytes(self) -> int:
        """The most memory that what all slabs share takes, while it is made and after."""
        return 0

    @cached_property
    def run(self) -> solving.Run | None:
        """The solve of the data as they are now, kept for as long as this plan is in use."""
        solve = self.solve()
        return solving.hold(solve, self.given.stack.afresh().name) if solve else None

    def solve(self) -> solving.Solve | None:
        """Work that is done once, before any slab."""
        return None

    def stages(self) -> dict[str, Callable[[], Stack]]:
        """The method's intermediate ``[view, row, column]`` data, by name."""
        return {}

    def screen(self, at_a_glance: bool = False) -> None:
        """Survey the data now, and add to `notes`, and not when slabs are made.

        `at_a_glance` spares most of that where a few rows show nothing wrong.
        """
        if not (at_a_glance and self._looks_clean()):
            self.found += self._findings(survey_of(self.surveyed.stack))
        self._screened = True

    def _looks_clean(self) -> bool:
        glance = glance_at(self.surveyed.stack)
        try:
            return not (is_doubtful(glance) or self._findings(glance))
        except ArcbeamError:
            return False

    def take_as_screened(self) -> None:
        """For data that are no scan of the user's, and so have nothing to warn about."""
        self._screened = True

    def screen_in_passing(self, views: Views, rows: slice) -> None:
        """Survey the rows that a slab reads anyway, until there is something to warn about."""
        if self._screened or rows.start in self._screened_rows:
            return
        stack = self.surveyed.stack.unmended()
        # On a helix, other views see other parts of the object.
        sample = sample_of(stack, rows, None if self.orbit.planar else views)
        notes = self._findings(Survey(sample, stack))
        self._screened_rows.add(rows.start)
        if notes and not self._screened:
            self._screened = True
            for note in notes:
                warn(note)

    @property
    def surveyed(self) -> Scan:
        """The detector's own pixels, unless it lies on its side: a survey looks along rows."""
        across = np.abs(self.given.geometry.local_poses[:, ACROSS]).mean(axis=0)
        return self.scan if across[2] > across[1] else self.given

    def object_height(self) -> float | None:
        """A z amid the object. None where a row of the detector sees no one height."""
        geometry = self.geometry
        if self.needs_own_poses or not self.orbit.planar or geometry.shape[1] == 1:
            return None
        above = geometry.detector.w[middle_row(self.scan.stack, geometry)]
        return float(geometry.heights[0] + above / geometry.magnification)

    def _findings(self, survey: Survey) -> list[str]:
        geometry = self.surveyed.geometry
        notes = data_findings(survey, geometry, self.given.stack)
        if self.serves_half_fan or not is_half_fan(geometry):
            return notes
        needs = (
            f"{self.method!r} needs whole rows, but this is a half-fan scan: the object overhangs"
        )
        if overhangs_narrow_side(survey, geometry):
            raise ArcbeamError(f"{needs} the narrow side of the offset detector. Use 'fdk'.")
        if reaches_narrow_side(survey, geometry):
            text = f"{needs} the narrow side in some views, so values are off. Use 'fdk'."
            notes.append(warning("method.half-fan", text, fix={"method": "fdk"}))
        return notes

    @property
    def needs_own_poses(self) -> bool:
        """Whether the views are too far from a circle or helix to be turned upright."""
        geometry = self.given.geometry
        return bool(axis_tilt(geometry) and self.serves_any_poses) or not is_near_orbit(geometry)

    def _check_poses(self) -> None:
        if self.serves_any_poses:
            return
        geometry = self.given.geometry
        wander, tilt = wander_share(geometry), axis_tilt(geometry)
        if wander > MOST_WANDER:
            how = f"strays by {wander:.1%}" if wander < 1 else "does not face the detector across z"
            raise ArcbeamError(
                f"{self.method!r} needs a source within {MOST_WANDER:.0%} of its distance from a "
                f"circle, or a helix about the z axis, and this one {how}. Use 'sart'."
            )
        if tilt and not self.serves_tilted_axis:
            raise ArcbeamError(
                f"{self.method!r} needs the axis at a right angle to the beam, and this one is "
                f"tilted {abs(tilt):.3g}°. Use 'fdk' or 'sart'."
            )
        if wander and not self.serves_wander:
            raise ArcbeamError(
                f"{self.method!r} needs an exact circle or helix, and this source strays by "
                f"{wander:.2%} of its distance. Use 'fdk' or 'sart'."
            )

    def _check(self) -> None:
        geometry, grid = self.geometry, self.grid
        rows, columns = geometry.detector.shape
        geometry.require_known()
        if self.needs_own_poses:
            return
        if not self.orbit.span or columns < 2:
            raise ArcbeamError("Reconstruction needs at least two angles and two columns.")
        if fan_sides(geometry)[0] <= 0:
            raise ArcbeamError(
                f"The detector's center, column {geometry.detector.center[1]:g}, is not inside "
                f"its {columns} columns. Give center as (row, column) in pixels."
            )
        nearest = np.inf if geometry.is_parallel else source_paths(geometry)[0].min()
        if grid.radius >= nearest:
            raise ArcbeamError(
                f"The grid reaches the source: its corner is {grid.radius:.4g} mm from the axis "
                f"and the source {nearest:g} mm. Use fewer or smaller voxels."
            )
        if not self.orbit.planar:
            return
        offsets = grid.z - self.orbit.heights[0]
        if rows == 1 and (len(offsets) > 1 or abs(offsets[0]) > grid.spacing[0] / 2):
            raise ArcbeamError(
                f"A fan-beam scan has one slice, at z = {self.orbit.heights[0]:g}. Give the "
                "grid the shape (1, y, x) and centre it there."
            )
        seen = geometry.detector.w[[0, -1]] / geometry.magnification
        if rows > 1 and (offsets.min() > seen[1] or offsets.max() < seen[0]):
            low, high = seen + self.orbit.heights[0]
            text = (
                f"The scan does not cover these slices: at the axis it sees z from {low:.4g} to "
                f"{high:.4g}. Move the grid's center."
            )
            self.found.append(warning("volume.not-covered", text))

    def require_circle(self) -> None:
        if not self.orbit.planar:
            others = "'fdk' or 'bpf'" if self.orbit.feed is None else "'katsevich', 'fdk' or 'bpf'"
            path = "an orbit that leaves its plane" if self.orbit.feed is None else "a helix"
            raise ArcbeamError(
                f"{self.method!r} needs a circular orbit, but source_z describes {path}. "
                f"Use {others}."
            )


def floats(values: ArrayLike) -> Block:
    """As the kernels take them. One array type means one compilation."""
    return np.require(values, np.float32, ["C", "W"])
