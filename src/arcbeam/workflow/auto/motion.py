"""Follow the sample, if the verdict suggests that it moved and a path fits the data better."""

from arcbeam.errors import ArcbeamError
from arcbeam.runtime.interrupt import Progress
from arcbeam.workflow.auto.advice import Advice
from arcbeam.workflow.motion import motion_of


def choose_motion(advice: Advice, so_far: Advice, is_asked: bool, progress: Progress) -> bool:
    """Whether a path was taken. It is found with all the corrections of `so_far`.

    `is_asked` is whether the user set `motion` and gave no path.
    """
    is_suspected = so_far.verdict is not None and so_far.verdict.may_be_motion
    if not (is_asked or (is_suspected and advice.is_open("motion", "motion_file", "motion_path"))):
        return False
    try:
        found = motion_of(so_far.dataset, progress)
    except ArcbeamError:  # too few views or columns
        if is_asked:
            raise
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
