"""Samplers, which compute a region of a reconstruction or of another function of position."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial

import dask.array as da
import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.geometry.grid import Grid
from arcbeam.geometry.tilting import is_tilted
from arcbeam.gui.logic.live.lazy_image import LazyImage, Sampler
from arcbeam.gui.logic.live.picture_cache import sample_region
from arcbeam.gui.logic.live.previews import Preview, VerticalPlaneScan, binned
from arcbeam.gui.logic.live.regions import INTERPOLATION_STEP, Region, grid_of
from arcbeam.kernels.backprojection.tiles import THIN
from arcbeam.methods.base.plan import Plan
from arcbeam.methods.sart import Sart
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block
from arcbeam.volumes.execution import block_of, computed
from arcbeam.volumes.graph import volume_of
from arcbeam.volumes.layout import layout_of
from arcbeam.workflow.dataset import Dataset

#: The smallest number of pixels along the longer side of a coarse picture.
_COARSE_SIDE = 480
#: A plane that takes at most this many voxel updates is fast enough to need no coarse picture.
QUICK_UPDATES = 3e8
#: Filtering one detector pixel takes as long as this many voxel updates.
_UPDATES_PER_PIXEL = 5
#: The fraction of the detector rows that a slice halfway up a cone-beam volume needs.
_ROW_FRACTION_PER_SLICE = 0.15
#: A tilted plane is interpolated from a thick layer of voxels, which takes this many times as long.
_TILTED_COST = 8
#: The distance, in samples, over which a cubic spline depends on its data.
_SPLINE_MARGIN = 4


def _coarse_step(shape: tuple[int, ...], axes: tuple[int, ...]) -> int:
    return max(max(shape[axis] for axis in axes) // _COARSE_SIDE, 1)


class Reconstruction(Sampler):
    """Reconstructs only the requested region, with a method for which that saves time."""

    def __init__(self, dataset: Dataset, plan: Plan) -> None:
        self.dataset = dataset
        self.plan = plan
        self._parts = (dataset, *dataset.others)
        self._memory_per_part = plan.memory // len(self._parts)
        self._reduced: list[VerticalPlaneScan] = []

    @cached_property
    def previews(self) -> list[Preview]:
        """The downsampled scans from which coarse pictures are made, one for each part."""
        return [Preview(part, self._memory_per_part) for part in self._parts]

    def reads_whole_scan(self, axes: tuple[int, ...]) -> bool:
        is_across_rows = 0 in axes or is_tilted(self.plan.grid)
        return is_across_rows and self.plan.geometry.shape[1] > 1

    def coarse_step(self, axes: tuple[int, ...]) -> int:
        shape = self.plan.grid.shape
        views, rows, columns = self.plan.geometry.shape
        if 0 not in axes:  # One slice of a helical scan needs about one turn.
            views = min(views, int(2 * np.pi / self.plan.orbit.step) + 1)
        rows_needed = rows if self.reads_whole_scan(axes) else _ROW_FRACTION_PER_SLICE * rows
        voxels = math.prod(shape[axis] for axis in axes)
        updates = views * (voxels + _UPDATES_PER_PIXEL * rows_needed * columns)
        # A margin of slices on both sides uses the kernel for thick slabs, at half the cost.
        updates *= 1 + self.plan.traits.margin
        if is_tilted(self.plan.grid):
            updates *= _TILTED_COST
        return 0 if updates <= QUICK_UPDATES else _coarse_step(shape, axes)

    @property
    def is_prepared(self) -> bool:
        return "previews" in vars(self) and all(one.stack.is_whole for one in self.previews)

    def prepare(self) -> None:
        for preview in self.previews:
            preview.stack.fill()

    def values(self, region: Region, coarse: bool) -> Block:
        plan = self.plan
        grid = grid_of(plan.grid, region)
        if all(span.step == 1 for span in region) and not coarse:
            return self._compute(plan.for_part(plan.given, grid))
        if coarse or plan is plan.plain:
            return self._compute(self._downsampled_plan(grid, coarse))
        # A denoiser works only at the true voxel size, so compute those voxels and average them.
        covered = tuple(range(span.start, span[-1] + span.step) for span in region)
        blocks = [size for span in region for size in (len(span), span.step)]
        return self.values(covered, False).reshape(blocks).mean(axis=(1, 3, 5))

    def _compute(self, plan: Plan) -> Block:
        slab = None
        if min(plan.grid.shape) <= THIN:  # Compute a plane as one slab, which reads each row once.
            slab = layout_of(plan, plan.grid.shape[0]).slab
        return computed(self.dataset.in_unit(volume_of(plan, slab)))

    def _downsampled_plan(self, grid: Grid, coarse: bool) -> Plan:
        """Return a plan from pixels about as large as the voxels, if the method accepts those."""
        plan = self.plan.plain
        voxel_size = grid.spacing[1 if grid.shape[1] > grid.shape[2] else 2]
        is_vertical = grid.shape[0] > max(min(grid.shape[1:]), THIN)
        choices = [[one.scan for one in self.previews]] if coarse else []
        for scans in (*choices, plan.scans):
            pixel_size = scans[0].geometry.detector.pitch[1] / scans[0].geometry.magnification
            factor = int(voxel_size / pixel_size + 0.05)
            with suppress(ArcbeamError):
                if is_vertical and factor > 1 and not coarse:
                    first, *others = self._reduced_by(factor)
                else:
                    first, *others = (binned(scan, factor) for scan in scans)
                return plan.for_part(first, grid, others)
        return plan.for_part(plan.given, grid)

    def _reduced_by(self, factor: int) -> list[Scan]:
        if not self._reduced or self._reduced[0].factor != factor:
            memory = self._memory_per_part
            self._reduced = [VerticalPlaneScan(part, factor, memory) for part in self._parts]
        return [one.scan for one in self._reduced]

    def interpolated(self, region: Region) -> Block:
        from scipy import ndimage

        plan = self.plan
        slices, rows, columns = region
        if plan is not plan.plain or len(slices) > 1 or is_tilted(plan.grid):
            return self.values(region, False)
        # The samples are aligned to the whole grid, so that parts of a picture meet without a seam.
        starts = np.array([rows.start, columns.start]) / INTERPOLATION_STEP
        stops = np.array([rows.stop, columns.stop]) / INTERPOLATION_STEP
        first = np.floor(starts) - _SPLINE_MARGIN
        last = np.ceil(stops) + _SPLINE_MARGIN
        spacing = np.multiply(plan.grid.spacing[1:], INTERPOLATION_STEP)
        center = plan.grid.origin[1:] + spacing * (first + last - 1) / 2
        z = plan.grid.z[slices.start]
        thickness = plan.grid.spacing[0]
        grid = plan.grid.with_voxels(
            (1, *(last - first).astype(int)), (thickness, *spacing), (z, *center)
        )
        # Binning the detector rows by 2 halves the filtering, but they must not be too tall.
        row_height = plan.given.geometry.detector.pitch[0] / plan.given.geometry.magnification
        row_binning = 2 if row_height < INTERPOLATION_STEP * thickness else 1
        try:
            scan, *others = (binned(one, row_binning, across=False) for one in plan.scans)
            part = plan.for_part(scan, grid, others)
        except ArcbeamError:  # For example, the margin would reach the source.
            return self.values(region, False)
        samples = self._compute(part)[0]
        scale = [1 / INTERPOLATION_STEP] * 2
        shape = (len(rows), len(columns))
        return ndimage.affine_transform(samples, scale, starts - first, shape)[None]


class IterativeSlabs(Sampler):
    """Shows an iterative method's coarse solution, and then solves the slabs that are visible."""

    def __init__(self, dataset: Dataset, plan: Plan, array: da.Array) -> None:
        self.dataset = dataset
        self.plan = plan
        self.array = array

    def coarse_step(self, axes: tuple[int, ...]) -> int:
        if self.plan.algorithm.grid is not self.plan.grid:  # Its solution is in another frame.
            return 0
        return _coarse_step(self.plan.grid.shape, axes)

    def reads_whole_scan(self, axes: tuple[int, ...]) -> bool:
        return True

    def values(self, region: Region, coarse: bool) -> Block:
        if coarse:
            algorithm = self.plan.algorithm
            assert isinstance(algorithm, Sart)  # No other method solves in slabs of its own.
            grid = grid_of(self.plan.grid, region)
            solution = da.from_array(algorithm.rough(grid), name=False)
            return computed(self.dataset.masked_and_scaled(solution, grid))
        # Go through the slices in order, so that each slab is solved once.
        z, y, x = (np.array(span) + span.step // 2 for span in region)
        return np.stack([block_of(self.array, int(at), False)[0][np.ix_(y, x)] for at in z])


class GridFunction(Sampler):
    """Samples a function that returns a volume on any grid, such as a phantom.

    With `by_view`, the function returns one plane for each view, and the axes are
    ``[view, 1, y, x]``.
    """

    def __init__(
        self, grid: Grid, function: Callable[[Grid], da.Array], by_view: bool = False
    ) -> None:
        self.grid = grid
        self.function = function
        self.by_view = by_view

    def coarse_step(self, axes: tuple[int, ...]) -> int:
        shape = (1, 1, *self.grid.shape[1:]) if self.by_view else self.grid.shape
        step = _coarse_step(shape, axes)
        return step if step > 1 else 0

    def values(self, region: Region, coarse: bool) -> Block:
        if not self.by_view:
            return computed(self.function(grid_of(self.grid, region)))
        views = region[0]
        planes = self.function(grid_of(self.grid, (range(1), *region[2:])))
        return computed(planes[views.start : views.stop : views.step, None])


class VerticalPlane(Sampler):
    """A volume's plane at one y (axis 1), as ``[z, x]``, or at one x (axis 2), as ``[y, z]``."""

    def __init__(self, volume: LazyImage, axis: int, index: int) -> None:
        self.volume = volume
        self.axis = axis
        self.index = index

    def values(self, region: Region, coarse: bool) -> Block:
        position = range(self.index, self.index + 1)
        if self.axis == 1:
            z, x = region
            return sample_region(self.volume, (z, position, x), coarse).squeeze(1)
        y, z = region
        plane = sample_region(self.volume, (z, y, position), coarse).squeeze(2)
        return np.ascontiguousarray(plane.T)

    def coarse_step(self, axes: tuple[int, ...]) -> int:
        if self.volume.sampler is None:
            return 0
        return self.volume.sampler.coarse_step((0, 3 - self.axis))

    def reads_whole_scan(self, axes: tuple[int, ...]) -> bool:
        return True

    def image(self, scale: tuple[float, ...], translate: tuple[float, ...]) -> LazyImage:
        """Return the plane as a lazy image with one chunk."""
        depth, height, width = self.volume.array.shape
        shape = (depth, width) if self.axis == 1 else (height, depth)
        name = f"plane-{self.axis}-{self.index}-{self.volume.array.name}"
        graph = {(name, 0, 0): (partial(self.values, tuple(map(range, shape)), False),)}
        array = da.Array(graph, name, tuple(zip(shape)), meta=np.empty((0, 0), np.float32))
        return LazyImage(array, scale, translate, self)
