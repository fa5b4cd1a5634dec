"""Fitting a volume to a downsampled scan with the iterative solver, and projecting it again."""

import math
from dataclasses import replace

import numpy as np

from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.coverage import default_grid, is_half_fan, narrow_side
from arcbeam.geometry.rays import maps_between
from arcbeam.geometry.sweep_stitching import stitching_of
from arcbeam.geometry.virtual_detector import axis_tilt, is_near_orbit
from arcbeam.methods.iterative.levels import domain_of
from arcbeam.methods.iterative.posed_solver import PosedSolver
from arcbeam.methods.iterative.solver import Solver, solver_bytes
from arcbeam.methods.iterative.support import enclosing, support_radius
from arcbeam.projection.projector import Projector
from arcbeam.runtime.memory import require_memory
from arcbeam.runtime.threads import in_threads
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Views
from arcbeam.scans.upright import upright

#: The volume reaches this number of times the radius of the field of view.
_MARGIN = 1.1
#: It reaches this far if the object is wider than the field of view.
_WIDE_MARGIN = 1.6
#: The projections are truncated if, in some views, the row ends have this fraction of the largest
#: line integral.
_TRUNCATED_FRACTION = 0.05
#: A corner that sticks out by less than this fraction of a pixel needs no padding.
_NEGLIGIBLE_PIXELS = 0.1
#: An upright pixel is used if the detector covers this fraction of it. Otherwise no ray would reach
#: the voxels behind the detector's outermost pixels.
_MIN_COVERAGE = 0.05
_VIEWS_PER_TASK = 32
#: Beside the solver's own arrays, a fit holds this number of arrays of the projections' size.
_PROJECTION_COPIES = 5


def exceeds_field_of_view(data: Block, geometry: Geometry) -> bool:
    """Return whether the object is wider than the field of view.

    On an offset detector, the field of view ends at the wide side.
    """
    if is_half_fan(geometry):
        return _covers_columns(data, [0 if narrow_side(geometry) else -1])
    return not is_untruncated(data)


def is_untruncated(data: Block) -> bool:
    """Return whether every projection holds the whole width of the object."""
    return not _covers_columns(data, [0, -1])


def _covers_columns(data: Block, columns: list[int]) -> bool:
    """Return whether the object covers these columns in some views."""
    ends = data[:, :, columns].mean(axis=1)
    return bool(np.quantile(ends, 0.98) > _TRUNCATED_FRACTION * data.mean(axis=1).max())


def solver_for(
    small: Scan, grid: Grid | None = None, usable: Block | None = None, held_bytes: int = 0
) -> Solver:
    """Return a solver for a downsampled scan, or refuse if that exceeds the memory limit.

    By default its volume holds every ray. `usable` is 1 at the pixels to fit, and else 0.
    `held_bytes` is the memory that the caller holds meanwhile.
    """
    given = small.geometry

    def require_room(geometry: Geometry, grid: Grid) -> None:
        projections = _PROJECTION_COPIES * 4 * math.prod(geometry.shape)
        needed = held_bytes + projections + solver_bytes(geometry, grid, tv=1.0)
        require_memory(needed, "Fitting a volume to the downsampled projections")

    require_room(given, Grid((1, 1, 1), 1))
    data = small.stack.read_all()
    margin = _WIDE_MARGIN if exceeds_field_of_view(data, given) else _MARGIN
    counts = np.broadcast_to(np.float32(1) if usable is None else usable, data.shape)
    if not is_near_orbit(given) or axis_tilt(given):
        field = default_grid(given)
        shape = np.ceil(np.multiply(field.shape, margin)).astype(int)
        grid = grid or Grid(tuple(shape), field.spacing, field.center)
        require_room(given, grid)
        return PosedSolver(data, given, grid, counts)
    stitching = stitching_of(given)
    if stitching is not None and not stitching.is_exact and not given.detector.curved:
        grid = grid or domain_of(stitching.upright, margin)
        require_room(given, grid)
        return PosedSolver(data, given, grid, counts)
    untilted = upright(small).geometry
    if untilted is given:
        grid = grid or domain_of(given, margin)
        require_room(given, grid)
        return Solver(data, given, grid, counts)
    padding = _padding_for_corners(given, untilted)
    wider = replace(
        given.detector,
        shape=tuple(given.detector.shape + 2 * padding),
        center=tuple(given.detector.center + padding),
    )
    geometry = replace(given, detector=wider)
    widths = [(0, 0), *((by, by) for by in padding)]
    require_room(geometry, Grid((1, 1, 1), 1))
    values, inside = (
        upright(Scan(padded, geometry))
        for padded in (np.pad(data, widths, "edge"), np.pad(counts, widths))
    )
    radius = support_radius(untilted, margin)
    grid = grid or enclosing(domain_of(untilted, margin), values.geometry, radius)[0]
    require_room(values.geometry, grid)
    measured = (inside.stack.read_all() > _MIN_COVERAGE).astype(np.float32)
    return Solver(values.stack.read_all(), values.geometry, grid, measured)


def _padding_for_corners(given: Geometry, untilted: Geometry) -> np.ndarray:
    """Return the rows and columns by which a tilted or shifted detector exceeds the upright one."""
    given, untilted = (
        replace(one, detector=replace(one.detector, curved=False)) for one in (given, untilted)
    )
    last_row, last_column = np.array(given.detector.shape) - 1
    corners = np.array([(r, c, 1.0) for r in (0, last_row) for c in (0, last_column)]).T
    mapped = maps_between(given, untilted) @ corners
    half = (np.array(untilted.detector.shape)[:, None] - 1) / 2
    beyond = (np.abs(mapped[:, :2] / mapped[:, 2:] - half) - half).max(axis=(0, 2))
    padding = np.ceil(beyond - _NEGLIGIBLE_PIXELS).clip(0, max(given.detector.shape)).astype(int)
    return padding * (last_row > 0, 1)


def run_passes(solver: Solver, passes: int) -> None:
    """Run this number of passes, with non-negativity and total variation."""
    solver.iterate(passes, nonnegative=True, tv=1.0)


def projections_of(solver: Solver, geometry: Geometry) -> Block:
    """Project the solver's volume onto the detector as it is.

    Candidate geometries are then all compared with the same measured values.
    """
    projector = Projector(geometry, solver.grid, slice(0, geometry.shape[1]))
    parts = np.array_split(np.arange(len(geometry)), -(-len(geometry) // _VIEWS_PER_TASK))
    projections = np.empty(geometry.shape, np.float32)

    def project(views: Views) -> None:
        projections[views] = projector(solver.volume, views)

    list(in_threads(project, parts))
    return projections
