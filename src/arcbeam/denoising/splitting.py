"""A sample of a reconstruction, and a second draw of its noise, from the one scan.

Half the difference between the images of the even and of the odd views has the statistics of the
whole image's noise, and is independent of it. Views are split, and never pixels, as neighbouring
pixels may share their noise. Each half also has streaks that cancel in the sum. Those would pass
for noise, so only what a smooth first volume leaves of the data is split.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from dask.system import CPU_COUNT

from arcbeam.denoising.blocks import filtered
from arcbeam.denoising.variation import Variation, axis_scales
from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.coverage import default_grid, field_radius, in_field
from arcbeam.kernels.projection import bordered, interior
from arcbeam.methods.base.algorithm import object_height
from arcbeam.methods.base.source import Share, SlabSource
from arcbeam.preprocessing.downsample import downsample
from arcbeam.projection.coarsely import projected_coarsely
from arcbeam.runtime.progress import Progress, subrange
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Derived, Stack, Views
from arcbeam.scans.upright import upright

#: The name under which the split reports its progress.
MEASURING = "Measuring the noise"
#: The sample is reconstructed in the batches that suit this memory limit, whatever the real limit
#: is. Other batches would round differently, and training magnifies even that difference.
_NOMINAL_MEMORY = 2 * 10**9
#: For the same reason, views are read as if there were at least two cores.
_THREADS = max(CPU_COUNT, 2)
#: The sample has at most so many voxels, and at least so many slices where the scan has them.
SAMPLE_VOXELS, _LEAST_SLICES = 2**21, 16
#: It keeps to this share of the height, clear of the cones that some views miss.
_MOST_HEIGHT = 0.7
#: The first volume is binned until it has at most so many voxels, and so many updates for a
#: sample of the usual size.
FIRST_VOXELS, _FIRST_UPDATES = 2**23, 8e9
#: A lone slice is projected without vectors, at so many times the cost for each voxel.
_FLAT_COST = 8
#: A first volume that only has to show where the object is has about so many columns.
_LOCATING_COLUMNS = 128
#: With so many views in a turn for each column, half of them leave no streaks.
_PLENTY_OF_VIEWS = 2.0
#: The first volume fades out over this share of the field's radius.
_FADE = 0.04
#: The object is where the first volume is above this share of its high values.
_OBJECT_LEVEL = 0.2
_LEAST_VIEWS = 16
#: So many arrays of the first volume's size, and of the sample's, are held at once.
_FIRST_COPIES, _SAMPLE_COPIES = 4, 10
#: The weight of total variation on the first volume, in units of its grain.
_FIRST_WEIGHT = 1.5


class Split(NamedTuple):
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
    """The sample has the plan's voxel size, and else depends only on the scan."""

    def __init__(self, source: SlabSource, voxels: int = SAMPLE_VOXELS) -> None:
        """The source's rotation axis must be z."""
        self.source = source
        self.voxels = voxels
        self.scan = source.request.scan
        self.geometry = self.scan.geometry
        self.upright = upright(self.scan)
        self.orbit = self.upright.geometry.orbit
        self.field = default_grid(self.geometry)
        if len(self.geometry) < _LEAST_VIEWS:
            raise ArcbeamError(
                f"Telling noise from the object takes at least {_LEAST_VIEWS} views, and there "
                f"are {len(self.geometry)}. Use 'sart' with its option tv."
            )

    def split(self, progress: Progress) -> Split:
        """Reconstruct the sample and its noise. The result does not depend on the memory limit."""
        band = self._band(object_height(self.upright))
        binning, is_needed = self._binning(band)
        first, on = self._first_volume(band, binning, subrange(progress, 0, 0.3, MEASURING))
        grid = self._strip(band, first, on)
        image = _values(self._part(self.scan, grid), subrange(progress, 0.3, 0.6, MEASURING))
        halves = self._halves((first, on, binning) if is_needed else None)
        noise = _values(self._part(halves, grid), subrange(progress, 0.6, 1, MEASURING))
        seen = np.broadcast_to(self._seen(grid), grid.shape)
        coarse = _nearest(first, on, grid)
        solid = seen & (coarse > _OBJECT_LEVEL * np.quantile(coarse[seen], 0.99))
        return Split(image, noise, grid, seen, solid if solid.any() else seen)

    def peak_bytes(self) -> int:
        """With what is then tuned or trained on the split."""
        band = self._band(np.inf)  # the highest crosses most slices
        first = min(math.prod(self.field[self._crossed(band)].shape), FIRST_VOXELS)
        sample = min(math.prod(band.shape), max(self.voxels, _LEAST_SLICES**2 * band.shape[2]))
        parts = (
            self._first_part(band, self._binning(band)[0]),
            self._part(self._halves(None), band[:, : self._strip_rows(band)]),
        )
        reconstructing = max(part.slab_bytes(part.request.grid.shape[0]) for part in parts)
        while_sampling = 4 * (2 * first + sample) + reconstructing
        return max(4 * (_FIRST_COPIES * first + _SAMPLE_COPIES * sample), while_sampling)

    def _part(self, scan: Scan, grid: Grid) -> SlabSource:
        request = self.source.request.for_part(scan, grid)
        return self.source.remade(replace(request, memory=_NOMINAL_MEMORY, needed_radius=np.inf))

    def _halves(self, smooth: tuple[Block, Grid, int] | None) -> Scan:
        return Scan(_Alternating(self.scan.stack, self.geometry, smooth), self.geometry)

    def _seen(self, grid: Grid) -> np.ndarray:
        inside = in_field(self.geometry, grid, 1 - _FADE)
        return inside if inside.any() else np.ones_like(inside)

    def _band(self, height: float | None) -> Grid:
        """Whole slices, as near to that height as the field allows. None is its middle."""
        field, spacing = self.field, np.array(self.source.request.grid.spacing)
        extent = (np.array(field.shape) - 1) * field.spacing
        shape = (extent / spacing + 1e-6).astype(int) + 1
        fitting = max(self.voxels // (shape[1] * shape[2]), _LEAST_SLICES)
        shape[0] = min(fitting, math.ceil(_MOST_HEIGHT * shape[0]))
        z, room = field.center[0], (extent[0] - (shape[0] - 1) * spacing[0]) / 2
        z = z if height is None else float(np.clip(height, z - room, z + room))
        return Grid(tuple(shape), tuple(spacing), (z, *field.center[1:]))

    def _crossed(self, band: Grid) -> slice:
        """The field's slices that rays through the band cross."""
        geometry, z = self.upright.geometry, self.field.z
        if not geometry.orbit.planar or len(z) == 1:
            reach = np.ptp(geometry.detector.w) / geometry.magnification
            low, high = band.z[[0, -1]] + reach * np.array([-1, 1])
        else:
            near = field_radius(geometry) / geometry.radius
            spread = np.array([[(1 - near) / (1 + near)], [(1 + near) / (1 - near)]])
            ends = geometry.heights[0] + spread * (band.z[[0, -1]] - geometry.heights[0])
            low, high = ends.min(), ends.max()
        start, stop = np.searchsorted(z, (low, high))
        return slice(max(int(start) - 3, 0), int(stop) + 3)

    def _binning(self, band: Grid) -> tuple[int, bool]:
        """For the first volume, and whether one that coarse still takes any streaks out."""
        slices, height, width = self.field[self._crossed(band)].shape
        per_turn = 2 * np.pi / self.orbit.step
        updates = _FIRST_UPDATES * self.voxels / SAMPLE_VOXELS / (_FLAT_COST if slices == 1 else 1)
        most = min(FIRST_VOXELS, updates / min(len(self.geometry), 2 * per_turn))
        factor = 1
        while max(slices / factor, min(slices, _LEAST_SLICES)) * height * width > most * factor**2:
            factor += 1
        if per_turn < _PLENTY_OF_VIEWS * width / factor or factor == 1:
            return factor, True
        return max(factor, width // _LOCATING_COLUMNS), False

    def _first_part(self, band: Grid, factor: int) -> SlabSource:
        # A helix may need every row, and binning drops those that are left over.
        rows = self.geometry.shape[1] if self.orbit.planar else 0
        down = max(min(factor, rows // _LEAST_SLICES), 1)
        grid = self.field[self._crossed(band)][::factor, ::factor, ::factor]
        return self._part(downsample(self.scan, (down, factor), np.arange(len(self.scan))), grid)

    def _first_volume(self, band: Grid, factor: int, progress: Progress) -> tuple[Block, Grid]:
        """With its edges, but with neither noise nor streaks."""
        part = self._first_part(band, factor)
        grid = part.request.grid
        values = _values(part, progress)
        seen = self._seen(grid)
        # Most differences between neighbours are grain, whose median is 0.95 of its deviation.
        grain = float(np.median(np.abs(np.diff(values, axis=2))[:, seen[:, 1:]]))
        scales = axis_scales(grid.spacing, grid.shape[0] == 1)
        values = filtered(values, Variation(_FIRST_WEIGHT * grain, scales), CPU_COUNT)
        inward = 1 - np.hypot(grid.y[:, None], grid.x) / field_radius(self.geometry)
        values *= np.clip(inward / _FADE, 0, 1).astype(np.float32)
        return values, grid

    def _strip_rows(self, band: Grid) -> int:
        slices, height, width = band.shape
        return min(max(self.voxels // (slices * width), _LEAST_SLICES), height)

    def _strip(self, band: Grid, first: Block, on: Grid) -> Grid:
        """As many rows of the band as fit, where it holds most."""
        rows = self._strip_rows(band)
        held = np.interp(band.y, on.y, first.clip(0).sum(axis=(0, 2)))
        top = int(np.argmax(np.convolve(held, np.ones(rows), "valid")))
        return band[:, top : top + rows]


def _values(part: SlabSource, progress: Progress) -> Block:
    """From the measured views alone, as only those have noise."""
    return part.slab(0, part.request.grid.shape[0], Share(threads=_THREADS), None, progress)


def _nearest(values: Block, old: Grid, new: Grid) -> Block:
    picks = (
        np.rint((getattr(new, name) - first) / step).clip(0, size - 1).astype(int)
        for name, first, step, size in zip("zyx", old.origin, old.spacing, old.shape, strict=True)
    )
    return values[np.ix_(*picks)]


class _Alternating(Derived):
    """What a smooth volume leaves of the data, with every second view along the orbit negated."""

    token_name = "_Alternating"
    copies = 4

    def __init__(
        self, source: Stack, geometry: Geometry, smooth: tuple[Block, Grid, int] | None
    ) -> None:
        super().__init__(source, geometry, smooth)
        self.geometry, self.smooth = geometry, smooth
        self.signs = geometry.orbit.in_scan_order((-1.0) ** np.arange(len(geometry)))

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
            model = projected_coarsely(self._bordered, grid, self.geometry, views, rows, binning)
            values = values - model
        return values * self.signs[views, None, None].astype(np.float32)
