"""Single pixels that are wrong: always, often or once."""

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.zingers import DROPOUT
from arcbeam.scans.stack import Block
from arcbeam.survey.lighting import Mask
from arcbeam.survey.ranks import median_of_five
from arcbeam.survey.sampling import noise_of

#: A pixel is dead if it stands out by this share of the image's range, and so many deviations.
_DEAD_SHARE, _DEVIATIONS = 0.15, 8
#: Its two sides agree to this share of that. Those of a thin wall do not.
_LEVEL_SIDES = 0.3
#: A small dense feature stays on one pixel in fewer of the views than this.
_OFTEN = 0.2
#: A zinger is at least 10% brighter than air.
_BRIGHTER = 0.1
#: No counts give a line integral of a little less than this.
_NO_COUNTS = 14
_STRIP = 128


def spikes(values: Block, contrast: float) -> Block:
    """By how much pixels stand out from their row, where they clearly do. Zero elsewhere."""
    smooth = median_of_five(values)
    excess = values - smooth
    least = max(_DEAD_SHARE * contrast, _DEVIATIONS * noise_of(values[:: len(values) // 4 + 1]))
    *others, column = at = np.unravel_index(np.flatnonzero(np.abs(excess) > least), excess.shape)
    last = values.shape[-1] - 1
    left, right = (smooth[*others, np.clip(column + side, 0, last)] for side in (-2, 2))
    # At the detector's edge, a steep slope would pass for a spike.
    inside = (column >= 2) & (column <= last - 2)
    level = np.abs(left - right) < _LEVEL_SIDES * np.abs(excess[at])
    found = np.zeros_like(excess)
    found[at] = np.where(inside & level, excess[at], 0)
    return found


def stuck(one: Block, other: Block, contrast: float) -> tuple[NDArray[np.intp], bool]:
    """``(row, column)`` of pixels that stand out at both their extremes.

    At one alone, so does a pixel that a small feature happened to cross, or to miss. It is also
    returned whether any of those stands out as far as `flickering` asks.
    """
    found, has_outliers = [np.empty((0, 2), np.intp)], False
    for top in range(0, len(one), _STRIP):
        strips = [image[top : top + _STRIP] for image in (one, other)]
        excesses = [spikes(strip, contrast / 2) for strip in strips]
        has_outliers |= any(_is_gross(excess, contrast).any() for excess in excesses)
        first, second = map(np.abs, excesses)
        if not (first * second).any():
            continue
        size = np.maximum(first, second)
        # A layer of something round is a line too, but a fainter one than a dead column.
        beside = np.pad(np.abs(strips[0] - median_of_five(strips[0])), ((1, 1), (0, 0)), "reflect")
        is_line = np.minimum(beside[:-2], beside[2:]) > first / 2
        clear = size > np.where(is_line, contrast / 2, _DEAD_SHARE * contrast)
        found.append(np.argwhere((first > 0) & (second > 0) & clear) + np.array([top, 0]))
    return np.concatenate(found), has_outliers


def _is_gross(excess: Block, depth: float) -> Mask:
    """The object's own thin parts and pores stand out less than this."""
    return (excess > 2 * depth) | (excess < -depth / 2)


def flickering(shadows: Block, depth: float) -> Mask:
    """Pixels that are wrong in many views, but not in all."""
    if len(shadows) < 2 / _OFTEN:
        return np.zeros(shadows.shape[1:], bool)
    excess = spikes(shadows, depth)
    wrong = _is_gross(excess, depth).mean(axis=0)
    return (
        (wrong >= _OFTEN)
        & (np.ptp(excess, axis=0) > _DEAD_SHARE * depth)
        & (wrong <= 1 - _OFTEN / 2)
    )


def hits(shadows: Block, neighbour: Block, air: float, depth: float) -> Mask:
    """Pixels that outshine air, or have dropped to no counts, and in this view alone."""
    margin = max(_BRIGHTER, _BRIGHTER * depth / 10, _DEVIATIONS * noise_of(shadows))
    smooth = median_of_five(shadows)
    bright = shadows < np.minimum(neighbour - margin, air - margin / 2)
    dropped = (shadows > np.maximum(smooth, neighbour) + DROPOUT) & (shadows < _NO_COUNTS)
    # In other units than the usual, a small feature stands out as much.
    return bright | (dropped & (0.05 < depth < DROPOUT))
