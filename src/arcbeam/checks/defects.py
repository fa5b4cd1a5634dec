"""Detection of dead or hot pixels, flickering pixels and zingers in line integrals.

They differ in how often the pixel is wrong: in all views, in many, or in one.
"""

import numpy as np
from numpy.typing import NDArray

from arcbeam.checks.illumination import Mask
from arcbeam.checks.quantiles import median_of_five
from arcbeam.checks.sampling import noise_of
from arcbeam.checks.thresholds import LARGE, MODERATE
from arcbeam.kernels.zingers import DROPOUT
from arcbeam.scans.stack import Block

#: A line integral above this means no counts. Above twice this, the values are in other units.
NO_COUNTS = 7
#: A defective pixel differs from its row by at least this fraction of the largest line integral.
_MIN_CONTRAST = 0.15
#: Beside it, the row leaves a straight line by less than this fraction of that difference.
_MAX_ROUGHNESS = 0.15
#: Among millions of pixels, an outlier must be this many standard deviations to be significant.
_MIN_DEVIATIONS = 8
#: From one view to the next, the object's outline moves by less than this fraction of the width.
_FRINGE_MOVEMENT = 0.03
#: A whole image is searched this many rows at a time.
_ROWS_PER_STRIP = 128


def is_isolated(
    image: Block, pixels: tuple[np.ndarray, ...], excess: np.ndarray, width: int = 2
) -> Mask:
    """Return, for each of these outliers, whether its row continues smoothly on both sides.

    It does past a defect, which may be `width` pixels wide. The wall of a centered tube or roll
    stays on one column too, but it is a step, or one peak of many. `pixels` holds the outliers'
    rows and columns, and `excess` says how far each differs from its row.
    """
    rows, columns = pixels
    offsets = np.outer((-1, 1), width + np.arange(3) * (width // 2)).ravel()
    neighbors = columns[:, None] + offsets
    # At the detector's edge, the neighbors on the other side are used twice.
    is_inside = (neighbors >= 0) & (neighbors < image.shape[1])
    neighbors = np.where(is_inside, neighbors, neighbors - 2 * offsets)

    # Fit a straight line through the neighbors of each outlier.
    values = image[rows[:, None], neighbors.clip(0, image.shape[1] - 1)].astype(float)
    values -= values.mean(axis=1, keepdims=True)
    positions = neighbors - neighbors.mean(axis=1, keepdims=True)
    slopes = (values * positions).sum(axis=1) / (positions**2).sum(axis=1)
    roughness = np.abs(values - slopes[:, None] * positions).max(axis=1)
    return np.asarray(roughness < _MAX_ROUGHNESS * np.abs(excess))


def find_stuck_pixels(
    minimum: Block, maximum: Block, max_attenuation: float
) -> tuple[NDArray[np.intp], bool]:
    """Find the pixels that are outliers both in their minimum and in their maximum over the views.

    One of the two is not enough: a small feature may happen to cross a pixel, or to miss it.

    Return the ``(row, column)`` of each, and whether either image has any outlier that is extreme
    enough to be a flickering pixel.
    """
    found = [np.empty((0, 2), np.intp)]
    has_extreme_outliers = False
    for top in range(0, len(minimum), _ROWS_PER_STRIP):
        strip = slice(top, top + _ROWS_PER_STRIP)
        low = _spikes(minimum[strip], max_attenuation)
        high = _spikes(maximum[strip], max_attenuation)
        if any(_is_extreme(excess, max_attenuation).any() for excess in (low, high)):
            has_extreme_outliers = True
        is_dead = low > 0
        # A hot pixel is about as bright in both. A zinger lowers only the minimum.
        is_hot = high < (1 - LARGE) * low
        is_stuck = (low != 0) & (high != 0) & (is_dead | is_hot)
        found.append(np.argwhere(is_stuck) + np.array([top, 0]))
    return np.concatenate(found), has_extreme_outliers


def flicker_mask(line_integrals: Block, max_attenuation: float) -> Mask:
    """Return the ``[row, column]`` mask of pixels that are wrong in many views, but not in all.

    A small, dense feature stays on one pixel for fewer views than that.
    """
    if len(line_integrals) < 2 / LARGE:
        return np.zeros(line_integrals.shape[1:], bool)
    excess = _spikes(line_integrals, max_attenuation)
    wrong_fraction = _is_extreme(excess, max_attenuation).mean(axis=0)
    varies = np.ptp(excess, axis=0) > _MIN_CONTRAST * max_attenuation
    return varies & (wrong_fraction >= LARGE) & (wrong_fraction <= 1 - LARGE / 2)


def zinger_mask(
    line_integrals: Block, neighbors: Block, air_level: float, max_attenuation: float
) -> Mask:
    """Return the pixels that are brighter than air, or have no counts, in one view only.

    `neighbors` holds the next or the previous view of each.
    """
    margin = max(
        MODERATE * max(MODERATE * max_attenuation, 1), _MIN_DEVIATIONS * noise_of(line_integrals)
    )
    # A phase-contrast fringe is brighter than air too, but the neighbor shows it nearby.
    reach = max(round(_FRINGE_MOVEMENT * neighbors.shape[-1]), 2)
    brightest_nearby = _running_minimum(neighbors, reach)
    is_bright = line_integrals < np.minimum(brightest_nearby - margin, air_level - margin / 2)
    if not 0.05 < max_attenuation < DROPOUT:
        return is_bright  # The values may be in other units, in which a small feature is as dark.
    expected = np.maximum(median_of_five(line_integrals), neighbors)
    is_dropout = (line_integrals > expected + DROPOUT) & (line_integrals < 2 * NO_COUNTS)
    return is_bright | is_dropout


def _running_minimum(values: Block, reach: int) -> Block:
    """Return the minimum within `reach` along each row. SciPy's filter is slow to import."""
    result = values.copy()
    while reach:
        step = (reach + 1) // 2
        result[..., step:] = np.minimum(result[..., step:], result[..., :-step])
        result[..., :-step] = np.minimum(result[..., :-step], result[..., step:])
        reach -= step
    return result


def _spikes(values: Block, max_attenuation: float) -> Block:
    """Return how far each isolated outlier differs from its row, and zero for all other pixels."""
    width = values.shape[-1]
    excess = (values - median_of_five(values)).reshape(-1, width)
    threshold = max(
        _MIN_CONTRAST * max_attenuation,
        # Beside a low-contrast object, a stripe or a fringe stands out too, but is not dead or hot.
        min(MODERATE, 2 * max_attenuation),
        _MIN_DEVIATIONS * noise_of(values[:: len(values) // 4 + 1]),
    )
    outliers = np.nonzero(np.abs(excess) > threshold)
    outlier_excess = excess[outliers]
    # At the detector's edge, a steep slope would be mistaken for a spike.
    is_inside = (outliers[1] >= 2) & (outliers[1] < width - 2)
    is_smooth_around = is_isolated(values.reshape(-1, width), outliers, outlier_excess)
    has_no_counts = outlier_excess > DROPOUT + max_attenuation
    spikes = np.zeros_like(excess)
    spikes[outliers] = np.where(is_inside & (is_smooth_around | has_no_counts), outlier_excess, 0)
    return spikes.reshape(values.shape)


def _is_extreme(excess: Block, max_attenuation: float) -> Mask:
    """Return which outliers are stronger than any thin part or pore of the object can be."""
    return (excess > max(2 * max_attenuation, 1)) | (excess < -max_attenuation / 2)
