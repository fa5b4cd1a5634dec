"""Parts of reconstructions, and of other things that can be worked out on any grid."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial

import dask.array as da
import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.geometry.grid import Grid
from arcbeam.gui.logic.live.lazy_image import LazyImage, Sampler
from arcbeam.gui.logic.live.picture_cache import sampled
from arcbeam.gui.logic.live.previews import Preview, Reduced, binned
from arcbeam.gui.logic.live.regions import SHRUNK, Region, grid_of
from arcbeam.kernels.backprojection.tiles import THIN
from arcbeam.methods.base.plan import Plan
from arcbeam.methods.sart import Sart
from arcbeam.preprocessing.volumes import hounsfield
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block
from arcbeam.volumes.execution import block_of, computed
from arcbeam.volumes.graph import volume_of
from arcbeam.volumes.layout import layout_of
from arcbeam.workflow.dataset import Dataset

#: A coarse picture has at least so many pixels along its longer side.
_COARSE_SIDE = 480
#: Up to so many updates, a whole plane is quick enough to be the first picture. Filtering a pixel
#: takes as long as so many of them.
QUICK_UPDATES, _PER_PIXEL = 3e8, 5
#: A slice halfway up a cone-beam scan needs about this share of the rows.
_ROWS_OF_A_SLICE = 0.15
#: A cubic spline feels samples so far away.
_SPLINE_MARGIN = 4


def _coarse_step(shape: tuple[int, ...], axes: tuple[int, ...]) -> int:
    return max(max(shape[axis] for axis in axes) // _COARSE_SIDE, 1)


class Reconstruction(Sampler):
    def __init__(self, dataset: Dataset, plan: Plan) -> None:
        self.dataset, self.plan = dataset, plan
        self._reduced: Reduced | None = None

    @cached_property
    def preview(self) -> Preview:
        return Preview(self.dataset, self.plan.memory)

    def reads_whole_scan(self, axes: tuple[int, ...]) -> bool:
        return 0 in axes and self.plan.geometry.shape[1] > 1

    def coarse_step(self, axes: tuple[int, ...]) -> int:
        shape, (views, rows, columns) = self.plan.grid.shape, self.plan.geometry.shape
        views = min(views, int(2 * np.pi / self.plan.orbit.step) + 1) if 0 not in axes else views
        rows_needed = rows if self.reads_whole_scan(axes) else _ROWS_OF_A_SLICE * rows
        work = views * (
            math.prod(shape[axis] for axis in axes) + _PER_PIXEL * rows_needed * columns
        )
        # A slice that is made with its margin goes through the thick kernel, at half the cost.
        work *= 1 + self.plan.margin
        return 0 if work <= QUICK_UPDATES else _coarse_step(shape, axes)

    @property
    def is_prepared(self) -> bool:
        return "preview" in vars(self) and self.preview.stack.is_whole

    def prepare(self) -> None:
        self.preview.stack.fill()

    def values(self, region: Region, rough: bool) -> Block:
        plan, grid = self.plan, grid_of(self.plan.grid, region)
        if all(span.step == 1 for span in region) and not rough:
            return self._made(plan.for_part(plan.given, grid))
        if rough or plan is plan.plain:
            return self._made(self._coarser(grid, rough))
        # A denoiser knows only the true voxels, so those are made and then averaged.
        covered = tuple(range(span.start, span[-1] + span.step) for span in region)
        blocks = [size for span in region for size in (len(span), span.step)]
        return self.values(covered, False).reshape(blocks).mean(axis=(1, 3, 5))

    def _made(self, plan: Plan) -> Block:
        # A volume is cut up as usual. Anything flatter is one slab, which reads each row once.
        is_flat = min(plan.grid.shape) <= THIN
        volume = volume_of(plan, layout_of(plan, plan.grid.shape[0]).slab if is_flat else None)
        water = self.dataset.settings.water
        return computed(hounsfield(volume, water) if water else volume)

    def _coarser(self, grid: Grid, rough: bool) -> Plan:
        """From pixels about as large as the voxels, if the method can do with those."""
        plan, voxel = self.plan.plain, grid.spacing[1 if grid.shape[1] > grid.shape[2] else 2]
        is_vertical = grid.shape[0] > max(min(grid.shape[1:]), THIN)
        for scan in (self.preview.scan, plan.given) if rough else (plan.given,):
            pixel = scan.geometry.detector.pitch[1] / scan.geometry.magnification
            factor = int(voxel / pixel + 0.05)
            with suppress(ArcbeamError):
                if is_vertical and factor > 1 and not rough:
                    return plan.for_part(self._reduced_by(factor), grid)
                return plan.for_part(binned(scan, factor), grid)
        return plan.for_part(plan.given, grid)

    def _reduced_by(self, factor: int) -> Scan:
        if self._reduced is None or self._reduced.factor != factor:
            self._reduced = Reduced(self.dataset, factor, self.plan.memory)
        return self._reduced.scan

    def shrunk(self, region: Region) -> Block:
        from scipy import ndimage

        plan = self.plan
        if plan is not plan.plain or len(region[0]) > 1:
            return self.values(region, False)
        # The samples are tied to the whole grid, so that parts of a picture meet without a seam.
        starts, stops = (
            np.array(ends) / SHRUNK
            for ends in zip(*((s.start, s.stop) for s in region[1:]), strict=True)
        )
        first, last = np.floor(starts) - _SPLINE_MARGIN, np.ceil(stops) + _SPLINE_MARGIN
        spacing = np.multiply(plan.grid.spacing[1:], SHRUNK)
        center = plan.grid.origin[1:] + spacing * (first + last - 1) / 2
        z, dz = plan.grid.z[region[0].start], plan.grid.spacing[0]
        grid = Grid((1, *(last - first).astype(int)), (dz, *spacing), (z, *center))
        # Rows are binned in twos, which halves the filtering, unless they are taller than voxels.
        row = plan.given.geometry.detector.pitch[0] / plan.given.geometry.magnification
        down = 2 if row < SHRUNK * dz else 1
        try:
            part = plan.for_part(binned(plan.given, down, across=False), grid)
        except ArcbeamError:  # such as a margin that would reach the source
            return self.values(region, False)
        shape = (len(region[1]), len(region[2]))
        image = self._made(part)[0]
        return ndimage.affine_transform(image, [1 / SHRUNK] * 2, starts - first, shape)[None]


class IterativeSlabs(Sampler):
    """`sart`'s coarse solve first, and then the slabs that hold what is looked at."""

    def __init__(self, dataset: Dataset, plan: Sart, array: da.Array) -> None:
        self.dataset, self.plan, self.array = dataset, plan, array

    def coarse_step(self, axes: tuple[int, ...]) -> int:
        return _coarse_step(self.plan.grid.shape, axes)

    def reads_whole_scan(self, axes: tuple[int, ...]) -> bool:
        return True

    def values(self, region: Region, rough: bool) -> Block:
        if rough:
            grid = grid_of(self.plan.grid, region)
            return computed(
                self.dataset.finished(da.from_array(self.plan.rough(grid), name=False), grid)
            )
        # In order, so that each slab is solved once.
        z, y, x = (np.array(span) + span.step // 2 for span in region)
        return np.stack([block_of(self.array, int(at), False)[0][np.ix_(y, x)] for at in z])


class GridFunction(Sampler):
    """What `make` gives on a grid, as a volume or, with `by_view`, as ``[view, 1, y, x]``."""

    def __init__(self, grid: Grid, make: Callable[[Grid], da.Array], by_view: bool = False) -> None:
        self.grid, self.make, self.by_view = grid, make, by_view

    def coarse_step(self, axes: tuple[int, ...]) -> int:
        shape = (1, 1, *self.grid.shape[1:]) if self.by_view else self.grid.shape
        return step if (step := _coarse_step(shape, axes)) > 1 else 0

    def values(self, region: Region, rough: bool) -> Block:
        if not self.by_view:
            return computed(self.make(grid_of(self.grid, region)))
        views = region[0]
        images = self.make(grid_of(self.grid, (range(1), *region[2:])))
        return computed(images[views.start : views.stop : views.step, None])


class VerticalPlane(Sampler):
    """The plane at one y or x of a volume: as ``[z, x]``, or turned on its side as ``[y, z]``."""

    def __init__(self, volume: LazyImage, axis: int, index: int) -> None:
        self.volume, self.axis, self.index = volume, axis, index
        self.axes = (0, 3 - axis)

    def values(self, region: Region, rough: bool) -> Block:
        here = range(self.index, self.index + 1)
        whole = (region[0], here, region[1]) if self.axis == 1 else (region[1], region[0], here)
        values = sampled(self.volume, whole, rough).squeeze(self.axis)
        return values if self.axis == 1 else np.ascontiguousarray(values.T)

    def coarse_step(self, axes: tuple[int, ...]) -> int:
        return self.volume.sampler.coarse_step(self.axes) if self.volume.sampler else 0

    def reads_whole_scan(self, axes: tuple[int, ...]) -> bool:
        return True

    def image(self, scale: tuple[float, ...], translate: tuple[float, ...]) -> LazyImage:
        depth, height, width = self.volume.array.shape
        shape = (depth, width) if self.axis == 1 else (height, depth)
        name = f"cut-{self.axis}-{self.index}-{self.volume.array.name}"
        graph = {(name, 0, 0): (partial(self.values, tuple(map(range, shape)), False),)}
        array = da.Array(graph, name, tuple(zip(shape)), meta=np.empty((0, 0), np.float32))
        return LazyImage(array, scale, translate, self)
