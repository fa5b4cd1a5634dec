"""Projection matching on one level: reconstruct, project, move each view to match, and repeat."""

from typing import NamedTuple

import numpy as np

from arcbeam.estimation.misfit import PASSES, Reprojection
from arcbeam.estimation.motion.registration import flows_of, match, match_centroids, matching_bytes
from arcbeam.estimation.motion.regularization import denoise_path, without_fixed_offset
from arcbeam.estimation.pyramid import Level
from arcbeam.estimation.scores import Score
from arcbeam.estimation.volume_fit import is_untruncated, projections_of, run_passes, solver_for
from arcbeam.geometry import Geometry
from arcbeam.geometry.motion import can_model_sample_motion, pixel_sizes_at_axis, with_motion_path
from arcbeam.geometry.orbit import Floats
from arcbeam.methods.iterative.solver import Solver, solver_bytes
from arcbeam.preprocessing.downsample import views_for
from arcbeam.runtime.progress import Progress
from arcbeam.scans.scan import Scan, select_views
from arcbeam.scans.stack import Block

#: What progress calls this work.
STAGE = "Estimating the motion"
#: A volume that was solved for one path needs this number of passes for a similar path.
_FURTHER_PASSES = 2
#: No view moves by more than this number of binned pixels in a round, as a gradient sees no
#: farther.
_MAX_STEP = 2.0
#: A volume absorbs part of a slow creep, so this fraction of each small step is repeated.
_MOMENTUM = 0.8
_SMALL_STEP = 0.1
#: A path has converged when a round moves the image by less than this fraction of an unbinned
#: pixel.
_CONVERGED_STEP = 0.012
#: A round holds this number of arrays of the size of a level's projections.
_COPIES = 3


class Path(NamedTuple):
    """A path and its standard errors, both as ``[view, direction]`` in unbinned pixels."""

    moves: Floats
    errors: Floats


class Tracker:
    """Refines the path on one level of the pyramid. `geometry` is that of the unbinned scan.

    The views of a helix share only part of their rows, and coarse ones match best by drifting
    apart. `holds_feed` prevents that. `holds_axis` keeps all views from drifting sideways together.
    `held_bytes` is the memory that the caller holds.
    """

    def __init__(
        self,
        level: Level,
        geometry: Geometry,
        volume: Solver | None,
        *,
        holds_feed: bool,
        holds_axis: bool,
        held_bytes: int,
    ) -> None:
        self.holds_feed = holds_feed and not geometry.orbit.planar
        self.holds_axis = holds_axis
        self.level = level
        self.geometry = geometry
        self.solver = volume
        self.data = level.scan.projections
        self.small = level.scan.geometry
        self.pixels = pixel_sizes_at_axis(self.small) / pixel_sizes_at_axis(geometry)
        self.views = views_for(self.small, self.small.shape[2])
        self.last_step = 0.0
        self.held_bytes = held_bytes + _COPIES * self.data.nbytes + matching_bytes(self.small)

    def _geometry_along(self, moves: Floats) -> Geometry:
        return with_motion_path(self.small, moves / self.pixels[: moves.shape[1]])

    def _solved(self, geometry: Geometry, start: Solver | None, passes: int) -> Solver:
        """Return a solver that has run in this geometry, from the volume of `start`."""
        held_bytes = self.held_bytes
        if self.solver is not None:
            held_bytes += solver_bytes(self.solver.geometry, self.solver.grid, tv=1.0)
        scan = select_views(Scan(self.data, geometry), self.views)
        solver = solver_for(scan, None, self.level.usable, held_bytes)
        if start is not None:
            solver.start_from(start)
        run_passes(solver, passes)
        return solver

    def refine(self, path: Path, rounds: int, progress: Progress) -> Path:
        """Refine the path of a coarser level. Its errors are infinite if there was none."""
        moves, known = path
        errors = path.errors
        pixels = self.pixels[: moves.shape[1]]
        stride = np.zeros_like(moves)
        flows = flows_of(self.small, moves.shape[1])
        reach = self._reach(flows)
        for done in range(rounds):
            progress(STAGE, done / rounds)
            geometry = self._geometry_along(moves)
            passes = PASSES if self.solver is None else _FURTHER_PASSES
            self.solver = self._solved(geometry, self.solver, passes)
            model = projections_of(self.solver, geometry)
            steps, errors = match(self.data, model, self._inner_pixels(moves), flows)
            steps = steps.clip(-_MAX_STEP, _MAX_STEP)
            errors = errors * pixels + 1e-9
            # A band of rows may show less than the coarser level did.
            steps *= 1 / (1 + (errors / known / 2) ** 2)
            errors = np.minimum(errors, known)
            is_small = np.sqrt(np.mean((steps * reach) ** 2)) < _SMALL_STEP
            keeps_direction = is_small & ((steps * stride).sum(axis=0) > 0)
            stride = steps * pixels + _MOMENTUM * stride * keeps_direction
            before = moves
            moves = self._regularized(moves + stride, errors)
            stride = (moves - before) * is_small
            self.last_step = float(np.sqrt(np.mean(((moves - before) / pixels * reach) ** 2)))
            if self.last_step * self.pixels[1] < _CONVERGED_STEP:
                break
        return Path(moves, errors)

    def _inner_pixels(self, moves: Floats) -> Block:
        """Return the usable pixels without the outer rows, which see what other views miss."""
        usable = self.level.usable.copy()
        height = self.small.shape[1]
        rim = min(round(np.ptp(moves[:, 0]) / self.pixels[0]) + 1, height // 4)
        usable[:rim] = usable[height - rim :] = 0
        return usable

    def _reach(self, flows: Floats) -> Floats:
        """Return how far a step in each direction moves a pixel halfway to the image's edge."""
        _, height, width = self.small.shape
        return np.asarray(np.linalg.norm(flows @ (height / 2, width / 4, 1), axis=2).mean(axis=0))

    def _regularized(self, moves: Floats, errors: Floats) -> Floats:
        """Return the path without noise, and without the parts that the data cannot tell."""
        if self.holds_feed:
            heights = self.geometry.heights - self.geometry.heights.mean()
            moves = moves.copy()
            moves[:, 0] -= heights * (heights @ moves[:, 0]) / (heights @ heights)
        if self.holds_axis:
            moves = moves - np.eye(moves.shape[1])[1] * moves[:, 1].mean()
        if moves.shape[1] == 3 or self.holds_axis or not can_model_sample_motion(self.geometry):
            moves = without_fixed_offset(moves, self.geometry)
        moves = np.transpose([denoise_path(*one) for one in zip(moves.T, errors.T, strict=True)])
        # One row shows no motion along the axis.
        is_visible = (self.small.shape[1] > 1, True, True)
        return moves * is_visible[: moves.shape[1]]

    def match_to_centroids(self, moves: Floats) -> Floats:
        """Move each projection's centroid onto the volume's. That needs untruncated projections.

        A volume absorbs a slow sway by deforming, above all if it is rotationally symmetric. But
        however it deforms, its centroid moves as a point does.
        """
        geometry = self._geometry_along(moves)
        if not (geometry.orbit.planar and is_untruncated(self.data)):
            return moves
        model = projections_of(self._solved(geometry, self.solver, PASSES), geometry)
        steps, errors = match_centroids(
            self.data, model, self._inner_pixels(moves), np.radians(geometry.angles_deg)
        )
        moved = moves.copy()
        moved[:, 1] += denoise_path(steps, errors) * self.pixels[1]
        return moved

    def score(self, moves: Floats) -> Score:
        """Return a path's reprojection error. It solves from zero, so no path has a head start."""
        geometry = self._geometry_along(moves)
        solver = self._solved(geometry, None, PASSES)
        geometry = geometry[self.views]
        data = self.data[self.views]
        model = projections_of(solver, geometry)
        usable: Block = self.level.usable
        return Reprojection(geometry, data * usable, model * usable).score
