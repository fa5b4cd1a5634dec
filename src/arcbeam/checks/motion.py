"""How the shadows move from view to view, which shows how the images are laid out."""

import numpy as np

from arcbeam.checks.grades import CLEARLY, MARKED, MUCH
from arcbeam.checks.lighting import Mask
from arcbeam.checks.ranks import quantile
from arcbeam.checks.sampling import binned
from arcbeam.checks.survey import Survey

#: Fewer rows than this do not show which way things move.
LEAST_ROWS = 16
#: Motion counts if it is this share of the object's deepest shadow.
_LEAST_MOTION = 0.004


def axis_in_images(survey: Survey, clearly: float = CLEARLY) -> str | None:
    """ "vertical" or "horizontal", or None if too little moves to tell.

    Matter keeps its height as it turns, so the sum across the axis is the same in every view.
    """
    if not survey.whole or min(survey.smooth.shape[1:]) < LEAST_ROWS or not survey.has_object:
        return None
    (of_rows, of_columns), least = survey.sum_variations, _LEAST_MOTION * survey.depth
    if of_rows > max(clearly * of_columns, least):
        return "horizontal"
    return "vertical" if of_columns > max(clearly * of_rows, least) else None


def turn_is_open(survey: Survey) -> bool:
    """Whether the last view is too unlike the first to be followed by it."""
    if len(survey.views) < 8 or not survey.has_object:
        return False
    shadows = binned(survey.attenuation_above_air, 2)

    def apart(one: int, other: int) -> float:
        return float(np.sqrt(np.mean((shadows[one] - shadows[other]) ** 2)))

    step = np.median([apart(at, at + 1) for at in survey.neighbours])
    unrelated = np.median([apart(0, other) for other in range(2, len(shadows) - 2)])
    return bool(apart(0, -1) > max(CLEARLY * step, MUCH * unrelated))


def blank_views(survey: Survey) -> Mask:
    """Which of the sampled views show nothing of the object."""
    totals = survey.attenuation_above_air.mean(axis=(1, 2))
    full = quantile(totals, 0.75)
    return np.asarray((totals < MARKED * full) & (full > 2 * survey.noise))


def views_are_across(survey: Survey) -> bool:
    """Whether the first and last "views" are air, as the detector's edges are."""
    return bool(blank_views(survey)[[0, -1]].all())
