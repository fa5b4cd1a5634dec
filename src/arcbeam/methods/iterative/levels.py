"""A coarse solution, from the coarsest binning up. Shading is smooth, so it is found first."""

from collections.abc import Sequence

import numpy as np

from arcbeam.geometry.acquisition import Geometry
from arcbeam.geometry.facing import is_sloping
from arcbeam.geometry.grid import Grid
from arcbeam.methods.iterative.solver import Solver
from arcbeam.methods.iterative.support import enclosing, support_radius
from arcbeam.preprocessing.resampling import bin_pixels
from arcbeam.runtime.progress import Progress, subrange
from arcbeam.scans.scan import Scan, some_views

#: Detector columns and passes. One slice is cheap enough for the last level too.
_LEVELS = ((48, 40), (96, 10), (192, 40))
#: The model reaches past the field of view, for objects that overhang it.
_MARGIN = 1.1
#: Binning leaves at least so many rows, for the model to vary along z.
_LEAST_ROWS = 8

Levels = Sequence[tuple[int, int]]


def levels_for(geometry: Geometry) -> Levels:
    return _LEVELS if geometry.shape[1] == 1 else _LEVELS[:-1]


def binning_for(width: int, columns: int) -> int:
    return max(1, int(np.ceil(width / columns - 0.25)))


def coarsened(scan: Scan, columns: int) -> Scan:
    """Binned to about so many columns, with no more views than those can resolve."""
    orbit, (_, rows, width) = scan.geometry.orbit, scan.geometry.shape
    across = binning_for(width, columns)
    wanted = np.linspace(orbit.start, orbit.stop, int(columns * orbit.span / np.pi) + 2)
    nearest = np.unique(np.searchsorted(orbit.high, wanted).clip(0, len(scan) - 1))
    down = max(1, min(across, rows // _LEAST_ROWS))
    return bin_pixels(some_views(scan, orbit.views[nearest]), (down, across))


def domain_of(geometry: Geometry, margin: float = _MARGIN) -> Grid:
    """Voxels of the detector's pitch, for all that the rays cross."""
    dz, dx = (pitch / geometry.magnification for pitch in geometry.detector.pitch)
    height = geometry.heights[0] + (geometry.detector.w[0] if is_sloping(geometry) else 0)
    seed = Grid((1, 1, 1), (dz, dx, dx), (height, 0, 0))
    return enclosing(seed, geometry, support_radius(geometry, margin))[0]


def solve_levels(finest: Scan, levels: Levels, nonnegative: bool, progress: Progress) -> Solver:
    """`finest` is in memory, and coarsened for the last level."""
    solver = None
    for level, (columns, passes) in enumerate(levels):
        scan = finest if level == len(levels) - 1 else coarsened(finest, columns)
        rougher = solver
        solver = Solver(scan.stack.read_all(), scan.geometry, domain_of(scan.geometry))
        if rougher is not None:
            solver.start_from(rougher)
        step = subrange(progress, level / len(levels), (level + 1) / len(levels))
        solver.iterate(passes, nonnegative, 1.0, step)
    assert solver is not None
    return solver
