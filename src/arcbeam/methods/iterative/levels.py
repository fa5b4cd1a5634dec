"""A coarse solution, from the coarsest binning up. Shading is smooth, so it is found first."""

from collections.abc import Sequence

import numpy as np

from arcbeam.geometry.acquisition import Geometry
from arcbeam.geometry.facing import is_sloping
from arcbeam.geometry.grid import Grid
from arcbeam.methods.iterative.solver import Solver
from arcbeam.methods.iterative.support import enclosing, support_radius
from arcbeam.preprocessing.downsample import binning_by, downsample
from arcbeam.runtime.progress import Progress, subrange
from arcbeam.scans.scan import Scan

#: Detector columns and passes. One slice is cheap enough for the last level too.
_LEVELS = ((48, 40), (96, 10), (192, 40))
#: The model reaches past the field of view, for objects that overhang it.
_MARGIN = 1.1

Levels = Sequence[tuple[int, int]]


def levels_for(geometry: Geometry) -> Levels:
    return _LEVELS if geometry.shape[1] == 1 else _LEVELS[:-1]


def level_factor(width: int, columns: int) -> int:
    """Return the binning factor for a level. It rounds up early, as the cost rises steeply."""
    return max(1, int(np.ceil(width / columns - 0.25)))


def coarsened(scan: Scan, columns: int) -> Scan:
    """Binned to about so many columns, with no more views than those can resolve."""
    orbit = scan.geometry.orbit
    binning = binning_by(scan.geometry, level_factor(scan.geometry.shape[2], columns))
    wanted = np.linspace(orbit.start, orbit.stop, int(columns * orbit.span / np.pi) + 2)
    nearest = np.unique(np.searchsorted(orbit.high, wanted).clip(0, len(scan) - 1))
    return downsample(scan, binning, orbit.views[nearest])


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
