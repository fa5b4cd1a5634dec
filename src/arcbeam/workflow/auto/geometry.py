"""Choices about the axis and the angles."""

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.fitting.alignment import Alignment, has_opposite_rays
from arcbeam.runtime.interrupt import Progress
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
    if found.doubt:
        if advice.is_open("center"):
            advice.doubts.append(f"{_MAY_BE_NEAR} {found.center[1]:.1f}. {found.doubt}")
        if not (advice.is_open("center") and _is_worth_taking(advice, found)):
            return
    _choose_center(advice, found)
    if dataset.stored.geometry.orbit.planar:  # and else `check_hand` does
        _choose_angles(advice, found)


def is_about_axis(doubt: str) -> bool:
    """Such a doubt ends when a path of motion is found, as that holds any error of the center."""
    return doubt.startswith((_MAY_BE_NEAR, _IS_STATED))


def is_about_found_axis(doubt: str) -> bool:
    return doubt.startswith(_MAY_BE_NEAR)


def _is_worth_taking(advice: Advice, found: Alignment) -> bool:
    """Though in doubt. Half a turn is a better guess than a whole one that does not close."""
    if found.step_deg is not None:
        return True
    trials = Trials(advice.dataset)
    moved = advice.dataset.updated(center=found.center)
    return trials.misfit(moved).beats(trials.misfit(advice.dataset))


def _choose_center(advice: Advice, found: Alignment) -> None:
    row, column = advice.dataset.stored.geometry.detector.center
    off = abs(found.center[1] - column)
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
        span = found.step_deg * len(dataset.stored)
        way = ", turning backward" if reverse else ""
        step = float(np.round(-found.step_deg if reverse else found.step_deg, 8))
        advice.choose(f"the views agree best over {span:.4g}°{way}", step_deg=step)
    else:
        advice.untold.append("the span, which is taken to be one full turn.")
        if reverse:
            advice.choose(_AGREE, reverse=True)
    if found.direction_confidence == 1:
        advice.untold.append("the direction of rotation. The volume may be mirrored.")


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
