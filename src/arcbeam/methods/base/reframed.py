"""An analytic method on a circle that is not about the user's z axis.

It runs in the circle's own frame. Where that is only shifted, or turned by right angles, the
voxels are the user's own. Otherwise its values are interpolated onto them.
"""

import uuid
from typing import Any, Self

import numpy as np
from dask.base import tokenize

from arcbeam.geometry import Grid
from arcbeam.geometry.coverage import field_radius
from arcbeam.geometry.facing import ideal
from arcbeam.geometry.frames import corners_of, own_frame
from arcbeam.geometry.orbit import Floats
from arcbeam.methods.base.plan import Plan, Share, Shortcuts, Work
from arcbeam.methods.base.solving import Solution, Solve
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block

#: So many slices of the circle's own frame are made at once.
_SLICES = 32
#: A cubic spline feels the values so many voxels away.
_SPLINE_REACH = 4
#: A square of this half-width, in the source's distances, has its corners inside the orbit.
_WIDEST = 0.68
#: The positions of a slice's voxels, and the steps between, take so many bytes for each.
_POSITION_BYTES = 100


class Reframed(Plan):
    """`method_kind` is the method's own kind of plan. Its geometry is the user's, as for `sart`."""

    sums_over_views = has_cheap_parts = False

    def __init__(
        self,
        method_kind: type[Plan],
        method: str,
        scan: Scan,
        grid: Grid,
        settings: dict[str, Any],
        memory: int,
        shortcuts: Shortcuts | None = None,
    ) -> None:
        frame = own_frame(scan.geometry)
        assert frame is not None
        self.frame, self.shortcuts = frame, shortcuts or Shortcuts()
        self.method, self.grid, self.settings, self.memory = method, grid, settings, memory
        self.given = self.scan = scan = scan.afresh()
        self.inputs, self.geometry, self.orbit = (
            scan.stack.inputs,
            scan.geometry,
            frame.geometry.orbit,
        )
        self.token, self.identity = tokenize(self.recipe, scan.stack.name), uuid.uuid4().hex
        self._reach = 0 if frame.is_aligned else _SPLINE_REACH
        is_masked = self.shortcuts.cones
        own = Shortcuts(
            False, field_radius(frame.geometry) if is_masked else np.inf, self.shortcuts.cones
        )
        self.inner = method_kind(
            method, Scan(scan.stack, frame.geometry), self._own_grid(), settings, memory, own
        )
        self.found = self.inner.found

    def _own_grid(self) -> Grid:
        """It holds the user's, as far as that is inside the orbit, and shares its first voxel."""
        frame, corners = self.frame, self.frame.of(corners_of(self.grid))
        spacing = np.array(self.grid.spacing)[np.abs(frame.axes).argmax(axis=1)]
        if not frame.is_aligned:  # a coarse grid is still sampled finely enough to interpolate
            spacing[:] = min(self.grid.spacing)
        widest = _WIDEST * ideal(frame.geometry).radius * np.array([np.inf, 1, 1])
        low = np.maximum(corners.min(axis=0) - self._reach * spacing, -widest)
        high = np.minimum(corners.max(axis=0) + self._reach * spacing, widest)
        first, last = (
            np.rint((end - corners[0]) / spacing) for end in (low, np.maximum(high, low))
        )
        middle = corners[0] + spacing * (first + last) / 2
        return Grid(tuple((last - first + 1).astype(int)), tuple(spacing), tuple(middle))

    @property
    def needs_own_poses(self) -> bool:
        return True

    def remade(self, scan: Scan, grid: Grid, shortcuts: Shortcuts) -> Self:
        kind = type(self.inner)
        return type(self)(kind, self.method, scan, grid, self.settings, self.memory, shortcuts)

    def screen(self, at_a_glance: bool = False) -> None:
        self.inner.screen(at_a_glance)

    def take_as_screened(self) -> None:
        self.inner.take_as_screened()

    def solve(self) -> Solve | None:
        return self.inner.solve()

    def work(self, slab: int) -> Work:
        return self.inner.work(_SLICES)

    def masked(self, slab: Block, start: int) -> Block:
        """Its parts were masked to the field about their own axis. A narrower mask is about z."""
        is_done = self.shortcuts.cones and self.shortcuts.within >= field_radius(self.geometry)
        return slab if is_done else super().masked(slab, start)

    def table_bytes(self) -> int:
        return self.inner.table_bytes()

    def slab_bytes(self, slices: int) -> int:
        made = min(_SLICES + 2 * self._reach, self.inner.grid.shape[0])
        pixels = self.grid.shape[1] * self.grid.shape[2]
        return 2 * self.inner.slab_bytes(made) + (4 * slices + _POSITION_BYTES) * pixels

    def slab(self, start: int, stop: int, share: Share, solution: Solution | None) -> Block:
        grid, own = self.grid.slab(start, stop), self.inner.grid
        # Positions in the inner grid's voxels: of the slab's first, and per step along its axes.
        first = (self.frame.of(np.array(grid.origin)) - own.origin) / own.spacing
        steps = np.array(grid.spacing)[:, None] * self.frame.axes.T / own.spacing
        y, x = np.ogrid[: grid.shape[1], : grid.shape[2]]
        plane = first[:, None, None] + steps[1, :, None, None] * y + steps[2, :, None, None] * x
        out = np.zeros(grid.shape, np.float32)
        for top in range(0, own.shape[0], _SLICES):
            self._fill(out, plane, steps[0], top, share, solution)
        return out

    def _fill(
        self,
        out: Block,
        plane: Floats,
        step: Floats,
        top: int,
        share: Share,
        solution: Solution | None,
    ) -> None:
        """The voxels that lie in the inner slices from `top` on, from just the box around them."""
        from scipy import ndimage

        shape = np.array(self.inner.grid.shape)
        low, high = (
            np.array([top, 0, 0]) - 0.5,
            np.minimum(shape, (top + _SLICES, *shape[1:])) - 0.5,
        )

        def points_in(index: int) -> tuple[np.ndarray, Floats]:
            at = plane + (step * index)[:, None, None]
            inside = ((at >= low[:, None, None]) & (at < high[:, None, None])).all(axis=0)
            return inside, at[:, inside]

        found = (points_in(index)[1] for index in range(len(out)))
        ends = np.array([(at.min(axis=1), at.max(axis=1)) for at in found if at.size])
        if not ends.size:
            return
        starts = np.maximum(np.rint(ends[:, 0].min(axis=0)).astype(int) - self._reach, 0)
        stops = np.minimum(np.rint(ends[:, 1].max(axis=0)).astype(int) + self._reach + 1, shape)
        part = self.inner.for_part(
            self.inner.given, self.inner.grid[tuple(map(slice, starts, stops))]
        )
        values = part.masked(part.slab(0, part.grid.shape[0], share, solution), 0)
        order = 3 if self._reach else 0
        if order:
            values = ndimage.spline_filter(values, output=np.float32, mode="nearest")
        for index, image in enumerate(out):
            inside, at = points_in(index)
            image[inside] = ndimage.map_coordinates(
                values, at - starts[:, None], order=order, mode="nearest", prefilter=False
            )
