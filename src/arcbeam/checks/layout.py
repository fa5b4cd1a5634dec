"""The layout of a scan's array, from how the object moves between projections."""

import numpy as np

from arcbeam.checks.illumination import Mask
from arcbeam.checks.quantiles import quantile
from arcbeam.checks.sampling import binned
from arcbeam.checks.stats import ProjectionStats
from arcbeam.checks.thresholds import CLEAR_FACTOR, LARGE, MODERATE

#: Images with fewer rows or columns than this do not show the direction in which the object moves.
MIN_IMAGE_SIZE = 16
#: A change between views counts if it is this fraction of the object's largest line integral.
_MIN_VARIATION = 0.004


def axis_in_images(stats: ProjectionStats, min_ratio: float = CLEAR_FACTOR) -> str | None:
    """Return "vertical" or "horizontal" for the rotation axis, or None if too little moves.

    Each point keeps its height as it turns, so sums across the axis are the same in every view.
    The sums along the axis must vary `min_ratio` times as much as those.
    """
    is_large = min(stats.smooth.shape[1:]) >= MIN_IMAGE_SIZE
    if not (stats.covers_scan and is_large and stats.has_object):
        return None
    of_row_sums, of_column_sums = stats.sum_variations
    min_variation = _MIN_VARIATION * stats.max_attenuation
    if of_row_sums > max(min_ratio * of_column_sums, min_variation):
        return "horizontal"
    if of_column_sums > max(min_ratio * of_row_sums, min_variation):
        return "vertical"
    return None


def last_view_differs_from_first(stats: ProjectionStats) -> bool:
    """Return whether the last view is too unlike the first for the scan to be a full turn."""
    if len(stats.views) < 8 or not stats.has_object:
        return False
    images = binned(stats.attenuation_above_air, 2)

    def difference(one: int, other: int) -> float:
        return float(np.sqrt(np.mean((images[one] - images[other]) ** 2)))

    of_neighbors = np.median([difference(first, first + 1) for first in stats.first_of_pairs])
    of_distant_views = np.median([difference(0, other) for other in range(2, len(images) - 2)])
    return bool(difference(0, -1) > max(CLEAR_FACTOR * of_neighbors, LARGE * of_distant_views))


def empty_views(stats: ProjectionStats) -> Mask:
    """Return, for each sampled view, whether it shows nothing of the object."""
    means = stats.attenuation_above_air.mean(axis=(1, 2))
    with_object = quantile(means, 0.75)
    return np.asarray((means < MODERATE * with_object) & (with_object > 2 * stats.noise))


def first_and_last_views_are_empty(stats: ProjectionStats) -> bool:
    """Return whether both show only air, as they do if the first axis is really the columns."""
    return bool(empty_views(stats)[[0, -1]].all())
