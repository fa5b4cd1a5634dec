"""The volume that comes nearest to a small scan, and its projections."""

import math
from dataclasses import replace

import numpy as np

from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.coverage import default_grid, is_half_fan, narrow_side
from arcbeam.geometry.facing import axis_tilt, is_near_orbit
from arcbeam.geometry.rays import maps_between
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

#: The volume reaches so many times the field's radius; farther if the object overhangs the field.
_MARGIN, _WIDE_MARGIN = 1.1, 1.6
#: It overhangs if the rows' ends have this share of the deepest shadow in some views.
_OVERHANG = 0.05
#: A corner that sticks out by less than this share of a pixel needs no room.
_NEGLIGIBLE_PIXELS = 0.1
#: An upright pixel counts if the detector covers this share of it. Else no ray would reach the
#: voxels behind the detector's outermost pixels.
_TOUCHED = 0.05
_VIEWS_PER_TASK = 32
#: Beside the solver's own arrays, a fit holds this number of arrays of the projections' size.
_PROJECTION_COPIES = 5


def overhangs(data: Block, geometry: Geometry) -> bool:
    """The field, which on an offset detector ends with its wide side."""
    if is_half_fan(geometry):
        return _is_in_shadow(data, [0 if narrow_side(geometry) else -1])
    return not is_wholly_seen(data)


def is_wholly_seen(data: Block) -> bool:
    """Whether each view holds the shadow's whole width."""
    return not _is_in_shadow(data, [0, -1])


def _is_in_shadow(data: Block, columns: list[int]) -> bool:
    ends = data[:, :, columns].mean(axis=1)
    return bool(np.quantile(ends, 0.98) > _OVERHANG * data.mean(axis=1).max())


def solver_for(
    small: Scan, grid: Grid | None = None, usable: Block | None = None, held_bytes: int = 0
) -> Solver:
    """By default its volume holds every ray. `usable` is 1 at the pixels that count, and else 0."""
    given = small.geometry

    def require_room(geometry: Geometry, grid: Grid) -> None:
        projections = _PROJECTION_COPIES * 4 * math.prod(geometry.shape)
        needed = held_bytes + projections + solver_bytes(geometry, grid, tv=1.0)
        require_memory(needed, "Fitting a volume to the downsampled projections")

    require_room(given, Grid((1, 1, 1), 1))
    data = small.stack.read_all()
    margin = _WIDE_MARGIN if overhangs(data, given) else _MARGIN
    counts = np.broadcast_to(np.float32(1) if usable is None else usable, data.shape)
    if not is_near_orbit(given) or axis_tilt(given):
        field = default_grid(given)
        shape = np.ceil(np.multiply(field.shape, margin)).astype(int)
        grid = grid or Grid(tuple(shape), field.spacing, field.center)
        require_room(given, grid)
        return PosedSolver(data, given, grid, counts)
    level = upright(small).geometry
    if level is given:
        grid = grid or domain_of(given, margin)
        require_room(given, grid)
        return Solver(data, given, grid, counts)
    room = _room_for_corners(given, level)
    wider = replace(
        given.detector,
        shape=tuple(given.detector.shape + 2 * room),
        center=tuple(given.detector.center + room),
    )
    geometry, widths = replace(given, detector=wider), [(0, 0), *((by, by) for by in room)]
    require_room(geometry, Grid((1, 1, 1), 1))
    values, inside = (
        upright(Scan(padded, geometry))
        for padded in (np.pad(data, widths, "edge"), np.pad(counts, widths))
    )
    radius = support_radius(level, margin)
    grid = grid or enclosing(domain_of(level, margin), values.geometry, radius)[0]
    require_room(values.geometry, grid)
    measured = (inside.stack.read_all() > _TOUCHED).astype(np.float32)
    return Solver(values.stack.read_all(), values.geometry, grid, measured)


def _room_for_corners(given: Geometry, level: Geometry) -> np.ndarray:
    """The rows and columns by which a tilted or shifted detector sticks out of the upright one."""
    given, level = (
        replace(one, detector=replace(one.detector, curved=False)) for one in (given, level)
    )
    last_row, last_column = np.array(given.detector.shape) - 1
    corners = np.array([(r, c, 1.0) for r in (0, last_row) for c in (0, last_column)]).T
    mapped = maps_between(given, level) @ corners
    half = (np.array(level.detector.shape)[:, None] - 1) / 2
    beyond = (np.abs(mapped[:, :2] / mapped[:, 2:] - half) - half).max(axis=(0, 2))
    room = np.ceil(beyond - _NEGLIGIBLE_PIXELS).clip(0, max(given.detector.shape)).astype(int)
    return room * (last_row > 0, 1)


def improve(solver: Solver, passes: int) -> None:
    solver.iterate(passes, nonnegative=True, tv=1.0)


def projections_of(solver: Solver, geometry: Geometry) -> Block:
    """Onto the detector as it is, so that rival geometries are held against the same numbers."""
    projector = Projector(geometry, solver.grid, slice(0, geometry.shape[1]))
    parts = np.array_split(np.arange(len(geometry)), -(-len(geometry) // _VIEWS_PER_TASK))
    projections = np.empty(geometry.shape, np.float32)

    def project(views: Views) -> None:
        projections[views] = projector(solver.volume, views)

    list(in_threads(project, parts))
    return projections
