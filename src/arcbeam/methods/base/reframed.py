"""Reconstruction of a circular scan whose rotation axis is not the user's z axis.

The inner source works in the frame of the rotation axis, so it needs to know of no other frame. If
that frame is only shifted, or turned by right angles, its voxels are the user's own. If it is
oblique, a cubic spline interpolates its values onto the user's voxels.
"""

from dataclasses import replace

import numpy as np

from arcbeam.diagnostics import Diagnostic
from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Grid
from arcbeam.geometry.frames import CircleFrame, corners_of, fitted_circle_frame
from arcbeam.geometry.orbit import Floats
from arcbeam.geometry.virtual_detector import upright_geometry
from arcbeam.methods.base.solving import Solution, Solve
from arcbeam.methods.base.source import LAYER_SLICES, Request, Share, SlabSource, Traits, Work
from arcbeam.runtime.progress import Progress, subrange
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block

#: The prefilter of a cubic spline never ends, so it is cut off after this many voxels. A voxel then
#: depends only on its neighborhood, and has the same value in every slab and every part of a grid.
_PREFILTER_REACH = 3
#: The spline itself reaches two voxels farther.
_SPLINE_REACH = _PREFILTER_REACH + 2
#: A part of a slice of `bpf` differs from the whole slice by about 0.1%, so the values would depend
#: on the slab. Up to this size, whole slices are computed, which costs about as much as a part.
_WHOLE_SLICE_VOXELS = 512**2
#: A square of this half-width, in source-to-object distances, has its corners inside the orbit.
WIDEST = 0.68
#: The positions of a slice's voxels, with their temporary copies, take this many bytes per voxel.
_POSITION_BYTES = 100


def is_only_shifted(frame: CircleFrame) -> bool:
    """Return whether the frame's axes are the user's, so that only the origin differs."""
    return bool((frame.axes == np.eye(3)).all())


def request_in_frame(request: Request, frame: CircleFrame, needed_radius: float) -> Request:
    """Return the request for the inner source of `Reframed`.

    `needed_radius` is the distance in mm from the rotation axis beyond which voxels are masked.
    """
    grid = _grid_in_frame(request.grid, frame)
    interpolated = _reach(frame) * float(np.hypot(*grid.spacing[1:]))
    return replace(
        request,
        scan=Scan(request.scan.stack, frame.geometry),
        grid=grid,
        fast=request.fast and _has_same_slices(request.grid, grid, frame),
        needed_radius=needed_radius + interpolated,
    )


class Reframed:
    """A `SlabSource` that carries the values of `inner` from `frame` into the user's frame."""

    def __init__(
        self, inner: SlabSource, request: Request, frame: CircleFrame, needed_radius: float
    ) -> None:
        """`inner` was made for what `request_in_frame` returns for the other arguments."""
        self.inner = inner
        self.request = request
        self.frame = frame
        self._needed_radius = needed_radius
        self._is_direct = _has_same_slices(request.grid, inner.request.grid, frame)

    @property
    def traits(self) -> Traits:
        traits = self.inner.traits._replace(has_boxes=False)
        if self._is_direct:
            return traits
        return traits._replace(sums_over_views=False, has_cheap_parts=False)

    def recipe(self) -> dict[str, object]:
        users = {"grid": repr(self.request.grid), "geometry": self.request.scan.geometry}
        return self.inner.recipe() | users | {"frame": "rotation axis"}

    def diagnostics(self) -> list[Diagnostic]:
        return self.inner.diagnostics()

    def remade(self, request: Request) -> "Reframed":
        is_same_scan = request.scan is self.request.scan
        frame = self.frame if is_same_scan else fitted_circle_frame(request.scan.geometry)
        if frame is None:
            raise ArcbeamError("These projections are too few to define a rotation axis.")
        own = request_in_frame(request, frame, self._needed_radius)
        if is_same_scan:
            own = replace(own, scan=self.inner.request.scan)
        return Reframed(self.inner.remade(own), request, frame, self._needed_radius)

    def solve(self) -> Solve | None:
        return self.inner.solve()

    def work(self, slab: int) -> Work:
        return self.inner.work(slab if self._is_direct else LAYER_SLICES)

    def table_bytes(self) -> int:
        return self.inner.table_bytes()

    def slab_bytes(self, slices: int) -> int:
        if self._is_direct:
            return self.inner.slab_bytes(slices)
        layer = min(LAYER_SLICES + 2 * _reach(self.frame), self.inner.request.grid.shape[0])
        _, height, width = self.request.grid.shape
        return 2 * self.inner.slab_bytes(layer) + (4 * slices + _POSITION_BYTES) * height * width

    def slab(
        self, start: int, stop: int, share: Share, solution: Solution | None, progress: Progress
    ) -> Block:
        if self._is_direct:
            return self.inner.slab(start, stop, share, solution, progress)
        grid = self.request.grid.slab(start, stop)
        own = self.inner.request.grid
        # Positions are in voxels of the inner grid: of the slab's first voxel, and of each step.
        first = (self.frame.of(np.array(grid.origin)) - own.origin) / own.spacing
        steps = np.array(grid.spacing)[:, None] * self.frame.axes.T / own.spacing
        y, x = np.ogrid[: grid.shape[1], : grid.shape[2]]
        plane = first[:, None, None] + steps[1, :, None, None] * y + steps[2, :, None, None] * x
        out = np.zeros(grid.shape, np.float32)
        depth = own.shape[0]
        for top in range(0, depth, LAYER_SLICES):
            step = subrange(progress, top / depth, min(top + LAYER_SLICES, depth) / depth)
            self._fill_from_layer(out, plane, steps[0], top, share, solution, step)
        return out

    def _fill_from_layer(
        self,
        out: Block,
        plane: Floats,
        slice_step: Floats,
        top: int,
        share: Share,
        solution: Solution | None,
        progress: Progress,
    ) -> None:
        """Fill the voxels that lie in one layer of inner slices, from just the box around them."""
        from scipy import ndimage

        request = self.inner.request
        shape = np.array(request.grid.shape)
        low = np.array([top, 0, 0]) - 0.5
        high = np.minimum(shape, (top + LAYER_SLICES, *shape[1:])) - 0.5

        def points_in_layer(index: int) -> tuple[np.ndarray, Floats]:
            points = plane + (slice_step * index)[:, None, None]
            inside = ((points >= low[:, None, None]) & (points < high[:, None, None])).all(axis=0)
            return inside, points[:, inside]

        found = (points_in_layer(index)[1] for index in range(len(out)))
        ends = np.array(
            [(points.min(axis=1), points.max(axis=1)) for points in found if points.size]
        )
        if not ends.size:
            return
        reach = _reach(self.frame)
        starts = np.maximum(np.rint(ends[:, 0].min(axis=0)).astype(int) - reach, 0)
        stops = np.minimum(np.rint(ends[:, 1].max(axis=0)).astype(int) + reach + 1, shape)
        if not self.inner.traits.has_exact_parts and shape[1] * shape[2] <= _WHOLE_SLICE_VOXELS:
            starts[1:] = 0
            stops[1:] = shape[1:]
        box = request.grid[tuple(map(slice, starts, stops))]
        part = self.inner.remade(request.for_part(request.scan, box))
        values = part.slab(0, box.shape[0], share, solution, progress)
        if reach:
            for axis in range(3):
                ndimage.correlate1d(values, _prefilter_taps(), axis, values, mode="nearest")
        order = 3 if reach else 0
        for index, image in enumerate(out):
            inside, points = points_in_layer(index)
            image[inside] = ndimage.map_coordinates(
                values, points - starts[:, None], order=order, mode="nearest", prefilter=False
            )


def _reach(frame: CircleFrame) -> int:
    """Return the distance, in inner voxels, from which values reach one of the user's voxels."""
    return 0 if frame.is_aligned else _SPLINE_REACH


def _has_same_slices(users: Grid, own: Grid, frame: CircleFrame) -> bool:
    return is_only_shifted(frame) and own.shape == users.shape


def _prefilter_taps() -> Floats:
    """Return the filter that turns samples into the coefficients of a cubic B-spline."""
    pole = np.sqrt(3) - 2
    taps = np.sqrt(3) * pole ** np.abs(np.arange(-_PREFILTER_REACH, _PREFILTER_REACH + 1))
    # The end taps take the sum of the tails, so that a uniform region keeps its value.
    taps[[0, -1]] /= 1 - pole
    return np.asarray(taps)


def _grid_in_frame(grid: Grid, frame: CircleFrame) -> Grid:
    """Return a grid in the frame that covers the user's, as far as that is inside the orbit."""
    corners = frame.of(corners_of(grid))
    if frame.is_aligned:
        spacing = np.array(grid.spacing)[np.abs(frame.axes).argmax(axis=1)]
        anchor = corners[0]
    else:
        # The lattice is tied to the frame, so that every part of a grid has the same one.
        spacing = np.full(3, min(grid.spacing))
        anchor = np.zeros(3)
    margin = _reach(frame) * spacing
    widest = WIDEST * upright_geometry(frame.geometry).radius * np.array([np.inf, 1, 1])
    low = np.maximum(corners.min(axis=0) - margin, -widest)
    high = np.maximum(np.minimum(corners.max(axis=0) + margin, widest), low)
    first = np.rint((low - anchor) / spacing)
    last = np.rint((high - anchor) / spacing)
    center = anchor + spacing * (first + last) / 2
    return Grid(tuple((last - first + 1).astype(int)), tuple(spacing), tuple(center))
