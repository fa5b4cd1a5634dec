"""Choices about the axis and the angles."""

from typing import Any

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.estimation.alignment import VAGUE_SPAN, Alignment, has_opposite_rays
from arcbeam.estimation.comparing import PARTS
from arcbeam.estimation.motion.spanning import span_despite_motion
from arcbeam.runtime.progress import Progress
from arcbeam.workflow.auto.advice import Advice
from arcbeam.workflow.auto.trying import Trials, in_words
from arcbeam.workflow.geometry_from import gives_angles, gives_poses

#: A stated center that is farther than this from the one found blurs the image.
_DISAGREEING_PIXELS = 1.0
#: A center that is found nearer than this to the middle is the middle.
_NEGLIGIBLE_PIXELS = 0.03
_MAY_BE_NEAR = "The axis may be near column"
_IS_STATED = "The center is stated as column"
_AGREE = "the views agree best so"
_UNTOLD_SPAN = "the span, which is taken to be one full turn."


def choose_axis(advice: Advice, progress: Progress) -> None:
    dataset = advice.dataset
    if gives_poses(dataset.settings):  # a calibration knows better
        return
    if not has_opposite_rays(dataset.cropped.geometry) and not advice.is_open("center"):
        return  # the fit takes long, and the verdict checks a stated center anyway
    try:
        found = dataset.alignment(progress, tilt=advice.is_open("tilt_deg"))
    except ArcbeamError as error:
        if advice.is_open("center"):
            advice.doubts.append(f"The axis is taken to be in the middle. {error}")
        return
    if found.doubt == VAGUE_SPAN:
        advice.doubts.append(found.doubt)
    elif found.doubt and advice.is_open("center"):
        advice.doubts.append(f"{_MAY_BE_NEAR} {found.center[1]:.1f}. {found.doubt}")
        if not _is_worth_taking(advice, found):
            return
    elif found.doubt and _pixels_off(advice, found) > _DISAGREEING_PIXELS:
        return  # the stated center is the better guess, and the rest was found about another
    _choose_center(advice, found)
    if dataset.stored.geometry.orbit.planar:  # and else `check_hand` does
        _choose_angles(advice, found)


def is_about_axis(doubt: str) -> bool:
    """Such a doubt ends when a path of motion is found, as that holds any error of the center."""
    return doubt.startswith((_MAY_BE_NEAR, VAGUE_SPAN, _IS_STATED))


def is_about_found_axis(doubt: str) -> bool:
    return doubt.startswith((_MAY_BE_NEAR, VAGUE_SPAN))


def _is_worth_taking(advice: Advice, found: Alignment) -> bool:
    """Though in doubt. Half a turn is a better guess than a whole one that does not close."""
    if found.step_deg is not None:
        return True
    trials = Trials(advice.dataset)
    moved = advice.dataset.updated(center=found.center)
    return trials.misfit(moved).beats(trials.misfit(advice.dataset))


def _pixels_off(advice: Advice, found: Alignment) -> float:
    return abs(found.center[1] - advice.dataset.stored.geometry.detector.center[1])


def _choose_center(advice: Advice, found: Alignment) -> None:
    row, column = advice.dataset.stored.geometry.detector.center
    off = _pixels_off(advice, found)
    if advice.is_open("center"):
        column = column if off < _NEGLIGIBLE_PIXELS else round(found.center[1], 2)
        advice.choose(_AGREE, center=(row, column))
    elif off > _DISAGREEING_PIXELS:
        advice.doubts.append(
            f"{_IS_STATED} {column:g}, and is kept, but the data put it at "
            f"{found.center[1]:.2f}. 'arcbeam align' or Find the axis would take that."
        )
        return
    if (tilt := round(found.tilt_deg, 3)) and not found.doubt:
        advice.choose(_AGREE, tilt_deg=tilt)


def _choose_angles(advice: Advice, found: Alignment) -> None:
    dataset = advice.dataset
    is_assumed = not gives_angles(dataset.settings)
    may_reverse = is_assumed and advice.is_open("reverse")
    if found.reverse and not may_reverse:
        advice.doubts.append(
            "The stated direction of rotation is kept, but the data fit the other one better. "
            f"Set reverse = {str(not dataset.settings.reverse).lower()} to take that."
        )
    if not is_assumed:
        return
    reverse = found.reverse and may_reverse
    if found.step_deg is not None:
        step = float(np.round(-found.step_deg if reverse else found.step_deg, 8))
        span = _in_words(step * len(dataset.stored))
        advice.choose(f"the views agree best over {span}", step_deg=step)
    else:
        advice.untold.append(_UNTOLD_SPAN)
        if reverse:
            advice.choose(_AGREE, reverse=True)
    if found.direction_confidence == 1:
        advice.untold.append("the direction of rotation. The volume may be mirrored.")


def choose_span_despite_motion(advice: Advice) -> dict[str, Any]:
    """It gives the keys that it has changed."""
    assumed = advice.copy()
    assumed.withdraw("step_deg")
    assumed.withdraw("reverse")
    if gives_angles(assumed.dataset.settings) or len(assumed.dataset.cropped) < PARTS:
        return {}
    ours, turn = (one.dataset.stored.geometry for one in (advice, assumed))
    given = 360 * float(np.diff(ours.angles_deg[:2])[0] / np.diff(turn.angles_deg[:2])[0])
    ways = (1, -1) if assumed.is_open("reverse") and not turn.is_parallel else (1,)
    span = span_despite_motion(assumed.dataset.cropped, given, ways)
    if np.isclose(span, given):
        return {}
    was_reversed = "reverse" in advice.keys
    advice.withdraw("step_deg")
    advice.withdraw("reverse")
    advice.untold = [one for one in advice.untold if one != _UNTOLD_SPAN]
    step = round(span / len(turn), 8)
    advice.choose(f"allowing for the motion, the views span {_in_words(span)}", step_deg=step)
    # A direction that was chosen before is now the step's sign.
    return {"step_deg": step} | ({"reverse": False} if was_reversed else {})


def _in_words(span_deg: float) -> str:
    return f"{abs(span_deg):.4g}°{', turning backward' if span_deg < 0 else ''}"


def check_hand(advice: Advice, trials: Trials) -> None:
    """A helix's feed and step are stated, so a better hand is named and not taken."""
    dataset, settings = advice.dataset, advice.dataset.settings
    if dataset.stored.geometry.orbit.planar or gives_poses(settings):
        return
    rivals = {
        f"reverse = {str(not settings.reverse).lower()}": dataset.updated(
            reverse=not settings.reverse
        )
    }
    if feed := settings.feed_per_turn:
        other = dataset.updated(feed_per_turn=-feed)
        rivals |= {f"feed_per_turn = {-feed:g}": other}
        rivals |= {
            f"feed_per_turn = {-feed:g} and {next(iter(rivals))}": other.updated(
                reverse=not settings.reverse
            )
        }
    words = min(rivals, key=lambda one: trials.misfit(rivals[one]).value)
    if (after := trials.misfit(rivals[words])).beats(before := trials.misfit(dataset)):
        advice.doubts.append(
            f"The helix's stated hand and direction are kept, but with {words}, "
            f"{in_words(before, after)}. Set that."
        )
