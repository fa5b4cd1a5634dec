"""Choices about the center of rotation, the detector's tilt and the angles."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from arcbeam.diagnostics import note, problems, warning
from arcbeam.errors import ArcbeamError, MemoryLimitError
from arcbeam.estimation.alignment import Alignment, has_conjugate_rays
from arcbeam.estimation.center import codes
from arcbeam.estimation.center.row import can_show_row, find_center_row
from arcbeam.estimation.center.terms import center_along_axis
from arcbeam.estimation.motion.angular_range import angular_range_despite_motion
from arcbeam.estimation.scores import PARTS
from arcbeam.runtime.progress import Progress
from arcbeam.settings.estimates import Origin
from arcbeam.workflow.auto.state import AutoSetup
from arcbeam.workflow.consistency import NEGLIGIBLE_CENTER_ERROR
from arcbeam.workflow.estimators import NO_HARDENING, alignment_of, fit_nearby_center
from arcbeam.workflow.scan_geometry import gives_angles, gives_poses
from arcbeam.workflow.scores import Scorer, describe_improvement

#: A stated center that is more than this many pixels from the true one blurs the image.
_MAX_CENTER_ERROR = 1.0
#: A center that is found within this many pixels of the detector's middle is the middle.
_NEGLIGIBLE_OFFSET = 0.03
#: A fit works on binned projections, so it finds the center only to this fraction of their width.
_FIT_PRECISION = 0.001

#: The codes of the warnings that the search for the center of rotation gives about its own result.
UNCERTAIN_ALIGNMENT = frozenset(
    {
        codes.CENTER_AMBIGUOUS,
        codes.CENTER_IMPRECISE,
        codes.CENTER_AT_SEARCH_LIMIT,
        codes.RANGE_UNCERTAIN,
    }
)
STATED_CENTER_DIFFERS = "center.stated-center-differs"
STATED_DIRECTION_DIFFERS = "center.stated-direction-differs"
DIRECTION_UNKNOWN = "center.direction-unknown"
_FULL_TURN_ASSUMED = "center.full-turn-assumed"


def choose_center_and_angles(setup: AutoSetup, progress: Progress) -> None:
    """Choose the center of rotation, the tilt, the angular range and the direction of rotation.

    What the user has stated is kept, with a warning if the data contradict it. The center and the
    tilt in a scanner's file are only a starting point.
    """
    found = _find_alignment(setup, progress)
    if found is None:
        return
    warnings = problems(found.diagnostics)
    if warnings:
        uncertainty = warnings[0]
        if uncertainty.code == codes.RANGE_UNCERTAIN:
            setup.add(uncertainty)
        elif setup.is_unset("center"):
            best_guess = f"The center of rotation may be near column {found.center[1]:.1f}."
            setup.add(replace(uncertainty, text=f"{best_guess} {uncertainty.text}"))
            if not _is_better_than_default(setup, found):
                return
        elif _center_error(setup, found) > _MAX_CENTER_ERROR:
            if setup.is_stated("center") or not _lowers_error(setup, found):
                return  # The given center is the better guess, and the angles suit another one.
            setup.add(uncertainty)
    _choose_center_and_tilt(setup, found, is_certain=not warnings)
    # `check_handedness` deals with a helix.
    if setup.dataset.stored.geometry.orbit.planar and not gives_poses(setup.dataset.settings):
        _choose_angles(setup, found)


def choose_center_row(setup: AutoSetup, progress: Progress) -> None:
    """Choose the row of the center too, if nobody has given it and the data show it."""
    dataset = setup.dataset
    is_given = dataset.source.settings.center or dataset.origin("center") is not Origin.ESTIMATE
    scan = dataset.updated(beam_hardening=NO_HARDENING).cropped
    if is_given or gives_poses(dataset.settings) or not can_show_row(scan.geometry):
        return
    row = find_center_row(scan, progress)
    if row is None:
        return
    detector = dataset.stored.geometry.detector
    rise = (row - scan.geometry.detector.center[0]) * detector.pitch[0]
    row, column = center_along_axis(detector, rise)
    # The column was measured in a row whose rays do not stay in one plane.
    with suppress(ArcbeamError):
        again = alignment_of(dataset.updated(center=(row, column)), progress, tilt=False)
        column = column if again.doubt else again.center[1]
    setup.undo("center")
    setup.override(
        f"{_describe_center(round(column, 2), detector.shape[1])} The plane of the source meets "
        f"the detector in row {row:.1f}. A calibration with beads gives that more precisely.",
        center=(round(row, 1), round(column, 2)),
    )


def _find_alignment(setup: AutoSetup, progress: Progress) -> Alignment | None:
    """Search for the center of rotation. Return None if that is needless, or if it fails."""
    dataset = setup.dataset
    has_poses = gives_poses(dataset.settings)
    if has_poses and setup.is_stated("center"):  # The user's own calibration is more accurate.
        return None
    try:
        if _may_skip_slow_search(setup, progress):
            return None
        return alignment_of(dataset, progress, tilt=not (has_poses or setup.is_stated("tilt_deg")))
    except MemoryLimitError:
        raise
    except ArcbeamError as error:
        if setup.is_unset("center"):
            text = f"The center of rotation is taken to be in the detector's middle. {error.text}"
            setup.add(warning("center.not-found", text, resolved_by=("center",)))
        return None


def _may_skip_slow_search(setup: AutoSetup, progress: Progress) -> bool:
    """Return whether a scan with no conjugate rays, such as a helix, has a center that can stay.

    The consistency check still tries other geometries if the projections are inconsistent.
    """
    geometry = setup.dataset.cropped.geometry
    is_wanted = setup.is_unset("center") or "center" in setup.replaceable
    if is_wanted or has_conjugate_rays(geometry) or _file_leaves_center_open(setup):
        return False
    if setup.is_stated("center"):
        return True
    center = fit_nearby_center(setup.dataset, progress)
    error = abs(center.fitted - center.given)
    is_within_precision = not center.is_changed and error < _FIT_PRECISION * geometry.shape[2]
    return error <= NEGLIGIBLE_CENTER_ERROR or is_within_precision


def _is_better_than_default(setup: AutoSetup, found: Alignment) -> bool:
    """Return whether an uncertain alignment is still better than a centered full turn."""
    if found.step_deg is not None:
        return True  # Half a turn is a better guess than a full turn that does not close.
    return _lowers_error(setup, found)


def _lowers_error(setup: AutoSetup, found: Alignment) -> bool:
    scorer = Scorer(setup.dataset)
    error_if_taken = scorer.reprojection_error(setup.dataset.updated(center=found.center))
    return error_if_taken.beats(scorer.reprojection_error(setup.dataset))


def _center_error(setup: AutoSetup, found: Alignment) -> float:
    """Return the distance in pixels between the current center and the one that was found."""
    return abs(found.center[1] - setup.dataset.stored.geometry.detector.center[1])


def _choose_center_and_tilt(setup: AutoSetup, found: Alignment, is_certain: bool) -> None:
    detector = setup.dataset.stored.geometry.detector
    row, column = detector.center
    found_column = round(found.center[1], 2)
    if setup.is_unset("center"):
        if _center_error(setup, found) >= _NEGLIGIBLE_OFFSET:
            column = found_column
        setup.choose(_describe_center(column, detector.shape[1]), center=(row, column))
    elif not setup.is_stated("center"):
        if _is_center_refuted(setup, found, is_certain):
            setup.override(
                f"{_describe_center(found_column, detector.shape[1])} That replaces the given "
                f"column {column:g}, with which the data disagree.",
                center=(row, found_column),
            )
        elif is_certain and _file_leaves_center_open(setup):
            # The data confirm what was assumed, which ends the file's warning.
            setup.override(_describe_center(column, detector.shape[1]), center=(row, column))
    elif _center_error(setup, found) > _MAX_CENTER_ERROR:
        setup.add(
            warning(
                STATED_CENTER_DIFFERS,
                f"The stated center of rotation, column {column:g}, is kept, but the data put it "
                f"at {found_column:.2f}. To use that, set `center = [{row:g}, {found_column:g}]`.",
                fix={"center": (row, found_column)},
            )
        )
        return
    tilt = round(found.tilt_deg, 3)
    if tilt != round(detector.tilt_deg, 3) and is_certain and not setup.is_stated("tilt_deg"):
        setup.override(
            f"The projections are most consistent with a detector tilt of {tilt:g}°.", tilt_deg=tilt
        )


def _file_leaves_center_open(setup: AutoSetup) -> bool:
    return any("center" in one.resolved_by for one in setup.dataset.file_diagnostics)


def _is_center_refuted(setup: AutoSetup, found: Alignment, is_certain: bool) -> bool:
    """Return whether the given center is off by more than the search's own error."""
    if "center" in found.terms and not found.terms["center"].is_changed:
        return False
    tolerance = NEGLIGIBLE_CENTER_ERROR if is_certain else _MAX_CENTER_ERROR
    return _center_error(setup, found) > tolerance


def _describe_center(column: float, width: int) -> str:
    offset = column - (width - 1) / 2
    if abs(offset) < 0.05:
        place = "in the detector's middle"
    else:
        place = f"{abs(offset):.1f} pixels {'right' if offset > 0 else 'left'} of the middle"
    return f"The center of rotation is at column {column:g}, {place}."


def _choose_angles(setup: AutoSetup, found: Alignment) -> None:
    """Choose the angular range and the direction of rotation, unless the angles are stated."""
    dataset = setup.dataset
    are_angles_stated = gives_angles(dataset.settings)
    may_reverse = not are_angles_stated and setup.is_unset("reverse")
    if found.reverse and not may_reverse:
        fix = {"reverse": not dataset.settings.reverse}
        setup.add(
            warning(
                STATED_DIRECTION_DIFFERS,
                "The stated direction of rotation is kept, but the data fit the opposite one "
                f"better. To use that, set {_name_settings(fix)}.",
                fix=fix,
            )
        )
    if are_angles_stated:
        return
    reverse = found.reverse and may_reverse
    if found.step_deg is not None:
        step = float(np.round(-found.step_deg if reverse else found.step_deg, 8))
        angular_range = _describe_range(step * len(dataset.stored))
        setup.choose(f"The projections are most consistent with {angular_range}.", step_deg=step)
    else:
        text = "The data do not tell the angular range, so it is taken to be one full turn."
        setup.add(note(_FULL_TURN_ASSUMED, text))
        if reverse:
            setup.choose(
                "The projections are more consistent with the direction of rotation reversed.",
                reverse=True,
            )
    if found.direction_confidence == 1:
        text = "The data do not tell the direction of rotation, so the volume may be mirrored."
        setup.add(note(DIRECTION_UNKNOWN, text))


def choose_angles_despite_motion(setup: AutoSetup) -> dict[str, Any]:
    """Search for the angular range again, this time allowing for motion of the sample.

    Return the keys that this has changed.
    """
    default = setup.copy()
    default.undo("step_deg", "reverse")
    if gives_angles(default.dataset.settings) or len(default.dataset.cropped) < PARTS:
        return {}
    full_turn = default.dataset.stored.geometry
    current_step = np.diff(setup.dataset.stored.geometry.angles_deg[:2])[0]
    current_range = 360 * float(current_step / np.diff(full_turn.angles_deg[:2])[0])
    may_reverse = default.is_unset("reverse") and not full_turn.is_parallel
    directions = (1, -1) if may_reverse else (1,)
    angular_range = angular_range_despite_motion(default.scan, current_range, directions)
    if np.isclose(angular_range, current_range):
        return {}

    step = round(angular_range / len(full_turn), 8)
    changed: dict[str, Any] = {"step_deg": step}
    if "reverse" in setup.keys:
        changed["reverse"] = False  # The step's sign carries the direction.
    setup.undo("step_deg", "reverse")
    setup.discard({_FULL_TURN_ASSUMED})
    setup.choose(
        "Allowing for the sample's motion, the projections are most consistent with "
        f"{_describe_range(angular_range)}.",
        step_deg=step,
    )
    return changed


def opposite_direction(setup: AutoSetup) -> dict[str, Any]:
    """Return the keys of the opposite direction of rotation, if the direction is still open."""
    is_unknown = any(one.code == DIRECTION_UNKNOWN for one in setup.diagnostics)
    settings = setup.dataset.settings
    if not is_unknown or setup.dataset.stored.geometry.is_parallel or not setup.is_unset("reverse"):
        return {}
    if settings.step_deg is None:
        return {"reverse": True}
    return {"step_deg": -settings.step_deg}


def choose_opposite_direction(setup: AutoSetup) -> None:
    keys = opposite_direction(setup)
    setup.undo(*keys)
    setup.discard({DIRECTION_UNKNOWN})
    step = keys.get("step_deg", -360 / len(setup.dataset.stored))
    setup.choose(
        "Allowing for the sample's motion, the projections are most consistent with "
        f"{_describe_range(step * len(setup.dataset.stored))}.",
        **keys,
    )


def _describe_range(range_deg: float) -> str:
    direction = ", with decreasing angles" if range_deg < 0 else ""
    return f"an angular range of {abs(range_deg):.4g}°{direction}"


def check_handedness(setup: AutoSetup, scorer: Scorer) -> None:
    """Warn if a helix fits better with the opposite feed or direction of rotation.

    A helix always has these stated, so they are not changed.
    """
    dataset = setup.dataset
    settings = dataset.settings
    if dataset.stored.geometry.orbit.planar or gives_poses(settings):
        return
    reversal: dict[str, Any] = {"reverse": not settings.reverse}
    candidates = [reversal]
    if settings.feed_per_turn:
        opposite_feed = {"feed_per_turn": -settings.feed_per_turn}
        candidates += [opposite_feed, opposite_feed | reversal]
    errors = [scorer.reprojection_error(dataset.updated(**keys)) for keys in candidates]
    best = min(range(len(candidates)), key=lambda index: errors[index].value)
    current_error = scorer.reprojection_error(dataset)
    if errors[best].beats(current_error):
        setup.add(
            warning(
                "center.stated-handedness-differs",
                "The helix's stated handedness and direction of rotation are kept, but they seem "
                f"to be wrong. Setting {_name_settings(candidates[best])} "
                f"{describe_improvement(current_error, errors[best])}.",
                fix=candidates[best],
            )
        )


def _name_settings(keys: dict[str, Any]) -> str:
    """Return numbers and flags as the text of a diagnostic names them."""
    names = []
    for key, value in keys.items():
        shown = str(value).lower() if isinstance(value, bool) else f"{value:g}"
        names.append(f"`{key} = {shown}`")
    return " and ".join(names)
