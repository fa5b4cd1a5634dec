"""A scan that is small enough to reconstruct several times, for metal and the object's extent."""

import math
from dataclasses import replace

import numpy as np
from dask.system import CPU_COUNT

from arcbeam.estimation.trial_slices import reconstruct_now
from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.coverage import default_grid, field_radius, in_field
from arcbeam.geometry.virtual_detector import axis_tilt, is_near_orbit
from arcbeam.preprocessing.downsample import binning_by, downsample, read_downsampled, spread_views
from arcbeam.runtime.memory import cache_budget, pixel_cache, require_memory
from arcbeam.runtime.progress import Progress
from arcbeam.runtime.threads import in_threads
from arcbeam.scans.arrays import PrivateArray
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Views

#: The scan is binned until its volume has at most this number of voxels.
_VOXELS = 2**23
#: Its views must also have at most this number of pixels in all.
_PIXELS = 2**25
#: It keeps this number of views in a turn for each column, or twice that if there is room.
_VIEWS_PER_COLUMN = 2
#: The volume ends at this fraction of the field of view, because truncation makes its rim bright.
_INSIDE = 0.97
_READERS = min(CPU_COUNT, 4)


def coarse_scan(scan: Scan, progress: Progress) -> Scan:
    """Return the scan in memory, downsampled to `_VOXELS` and `_PIXELS`."""
    geometry = scan.geometry
    _, rows, columns = scan.geometry.shape
    voxels = math.prod(default_grid(geometry).shape)
    turns = max(geometry.orbit.span / 2 / np.pi, 1)
    for factor in range(1, columns):
        down, _ = binning_by(geometry, factor)
        views = spread_views(geometry, round(2 * _VIEWS_PER_COLUMN * turns * columns / factor))
        if len(views) * rows * columns > _PIXELS * down * factor:
            views = spread_views(geometry, round(_VIEWS_PER_COLUMN * turns * columns / factor))
        fits = len(views) * rows * columns <= _PIXELS * down * factor
        if fits and voxels <= _VOXELS * down * factor**2:
            break
    binning = (down, factor)
    key = ("coarse scan", scan.stack.name, geometry, binning, len(views))
    values = pixel_cache.get(key)
    if values is None:
        values = read_downsampled(scan, binning, views, progress).projections
        pixel_cache.put(key, values, cache_budget())
    return Scan(PrivateArray(values), downsample(scan, binning, views).geometry)


class CoarseReconstructor:
    """Reconstructs a coarse scan into a volume that holds all its rays.

    The outer rays of a cone beam leave the slices that all views see. So the detector's end rows
    are repeated, or on a helix the volume's end slices.

    `work` names the estimate if it exceeds the memory limit, and `volumes` is the number of arrays
    of the volume's size that it holds.
    """

    def __init__(self, geometry: Geometry, work: str, volumes: float) -> None:
        field = default_grid(geometry)
        rows = geometry.shape[1]
        self.geometry = geometry
        self.added_rows = 0
        self.repeated_slices = 0
        self.is_upright = is_near_orbit(geometry) and not axis_tilt(geometry)
        extra_slices = 0
        if self.is_upright and rows > 1 and not geometry.orbit.planar:
            extra_slices = self.repeated_slices = rows
        elif self.is_upright and rows > 1:
            near = field_radius(geometry) / geometry.radius
            farthest = max(abs(geometry.detector.center[0] - end) for end in (0, rows - 1))
            extra_slices = math.ceil(near * farthest) + 1
            self.added_rows = min(
                math.ceil((farthest + extra_slices) / (1 - near) - farthest) + 1, rows
            )
        shape = (field.shape[0] + 2 * extra_slices, *field.shape[1:])
        self.grid = Grid(shape, field.spacing, field.center)
        self.inside = in_field(geometry, field, _INSIDE if self.is_upright else np.inf)
        self.work = work
        bordered_voxels = math.prod(size + 2 for size in shape)
        views, _, columns = geometry.shape
        projections = views * (2 * rows + 2 * self.added_rows) * columns
        self.held_bytes = math.ceil(4 * (projections + volumes * bordered_voxels))
        require_memory(self.held_bytes, work)

    def volume(self, scan: Scan) -> Block:
        """Reconstruct projections that have this geometry, onto `grid`."""
        geometry = self.geometry
        detector = self.geometry.detector
        added_rows = self.added_rows
        views, rows, columns = geometry.shape
        values = np.empty((views, rows + 2 * added_rows, columns), np.float32)

        def read(batch: Views) -> None:
            block = scan.stack.read(batch, slice(0, rows))
            values[batch] = np.pad(block, ((0, 0), (added_rows, added_rows), (0, 0)), "edge")

        require_memory(self.held_bytes + _READERS * scan.stack.pass_bytes(rows), self.work)
        list(in_threads(read, scan.stack.batches(), _READERS))
        if added_rows:
            center = (detector.center[0] + added_rows, detector.center[1])
            taller = replace(detector, shape=values.shape[1:], center=center)
            geometry = replace(geometry, detector=taller)
        grid = self.grid[self.repeated_slices : len(self.grid.z) - self.repeated_slices]
        padded = Scan(PrivateArray(values), geometry)
        volume = reconstruct_now(padded, grid, self.work, self.held_bytes)
        volume *= self.inside
        return np.pad(volume, ((self.repeated_slices,) * 2, (0, 0), (0, 0)), "edge")
