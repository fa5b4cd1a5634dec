"""A sample of a reconstruction, and a second realization of its noise, from a single scan.

Take the images of the even views and of the odd views. Half their difference has the statistics of
the whole image's noise, and is independent of it. Views are split and not pixels, because
neighboring pixels may share their noise.

Each half also has streak artifacts that cancel in the sum, and those would be mistaken for noise.
So the projection of a smooth *prior volume* is subtracted first, and only the residual is split.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from dask.system import CPU_COUNT

from arcbeam.denoising.blocks import filtered
from arcbeam.denoising.total_variation import Variation, axis_scales
from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.coverage import default_grid, field_radius, in_field
from arcbeam.geometry.sweeps import views_of_each_sweep
from arcbeam.kernels.projection import bordered, interior
from arcbeam.methods.base.algorithm import object_height
from arcbeam.methods.base.source import Share, SlabSource
from arcbeam.preprocessing.downsample import downsample
from arcbeam.projection.coarse import project_coarsely
from arcbeam.runtime.progress import Progress, subrange
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import READ_BYTES, Block, Derived, Stack, Views
from arcbeam.scans.upright import upright

#: The name under which the split reports its progress.
MEASURING = "Measuring the noise"
#: The sample is reconstructed in the batches that suit this memory limit, whatever the real limit
#: is. Other batches would round differently, and training magnifies even that difference.
_NOMINAL_MEMORY = 2 * 10**9
#: For the same reason, views are read as if there were at least two cores.
_THREADS = max(CPU_COUNT, 2)
#: The sample has at most this many voxels, and at least this many slices if the scan has them.
SAMPLE_VOXELS, _MIN_SLICES = 2**21, 16
#: It stays within this fraction of the height, clear of the cones that some views miss.
_MAX_HEIGHT = 0.7
#: The prior volume is binned until it has at most this many voxels, and until it takes at most this
#: many updates for a sample of the usual size.
_PRIOR_VOXELS, _PRIOR_UPDATES = 2**23, 8e9
#: A single slice is projected without SIMD, at this many times the cost per voxel.
_FLAT_COST = 8
#: A prior volume that only has to locate the object has about this many columns.
_LOCATING_COLUMNS = 128
#: With this many views per turn for each column, half of the views leave no streaks.
_PLENTY_OF_VIEWS = 2.0
#: The prior volume fades out over this fraction of the field of view's radius.
_FADE = 0.04
#: The object is where the prior volume exceeds this fraction of its 99th percentile.
_OBJECT_LEVEL = 0.2
_MIN_VIEWS = 16
#: The numbers of arrays of the prior volume's size, and of the sample's, that are held at once.
_PRIOR_COPIES, _SAMPLE_COPIES = 4, 10
#: The weight of total variation on the prior volume, in units of its noise.
_PRIOR_WEIGHT = 1.5


class Split(NamedTuple):
    """A sample of the image, with a second realization of its noise."""

    image: Block
    noise: Block
    grid: Grid
    seen: np.ndarray  #: the voxels in the field of view
    solid: np.ndarray  #: those of them in the object, or all if there is none

    @property
    def level(self) -> float:
        """The noise's standard deviation in the object."""
        return float(np.sqrt(np.mean(np.square(self.noise[self.solid]), dtype=float)))


class Splitter:
    """Makes a `Split` at the source's voxel size. The source's grid does not matter otherwise."""

    def __init__(self, source: SlabSource, voxels: int = SAMPLE_VOXELS) -> None:
        """The source's rotation axis must be z."""
        self.source = source
        self.voxels = voxels
        self.scan = source.request.scan
        self.geometry = self.scan.geometry
        self.upright = upright(self.scan)
        self.orbit = self.upright.geometry.orbit
        self.field = default_grid(self.geometry)
        if len(self.geometry) < _MIN_VIEWS:
            raise ArcbeamError(
                f"Measuring the noise needs at least {_MIN_VIEWS} projections, and there "
                f"are {len(self.geometry)}. Use 'sart' with its option `tv`."
            )

    def split(self, progress: Progress) -> Split:
        """Reconstruct the sample and its noise. The result does not depend on the memory limit."""
        band = self._band(object_height(self.upright))
        binning, removes_streaks = self._binning(band)
        prior, prior_grid = self._prior_volume(band, binning, subrange(progress, 0, 0.3, MEASURING))
        grid = self._strip(band, prior, prior_grid)
        image = _reconstruct(
            self._source_for(self.scan, grid), subrange(progress, 0.3, 0.6, MEASURING)
        )
        alternating = self._alternating((prior, prior_grid, binning) if removes_streaks else None)
        noise = _reconstruct(
            self._source_for(alternating, grid), subrange(progress, 0.6, 1, MEASURING)
        )
        seen = np.broadcast_to(self._seen(grid), grid.shape)
        coarse = _nearest(prior, prior_grid, grid)
        solid = seen & (coarse > _OBJECT_LEVEL * np.quantile(coarse[seen], 0.99))
        return Split(image, noise, grid, seen, solid if solid.any() else seen)

    def peak_bytes(self) -> int:
        """Return the peak memory of the split, and of the tuning or training that follows it."""
        # The rays through the highest band cross the most slices.
        band = self._band(np.inf)
        prior = min(math.prod(self.field[self._crossed(band)].shape), _PRIOR_VOXELS)
        sample = min(math.prod(band.shape), max(self.voxels, _MIN_SLICES**2 * band.shape[2]))
        parts = (
            self._prior_source(band, self._binning(band)[0]),
            self._source_for(self._alternating(None), band[:, : self._strip_rows(band)]),
        )
        reconstructing = max(part.slab_bytes(part.request.grid.shape[0]) for part in parts)
        while_sampling = 4 * (2 * prior + sample) + reconstructing
        return max(4 * (_PRIOR_COPIES * prior + _SAMPLE_COPIES * sample), while_sampling)

    def _source_for(self, scan: Scan, grid: Grid) -> SlabSource:
        request = self.source.request.for_part(scan, grid)
        return self.source.remade(replace(request, memory=_NOMINAL_MEMORY, needed_radius=np.inf))

    def _alternating(self, smooth: tuple[Block, Grid, int] | None) -> Scan:
        return Scan(_Alternating(self.scan.stack, self.geometry, smooth), self.geometry)

    def _seen(self, grid: Grid) -> np.ndarray:
        inside = in_field(self.geometry, grid, 1 - _FADE)
        return inside if inside.any() else np.ones_like(inside)

    def _band(self, height: float | None) -> Grid:
        """Return whole slices as near to this height as the field allows. None means its middle."""
        field = self.field
        spacing = np.array(self.source.request.grid.spacing)
        extent = (np.array(field.shape) - 1) * field.spacing
        shape = (extent / spacing + 1e-6).astype(int) + 1
        fitting = max(self.voxels // (shape[1] * shape[2]), _MIN_SLICES)
        shape[0] = min(fitting, math.ceil(_MAX_HEIGHT * shape[0]))
        z = field.center[0]
        room = (extent[0] - (shape[0] - 1) * spacing[0]) / 2
        z = z if height is None else float(np.clip(height, z - room, z + room))
        return Grid(tuple(shape), tuple(spacing), (z, *field.center[1:]))

    def _crossed(self, band: Grid) -> slice:
        """Return those slices of the field that the rays through the band cross."""
        geometry = self.upright.geometry
        z = self.field.z
        if not geometry.orbit.planar or len(z) == 1:
            reach = np.ptp(geometry.detector.w) / geometry.magnification
            low, high = band.z[[0, -1]] + reach * np.array([-1, 1])
        else:
            near = field_radius(geometry) / geometry.radius
            spread = np.array([[(1 - near) / (1 + near)], [(1 + near) / (1 - near)]])
            ends = geometry.heights[0] + spread * (band.z[[0, -1]] - geometry.heights[0])
            low = ends.min()
            high = ends.max()
        start, stop = np.searchsorted(z, (low, high))
        return slice(max(int(start) - 3, 0), int(stop) + 3)

    def _binning(self, band: Grid) -> tuple[int, bool]:
        """Return the prior volume's binning, and whether it is fine enough to remove streaks."""
        slices, height, width = self.field[self._crossed(band)].shape
        per_turn = 2 * np.pi / self.orbit.step
        updates = _PRIOR_UPDATES * self.voxels / SAMPLE_VOXELS / (_FLAT_COST if slices == 1 else 1)
        most = min(_PRIOR_VOXELS, updates / min(len(self.geometry), 2 * per_turn))
        factor = 1
        while max(slices / factor, min(slices, _MIN_SLICES)) * height * width > most * factor**2:
            factor += 1
        if per_turn < _PLENTY_OF_VIEWS * width / factor or factor == 1:
            return factor, True
        return max(factor, width // _LOCATING_COLUMNS), False

    def _prior_source(self, band: Grid, factor: int) -> SlabSource:
        # A helix may need every row, and binning drops those that are left over.
        rows = self.geometry.shape[1] if self.orbit.planar else 0
        down = max(min(factor, rows // _MIN_SLICES), 1)
        grid = self.field[self._crossed(band)][::factor, ::factor, ::factor]
        binned = downsample(self.scan, (down, factor), np.arange(len(self.scan)))
        if factor > 1:
            binned = Scan(_InSmallReads(binned.stack), binned.geometry)
        return self._source_for(binned, grid)

    def _prior_volume(self, band: Grid, factor: int, progress: Progress) -> tuple[Block, Grid]:
        """Return a volume with the object's edges, but without noise or streaks, and its grid."""
        part = self._prior_source(band, factor)
        grid = part.request.grid
        values = _reconstruct(part, progress)
        seen = self._seen(grid)
        # Most differences between neighbors are noise, and their median is 0.95 of its deviation.
        noise_level = float(np.median(np.abs(np.diff(values, axis=2))[:, seen[:, 1:]]))
        scales = axis_scales(grid.spacing, grid.shape[0] == 1)
        values = filtered(values, Variation(_PRIOR_WEIGHT * noise_level, scales), CPU_COUNT)
        inward = 1 - np.hypot(grid.y[:, None], grid.x) / field_radius(self.geometry)
        values *= np.clip(inward / _FADE, 0, 1).astype(np.float32)
        return values, grid

    def _strip_rows(self, band: Grid) -> int:
        slices, height, width = band.shape
        return min(max(self.voxels // (slices * width), _MIN_SLICES), height)

    def _strip(self, band: Grid, prior: Block, prior_grid: Grid) -> Grid:
        """Return as many rows of the band as fit in the sample, where they hold most material."""
        rows = self._strip_rows(band)
        held = np.interp(band.y, prior_grid.y, prior.clip(0).sum(axis=(0, 2)))
        top = int(np.argmax(np.convolve(held, np.ones(rows), "valid")))
        return band[:, top : top + rows]


def _reconstruct(part: SlabSource, progress: Progress) -> Block:
    """Reconstruct from the measured views alone, because estimated views have no noise."""
    return part.slab(0, part.request.grid.shape[0], Share(threads=_THREADS), None, progress)


def _nearest(values: Block, old: Grid, new: Grid) -> Block:
    """Resample a volume onto another grid, by nearest neighbors."""
    picks = (
        np.rint((getattr(new, name) - first) / step).clip(0, size - 1).astype(int)
        for name, first, step, size in zip("zyx", old.origin, old.spacing, old.shape, strict=True)
    )
    return values[np.ix_(*picks)]


class _InSmallReads(Derived):
    """A binned stack, read a few views at a time.

    A method sizes its reads by the binned pixels, but the memory goes to the unbinned ones.
    """

    token_name = "_InSmallReads"

    def _views_per_piece(self, rows: int) -> int:
        peak_bytes = self.source.as_measured().peak_bytes
        allowed = peak_bytes(1, rows) + READ_BYTES
        views = self.shape[0]
        while views > 1 and peak_bytes(views, rows) > allowed:
            views //= 2
        return views

    def source_part(self, views: int, rows: int) -> tuple[int, int]:
        # Under the nominal memory limit, a method makes two reads at once.
        return min(views, 2 * self._views_per_piece(rows)), rows

    def read(self, views: Views, rows: slice) -> Block:
        out = np.empty((len(views), rows.stop - rows.start, self.shape[2]), np.float32)
        step = self._views_per_piece(out.shape[1])
        for first in range(0, len(views), step):
            out[first : first + step] = self.source.read(views[first : first + step], rows)
        return out


class _Alternating(Derived):
    """The residual of the data after the prior volume, with every second view negated."""

    token_name = "_Alternating"
    copies = 4

    def __init__(
        self, source: Stack, geometry: Geometry, smooth: tuple[Block, Grid, int] | None
    ) -> None:
        super().__init__(source, geometry, smooth)
        self.geometry = geometry
        self.smooth = smooth
        self.signs = np.empty(len(geometry))
        for views in views_of_each_sweep(geometry):
            self.signs[views] = (-1.0) ** np.arange(len(views))

    @cached_property
    def _bordered(self) -> Block:
        assert self.smooth is not None
        volume = bordered(self.smooth[1].shape)
        interior(volume)[:] = self.smooth[0]
        return volume

    def read(self, views: Views, rows: slice) -> Block:
        values = self.source.read(views, rows)
        if self.smooth is not None:
            _, grid, binning = self.smooth
            volume = (self._bordered, grid)
            model = project_coarsely([volume], self.geometry, views, rows, (binning, binning))
            values = values - model
        return values * self.signs[views, None, None].astype(np.float32)
