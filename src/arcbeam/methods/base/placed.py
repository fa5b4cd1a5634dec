"""A scan that stands at a pose in the volume's frame, or on a grid that is turned about z.

Both only change the rotation angles and the positions of the voxels, so nothing is interpolated.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from arcbeam.diagnostics import Diagnostic
from arcbeam.geometry import Grid
from arcbeam.geometry.frames import turned_about_z
from arcbeam.geometry.grid import Box
from arcbeam.geometry.rotations import about, euler_angles
from arcbeam.methods.base.solving import Solution, Solve
from arcbeam.methods.base.source import Request, Share, SlabSource, Traits, Work, boxes_of
from arcbeam.runtime.progress import Progress
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block


class Pose(NamedTuple):
    """Where a scan's own frame is in the volume's frame. It is turned about z, and then shifted."""

    z: float = 0.0
    y: float = 0.0
    x: float = 0.0
    turn_deg: float = 0.0

    def then(self, outer: "Pose") -> "Pose":
        """Return this pose after its frame has been moved by another."""
        z, y, x = (self[:3] @ about(0, outer.turn_deg) + outer[:3]).tolist()
        return Pose(z, y, x, self.turn_deg + outer.turn_deg)

    def inverse(self) -> "Pose":
        return Pose(-self.z, -self.y, -self.x).then(Pose(turn_deg=-self.turn_deg))

    def turn_on(self, grid: Grid) -> float:
        """Return the angle in degrees to add to the scan's, for a grid whose z axis is z."""
        return self.turn_deg - euler_angles(grid.axes)[0]

    def own_grid(self, grid: Grid) -> Grid:
        """Return the grid's voxels in the frame of the scan after `turn_on`."""
        center = grid.center - grid.axes @ np.array(self[:3])
        return Grid(grid.shape, grid.spacing, center.tolist())

    def own_request(self, request: Request) -> Request:
        geometry = turned_about_z(request.scan.geometry, self.turn_on(request.grid))
        scan = Scan(request.scan.stack, geometry)
        return replace(request, scan=scan, grid=self.own_grid(request.grid))


class Placed:
    """A `SlabSource` that gives the values of `inner` their place in the volume's frame."""

    def __init__(self, inner: SlabSource, request: Request, pose: Pose) -> None:
        """`inner` was made for what `Pose.own_request` returns."""
        self.inner = inner
        self.request = request
        self.pose = pose

    @property
    def traits(self) -> Traits:
        return self.inner.traits

    def recipe(self) -> dict[str, object]:
        return self.inner.recipe() | {"placed": (repr(self.request.grid), tuple(self.pose))}

    def diagnostics(self) -> list[Diagnostic]:
        return self.inner.diagnostics()

    def remade(self, request: Request) -> "Placed":
        inner = self.inner.request
        own = replace(self.pose.own_request(request), needed_radius=inner.needed_radius)
        if request.scan is self.request.scan:
            own = replace(own, scan=inner.scan)
        return Placed(self.inner.remade(own), request, self.pose)

    def solve(self) -> Solve | None:
        return self.inner.solve()

    def slab(
        self, start: int, stop: int, share: Share, solution: Solution | None, progress: Progress
    ) -> Block:
        return self.inner.slab(start, stop, share, solution, progress)

    def boxes(
        self, boxes: Sequence[Box], share: Share, solution: Solution | None, progress: Progress
    ) -> list[Block]:
        return boxes_of(self.inner, boxes, share, solution, progress)

    def slab_bytes(self, slices: int) -> int:
        return self.inner.slab_bytes(slices)

    def table_bytes(self) -> int:
        return self.inner.table_bytes()

    def work(self, slab: int) -> Work:
        return self.inner.work(slab)
