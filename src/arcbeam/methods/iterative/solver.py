"""Ordered-subset SART with Nesterov momentum, non-negativity and total variation (TV)."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
from dask.system import CPU_COUNT

from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.rays import source_paths
from arcbeam.kernels.backprojection.direct import backproject
from arcbeam.kernels.backprojection.tiles import THIN, Tiles
from arcbeam.kernels.backprojection.views import Sources
from arcbeam.kernels.columns import Columns, new_columns, to_columns
from arcbeam.kernels.projection import bordered, interior
from arcbeam.kernels.solver_steps import add_divergence, add_sums, apply_momentum, ascend_dual
from arcbeam.kernels.vectors.simd import aligned, padded
from arcbeam.methods.analytic.bands import Band, frame_of
from arcbeam.methods.base.algorithm import floats
from arcbeam.methods.base.solving import SOLVING
from arcbeam.methods.iterative.resampling import resample_into
from arcbeam.projection.projector import Projector
from arcbeam.runtime.progress import Progress, checkpoint, silent
from arcbeam.scans.stack import Block, Views

#: The number of voxel updates that is worth a thread of its own.
_WORTH_A_THREAD = 400_000
#: More subsets converge faster, until each has too few views to cover the directions.
_MAX_SUBSETS, _MIN_SUBSET_VIEWS = 20, 4
#: A ray passes through the object if it exceeds this fraction of the largest line integrals.
_OBJECT_FRACTION = 0.1
#: The weight of total variation at ``tv=1``, as a fraction of the object's attenuation.
_TV_WEIGHT = 0.01
#: The dual variable is kept from pass to pass, so a few steps in each pass are enough.
_TV_STEPS = 3
#: The solve has stalled if a pass leaves more than `_STALLED` of the squared residual. It is then
#: fitting noise, or the error of the voxel model. With tv under `ENOUGH_TV` nothing else prevents
#: that, so each later pass multiplies the step size by `_SETTLING`.
_STALLED, ENOUGH_TV, _SETTLING = 0.8, 1.0, 0.7
#: A step size below this changes nothing visible, so the solve ends.
_SETTLED = 0.02
#: A ray that crosses fewer voxels only grazes the grid, and would amplify its noise.
_MIN_RAY_VOXELS = 2


def solver_bytes(geometry: Geometry, grid: Grid, tv: float) -> int:
    """Return the peak memory of a `Solver`."""
    views, rows, columns = geometry.shape
    slices = grid.shape[0]
    pixels = (grid.shape[1] + 4) * (grid.shape[2] + 4)
    # These are the volume, its previous values, the dual of TV, the sums and their gains.
    volumes = (5 if tv else 2) * (slices + 2) + 2 * max(
        slices + 2, 0 if slices <= THIN else padded(slices)
    )
    # The data and the rays' lengths stay. The given data, and later a subset's arrays, add to them.
    rays = max(3 * views, 2 * views + 6 * -(-views // _subsets_of(views)))
    return 4 * ((volumes + 12) * pixels + rays * (padded(rows + 2) + 2) * (columns + 8))


def _subsets_of(views: int) -> int:
    return int(np.clip(views // _MIN_SUBSET_VIEWS, 1, _MAX_SUBSETS))


def typical_value(projections: Block, geometry: Geometry) -> float:
    """Return the object's approximate attenuation, which makes the TV weight free of units."""
    largest = np.quantile(projections[:: max(1, len(projections) // 16)], 0.99)
    in_object = projections > _OBJECT_FRACTION * largest
    width = in_object.sum(axis=2).max(axis=1).mean() * geometry.detector.pitch[1]
    return (
        float(projections.mean(where=in_object) * geometry.magnification / width) if width else 0.0
    )


class Solver:
    """Fits a volume to projections from an upright detector. The grid must hold the object.

    `usable` has each ray's weight. It is 0 for a ray that does not count, and about 1 or more for
    the others. None takes all alike.
    """

    def __init__(
        self, projections: Block, geometry: Geometry, grid: Grid, usable: Block | None = None
    ) -> None:
        self.geometry = geometry
        self.grid = grid
        self.usable = usable
        views, rows, _ = geometry.shape
        subsets = _subsets_of(views)
        self.threads = int(
            np.clip(
                views * np.prod(grid.shape[1:]) * padded(rows) // subsets // _WORTH_A_THREAD,
                1,
                CPU_COUNT,
            )
        )
        self.projector = Projector(geometry, grid, slice(-1, rows + 1))
        self.tiles = Tiles(grid.y, grid.x)
        self.frame = frame_of(geometry, grid, Band(-1, rows + 1), power=0)
        self.volume = bordered(grid.shape)
        # The sums are zero between subsets, so total variation can borrow their memory.
        shape = self.tiles.new_sums(grid.shape[0]).shape
        self._buffer = aligned((max(math.prod(shape), self.volume.size),), zeros=True)
        self.sums = self._buffer[: math.prod(shape)].reshape(shape)
        # Golden-ratio order keeps subsets that follow each other far apart in angle.
        order = np.argsort(np.argsort(np.arange(subsets) * 0.618034 % 1))
        self.subsets = [geometry.orbit.views[first::subsets] for first in order]
        self.paths = [self.projector.paths(subset) for subset in self.subsets]
        self.measured = [to_columns(projections[subset], 1, rows + 2) for subset in self.subsets]
        self.typical = typical_value(projections, geometry)
        #: If the grid holds only part of the object, this returns the rays' lengths in the rest.
        self.beyond: Callable[[Views], Block] | None = None
        #: It has the layout of `volume`. Voxels in which it is false stay zero.
        self.support: np.ndarray | None = None
        #: The pass from which the steps shorten. If it is None, the residual decides.
        self.stalls_at: int | None = None
        #: The pass at which the residual last stalled.
        self.stalled_at: int | None = None

    def start_from(self, other: "Solver") -> None:
        """Start from another solver's volume, resampled onto this grid."""
        resample_into(interior(self.volume), self.grid, interior(other.volume), other.grid)

    def iterate(
        self,
        passes: int,
        nonnegative: bool,
        tv: float,
        progress: Progress = silent,
        until_stalled: bool = False,
    ) -> None:
        """Improve `volume` by up to this many passes over all views.

        With `until_stalled`, stop as soon as `stalled_at` is known.
        """
        with ThreadPoolExecutor(self.threads) as pool:
            self._pool = pool
            lengths, gains = self._normalizers()
            floor = 0.0 if nonnegative else -np.inf
            momentum = 1.0
            self._keep_to_support()
            previous = self.volume.copy()
            dual = np.zeros((3, *self.volume.shape), np.float32) if tv else None
            step_size = 1.0
            last_squares = np.inf
            stalls_at = self.stalls_at
            for done in range(passes):
                squares = 0.0
                for index, subset in enumerate(self.subsets):
                    residual = self._project(self.volume, index)
                    np.subtract(self.measured[index], residual, out=residual)
                    per_length = residual * lengths[index]
                    squares += float(np.einsum("i,i->", residual.ravel(), per_length.ravel()))
                    per_length *= np.float32(step_size)
                    self._backproject(per_length, subset, gains, floor)
                    self._keep_to_support()
                    progress(SOLVING, (done + (index + 1) / len(self.subsets)) / passes)
                    checkpoint()
                if dual is not None:
                    self._smooth(dual, step_size * _TV_WEIGHT * tv * self.typical)
                    np.maximum(self.volume, floor, out=self.volume)
                    self._keep_to_support()
                if stalls_at is None and squares > _STALLED * last_squares:
                    stalls_at = self.stalled_at = done
                    if until_stalled:
                        return
                last_squares = squares
                if tv < ENOUGH_TV and stalls_at is not None and done >= stalls_at:
                    step_size *= _SETTLING
                    if step_size < _SETTLED:
                        return
                elif done < passes - 1:
                    last = momentum
                    momentum = (1 + np.sqrt(1 + 4 * last**2)) / 2
                    apply_momentum(
                        self.volume.ravel(), previous.ravel(), np.float32((last - 1) / momentum)
                    )

    def _keep_to_support(self) -> None:
        if self.support is not None:
            self.volume *= self.support

    def _smooth(self, dual: Block, weight: float) -> None:
        """Apply a few steps of total-variation denoising to the volume."""
        volume = self.volume
        rows = self.grid.shape[1]
        rough = self._buffer[: volume.size].reshape(volume.shape)
        rough[:] = volume
        for _ in range(_TV_STEPS):
            self._in_parallel(
                lambda at: ascend_dual(dual, volume, weight, (at.start, at.stop)), rows
            )
            self._in_parallel(
                lambda at: add_divergence(rough, dual, volume, (at.start, at.stop)), rows
            )
        rough[:] = 0

    def _normalizers(self) -> tuple[list[Columns], Block]:
        """Return 1 over each ray's length in the grid, and 1 over each voxel's number of views."""
        ones = bordered(self.grid.shape)
        rows = self.geometry.shape[1]
        interior(ones)[:] = 1 if self.support is None else interior(self.support)
        lengths = []
        seen = self.tiles.new_sums(self.grid.shape[0])
        for index, subset in enumerate(self.subsets):
            length = self._project(ones, index)
            hits = (length > _MIN_RAY_VOXELS * self.grid.spacing[2]).astype(np.float32)
            hits[:, :, 0] = hits[:, :, rows + 1 :] = 0
            if self.usable is not None:
                hits *= to_columns(self.usable[subset], 1, rows + 2)
            if self.beyond is not None:
                length += to_columns(self.beyond(subset), 1, rows + 2)
            lengths.append(floats(hits / np.maximum(length, 1e-30)))
            self._backproject(hits, subset)
            np.maximum(seen, self.sums, out=seen)
            self.sums[:] = 0
        return lengths, np.reciprocal(np.maximum(seen, 1, out=seen), out=seen)

    def _in_parallel(self, work: Callable[[slice], None], count: int) -> None:
        """Divide ``range(count)`` among the threads, and wait until all have finished."""
        edges = [count * n // self.threads for n in range(self.threads + 1)]
        others = [self._pool.submit(work, slice(a, b)) for a, b in pairwise(edges[1:])]
        work(slice(0, edges[1]))
        for other in others:
            other.result()

    def _project(self, volume: Block, index: int) -> Columns:
        sources, directions = self.paths[index]
        projector = self.projector
        _, rows, columns = self.geometry.shape
        out = new_columns(len(sources), columns, rows + 2)

        def work(part: slice) -> None:
            projector.fill(out[part], volume, sources[part], directions[part])

        self._in_parallel(work, len(out))
        return out

    def _backproject(
        self, data: Columns, views: Views, gains: Block | None = None, floor: float = 0
    ) -> None:
        """Add views to the sums. With `gains`, then move the scaled sums into the volume."""
        tiles = self.tiles
        sums = self.sums

        def work(part: slice) -> None:
            self._add_views(data, views, part)
            if gains is not None:
                add_sums(self.volume, sums[part], gains[part], tiles.corners[part], floor)

        self._in_parallel(work, len(sums))

    def _add_views(self, data: Columns, views: Views, part: slice) -> None:
        angles = np.radians(self.geometry.angles_deg[views])
        radii, heights = (values[views] for values in source_paths(self.geometry))
        above = self.grid.origin[0] - heights
        ones = np.ones(len(views))
        sources = Sources(angles, angles, angles, ones, above, radii=radii)
        backproject(self.sums, self.grid.shape[0], self.tiles, data, sources, self.frame, part=part)
