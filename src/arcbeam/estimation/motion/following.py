"""Reconstruct, project, move each view to match, and repeat, from coarse to fine."""

from typing import NamedTuple

import numpy as np

from arcbeam.estimation.comparing import Score
from arcbeam.estimation.levels import Level
from arcbeam.estimation.misfit import PASSES, Explanation
from arcbeam.estimation.modelling import improve, is_wholly_seen, projections_of, solver_for
from arcbeam.estimation.motion.matching import flows_of, match, match_centroids, matching_bytes
from arcbeam.estimation.motion.steadying import held_in_place, without_noise
from arcbeam.geometry import Geometry
from arcbeam.geometry.orbit import Floats
from arcbeam.geometry.paths import along_path, has_depth, pixel_sizes
from arcbeam.methods.iterative.solver import Solver, solver_bytes
from arcbeam.preprocessing.downsample import views_for
from arcbeam.runtime.progress import Progress
from arcbeam.scans.scan import Scan, some_views
from arcbeam.scans.stack import Block

#: A volume that has been solved for a path needs so many more passes for one that is near it.
_FURTHER_PASSES = 2
#: No view moves by more than so many of a level's pixels in one round. A gradient sees no farther.
_LONGEST_STEP = 2.0
#: A volume takes up part of a slow creep, so this share of each small step is taken again.
_MOMENTUM, _SMALL_STEP = 0.8, 0.1
#: A path has settled when a round moves the image by under this share of the scan's own pixel.
_SETTLED = 0.012
#: A round holds this number of arrays of the size of a level's projections.
_COPIES = 3


class Path(NamedTuple):
    """Both are ``[view, direction]``, in pixels of the whole scan."""

    moves: Floats
    errors: Floats


class Follower:
    """The path on one level. `geometry` is that of the whole scan.

    Views of a helix share only part of their rows, and coarse ones match best by drifting apart.
    `holds_feed` keeps them from that. `holds_axis` keeps all views from drifting sideways together.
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
        self.level, self.geometry, self.solver = level, geometry, volume
        self.data, self.small = level.scan.projections, level.scan.geometry
        self.pixels = pixel_sizes(self.small) / pixel_sizes(geometry)
        self.views = views_for(self.small, self.small.shape[2])
        self.last_step = 0.0
        self.held_bytes = held_bytes + _COPIES * self.data.nbytes + matching_bytes(self.small)

    def _geometry_along(self, moves: Floats) -> Geometry:
        return along_path(self.small, moves / self.pixels[: moves.shape[1]])

    def _solved(self, geometry: Geometry, start: Solver | None, passes: int) -> Solver:
        held_bytes = self.held_bytes
        if self.solver is not None:
            held_bytes += solver_bytes(self.solver.geometry, self.solver.grid, tv=1.0)
        scan = some_views(Scan(self.data, geometry), self.views)
        solver = solver_for(scan, None, self.level.usable, held_bytes)
        if start is not None:
            solver.start_from(start)
        improve(solver, passes)
        return solver

    def follow(self, path: Path, rounds: int, progress: Progress) -> Path:
        """`path` is what a coarser level found, with errors that are infinite if there was none."""
        (moves, known), errors = path, path.errors
        pixels, stride = self.pixels[: moves.shape[1]], np.zeros_like(moves)
        flows = flows_of(self.small, moves.shape[1])
        reach = self._reach(flows)
        for done in range(rounds):
            progress("Following the sample", done / rounds)
            geometry = self._geometry_along(moves)
            passes = PASSES if self.solver is None else _FURTHER_PASSES
            self.solver = self._solved(geometry, self.solver, passes)
            model = projections_of(self.solver, geometry)
            steps, errors = match(self.data, model, self._inner(moves), flows)
            steps, errors = steps.clip(-_LONGEST_STEP, _LONGEST_STEP), errors * pixels + 1e-9
            # A band of rows may show less than the coarser level did.
            steps *= 1 / (1 + (errors / known / 2) ** 2)
            errors = np.minimum(errors, known)
            is_small = np.sqrt(np.mean((steps * reach) ** 2)) < _SMALL_STEP
            goes_on = is_small & ((steps * stride).sum(axis=0) > 0)
            stride = steps * pixels + _MOMENTUM * stride * goes_on
            before, moves = moves, self._steadied(moves + stride, errors)
            stride = (moves - before) * is_small
            self.last_step = float(np.sqrt(np.mean(((moves - before) / pixels * reach) ** 2)))
            if self.last_step * self.pixels[1] < _SETTLED:
                break
        return Path(moves, errors)

    def _inner(self, moves: Floats) -> Block:
        """The usable pixels, but for the outer rows: what they see, other views miss."""
        usable, height = self.level.usable.copy(), self.small.shape[1]
        rim = min(round(np.ptp(moves[:, 0]) / self.pixels[0]) + 1, height // 4)
        usable[:rim] = usable[height - rim :] = 0
        return usable

    def _reach(self, flows: Floats) -> Floats:
        """How far a step in each direction moves the image's pixels, halfway out."""
        _, height, width = self.small.shape
        return np.asarray(np.linalg.norm(flows @ (height / 2, width / 4, 1), axis=2).mean(axis=0))

    def _steadied(self, moves: Floats, errors: Floats) -> Floats:
        if self.holds_feed:
            heights = self.geometry.heights - self.geometry.heights.mean()
            moves = moves.copy()
            moves[:, 0] -= heights * (heights @ moves[:, 0]) / (heights @ heights)
        if self.holds_axis:
            moves = moves - np.eye(moves.shape[1])[1] * moves[:, 1].mean()
        if moves.shape[1] == 3 or self.holds_axis or not has_depth(self.geometry):
            moves = held_in_place(moves, self.geometry)
        moves = np.transpose([without_noise(*one) for one in zip(moves.T, errors.T, strict=True)])
        return moves * ((self.small.shape[1] > 1, 1, 1)[: moves.shape[1]])

    def centred(self, moves: Floats) -> Floats:
        """With each shadow's centroid on the volume's. That needs the whole shadow in view.

        A volume takes up a slow sway by deforming, above all if it is round. But however it
        deforms, its centroid moves as a point does.
        """
        geometry = self._geometry_along(moves)
        if not (geometry.orbit.planar and is_wholly_seen(self.data)):
            return moves
        model = projections_of(self._solved(geometry, self.solver, PASSES), geometry)
        steps, errors = match_centroids(
            self.data, model, self._inner(moves), np.radians(geometry.angles_deg)
        )
        moved = moves.copy()
        moved[:, 1] += without_noise(steps, errors) * self.pixels[1]
        return moved

    def score(self, moves: Floats) -> Score:
        """Solved afresh, so that no path has a head start."""
        geometry = self._geometry_along(moves)
        solver, geometry = self._solved(geometry, None, PASSES), geometry[self.views]
        data, model = self.data[self.views], projections_of(solver, geometry)
        usable: Block = self.level.usable
        return Explanation(geometry, data * usable, model * usable).score
