"""The images that the Inspect page can show. They are built on a worker thread."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from arcbeam.analysis.point_spread import point_spread
from arcbeam.analysis.weights import arc_weights
from arcbeam.estimation.consistency import ConsistencyCheck
from arcbeam.geometry import Geometry, Grid
from arcbeam.gui.logic.live.lazy_image import LazyImage, views_image, volume_image
from arcbeam.gui.logic.live.samplers import GridFunction, Reconstruction
from arcbeam.gui.logic.live.scheduler import PictureScheduler
from arcbeam.methods.arc_completed import ArcCompleted
from arcbeam.methods.base.plan import Plan
from arcbeam.methods.bpf import Backprojection
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Computed, Stack
from arcbeam.settings.keys import VALUE_SCALE_KEYS
from arcbeam.volumes.graph import volume_of
from arcbeam.volumes.planning import make_plan
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.figures import value_range

#: The redundancy weights, which are shown over the slice, and `arc_weights`' argument for each.
WEIGHTS = {"ϖ": None, "ϖ₁": 1, "ϖ₂": 2}
RESIDUAL = "residual"
METAL = "metal"
#: The images that are shown beside the slice.
SIDE_IMAGES = (
    "projections",
    "sinogram",
    "derivative",
    "filtered",
    "backprojection",
    "point spread",
    RESIDUAL,
    METAL,
)
#: The largest width of the point spread function, in voxels. It is smooth, so that is enough.
_PSF_VOXELS = 161
#: The row and column of each cell, in the order in which they are filled. The slice is at (0, 0).
_CELLS = ((0, 1), (1, 0), (1, 1), (0, 2), (1, 2), (2, 0), (2, 1), (2, 2), (0, 3))
#: The distance between the centers of adjacent cells, in cell widths. The gap holds the axes.
_CELL_SPACING = 1.22
#: Transparent for weight 0, blue for one half, and orange for 1.
_WEIGHT_COLORMAP = {
    "name": "ϖ",
    "colors": [(0.2, 0.5, 1, 0), (0.2, 0.5, 1, 1), (1, 0.6, 0.1, 1)],
    "controls": [0, 0.5, 1],
}
#: Blue where the data are below the volume's reprojection, and orange where they are above it.
_SIGNED_COLORMAP = {"name": "signed", "colors": [(0.2, 0.5, 1, 1), (0, 0, 0, 1), (1, 0.6, 0.1, 1)]}
_METAL_COLORMAP = {"name": "metal", "colors": [(1, 0.2, 0.2, 0), (1, 0.2, 0.2, 1)]}
_WEIGHT_STYLES: dict[str, dict[str, Any]] = {
    "ϖ": {"colormap": _WEIGHT_COLORMAP},
    "ϖ₁": {"colormap": "magenta", "blending": "additive"},
    "ϖ₂": {"colormap": "cyan", "blending": "additive"},
}


class InspectImage(NamedTuple):
    name: str
    lazy: LazyImage
    style: dict[str, Any]
    caption_at: tuple[float, float] | None = None  #: Where its name is written, as (y, x).
    #: Of a sinogram that has axes: the geometry of its rows and columns.
    geometry: Geometry | None = None


def available_images(dataset: Dataset, plan: Plan) -> set[str]:
    """Return the names of the images that exist for this method and scan."""
    names = {"projections", "sinogram", RESIDUAL, *plan.algorithm.stages()}
    if dataset.metal is not None and dataset.metal.models:
        names.add(METAL)
    if plan.method == "bpf":
        names.add("backprojection")
        if not plan.geometry.is_parallel:
            names.add("point spread")
    if plan.orbit.planar and not plan.needs_pose_per_view:
        names.update(WEIGHTS)
    return names


class ImageBuilder:
    """Builds the images, and lays them out in square cells to the right of and below the slice.

    `point` is the ``(z, y, x)`` of the point spread function. The cells stay at least `clearance`
    mm from the rotation axis. The residual is left out if there is no `consistency`.
    """

    def __init__(
        self,
        dataset: Dataset,
        plan: Plan,
        pictures: PictureScheduler,
        point: tuple[float, ...],
        clearance: float = 0,
        consistency: ConsistencyCheck | None = None,
    ) -> None:
        self.dataset = dataset
        self.plan = plan
        self.grid = plan.grid
        self.pictures = pictures
        self.point = point
        self.clearance = clearance
        self.consistency = consistency
        self.first_view = (dataset.settings.views or (0,))[0]
        self.cell_size = float(np.multiply(self.grid.shape, self.grid.spacing)[1:].max())
        self._free_cells = iter(_CELLS)
        self._cell_corner = (0.0, 0.0)

    def build(self, name: str) -> Iterator[InspectImage]:
        """Yield the images that belong to the checkbox of this name."""
        if name in WEIGHTS:
            yield self._weights(name)
        elif name == "projections":
            yield self._projections(name, self.plan.given.stack)
        elif name == "sinogram":
            yield from self._sinograms()
        elif name == "backprojection":
            yield self._captioned(name, self._backprojection())
        elif name == "point spread":
            yield from self._point_spreads()
        elif name == RESIDUAL:
            yield from self._residual()
        elif name == METAL:
            yield from self._metal()
        else:
            stack = self.plan.algorithm.stages()[name]()
            yield self._projections(name, stack)

    def _next_cell(self) -> np.ndarray:
        """Take the next free cell, and return its center as ``(y, x)``."""
        cell = np.array(next(self._free_cells))
        slice_center = np.array(self.grid.center[1:])
        shift = np.maximum(self.clearance - slice_center - self.cell_size / 2, 0) * (cell > 0)
        center = slice_center + _CELL_SPACING * self.cell_size * cell + shift
        self._cell_corner = tuple(center - self.cell_size / 2)
        return center

    def _captioned(
        self, name: str, lazy: LazyImage, geometry: Geometry | None = None
    ) -> InspectImage:
        """Return the image of the current cell, with contrast limits from its middle plane."""
        middle = tuple(size // 2 for size in lazy.array.shape[:-2])
        limits = value_range(self.pictures.plane(lazy, *middle).values)
        return InspectImage(name, lazy, {"contrast_limits": limits}, self._cell_corner, geometry)

    def _volume_in_next_cell(self, array: da.Array, grid: Grid) -> LazyImage:
        center = np.add(grid.center, (0, *(self._next_cell() - self.grid.center[1:])))
        return volume_image(array, Grid(grid.shape, grid.spacing, tuple(center)))

    def _weights(self, name: str) -> InspectImage:
        grid = self.grid
        weights_on = partial(arc_weights, self.plan.geometry, part=WEIGHTS[name])
        array = weights_on(grid).rechunk({0: 1})
        style = {"opacity": 0.35, "contrast_limits": (0, 1), **_WEIGHT_STYLES[name]}
        if array.ndim == 4:  # About a tilted rotation axis, the weights depend on z too.
            scale = (1, *grid.spacing)
            lazy = LazyImage(array.rechunk({1: 1}), scale, (self.first_view, *grid.origin))
            return InspectImage(name, lazy, style)
        sampler = GridFunction(grid, weights_on, by_view=True)
        lazy = views_image(array, grid, self.first_view, grid.spacing[1:], grid.origin[1:], sampler)
        return InspectImage(name, lazy, style)

    def _backprojection(self) -> LazyImage:
        scan = self.plan.given
        plan = make_plan(scan, "bpf", self.grid, self.plan.memory, {}, Backprojection, screen=False)
        lazy = self._volume_in_next_cell(volume_of(plan, 1), self.grid)
        return replace(
            lazy,
            sampler=Reconstruction(self.dataset.updated(**dict.fromkeys(VALUE_SCALE_KEYS)), plan),
        )

    def _projections(self, name: str, stack: Stack) -> InspectImage:
        geometry = self.plan.geometry
        is_sinogram = stack.shape == (len(geometry), 1, geometry.shape[2])
        return self._captioned(name, self._views(stack), geometry if is_sinogram else None)

    def _views(self, stack: Stack) -> LazyImage:
        """Return an image that follows the view slider. A single row is shown as a sinogram."""
        _, rows, columns = stack.shape
        center = self._next_cell()
        if rows == 1:
            return self._sinogram(self.plan.geometry, stack, center, self.cell_size)
        pixel_size = np.array(self.plan.geometry.detector.pitch)
        scale = pixel_size * self.cell_size / (pixel_size * (rows, columns)).max()
        scale[0] *= -1  # Show +z upward.
        corner = center - scale * (np.array((rows, columns)) - 1) / 2
        return views_image(stack.to_dask(1), self.grid, self.first_view, scale, corner)

    def _sinogram(
        self, geometry: Geometry, stack: Stack, center: np.ndarray, height: float
    ) -> LazyImage:
        """Return an image that follows the z slider, with the views in order of ascending angle.

        Each slice shows the detector row that its point on the rotation axis projects to.
        """
        grid = self.grid
        views, rows, columns = stack.shape
        detector_heights = np.zeros(len(grid.z))  # On a helix, no one row belongs to a slice.
        if geometry.orbit.planar:
            detector_heights += (grid.z - geometry.heights[0]) * geometry.magnification
        row_of_slice = geometry.detector.center[0] + detector_heights / geometry.detector.pitch[0]
        row_of_slice = np.rint(row_of_slice).clip(0, rows - 1)
        array = da.map_blocks(
            partial(_read_sinogram, stack, geometry.orbit.views),
            da.from_array(row_of_slice[:, None, None], chunks=1),
            chunks=(1, views, columns),
            meta=np.empty((0, 0, 0), np.float32),
            name=f"sinogram-{stack.name}-{hash((grid, geometry))}",
        )
        scale = np.array([height / views, self.cell_size / columns])
        corner = center - scale * (np.array((views, columns)) - 1) / 2
        return LazyImage(array, (grid.spacing[0], *scale), (grid.origin[0], *corner))

    def _sinograms(self) -> Iterator[InspectImage]:
        """Yield the measured sinogram, and above and below it any views that were estimated."""
        plan = self.plan
        center = self._next_cell()
        estimated = []
        if isinstance(plan.algorithm, ArcCompleted):
            estimated = plan.algorithm.estimated_views()
        total_range = plan.orbit.span + sum(scan.geometry.orbit.span for scan in estimated)
        mm_per_radian = self.cell_size / total_range
        measured_height = mm_per_radian * plan.orbit.span
        lazy = self._sinogram(plan.geometry, plan.given.stack, center, measured_height)
        measured = self._captioned("sinogram", lazy, plan.geometry)
        yield measured
        style = measured.style | {"colormap": "bop orange"}
        for scan, sign, side in zip(estimated, (-1, 1), ("before", "after"), strict=False):
            height = mm_per_radian * scan.geometry.orbit.span
            offset = np.array([sign * (measured_height + height) / 2, 0])
            lazy = self._sinogram(scan.geometry, scan.stack, center + offset, height)
            yield InspectImage(f"estimated projections, {side}", lazy, style)

    def _residual(self) -> Iterator[InspectImage]:
        if self.consistency is None:
            return
        fit = self.consistency.fit
        stack = Scan(fit.residual, fit.geometry).stack
        lazy = self._sinogram(fit.geometry, stack, self._next_cell(), self.cell_size)
        limit = float(np.quantile(np.abs(fit.residual), 0.999)) or 1.0
        style = {"contrast_limits": (-limit, limit), "colormap": _SIGNED_COLORMAP}
        yield InspectImage(RESIDUAL, lazy, style, self._cell_corner, fit.geometry)

    def _metal(self) -> Iterator[InspectImage]:
        """Yield the metal mask over the slice, and the metal trace over the measured sinogram."""
        metal = self.dataset.metal
        if metal is None or metal.marks is None:
            return
        style = {"colormap": _METAL_COLORMAP, "contrast_limits": (0, 1), "opacity": 0.5}
        mask = da.from_array(metal.marks.marked.astype(np.float32), (1, -1, -1), name=False)
        yield InspectImage("metal mask", volume_image(mask, metal.marks.grid), style)
        scan = self.dataset.trimmed
        center = self._next_cell()
        measured = self._sinogram(scan.geometry, scan.stack, center, self.cell_size)
        yield self._captioned("measured sinogram", measured, scan.geometry)
        added = metal.models[0].metal
        trace = Computed(
            scan.stack.shape,
            lambda views, rows: np.sign(added.projected(scan.geometry, views, rows)),
            f"trace-{added.name}",
        )
        lazy = self._sinogram(scan.geometry, trace, center, self.cell_size)
        yield InspectImage("metal trace", lazy, style)

    def _point_spreads(self) -> Iterator[InspectImage]:
        grid = self.grid
        factor = max(max(grid.shape[1:]) / _PSF_VOXELS, 1)
        shape = (grid.shape[0], *(max(round(size / factor), 1) for size in grid.shape[1:]))
        coarse = grid.with_voxels(
            shape, tuple(np.multiply(grid.spacing, grid.shape) / shape), grid.center
        )
        peak = 20 / (self.plan.geometry.radius * self.cell_size * grid.spacing[0])
        style = {"contrast_limits": (0, peak), "colormap": "inferno"}
        point = (self.point @ grid.axes).tolist()
        for name, approximate in (("point spread, eq. 15", False), ("point spread, eq. 21", True)):
            values = point_spread(self.plan.geometry, coarse, point, approximate=approximate)
            array = da.from_array(values, chunks=(1, -1, -1), name=False)
            lazy = self._volume_in_next_cell(array, coarse)
            yield InspectImage(name, lazy, style, self._cell_corner)


def _read_sinogram(stack: Stack, views: np.ndarray, row: np.ndarray) -> Block:
    index = int(row.item())
    return stack.read(views, slice(index, index + 1)).transpose(1, 0, 2)
