"""Find how a sample moved, and say how far and how surely."""

from dataclasses import dataclass

import numpy as np

from arcbeam.diagnostics import Diagnostic, note, problems, report, warning
from arcbeam.errors import ArcbeamError
from arcbeam.estimation.comparing import CLEAR_GAIN
from arcbeam.estimation.levels import Level, levels_of
from arcbeam.estimation.modelling import is_wholly_seen
from arcbeam.estimation.motion.following import Follower, Path
from arcbeam.estimation.motion.steadying import calmest
from arcbeam.geometry import Geometry
from arcbeam.geometry.coverage import is_half_fan
from arcbeam.geometry.frames import in_own_frame
from arcbeam.geometry.orbit import Floats
from arcbeam.geometry.paths import along_path, has_depth, path_in_words
from arcbeam.runtime.progress import Progress, silent, subrange
from arcbeam.scans.scan import Scan

MOTION_FOUND = "motion.found"
MOTION_NOT_FOUND = "motion.not-found"
MOTION_UNCERTAIN = "motion.uncertain"
CONSTANT_OFFSET = "motion.constant-offset"

#: A constant offset of this number of pixels gets a note.
_NOTABLE_OFFSET = 0.5

#: Rounds on the coarser levels, on the finest, and there for shifts of the whole image.
_ROUNDS, _FINEST_ROUNDS, _RIVAL_ROUNDS = 10, 8, 2
#: A path is kept if it lowers the misfit by this share.
_LEAST_GAIN = 0.03
#: If the last round moved the image by this share of a pixel of its level, the path is in doubt.
_RESTLESS = 0.1
_LEAST_VIEWS, _LEAST_COLUMNS = 8, 16
_UNSETTLED = (
    "The path does not settle, so check the image by eye. The sample may deform, turn or be far "
    "wider than the detector, or the geometry may be wrong."
)
_READING, _STAGE = "Reading for the motion", "Following the sample"


@dataclass(frozen=True, eq=False)
class Motion:
    """What `find_motion` found.

    Parameters
    ----------
    path
        For each view, in pixels of the detector, how far the sample had moved along the axis,
        sideways and toward the source. With only the first two, the whole image had shifted. It
        is all zero if no motion shows.
    before, after
        The misfit without the path and with it, on finer pixels than `arcbeam.misfit` has.
    doubt
        Why the path may be wrong, as a sentence; or empty.
    """

    path: Floats
    before: float
    after: float
    doubt: str = ""

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """A note on how far the sample moved, or a warning if the path may be wrong."""
        if self.doubt:
            return (warning(MOTION_UNCERTAIN, self.in_words()),)
        code = MOTION_FOUND if self.path.any() else MOTION_NOT_FOUND
        found = note(code, self.in_words())
        offset = abs(float(self.path[:, 1].mean()))
        if offset < _NOTABLE_OFFSET:
            return (found,)
        text = (
            f"The path includes a constant sideways offset of {offset:.1f} pixels, as a wrong "
            "center of rotation would cause. Check `center`."
        )
        return (found, note(CONSTANT_OFFSET, text))

    def in_words(self) -> str:
        """Say how far the sample moved, and why the path may be wrong."""
        words = "No motion shows: motion correction lowers the reprojection error too little."
        if self.path.any():
            words = (
                f"{path_in_words(self.path)} Correcting that lowers the reprojection error from "
                f"{self.before:.1%} to {self.after:.1%}."
            )
        return f"{words} {self.doubt}".strip()


def follow_motion(scan: Scan) -> Scan:
    """The scan with the path that `find_motion` finds. It warns if that is in doubt.

    Parameters
    ----------
    scan
        Line integrals, in any geometry.

    Returns
    -------
    Scan
        The same projections, with the path in their geometry.
    """
    found = find_motion(scan)
    report(*problems(found.diagnostics))
    return Scan(scan.stack, along_path(scan.geometry, found.path))


def find_motion(scan: Scan, *, progress: Progress = silent) -> Motion:
    """Follow a rigid sample from view to view, with no markers. It reads the whole scan once.

    Parameters
    ----------
    scan
        Line integrals, in any geometry. The path is on top of any shifts that it has.
    progress
        Called with a stage's name and the share of it that is done. It may raise to cancel.

    Returns
    -------
    Motion
    """
    geometry = scan.geometry
    geometry.require_known()
    geometry = in_own_frame(geometry)
    scan = Scan(scan.stack, geometry)
    if len(scan) < _LEAST_VIEWS or geometry.shape[2] < _LEAST_COLUMNS:
        raise ArcbeamError(
            f"Following motion takes {_LEAST_VIEWS} views and {_LEAST_COLUMNS} columns. Leave out "
            "motion."
        )
    levels = levels_of(scan.afresh(), np.arange(len(scan)), progress, _READING)
    if not is_half_fan(geometry) or is_wholly_seen(levels[0].scan.projections):
        return _followed(levels, geometry, progress)
    # With one edge of the sample in view, a free path may wander off, and a held one fall short.
    held = _followed(levels, geometry, subrange(progress, 0, 0.5), is_held=True)
    free = _followed(levels, geometry, subrange(progress, 0.5, 1))
    return min(free, held, key=lambda one: one.after)


def _followed(
    levels: list[Level], geometry: Geometry, progress: Progress, is_held: bool = False
) -> Motion:
    """A path that `is_held` leaves the axis where it is, and moves toward the source only last."""
    path, solver = _unknown(len(geometry), 2), None
    held_bytes = sum(level.scan.projections.nbytes for level in levels)
    for index, level in enumerate(levels):
        is_finest = level is levels[-1]
        follower = Follower(
            level,
            geometry,
            solver,
            holds_feed=not is_finest,
            holds_axis=is_held,
            held_bytes=held_bytes,
        )
        # A move toward the source changes the image least, so it waits for finer pixels.
        is_fine = is_finest if is_held else index >= len(levels) - 2
        if has_depth(geometry) and path.moves.shape[1] == 2 and is_fine:
            path = Path(
                *(np.hstack(both) for both in zip(path, _unknown(len(geometry), 1), strict=True))
            )
        if is_finest:
            path = follower.follow(path, _FINEST_ROUNDS, subrange(progress, 0.25, 0.7))
        else:
            ends = 0.25 * np.array([index, index + 1]) / (len(levels) - 1)
            path = follower.follow(path, _ROUNDS, subrange(progress, ends[0], ends[1]))
        solver = follower.solver
    progress(_STAGE, 0.7)
    is_restless = follower.last_step > _RESTLESS
    moves, still, after = path.moves, follower.score(0 * path.moves), follower.score(path.moves)
    if moves.shape[1] == 3 and after.beats(still, _LEAST_GAIN):
        flat = Path(moves[:, :2], path.errors[:, :2])
        flat = follower.follow(flat, _RIVAL_ROUNDS, subrange(progress, 0.8, 0.9))
        # A volume can take up much of a move toward the source, so a large one may be made up.
        is_odd = np.ptp(moves[:, 2]) > 2 * np.ptp(moves[:, :2], axis=0).max()
        gain = CLEAR_GAIN if is_odd else _LEAST_GAIN
        if not after.beats(rival := follower.score(flat.moves), gain):
            moves, after = flat.moves, rival
        # In a cone beam, shifts of whole images do tell a little of where the sample stood.
        calm = calmest(flat.moves, geometry)
        if (rival := follower.score(calm)).beats(after, 0):
            moves, after = calm, rival
    if after.beats(still, _LEAST_GAIN) and (centred := follower.centred(moves)) is not moves:
        rival = follower.score(centred)
        moves, after = (moves, after) if after.beats(rival, _LEAST_GAIN) else (centred, rival)
    progress(_STAGE, 1)
    if not after.beats(still, _LEAST_GAIN):
        return Motion(np.zeros((len(geometry), 2)), still.value, after.value)
    return Motion(
        np.round(moves, 3) + 0.0, still.value, after.value, _UNSETTLED if is_restless else ""
    )


def _unknown(views: int, directions: int) -> Path:
    return Path(np.zeros((views, directions)), np.full((views, directions), np.inf))
