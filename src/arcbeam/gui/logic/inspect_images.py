"""The images that Inspect can show, built on a worker."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from arcbeam.analysis.point_spread import point_spread
from arcbeam.analysis.weights import arc_weights
from arcbeam.estimation.verdict import Verdict
from arcbeam.geometry import Geometry, Grid
from arcbeam.gui.logic.live.lazy_image import LazyImage, Sampler, views_image, volume_image
from arcbeam.gui.logic.live.samplers import GridFunction, Reconstruction
from arcbeam.gui.logic.live.scheduler import PictureScheduler
from arcbeam.methods.arc_completed import ArcCompleted
from arcbeam.methods.base.plan import Plan
from arcbeam.methods.bpf import Backprojection
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Computed, Stack
from arcbeam.volumes.graph import make_plan, volume_of
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.metal import metal_of
from arcbeam.workflow.pictures import value_range

WEIGHTS = {"ϖ": None, "ϖ₁": 1, "ϖ₂": 2}
RESIDUAL, METAL = "unexplained", "metal"
SIDE_IMAGES = (
    *("projections", "sinogram", "derivative", "filtered", "backprojection", "point spread"),
    *(RESIDUAL, METAL),
)
#: The point spread is smooth, so it is drawn at most this wide.
_PSF_VOXELS = 161
#: From one cell's middle to the next, in cell widths.
_CELL_PITCH = 1.12
#: Clear where a view does not count, blue where it counts a half, and orange where fully.
_WEIGHT_COLOURS = {
    "name": "ϖ",
    "colors": [(0.2, 0.5, 1, 0), (0.2, 0.5, 1, 1), (1, 0.6, 0.1, 1)],
    "controls": [0, 0.5, 1],
}
#: Blue where the data are less than the volume's projection, and orange where more.
_SIGNED_COLOURS = {"name": "signed", "colors": [(0.2, 0.5, 1, 1), (0, 0, 0, 1), (1, 0.6, 0.1, 1)]}

_METAL_COLOURS = {"name": "metal", "colors": [(1, 0.2, 0.2, 0), (1, 0.2, 0.2, 1)]}


class InspectImage(NamedTuple):
    name: str
    lazy: LazyImage
    style: dict[str, Any]
    caption: tuple[float, float] | None = None  #: where its name goes, as ``(y, x)`` in mm


def available(plan: Plan) -> set[str]:
    names = {"projections", "sinogram", RESIDUAL, *plan.stages()}
    names |= {METAL} & plan.given.stack.mended
    if plan.method == "bpf":
        names |= (
            {"backprojection"} if plan.geometry.is_parallel else {"backprojection", "point spread"}
        )
    return names | set(WEIGHTS) if plan.orbit.planar and not plan.needs_own_poses else names


class ImageBuilder:
    """Weights lie over the slice. Everything else goes in cells beside and below it."""

    def __init__(
        self,
        dataset: Dataset,
        plan: Plan,
        server: PictureScheduler,
        point: tuple[float, ...],
        clear_of: float = 0,
    ) -> None:
        """Cells keep beyond `clear_of` mm from the axis."""
        self.plan, self.grid, self.pictures, self.point = plan, plan.grid, server, point
        self.clear_of, self._corner = clear_of, (0.0, 0.0)
        self.dataset, self.first_view = dataset, (dataset.settings.views or (0,))[0]
        self.size = max(
            n * s for n, s in zip(self.grid.shape[1:], self.grid.spacing[1:], strict=True)
        )
        self._cells = 0
        self.verdict: Verdict | None = None  #: for `UNEXPLAINED`, which is left out without it

    def build(self, name: str) -> Iterator[InspectImage]:
        plan, grid = self.plan, self.grid
        if name in WEIGHTS:
            on_grid = partial(arc_weights, plan.geometry, part=WEIGHTS[name])
            weights = on_grid(grid).rechunk({0: 1})
            sampler: Sampler = GridFunction(grid, on_grid, by_view=True)
            place = grid.spacing[1:], grid.origin[1:]
            lazy = views_image(weights, grid, self.first_view, *place, sampler)
            style: dict[str, Any] = {"colormap": _WEIGHT_COLOURS, "opacity": 0.35}
            if name != "ϖ":
                colour = "magenta" if name == "ϖ₁" else "cyan"
                style |= {"colormap": colour, "blending": "additive"}
            yield InspectImage(name, lazy, style | {"contrast_limits": (0, 1)})
        elif name == "sinogram":
            yield from self._sinograms()
        elif name == "backprojection":
            blurred = make_plan(plan.given, "bpf", grid, plan.memory, {}, Backprojection)
            blurred.take_as_screened()
            sampler = Reconstruction(self.dataset.updated(water=None), blurred)
            yield self._fitted(
                name, replace(self._beside(volume_of(blurred, 1), grid), sampler=sampler)
            )
        elif name == RESIDUAL:
            yield from self._unexplained()
        elif name == METAL:
            yield from self._metal()
        elif name == "point spread":
            yield from self._point_spreads()
        else:
            stack = plan.given.stack if name == "projections" else plan.stages()[name]()
            yield self._fitted(name, self._views(stack))

    def _next_cell(self) -> np.ndarray:
        """The middle, as ``(y, x)``, of the next free cell."""
        self._cells += 1
        order = ((0, 1), (1, 0), (1, 1), (0, 2), (1, 2), (2, 0), (2, 1), (2, 2), (0, 3))
        cell, center = np.array(order[self._cells - 1]), np.array(self.grid.center[1:])
        beyond = np.maximum(self.clear_of - center - self.size / 2, 0) * (cell > 0)
        middle = center + _CELL_PITCH * self.size * cell + beyond
        self._corner = tuple(middle - self.size / 2)
        return middle

    def _fitted(self, name: str, lazy: LazyImage, **style: Any) -> InspectImage:
        middle = tuple(n // 2 for n in lazy.array.shape[:-2])
        limits = value_range(self.pictures.plane(lazy, *middle).values)
        return InspectImage(name, lazy, {"contrast_limits": limits} | style, self._corner)

    def _beside(self, array: da.Array, grid: Grid) -> LazyImage:
        center = np.add(grid.center, (0, *(self._next_cell() - self.grid.center[1:])))
        return volume_image(array, Grid(grid.shape, grid.spacing, tuple(center)))

    def _views(self, stack: Stack) -> LazyImage:
        _, rows, columns = stack.shape
        if rows == 1:  # one row a view is better seen as a sinogram
            return self._by_slice(self.plan.geometry, stack, self._next_cell(), self.size)
        pitch = np.array(self.plan.geometry.detector.pitch)
        scale = pitch * self.size / (pitch * (rows, columns)).max() * (-1, 1)  # +z is up
        corner = self._next_cell() - scale * (np.array((rows, columns)) - 1) / 2
        return views_image(stack.to_dask(1), self.grid, self.first_view, scale, corner)

    def _by_slice(
        self, geometry: Geometry, stack: Stack, middle: np.ndarray, height: float
    ) -> LazyImage:
        """For each slice, the detector row that sees it at the axis, views in rising angle."""
        grid, (views, rows, columns) = self.grid, stack.shape
        above = np.zeros(len(grid.z))  # a helix has no one row for a slice
        if geometry.orbit.planar:
            above += (grid.z - geometry.heights[0]) * geometry.magnification
        row = np.rint(geometry.detector.center[0] + above / geometry.detector.pitch[0]).clip(
            0, rows - 1
        )
        array = da.map_blocks(
            partial(_sinogram, stack, geometry.orbit.views),
            da.from_array(row[:, None, None], chunks=1),
            chunks=(1, views, columns),
            meta=np.empty((0, 0, 0), np.float32),
            name=f"sinogram-{stack.name}-{hash((grid, geometry))}",
        )
        scale = np.array([height / views, self.size / columns])
        corner = middle - scale * (np.array((views, columns)) - 1) / 2
        return LazyImage(array, (grid.spacing[0], *scale), (grid.origin[0], *corner))

    def _sinograms(self) -> Iterator[InspectImage]:
        plan, middle = self.plan, self._next_cell()
        sides = plan.estimated_views() if isinstance(plan, ArcCompleted) else []
        per_radian = self.size / (plan.orbit.span + sum(side.geometry.orbit.span for side in sides))
        height = per_radian * plan.orbit.span
        measured = self._fitted(
            "sinogram", self._by_slice(plan.geometry, plan.given.stack, middle, height)
        )
        yield measured
        for side, way, name in zip(sides, (-1, 1), ("before", "after"), strict=False):
            own = per_radian * side.geometry.orbit.span
            lazy = self._by_slice(
                side.geometry, side.stack, middle + (way * (height + own) / 2, 0), own
            )
            yield InspectImage(
                f"estimated views, {name}", lazy, measured.style | {"colormap": "bop orange"}
            )

    def _unexplained(self) -> Iterator[InspectImage]:
        if self.verdict is not None:
            fit = self.verdict.fit
            stack = Scan(fit.residual, fit.geometry).stack
            lazy = self._by_slice(fit.geometry, stack, self._next_cell(), self.size)
            most = float(np.quantile(np.abs(fit.residual), 0.999)) or 1.0
            style = {"contrast_limits": (-most, most), "colormap": _SIGNED_COLOURS}
            yield InspectImage(RESIDUAL, lazy, style, self._corner)

    def _metal(self) -> Iterator[InspectImage]:
        """In the slice, and the rays that were replaced, over the measured sinogram."""
        found, scan = metal_of(self.dataset), self.dataset.trimmed
        if found is None or found.marks is None or found.added is None:
            return
        style = {"colormap": _METAL_COLOURS, "contrast_limits": (0, 1), "opacity": 0.5}
        marked = da.from_array(found.marks.marked.astype(np.float32), (1, -1, -1), name=False)
        yield InspectImage("metal in the slice", volume_image(marked, found.marks.grid), style)
        middle, added = self._next_cell(), found.added
        yield self._fitted(
            "measured rays", self._by_slice(scan.geometry, scan.stack, middle, self.size)
        )
        crossed = Computed(
            scan.stack.shape,
            lambda views, rows: np.sign(added.projected(scan.geometry, views, rows)),
            f"trace-{added.name}",
        )
        lazy = self._by_slice(scan.geometry, crossed, middle, self.size)
        yield InspectImage("rays through metal", lazy, style)

    def _point_spreads(self) -> Iterator[InspectImage]:
        grid = self.grid
        shrink = max(max(grid.shape[1:]) / _PSF_VOXELS, 1)
        shape = (grid.shape[0], *(max(round(n / shrink), 1) for n in grid.shape[1:]))
        small = Grid(shape, tuple(np.multiply(grid.spacing, grid.shape) / shape), grid.center)
        peak = 20 / (self.plan.geometry.radius * self.size * grid.spacing[0])
        for name, approximate in (("point spread, eq. 15", False), ("point spread, eq. 21", True)):
            values = point_spread(self.plan.geometry, small, self.point, approximate=approximate)
            lazy = self._beside(da.from_array(values, chunks=(1, -1, -1), name=False), small)
            style = {"contrast_limits": (0, peak), "colormap": "inferno"}
            yield InspectImage(name, lazy, style, self._corner)


def _sinogram(stack: Stack, views: np.ndarray, row: np.ndarray) -> Block:
    at = int(row.item())
    return stack.read(views, slice(at, at + 1)).transpose(1, 0, 2)
