"""Methods that filter views and backproject them, a batch at a time.

A slab never holds more than one batch of filtered rows, which then stays in cache.
"""

import weakref
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.orbit import Floats, Indices
from arcbeam.geometry.rays import source_paths
from arcbeam.kernels.backprojection.direct import Frame, Sources, backproject
from arcbeam.kernels.backprojection.tiles import THIN, Tiles
from arcbeam.kernels.columns import Columns, Rows, from_columns
from arcbeam.kernels.vectors.simd import padded
from arcbeam.methods.base.plan import Plan, floats
from arcbeam.methods.base.solving import Solution
from arcbeam.runtime.interrupt import checkpoint
from arcbeam.runtime.memory import ArrayCache
from arcbeam.scans import checks
from arcbeam.scans.stack import Block, Computed, Stack, Views

#: Views that are filtered and backprojected together. With few rows, more fit in the cache.
_BATCH, _FEW_ROWS_BATCH, _FEW_ROWS = 16, 64, 16
#: The shares of the memory limit for one read of projections, and for rows kept for browsing.
_READ_SHARE, _KEPT_SHARE = 1 / 64, 1 / 4
#: Browsed slices share their rows in groups that span about this share of the detector.
_GROUP_SHARE = 1 / 60
#: Slabs up to this thick are being browsed, so they keep their rows for their neighbours.
_BROWSED = 16
#: Tiles with their chords, and weights for the detector, are worked out in double precision.
_TABLE_BYTES_PER_PIXEL, _TABLE_BYTES_PER_RAY = 40, 24
_cache = ArrayCache()


class Band(NamedTuple):
    """Detector rows ``start:stop``. Rows -1 and ``n``, beside the detector, are zero."""

    start: int
    stop: int

    def within(self, rows: int, margin: int = 0) -> slice:
        """The rows that exist, with a margin. Never empty."""
        first = min(max(self.start - margin, 0), rows - 1)
        return slice(first, min(max(self.stop + margin, first + 1), rows))


@dataclass(frozen=True)
class Raw:
    """Projections that were read: ``block[i]`` is view ``views[i]``, from `first_row` on."""

    block: Block
    views: Views
    first_row: int

    def pick(self, views: Views, rows: slice) -> Rows:
        places = np.searchsorted(self.views, views)
        return Rows(self.block, places, rows.start - self.first_row, rows.stop - self.first_row)


def frame_of(geometry: Geometry, grid: Grid, band: Band, power: int, rise: float = 0) -> Frame:
    detector, distance = geometry.detector, geometry.distance
    # Every voxel of a fan-beam slice falls on the one row.
    cone = detector.shape[0] > 1
    level, row_scale = (detector.center[0], distance / detector.pitch[0]) if cone else (0, 0)
    return Frame(
        radius=geometry.radius,
        column_center=detector.center[1] + 1,
        column_scale=distance / detector.pitch[1],
        last_column=detector.shape[1] + 1,
        row_center=level - band.start,
        row_scale=row_scale,
        last_row=band.stop - band.start - 1,
        slice_step=grid.spacing[0],
        rise=rise,
        curved=detector.curved,
        power=power,
        parallel=geometry.is_parallel,
    )


class Streaming(Plan):
    """A *batch* is an array of positions along ``self.orbit``."""

    #: Backprojection divides by the distance from the source to this power.
    power: int
    #: What multiplies the integral over λ.
    scale: float
    #: For a method that backprojects over π-intervals, the helix's mm per radian.
    rise = 0.0

    @abstractmethod
    def filtered(self, raw: Raw, batch: Indices, band: Band) -> Columns:
        """The data to backproject."""

    def read(self, batch: Indices, band: Band) -> Raw:
        return self.read_rows(self.orbit.views[batch], band.within(self.geometry.shape[1]))

    def read_rows(self, views: Views, rows: slice) -> Raw:
        views = np.unique(views)
        self.screen_in_passing(views, rows)
        whole: Any = getattr(self.scan.stack, "array", None)
        if (
            type(whole) in (np.ndarray, np.memmap)
            and whole.dtype == np.float32
            and whole.flags.carray
        ):
            return Raw(whole, np.arange(len(whole)), 0)
        return Raw(floats(self.scan.stack.read(views, rows)), views, rows.start)

    def slice_weights(self, z: Floats) -> Floats | None:
        """``[view, slice]`` weights, where a slice uses only some views."""
        return None

    def views_for(self, z: Floats, slice_weights: Floats | None) -> Indices:
        used = self.orbit.weights > 0
        return np.flatnonzero(used if slice_weights is None else slice_weights.any(axis=1))

    @property
    def repeats_edge_rows(self) -> bool:
        """Whether a ray above the detector takes the top row's value, and not zero."""
        return not self.orbit.planar

    @property
    def filtered_geometry(self) -> Geometry:
        return self.geometry

    @cached_property
    def tiles(self) -> Tiles:
        return Tiles(self.grid.y, self.grid.x)

    @cached_property
    def path(self) -> tuple[Floats, Floats]:
        """The source's distance from the axis and its height, in the order of the orbit."""
        radii, heights = source_paths(self.geometry)
        return radii[self.orbit.views], heights[self.orbit.views]

    @cached_property
    def wander_rates(self) -> Floats:
        """``[view, 2]``: how fast the source moves outward and up, in mm per radian."""
        orbit, wander = self.orbit, self.geometry.wander
        if wander is None:
            return np.zeros((len(orbit.views), 2))
        cells = (orbit.high - orbit.low)[:, None]
        return (wander[orbit.after] - wander[orbit.before]) / (2 * cells)

    @cached_property
    def view_weights(self) -> Floats:
        return self.orbit.weights * self.scale

    @cached_property
    def distances(self) -> Floats:
        """For each view, the least and the greatest distance from the source to a voxel."""
        radius, angles = self.path[0][:, None], self.orbit.angles[:, None]
        y, x = (
            corner.ravel() for corner in np.meshgrid(self.grid.y[[0, -1]], self.grid.x[[0, -1]])
        )
        depth = radius - x * np.cos(angles) - y * np.sin(angles)
        across = y * np.cos(angles) - x * np.sin(angles) if self.geometry.detector.curved else 0
        return np.stack([depth.min(axis=1), np.hypot(depth, across).max(axis=1)], axis=1)

    def band(self, batch: Indices, z: Floats) -> Band:
        """The rows onto which these slices fall."""
        detector, rows = self.geometry.detector, self.geometry.shape[1]
        if rows == 1:
            return Band(0, 1)
        above = self._band_heights(z) - self.path[1][batch, None]
        slopes = above[:, :, None] / self.distances[batch, None, :]
        hit = detector.center[0] + slopes * (self.geometry.distance / detector.pitch[0])
        start, stop = int(np.floor(hit.min())), int(np.floor(hit.max())) + 2
        beside = 0 if self.repeats_edge_rows else 1
        start = min(max(start, -beside), rows - 1)
        return Band(start, min(max(stop, start + 1, 1), rows + beside))

    def _band_heights(self, z: Floats) -> Floats:
        """Thin slabs take the rows of a small group of slices, which then share them."""
        if len(z) > _BROWSED:
            return z[[0, -1]]
        grid = self.grid
        pixel = self.geometry.detector.pitch[0] / self.geometry.magnification
        size = int(
            np.clip(_GROUP_SHARE * self.geometry.shape[1] * pixel / grid.spacing[0], 1, _BROWSED)
        )
        groups = np.rint((z[[0, -1]] - grid.origin[0]) / grid.spacing[0]).astype(int) // size
        return grid.z[np.minimum(groups * size + (0, size - 1), grid.shape[0] - 1)]

    def slab(
        self, start: int, stop: int, part: int, parts: int, solution: Solution | None
    ) -> Block:
        return self.backprojected([self.tiles], self.grid.z[start:stop], part, parts)[0]

    def backprojected(self, targets: list[Tiles], z: Floats, part: int, parts: int) -> list[Block]:
        orbit, slice_weights = self.orbit, self.slice_weights(z)
        used = self.views_for(z, slice_weights)
        # Batches are cut at fixed places, so that the next slice finds them in the cache.
        batches = np.split(used, np.flatnonzero(np.diff(used // self.batch_size)) + 1)
        batches = batches[len(batches) * part // parts : len(batches) * (part + 1) // parts]
        jobs = [(batch, self.band(batch, z)) for batch in batches if len(batch)]
        sums = [tiles.new_sums(len(z)) for tiles in targets]
        for batch, band, data in self._stream(jobs, keep=len(z) <= _BROWSED):
            sources = Sources(
                orbit.angles[batch],
                orbit.low[batch],
                orbit.high[batch],
                self.view_weights[batch],
                z[0] - self.path[1][batch],
                None if slice_weights is None else slice_weights[batch],
                self.path[0][batch],
            )
            frame = frame_of(self.filtered_geometry, self.grid, band, self.power, self.rise)
            for tiles, total in zip(targets, sums, strict=True):
                backproject(total, len(z), tiles, data, sources, frame)
            checkpoint(len(z) * len(batch) / len(used))
        if not all(np.isfinite(total.min() + total.max()) for total in sums):
            checks.find_bad_value(self.given.stack)
        return [tiles.to_slab(sums.pop(0), len(z)) for tiles in targets]

    def _stream(
        self, jobs: list[tuple[Indices, Band]], keep: bool
    ) -> Iterator[tuple[Indices, Band, Columns]]:
        tallest = max((band.stop - band.start for _, band in jobs), default=1)
        view_bytes = 4 * self.geometry.shape[2] * padded(tallest)
        budget = int(_KEPT_SHARE * self.memory)
        keep = keep and view_bytes * sum(len(batch) for batch, _ in jobs) <= budget // 2
        together = self._batches_per_read(tallest)
        for first in range(0, len(jobs), together):
            group = jobs[first : first + together]
            whole = Band(min(band.start for _, band in group), max(band.stop for _, band in group))
            raw = cache(partial(self.read, np.concatenate([batch for batch, _ in group]), whole))
            for batch, band in group:
                key = (self._cache_name, batch.tobytes(), band)
                if (data := _cache.get(key)) is None:
                    data = self.filtered(raw(), batch, band)
                    if keep:
                        _cache.put(key, data, budget)
                yield batch, band, data

    def _batches_per_read(self, rows: int) -> int:
        """More than one only where that spares a chunked file from being decoded again."""
        view_bytes = 4 * self.geometry.shape[2] * padded(rows)
        at_once = min(self.scan.stack.views_per_read, self._read_budget // view_bytes)
        return max(1, at_once // self.batch_size)

    @cached_property
    def _cache_name(self) -> str:
        name = self.identity
        weakref.finalize(self, _cache.retire, name)
        return name

    @property
    def _read_budget(self) -> int:
        return int(_READ_SHARE * self.memory)

    @cached_property
    def batch_size(self) -> int:
        _, rows, columns = self.geometry.shape
        most = _FEW_ROWS_BATCH if rows < _FEW_ROWS else _BATCH
        return int(np.clip(self._read_budget // (rows * columns), 2, most))

    def slab_bytes(self, slices: int) -> int:
        z, everything = self.grid.z, np.arange(len(self.geometry))
        bands = (self.band(everything, z[:slices]), self.band(everything, z[-slices:]))
        rows = padded(max(band.stop - band.start for band in bands) + 2)
        # Raw, differentiated and filtered rows, and the last batch's until they go.
        lines = 5 * rows + (padded(slices) if self.geometry.is_parallel else 0)
        batch = (self.batch_size + 2) * lines * self.filtered_geometry.shape[2]
        sums = slices if slices <= THIN else padded(slices)
        voxels = (sums + slices + 1) * self.grid.shape[1] * self.grid.shape[2]
        views = self._batches_per_read(rows) * self.batch_size + 2
        return 4 * (batch + voxels) + self.scan.stack.peak_bytes(views, rows)

    def table_bytes(self) -> int:
        _, rows, columns = self.filtered_geometry.shape
        pixels = self.grid.shape[1] * self.grid.shape[2]
        return _TABLE_BYTES_PER_PIXEL * pixels + _TABLE_BYTES_PER_RAY * rows * columns

    def stages(self) -> dict[str, Callable[[], Stack]]:
        return {"filtered": partial(self._stage, "filtered", self._filtered_rows)}

    def _stage(self, name: str, make: Callable[[Raw, Indices, Band], Block]) -> Stack:
        shape = (self.filtered_geometry if name == "filtered" else self.geometry).shape
        return Computed(shape, partial(self._read_stage, make), f"{name}-{self.token}")

    def _read_stage(
        self, make: Callable[[Raw, Indices, Band], Block], views: Views, rows: slice
    ) -> Block:
        batch, band = np.argsort(self.orbit.views)[views], Band(rows.start, rows.stop)
        return make(self.read(batch, band), batch, band)

    def _filtered_rows(self, raw: Raw, batch: Indices, band: Band) -> Block:
        columns = self.filtered_geometry.shape[2]
        return from_columns(self.filtered(raw, batch, band), columns, 0, band.stop - band.start)
