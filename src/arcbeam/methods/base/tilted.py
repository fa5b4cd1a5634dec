"""Reconstruction on a grid whose z axis is not the scanner's.

The backprojectors are fast because their voxels run along z. So each tilted slab is covered by a
staircase of upright boxes, and is interpolated from them in two steps: across the tilt, and then
across the spin. See `arcbeam.geometry.tilting` for those terms.
"""

import math
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
from dask.system import CPU_COUNT

from arcbeam.diagnostics import Diagnostic
from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.coverage import default_grid
from arcbeam.geometry.frames import in_axis_frame
from arcbeam.geometry.grid import Box, box_between
from arcbeam.geometry.orbit import Floats
from arcbeam.geometry.tilting import Tilting
from arcbeam.kernels.line_interpolation import REACH, interpolated_lines
from arcbeam.kernels.vectors.simd import LANES, padded
from arcbeam.methods.base.reframed import WIDEST
from arcbeam.methods.base.solving import Solution, Solve
from arcbeam.methods.base.source import (
    LAYER_SLICES,
    Request,
    Share,
    SlabSource,
    Traits,
    Work,
    boxes_of,
)
from arcbeam.runtime.progress import Progress
from arcbeam.runtime.threads import in_threads
from arcbeam.scans.stack import Block

#: The slices, rows and columns that are interpolated at once, if the voxels are cubes.
_TILE = (32, 112, 112)
#: The work space of one tile is at most this many times its size.
_TILE_COPIES = 24
#: The rows of one step of the staircase. Narrow steps waste the least, unless each has a margin
#: or is factorized.
_NARROW_ROWS, _WIDE_ROWS = 16, 64
#: Interpolating a voxel takes as long as this many updates of the backprojection.
_UPDATES_PER_VOXEL = 150


def tilting_for(grid: Grid, geometry: Geometry, step: float | None = None) -> Tilting:
    """Return how a tilted grid is made from an upright one, which stays inside the orbit."""
    if geometry.shape[1] == 1:
        raise ArcbeamError(
            "A scan with one detector row has one slice, so its grid can be rotated only about z. "
            "Set the other two angles to 0."
        )
    widest = WIDEST * in_axis_frame(geometry).radius
    # Slices that lie on the detector's rows are the sharpest.
    anchor = default_grid(geometry).origin[0]
    return Tilting(grid, step or min(grid.spacing), REACH, widest, anchor)


class Tilted:
    """A `SlabSource` that interpolates the values of `inner` onto a tilted grid."""

    def __init__(self, inner: SlabSource, request: Request, tilting: Tilting) -> None:
        """`inner` was made for the upright grid of `tilting`."""
        self.inner = inner
        self.request = request
        self.tilting = tilting

    @property
    def traits(self) -> Traits:
        return self.inner.traits._replace(sums_over_views=False, has_boxes=False)

    def recipe(self) -> dict[str, object]:
        return self.inner.recipe() | {"tilted": repr(self.request.grid)}

    def diagnostics(self) -> list[Diagnostic]:
        return self.inner.diagnostics()

    def remade(self, request: Request) -> "Tilted":
        grid = request.grid
        step = self.tilting.step
        if not np.allclose(grid.spacing, self.request.grid.spacing):
            # A coarse plane keeps its thickness, but needs no voxels that are as fine as that.
            sizes = zip(grid.spacing, grid.shape, strict=True)
            step = min((size for size, count in sizes if count > 1), default=step)
        tilting = tilting_for(grid, request.scan.geometry, step)
        return Tilted(self.inner.remade(replace(request, grid=tilting.upright)), request, tilting)

    def solve(self) -> Solve | None:
        return self.inner.solve()

    def _boxes(self, start: int, stop: int) -> list[Box]:
        traits = self.inner.traits
        rows = _WIDE_ROWS if traits.margin or traits.is_factorized else _NARROW_ROWS
        return self.tilting.boxes_under(self.request.grid.slab(start, stop), rows)

    def slab(
        self, start: int, stop: int, share: Share, solution: Solution | None, progress: Progress
    ) -> Block:
        grid = self.request.grid.slab(start, stop)
        boxes = self._boxes(start, stop)
        blocks = boxes_of(self.inner, boxes, share, solution, progress)
        out = np.zeros(grid.shape, np.float32)
        staircase = _Staircase(boxes, blocks)
        fill = partial(self._fill, out, grid, staircase)
        list(in_threads(fill, self._tiles(grid), share.threads))
        return out

    def _tiles(self, grid: Grid) -> list[tuple[slice, ...]]:
        sides = np.maximum(np.rint(np.divide(_TILE, grid.spacing) * self.tilting.step), 1)
        spans = (
            [slice(first, first + side) for first in range(0, count, side)]
            for count, side in zip(grid.shape, sides.astype(int).tolist(), strict=True)
        )
        return list(product(*spans))

    def _fill(
        self, out: Block, grid: Grid, staircase: "_Staircase", tile: tuple[slice, ...]
    ) -> None:
        """Interpolate one tile. All positions here are in voxels of the upright grid."""
        tilting = self.tilting
        part = grid[tile]
        z, y, x = (positions / tilting.step for positions in (part.z, part.y, part.x))
        unspun_y, unspun_x = _turned(y, x, tilting.spin[1:, 1:])
        rows, columns = _samples_around(unspun_y), _samples_around(unspun_x)
        upright_z, upright_y = _turned(z, np.array(rows), tilting.tilt[:2, :2])
        upright_z -= tilting.anchor / tilting.step
        spans = (_samples_around(upright_z), _samples_around(upright_y), columns)
        starts = np.array([span.start for span in spans])
        shape = (len(spans[0]), len(spans[1]), padded(len(columns)))
        upright = staircase.cut(starts - tilting.first, shape)
        if not upright.any():
            return
        unspun = interpolated_lines(upright, upright_z - starts[0], upright_y - starts[1])
        lines = np.zeros((*unspun.shape[1:], padded(len(z))), np.float32)
        lines[..., : len(z)] = unspun.transpose(1, 2, 0)
        values = interpolated_lines(lines, unspun_y - rows.start, unspun_x - columns.start)
        out[tile] = values[..., : len(z)].transpose(2, 0, 1)

    def _middle_boxes(self, slices: int) -> list[Box]:
        depth = self.request.grid.shape[0]
        start = max((depth - slices) // 2, 0)
        return self._boxes(start, start + slices)

    def slab_bytes(self, slices: int) -> int:
        _, height, width = self.request.grid.shape
        boxes = self._middle_boxes(slices)
        traits = self.inner.traits
        margin = 2 * traits.margin
        sizes = ([span.stop - span.start + margin for span in box] for box in boxes)
        staircase = sum(4 * (padded(z) + LANES) * y * x for z, y, x in sizes)
        if traits.has_boxes:
            # The rows that are filtered at once are those of all the slices under the slab.
            depth = _depth(boxes)
            _, upright_height, upright_width = self.tilting.upright.shape
            sums = 4 * depth * upright_height * upright_width
            computing = max(self.inner.slab_bytes(depth) - sums, self.inner.slab_bytes(1))
        else:
            computing = self.inner.slab_bytes(traits.own_slab or LAYER_SLICES)
        tile = math.prod(map(min, _TILE, (padded(slices), height, width)))
        interpolating = 4 * slices * height * width + 4 * _TILE_COPIES * tile * CPU_COUNT
        return staircase + max(computing, interpolating)

    def table_bytes(self) -> int:
        return self.inner.table_bytes()

    def work(self, slab: int) -> Work:
        grid = self.request.grid
        upright = self.tilting.upright
        boxes = self._middle_boxes(slab)
        depth = _depth(boxes)
        inner = self.inner.work(depth)
        slabs = -(-grid.shape[0] // slab)
        read = computed = slabs * depth / upright.shape[0]
        if self.inner.traits.has_boxes:
            voxels = sum(math.prod(upright[box].shape) for box in boxes)
            computed = slabs * voxels / math.prod(upright.shape)
        interpolating = _UPDATES_PER_VOXEL * math.prod(grid.shape)
        return Work(inner.updates * computed + interpolating, inner.pixels * read)


class _Staircase:
    """Boxes of upright voxels. All voxels outside them count as zero."""

    def __init__(self, boxes: list[Box], blocks: list[Block]) -> None:
        self._blocks = blocks
        self._starts = np.array([[span.start for span in box] for box in boxes]).reshape(-1, 3)
        self._stops = np.array([[span.stop for span in box] for box in boxes]).reshape(-1, 3)

    def cut(self, first: np.ndarray, shape: tuple[int, int, int]) -> Block:
        """Return a copy of the voxels from the index `first` on."""
        out = np.zeros(shape, np.float32)
        lows = np.maximum(self._starts, first)
        highs = np.minimum(self._stops, first + shape)
        for index in np.flatnonzero((lows < highs).all(axis=1)):
            low, high, own = lows[index], highs[index], self._starts[index]
            values = self._blocks[index][box_between(low - own, high - own)]
            out[box_between(low - first, high - first)] = values
        return out


def _depth(boxes: list[Box]) -> int:
    """Return the number of upright slices that the boxes span."""
    starts = [box[0].start for box in boxes]
    return int(max(box[0].stop for box in boxes) - min(starts)) if boxes else 1


def _turned(first: Floats, second: Floats, rotation: Floats) -> tuple[Floats, Floats]:
    """Return both coordinates of every pair of positions, after a rotation in their plane."""
    new_first, new_second = (first[:, None] * a + second * b for a, b in rotation.T)
    return new_first, new_second


def _samples_around(positions: Floats) -> range:
    return range(math.floor(positions.min()) - REACH, math.ceil(positions.max()) + REACH + 1)
