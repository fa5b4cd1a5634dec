"""A multiresolution solve, from the coarsest binning up.

Shading is smooth, so the coarse levels find it quickly.
"""

from collections.abc import Sequence

import numpy as np

from arcbeam.geometry.acquisition import Geometry
from arcbeam.geometry.grid import Grid
from arcbeam.geometry.virtual_detector import is_sloping
from arcbeam.methods.iterative.solver import Solver
from arcbeam.methods.iterative.support import enclosing, support_radius
from arcbeam.preprocessing.downsample import binning_by, downsample
from arcbeam.runtime.progress import Progress, subrange
from arcbeam.scans.scan import Scan

#: The detector columns and the passes of each level. Only a single slice gets the last level.
_LEVELS = ((48, 40), (96, 10), (192, 40))
#: The grid reaches this many times as far as the field of view, for objects that are truncated.
_MARGIN = 1.1

Levels = Sequence[tuple[int, int]]


def levels_for(geometry: Geometry) -> Levels:
    return _LEVELS if geometry.shape[1] == 1 else _LEVELS[:-1]


def level_factor(width: int, columns: int) -> int:
    """Return the binning factor for a level. It rounds up early, as the cost rises steeply."""
    return max(1, int(np.ceil(width / columns - 0.25)))


def coarsened(scan: Scan, columns: int) -> Scan:
    """Return the scan binned to about this many columns, with only the views that they resolve."""
    orbit = scan.geometry.orbit
    binning = binning_by(scan.geometry, level_factor(scan.geometry.shape[2], columns))
    wanted = np.linspace(orbit.start, orbit.stop, int(columns * orbit.span / np.pi) + 2)
    nearest = np.unique(np.searchsorted(orbit.high, wanted).clip(0, len(scan) - 1))
    return downsample(scan, binning, orbit.views[nearest])


def domain_of(geometry: Geometry, margin: float = _MARGIN) -> Grid:
    """Return a grid at the detector's resolution that holds everything that the rays cross."""
    dz, dx = (pitch / geometry.magnification for pitch in geometry.detector.pitch)
    height = geometry.heights[0] + (geometry.detector.w[0] if is_sloping(geometry) else 0)
    seed = Grid((1, 1, 1), (dz, dx, dx), (height, 0, 0))
    return enclosing(seed, geometry, support_radius(geometry, margin))[0]


def solve_levels(finest: Scan, levels: Levels, nonnegative: bool, progress: Progress) -> Solver:
    """Return the solver of the last level. `finest` is that level's scan, in memory."""
    solver = None
    for level, (columns, passes) in enumerate(levels):
        scan = finest if level == len(levels) - 1 else coarsened(finest, columns)
        coarser = solver
        solver = Solver(scan.stack.read_all(), scan.geometry, domain_of(scan.geometry))
        if coarser is not None:
            solver.start_from(coarser)
        step = subrange(progress, level / len(levels), (level + 1) / len(levels))
        solver.iterate(passes, nonnegative, 1.0, step)
    assert solver is not None
    return solver
