"""One slice at about full resolution, for what is too fine for the misfit.

Rings, streaks and the arcs of a wrong axis all add edges to a slice, so the right settings give the
least rough one. That does not hold for the axis of a full turn, whose error only blurs.
"""

import numpy as np

from arcbeam.estimation.comparing import PARTS, Score
from arcbeam.geometry import Detector, Geometry
from arcbeam.geometry.coverage import axis_columns, default_grid, in_field
from arcbeam.geometry.paths import as_image_shifts
from arcbeam.preprocessing.resampling import bin_pixels
from arcbeam.scans.scan import Scan
from arcbeam.volumes.execution import computed
from arcbeam.volumes.graph import make_plan, volume_of

#: A correction must make a slice smoother by this share.
LEAST_SMOOTHING = 0.02
#: A slice is judged within this share of the field, as its rim is bright if rows are cut off.
_INSIDE = 0.93
#: The parts of a score take turns in squares of so many voxels.
_SQUARE = 8


def sinogram_of(scan: Scan, row: int) -> Scan:
    """One row in memory, as if it lay in the plane of a circle."""
    geometry, detector = as_image_shifts(scan.geometry), scan.geometry.detector
    column = float(axis_columns(geometry.still)[row])
    shifts = None if geometry.center_shifts is None else geometry.center_shifts * (0, 1)
    line = Detector((1, detector.shape[1]), detector.pitch, (0, column), curved=detector.curved)
    distances = geometry.source_to_axis, geometry.source_to_detector
    flat = Geometry(*distances, line, geometry.angles_deg, center_shifts=shifts)
    values = scan.stack.read_all(slice(row, row + 1))
    return Scan(np.nan_to_num(values, posinf=0, neginf=0), flat)


def roughness(sinogram: Scan, most_columns: int, on: Geometry | None = None) -> Score:
    """The mean size of the smoothed slice's gradient, on the voxels of its own geometry or `on`."""
    from scipy import ndimage

    factor = -(-sinogram.geometry.shape[2] // most_columns)
    scan, field = bin_pixels(sinogram, (1, factor)), on or sinogram.geometry
    grid = default_grid(field)[:, ::factor, ::factor]
    plan = make_plan(scan, "fdk", grid, None, {})
    plan.take_as_screened()
    image = ndimage.gaussian_filter(computed(volume_of(plan))[0], 1)
    slopes, inside = np.hypot(*np.gradient(image)), in_field(field, grid, _INSIDE)
    side = round(PARTS**0.5)
    y, x = (np.arange(size) // min(_SQUARE, max(size // side, 1)) % side for size in image.shape)
    parts = (side * y[:, None] + x)[inside]
    return Score(np.bincount(parts, slopes[inside], PARTS) * PARTS / max(len(parts), 1))
