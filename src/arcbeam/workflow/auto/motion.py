"""Follow the sample, if the verdict suggests that it moved and a path fits the data better."""

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.fitting.axis.outlines import Centroids
from arcbeam.fitting.comparing import CLEAR_GAIN
from arcbeam.fitting.modelling import overhangs
from arcbeam.fitting.verdict import LEAST_SHIFT, Verdict
from arcbeam.runtime.interrupt import Progress
from arcbeam.workflow.auto.advice import Advice
from arcbeam.workflow.auto.geometry import is_about_found_axis
from arcbeam.workflow.geometry_from import gives_angles
from arcbeam.workflow.motion import motion_of


def choose_motion(advice: Advice, so_far: Advice, is_asked: bool, progress: Progress) -> bool:
    """Whether a path was taken. It is found with all the corrections of `so_far`.

    `is_asked` is whether the user set `motion` and gave no path.
    """
    is_suspected = so_far.verdict is not None and so_far.verdict.may_be_motion
    is_open = advice.is_open("motion", "motion_file", "motion_path")
    if not (is_asked or (is_open and (is_suspected or _has_no_cause(so_far)))):
        return False
    try:
        found = motion_of(so_far.dataset, progress)
    except ArcbeamError:  # too few views or columns
        if is_asked:
            raise
        return False
    is_borne_out = is_suspected or found.after < (1 - CLEAR_GAIN) * found.before
    if not (is_asked or (is_borne_out and np.abs(found.path).max() > LEAST_SHIFT)):
        return False
    if is_asked:
        advice.dataset = advice.dataset.updated(motion=True, motion_path=found.path)
        (advice.doubts if found.doubt else advice.findings).append(found.in_words())
    elif found.path.any():
        reason = found.in_words()
        take = advice.offer if found.doubt else advice.confirm
        take(
            reason[0].lower() + reason[1:-1],
            motion=True,
            motion_path=tuple(map(tuple, found.path.tolist())),
        )
    return bool(found.path.any() and (is_asked or not found.doubt))


def _has_no_cause(advice: Advice) -> bool:
    """Whether the views disagree, with nothing else to blame.

    A volume takes up most of the shifts of something round, so they may not show as such.
    """
    has_cause = not all(map(is_about_found_axis, advice.doubts))
    if (verdict := advice.verdict) is None or not verdict.faults or has_cause:
        return False
    return not overhangs(verdict.fit.data, verdict.fit.geometry)


def doubt_path(advice: Advice, verdict: Verdict | None) -> None:
    """For a sample that moved. `verdict` is on its views as they were, without the path."""
    step = abs(advice.keys.get("step_deg", 0))
    if not step and gives_angles(advice.dataset.settings):
        return
    span = step * len(advice.dataset.stored)
    usual = 180 if advice.dataset.stored.geometry.is_parallel else 360
    if verdict and Centroids(verdict.fit.data.mean(axis=1), verdict.fit.geometry).is_round():
        advice.doubts.append(
            "The sample moved, and is round, so a slow sway cannot be told from another span. "
            "State step_deg, or check its outline by eye."
        )
    elif abs(span - usual * round(span / usual)) > step / 2:
        advice.doubts.append(
            f"The span of {span:.4g}° was found from views that moved, and may be some degrees "
            "off. State step_deg if you know it."
        )
