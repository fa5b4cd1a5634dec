"""Follow the sample, if the verdict suggests that it moved and a path fits the data better."""

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.estimation.center.outlines import Centroids, usual_span_deg
from arcbeam.estimation.comparing import CLEAR_GAIN
from arcbeam.estimation.modelling import overhangs
from arcbeam.estimation.verdict import LEAST_SHIFT, Verdict
from arcbeam.runtime.progress import Progress
from arcbeam.workflow.auto.advice import Advice
from arcbeam.workflow.auto.geometry import choose_span_despite_motion, is_about_found_axis
from arcbeam.workflow.geometry_from import gives_angles
from arcbeam.workflow.motion import motion_of


def with_motion(
    advice: Advice, so_far: Advice, is_asked: bool, progress: Progress
) -> Advice | None:
    """`advice` with a path, if one is taken. It is found with all the corrections of `so_far`.

    `is_asked` is whether the user set `motion` and gave no path. A path that is in doubt is only
    offered, by `so_far`.
    """
    is_suspected = so_far.verdict is not None and so_far.verdict.may_be_motion
    is_open = advice.is_open("motion", "motion_file", "motion_path")
    if not (is_asked or (is_open and (is_suspected or _has_no_cause(so_far)))):
        return None
    advice = advice.copy()
    try:
        angles = choose_span_despite_motion(advice)
        found = motion_of(so_far.dataset.updated(**angles), progress)
    except ArcbeamError:  # too few views or columns
        if is_asked:
            raise
        return None
    words = found.in_words()
    if is_asked:
        advice.dataset = advice.dataset.updated(motion=True, motion_path=found.path)
        (advice.doubts if found.doubt else advice.findings).append(words)
        return advice
    is_borne_out = is_suspected or found.after < (1 - CLEAR_GAIN) * found.before
    if not is_borne_out or np.abs(found.path).max() <= LEAST_SHIFT:
        return None
    reason, path = words[0].lower() + words[1:-1], tuple(map(tuple, found.path.tolist()))
    if found.doubt:
        so_far.offer(reason, **angles, motion=True, motion_path=path)
        return None
    advice.confirm(reason, motion=True, motion_path=path)
    return advice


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
    usual = usual_span_deg(advice.dataset.stored.geometry)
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
