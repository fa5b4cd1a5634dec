"""A volume too large to solve whole: overlapping slabs, within a coarse solve of all of it."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from arcbeam.geometry import Grid
from arcbeam.kernels.projection import bordered, interior
from arcbeam.methods.iterative.levels import coarsened, solve_levels
from arcbeam.methods.iterative.problem import Problem, rays_through
from arcbeam.methods.iterative.resampling import resample_into
from arcbeam.methods.iterative.solver import ENOUGH_TV, Solver, typical_value
from arcbeam.preprocessing.downsample import downsample
from arcbeam.projection.projector import Projector
from arcbeam.runtime.progress import Progress, subrange
from arcbeam.runtime.threads import in_threads
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Stack, Views

#: The coarse solve has at most so many voxels, so that it is soon there.
_COARSE_VOXELS = 2**24
#: It is worth making beside the levels if its voxels are so many times as fine as theirs.
_FINER = 1.3
#: Total variation, and the coarse voxels' blur, reach so many slices into a slab.
_OVERLAP = 6
#: The overlap also holds a share of how far a ray climbs on its way through the object: the first
#: of these that leaves the slabs thick enough. With less than the second, seams may show.
CLIMBS = (0.5, 0.25, 0.1, 0.0)
#: No slab is thinner than this, as it would be mostly overlap.
_THINNEST = 4
#: Slabs are thick enough if together they have at most so many times the whole's voxels.
_MOST_WORK = 1.6


class Coarse(NamedTuple):
    """What all slabs share."""

    best: tuple[Block, Grid]
    #: What a whole solve would start from. Few views leave much of it as it is.
    start: tuple[Block, Grid]
    across: Grid  #: that of the coarse problem
    tv: float
    typical: float  #: see `typical_value`
    stalls_at: int | None


def coarse_problem(whole: Problem, memory: float) -> Problem | None:
    """The finest that is quick and fits."""
    geometry, domain = whole.scan.geometry, whole.domain
    pixels = np.array(geometry.detector.pitch) / geometry.magnification
    for by in range(2, min(domain.shape[1:]) // 4):
        grid = Grid(
            tuple(-(-n // by) for n in domain.shape),
            tuple(by * s for s in domain.spacing),
            domain.center,
        )
        most = np.maximum(np.array(geometry.shape[1:]) // 4, 1)
        binning = np.clip((np.array(grid.spacing)[[0, 2]] / pixels + 0.05).astype(int), 1, most)
        down, across = binning.tolist()
        binned = downsample(whole.scan, (down, across), np.arange(len(geometry)))
        coarse = whole._replace(scan=binned, domain=grid)
        if math.prod(grid.shape) <= _COARSE_VOXELS and coarse.peak_bytes(ENOUGH_TV) <= memory:
            return coarse
    return None


def solve_coarse(
    whole: Problem,
    problem: Problem,
    given: Stack,
    passes: int,
    nonnegative: bool,
    tv: float,
    progress: Progress,
) -> Coarse:
    """`problem` is from `coarse_problem`."""
    projections, geometry, start = problem.read(given), problem.scan.geometry, None
    typical = typical_value(projections, geometry)
    if problem.levels:
        small = coarsened(whole.scan, problem.levels[-1][0])
        small = Scan(small.stack.read_all(), small.geometry)
        start = _result(
            solve_levels(small, problem.levels, nonnegative, subrange(progress, 0, 0.5))
        )
        if start[1].spacing[2] < _FINER * problem.domain.spacing[2]:
            return Coarse(start, start, problem.domain, tv, typical, None)
    solver = problem.solver(projections)
    del projections
    if start is not None:
        resample_into(interior(solver.volume), solver.grid, *start)
    solver.iterate(passes, nonnegative, ENOUGH_TV, subrange(progress, 0.5, 1))
    best = _result(solver)
    return Coarse(best, start or best, problem.domain, tv, typical, None)


def _result(solver: Solver) -> tuple[Block, Grid]:
    return np.ascontiguousarray(interior(solver.volume)), solver.grid


def slab_problem(whole: Problem, start: int, stop: int, climb: float) -> Problem:
    """For these of the wanted slices. `climb` is one of `CLIMBS`."""
    domain, geometry, first = whole.domain, whole.scan.geometry, whole.inside[0].start
    start, stop, overlap = first + start, first + stop, _OVERLAP
    if not (geometry.is_parallel or whole.is_posed):
        above = np.abs(domain.z[[start, stop - 1], None] - geometry.heights).min(axis=1).max()
        steepest = np.abs(geometry.detector.w).max() / geometry.distance
        slope = min(above / geometry.radius, steepest) if geometry.orbit.planar else steepest
        overlap += round(climb * slope * np.ptp(domain.x) / domain.spacing[0])
    low, high = max(start - overlap, 0), min(stop + overlap, domain.shape[0])
    own = domain.slab(low, high)
    inside = (slice(start - low, stop - low), *whole.inside[1:])
    return Problem(rays_through(whole.scan, own, whole.is_posed), own, inside, whole.is_posed)


class Cuts(NamedTuple):
    size: int  #: slices in a slab
    climb: float
    coarse: Problem
    peak_bytes: int
    problems: list[Problem]  #: of each slab


def cut_up(whole: Problem, tv: float, memory: int) -> Cuts | None:
    """Into as few slabs as fit."""
    coarse = coarse_problem(whole, memory)
    if coarse is None or whole.domain.shape[0] <= 2 * _THINNEST:
        return None
    for climb in CLIMBS:
        cuts = _thickest(whole, coarse, climb, tv, memory)
        solved = sum(one.domain.shape[0] for one in cuts.problems) if cuts else np.inf
        if solved <= _MOST_WORK * whole.domain.shape[0]:
            break
    return cuts


def _thickest(whole: Problem, coarse: Problem, climb: float, tv: float, memory: int) -> Cuts | None:
    slices, height, width = (part.stop - part.start for part in whole.inside)
    held = (coarse.domain, coarse.domain, _surroundings(whole, coarse.domain))
    shared = sum(4 * math.prod(n + 2 for n in grid.shape) for grid in held)

    def problem(start: int, size: int) -> Problem:
        return slab_problem(whole, start, min(start + size, slices), climb)

    for size in dict.fromkeys(-(-slices // count) for count in range(1, slices + 1)):
        if size < min(_THINNEST, slices):
            break
        starts, beside = range(0, slices, size), shared + 4 * size * height * width
        if all(problem(start, size).peak_bytes(tv) + beside <= memory for start in starts):
            each = [problem(start, size) for start in starts]
            peak = max(*(one.peak_bytes(tv) + beside for one in each), coarse.peak_bytes(ENOUGH_TV))
            return Cuts(size, climb, coarse, peak, each)
    return None


def _surroundings(whole: Problem, coarse: Grid) -> Grid:
    """Coarse across, but in the whole's own slices, so that it ends exactly where a slab begins.

    A softer edge would count twice for rays that run along it, and draw a seam at the axis.
    """
    own = whole.domain
    return Grid(
        (own.shape[0], *coarse.shape[1:]), (own.spacing[0], *coarse.spacing[1:]), own.center
    )


def slab_solver(whole: Problem, problem: Problem, coarse: Coarse, given: Stack) -> Solver:
    """It starts as a whole solve would, and fits what its surroundings leave of the data."""
    geometry, grid = problem.scan.geometry, _surroundings(whole, coarse.across)
    first = int(np.argmin(np.abs(grid.z - problem.domain.z[0])))
    own = slice(first, first + problem.domain.shape[0])
    projector, rest = Projector(geometry, grid, slice(0, geometry.shape[1])), bordered(grid.shape)
    # The volume is smooth, so no harm comes of a steep ray's skipping its thin slices.
    project = partial(projector if problem.is_posed else projector.upright, rest)
    resample_into(interior(rest), grid, *coarse.best)
    interior(rest)[own] = 0
    projections = problem.read(given)

    def subtract(views: Views) -> None:
        projections[views] -= project(views)

    list(in_threads(subtract, problem.scan.stack.batches()))
    solver = problem.solver(projections)
    # A ray's misfit is spread over all its length, as it is in the whole.
    interior(rest)[:] = 1
    interior(rest)[own] = 0
    solver.beyond, solver.typical, solver.stalls_at = project, coarse.typical, coarse.stalls_at
    resample_into(interior(solver.volume), problem.domain, *coarse.start)
    return solver
