"""The base class of the reconstruction methods. Each is the innermost `SlabSource` of a plan."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from arcbeam.checks.stats import central_object_row
from arcbeam.diagnostics import Diagnostic
from arcbeam.geometry.sweep_stitching import stitching_of
from arcbeam.geometry.virtual_detector import axis_tilt, is_near_orbit
from arcbeam.methods.base import validation
from arcbeam.methods.base.solving import Solution, Solve
from arcbeam.methods.base.source import PicklesWithoutCaches, Request, Share, Traits, Work
from arcbeam.methods.registry import get_method
from arcbeam.runtime.progress import Progress
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Stack, Views
from arcbeam.scans.upright import upright


class Algorithm(PicklesWithoutCaches, ABC):
    """One method, set up for a scan and a grid. It refuses a geometry that it cannot reconstruct.

    `given` is the request's scan. `scan`, `geometry` and `orbit` describe the same rays on an
    upright detector, unless the views need their own poses.
    """

    inner = None

    def __init__(self, request: Request) -> None:
        self.request = request
        self.method = request.method
        self.options = request.options
        self.given = request.scan
        self.grid = request.grid
        self.memory = request.memory
        self.capabilities = get_method(request.method).capabilities
        geometry = request.scan.geometry
        validation.require_supported_poses(self.method, geometry)
        is_tilted = self.capabilities.any_poses and bool(axis_tilt(geometry))
        #: Whether the views are too far from a circle or a helix to be resampled upright.
        self.needs_pose_per_view = is_tilted or not is_near_orbit(geometry)
        stitching = stitching_of(geometry)
        if self.capabilities.any_poses and stitching and not geometry.detector.curved:
            # Stitching would interpolate or invent rays, which this method can do without.
            self.needs_pose_per_view |= not stitching.is_exact
        if self.needs_pose_per_view:
            self.scan = self.given
        else:
            self.scan = upright(self.given, self.capabilities.source_wander)
        self.geometry = self.scan.geometry
        self.orbit = self.geometry.orbit
        self._diagnostics: list[Diagnostic] = []
        self.needs = validation.Needs(self.method)
        self._set_up()

    def _set_up(self) -> None:
        """Validate the geometry and the grid. A method adds its own checks and constants."""
        self.geometry.require_known()
        if not self.needs_pose_per_view:
            validation.require_usable_detector(self.geometry)
            self._diagnostics += validation.check_grid(self.geometry, self.grid)

    @property
    @abstractmethod
    def traits(self) -> Traits: ...

    def recipe(self) -> dict[str, object]:
        return {
            "method": self.method,
            "options": dict(self.options),
            "fast": self.request.fast,
            "grid": repr(self.grid),
            "geometry": self.given.geometry,
        }

    def diagnostics(self) -> list[Diagnostic]:
        return list(self._diagnostics)

    def remade(self, request: Request) -> Self:
        return type(self)(request)

    def solve(self) -> Solve | None:
        return None

    @abstractmethod
    def slab(
        self, start: int, stop: int, share: Share, solution: Solution | None, progress: Progress
    ) -> Block: ...

    @abstractmethod
    def slab_bytes(self, slices: int) -> int: ...

    @abstractmethod
    def table_bytes(self) -> int: ...

    def work(self, slab: int) -> Work:
        return Work(len(self.geometry) * math.prod(self.grid.shape), math.prod(self.geometry.shape))

    def stages(self) -> dict[str, Callable[[], Stack]]:
        """Return the method's intermediate ``[view, row, column]`` data, by name."""
        return {}

    def screen_rows(self, views: Views, rows: slice) -> None:
        """Check rows that are about to be read, unless the projections have been checked."""
        if self.request.screening is not None:
            self.request.screening.check_rows(self.needs, self.given, self.scan, views, rows)


def object_height(scan: Scan) -> float | None:
    """Return a z inside the object, or None if a detector row does not stand for one height.

    The scan's detector must be upright.
    """
    geometry = scan.geometry
    if not geometry.orbit.planar or geometry.shape[1] == 1:
        return None
    above_source = geometry.detector.w[central_object_row(scan.stack, geometry)]
    return float(geometry.heights[0] + above_source / geometry.magnification)


def floats(values: ArrayLike) -> Block:
    """Return a writable C-ordered float32 array. With one array type, a kernel compiles once."""
    return np.require(values, np.float32, ["C", "W"])
