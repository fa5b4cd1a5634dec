"""Trial slices at about full resolution, for faults too fine for the reprojection error.

Rings, streaks and the arcs of a wrong center of rotation all add edges to a slice, so the right
settings give the smoothest one. That does not hold for the center of a full turn, where an error
only blurs.
"""

import math

import numpy as np
from dask.system import CPU_COUNT

from arcbeam.estimation.scores import PARTS, Score
from arcbeam.geometry import Detector, Geometry, Grid
from arcbeam.geometry.coverage import axis_columns, default_grid, in_field
from arcbeam.geometry.motion import as_image_shifts
from arcbeam.methods.base.source import Share
from arcbeam.preprocessing.resampling import bin_pixels
from arcbeam.runtime.memory import require_memory
from arcbeam.runtime.progress import checkpoint
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block
from arcbeam.volumes.planning import make_plan

#: A correction must make a slice smoother by this fraction.
MIN_SMOOTHING = 0.02
#: A slice is scored within this fraction of the field of view, because truncation makes its rim
#: bright.
_INSIDE = 0.93
#: The parts of a score alternate in squares with this number of voxels a side.
_SQUARE = 8
#: An estimate's volume is made in slabs of this number of slices, whatever the memory limit.
_SLAB = 64


def reconstruct_now(scan: Scan, grid: Grid, work: str, held_bytes: int = 0) -> Block:
    """Reconstruct a small volume by FDK for an estimate, without checking the data.

    `work` names the estimate if it is refused, and `held_bytes` is the memory that it holds.
    """
    plan = make_plan(scan, "fdk", grid, screen=False)
    slices = grid.shape[0]
    needed = 4 * math.prod(grid.shape) + plan.table_bytes() + plan.slab_bytes(min(_SLAB, slices))
    require_memory(held_bytes + needed, work)
    volume = np.empty(grid.shape, np.float32)
    for start in range(0, slices, _SLAB):
        checkpoint()
        stop = min(start + _SLAB, slices)
        volume[start:stop] = plan.slab(start, stop, Share(threads=CPU_COUNT))
    return volume


def sinogram_of(scan: Scan, row: int) -> Scan:
    """Read one row into memory, as a fan-beam scan in the plane of the source."""
    geometry = as_image_shifts(scan.geometry)
    detector = scan.geometry.detector
    column = float(axis_columns(geometry.without_motion)[row])
    shifts = None if geometry.center_shifts is None else geometry.center_shifts * (0, 1)
    line = Detector((1, detector.shape[1]), detector.pitch, (0, column), curved=detector.curved)
    distances = geometry.source_to_axis, geometry.source_to_detector
    flat = Geometry(*distances, line, geometry.angles_deg, center_shifts=shifts)
    values = scan.stack.read_all(slice(row, row + 1))
    return Scan(np.nan_to_num(values, posinf=0, neginf=0), flat)


def roughness(sinogram: Scan, most_columns: int, on: Geometry | None = None) -> Score:
    """Return the mean gradient magnitude of the smoothed slice.

    The voxels are those of the sinogram's own geometry, or of the geometry `on`.
    """
    from scipy import ndimage

    factor = -(-sinogram.geometry.shape[2] // most_columns)
    scan = bin_pixels(sinogram, (1, factor))
    field = on or sinogram.geometry
    grid = default_grid(field)[:, ::factor, ::factor]
    image = ndimage.gaussian_filter(reconstruct_now(scan, grid, "Making a trial slice")[0], 1)
    slopes = np.hypot(*np.gradient(image))
    inside = in_field(field, grid, _INSIDE)
    side = round(PARTS**0.5)
    y, x = (np.arange(size) // min(_SQUARE, max(size // side, 1)) % side for size in image.shape)
    parts = (side * y[:, None] + x)[inside]
    return Score(np.bincount(parts, slopes[inside], PARTS) * PARTS / max(len(parts), 1))
