"""How much of the data no volume explains: reconstruct, project, and compare.

With the right settings, some volume that is nowhere negative projects to the data.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from arcbeam.corrections.resampling import crop
from arcbeam.errors import ArcbeamError
from arcbeam.fitting.comparing import Score
from arcbeam.fitting.shrinking import shrunk
from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.coverage import default_grid, is_half_fan, narrow_side
from arcbeam.geometry.facing import axis_tilt, is_near_orbit
from arcbeam.methods.iterative.levels import domain_of
from arcbeam.methods.iterative.posed_solver import PosedSolver
from arcbeam.methods.iterative.solver import Solver
from arcbeam.methods.iterative.support import enclosing_corners, support_radius
from arcbeam.projecting.projector import Projector
from arcbeam.runtime.interrupt import checkpoint
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block
from arcbeam.scans.upright import upright

_PASSES = 12
#: The volume reaches so many times the field's radius; farther if the object overhangs the field.
_MARGIN, _WIDE_MARGIN = 1.1, 1.6
#: It overhangs if the rows' ends have this share of the deepest shadow in some views.
_OVERHANG = 0.05
#: The data are blurred by so many pixels, as voxels cannot follow anything finer.
_BLUR = 1.1
#: What is the same in every view counts by this much. Most of it is easy to explain, and a
#: detector's flaws are in it; but it is all that an object shows which is round about the axis.
_STEADY_WEIGHT = 0.15


def misfit(scan: Scan) -> float:
    """The share of the data that no volume explains, where 0 is a perfect fit.

    The scan is binned to about 64 columns, solved for a volume that is nowhere negative, and
    projected again. The difference is set against the data, counting chiefly what changes from
    view to view. Noise and detail too fine for those voxels are part of it, so compare settings on
    one scan, and not one scan with another. It takes a few seconds.

    Parameters
    ----------
    scan
        Line integrals, in any geometry.

    Returns
    -------
    float
        A ratio of root mean squares.

    Examples
    --------
    >>> scan = ab.load("sample_data/cone-counts")
    >>> ab.misfit(ab.corrections.reverse_direction(scan)) > 2 * ab.misfit(scan)
    True
    """
    if not isinstance(scan, Scan):
        raise ArcbeamError("Give an arcbeam.Scan: Scan(projections, geometry), or load(path).")
    scan.geometry.require_known()
    return explain(shrunk(scan.afresh())).score.value


@dataclass(frozen=True)
class Explanation:
    """A small scan's values, and the projections of the volume that comes nearest to them."""

    geometry: Geometry
    data: Block
    model: Block

    @cached_property
    def residual(self) -> Block:
        return self.data - self.model

    @cached_property
    def energy(self) -> float:
        """The data's mean square, as the misfit weighs it. A constant does not count."""
        return float(np.mean(weighted(self.data - self.data.mean()) ** 2, dtype=float))

    @cached_property
    def score(self) -> Score:
        """Its parts are runs of views."""
        squares = np.mean(weighted(self.residual) ** 2, axis=(1, 2), dtype=float)
        return Score.of_squares(squares[self.geometry.orbit.views] / (self.energy or np.inf))


def softened(small: Scan) -> Scan:
    """Blurred, and without the outer pixels, where the blur would lack what lies beyond."""
    from scipy import ndimage

    values = ndimage.gaussian_filter(small.stack.read_all(), (0, _BLUR, _BLUR), mode="nearest")
    rim = round(_BLUR)
    kept = ((rim, size - rim) if size > 6 * rim else None for size in values.shape[1:])
    return crop(Scan(values, small.geometry), *kept)


def weighted(images: Block) -> Block:
    return images - np.float32(1 - _STEADY_WEIGHT) * images.mean(axis=0)


def explain(small: Scan) -> Explanation:
    return solved(softened(small))


def solved(small: Scan) -> Explanation:
    given, data = small.geometry, small.stack.read_all()
    solver = _solver_for(small, _WIDE_MARGIN if overhangs(data, given) else _MARGIN)
    for _ in solver.run(_PASSES, nonnegative=True, tv=1.0):
        checkpoint()
    # Onto the detector as it is, so that rival geometries are held against the same numbers.
    projector = Projector(given, solver.grid, slice(0, given.shape[1]))
    return Explanation(given, data, projector(solver.volume, np.arange(len(given))))


def _solver_for(small: Scan, margin: float) -> Solver:
    """Its volume holds every ray, those to a tilted detector's corners too."""
    given, level = small.geometry, upright(small)
    if not is_near_orbit(given) or axis_tilt(given):
        field = default_grid(given)
        shape = np.ceil(np.multiply(field.shape, margin)).astype(int)
        grid = Grid(tuple(shape), field.spacing, field.center)
        return PosedSolver(small.stack.read_all(), given, grid)
    grid = domain_of(level.geometry, margin)
    if level.geometry is given or given.shape[1] == 1 or given.detector.curved:
        return Solver(level.stack.read_all(), level.geometry, grid)
    grid = enclosing_corners(grid, given, support_radius(level.geometry, margin))
    return PosedSolver(small.stack.read_all(), given, grid)


def overhangs(data: Block, geometry: Geometry) -> bool:
    ends = data[:, :, [0, -1]].mean(axis=1)
    ends = ends[:, 1 - narrow_side(geometry)] if is_half_fan(geometry) else ends
    return bool(np.quantile(ends, 0.98) > _OVERHANG * data.mean(axis=1).max())
