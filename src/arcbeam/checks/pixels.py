"""Single pixels that are wrong: always, often or once."""

import numpy as np
from numpy.typing import NDArray

from arcbeam.checks.grades import MARKED, MUCH
from arcbeam.checks.lighting import Mask
from arcbeam.checks.ranks import median_of_five
from arcbeam.checks.sampling import noise_of
from arcbeam.kernels.zingers import DROPOUT
from arcbeam.scans.stack import Block

#: A bad pixel stands out by this share of the deepest shadow, and its row is rough by no more than
#: this share of that.
_STANDS_OUT = 0.15
#: Among millions of pixels, it takes so many times the noise to be no chance.
_DEVIATIONS = 8
#: A line integral above this is a pixel with no counts, and one above twice this is in other units.
NO_COUNTS = 7
_STRIP = 128


def is_alone(image: Block, at: tuple[np.ndarray, ...], excess: np.ndarray, width: int = 2) -> Mask:
    """Whether the row runs on smoothly past each of these pixels, as it does past a bad one.

    The wall of a centred tube or roll stays on one column too, but it is a step or one of many.
    A fault may be `width` pixels wide.
    """
    rows, columns = at
    steps = np.outer((-1, 1), width + np.arange(3) * (width // 2)).ravel()
    places = columns[:, None] + steps
    # At the detector's edge there is one side to go by.
    places = np.where((places >= 0) & (places < image.shape[1]), places, places - 2 * steps)
    beside = image[rows[:, None], places.clip(0, image.shape[1] - 1)].astype(float)
    beside -= beside.mean(axis=1, keepdims=True)
    away = places - places.mean(axis=1, keepdims=True)
    slopes = (beside * away).sum(axis=1) / (away**2).sum(axis=1)
    rough = np.abs(beside - slopes[:, None] * away).max(axis=1)
    return np.asarray(rough < _STANDS_OUT * np.abs(excess))


def spikes(values: Block, contrast: float) -> Block:
    """By how much pixels stand out from their row, where they clearly do. Zero elsewhere."""
    excess = values - median_of_five(values)
    # Beside a faint object, a stripe or a fringe stands out too, but it is not dead or hot.
    least = max(
        _STANDS_OUT * contrast,
        min(MARKED, 2 * contrast),
        _DEVIATIONS * noise_of(values[:: len(values) // 4 + 1]),
    )
    lines, excess = (one.reshape(-1, values.shape[-1]) for one in (values, excess))
    at = np.nonzero(np.abs(excess) > least)
    # At the detector's edge, a steep slope would pass for a spike.
    inside = (at[1] >= 2) & (at[1] < values.shape[-1] - 2)
    is_spike = inside & (is_alone(lines, at, excess[at]) | (excess[at] > DROPOUT + contrast))
    found = np.zeros_like(excess)
    found[at] = np.where(is_spike, excess[at], 0)
    return found.reshape(values.shape)


def stuck(least: Block, greatest: Block, contrast: float) -> tuple[NDArray[np.intp], bool]:
    """``(row, column)`` of pixels that stand out at both extremes of their line integrals.

    At one alone, so does a pixel that a small feature happened to cross, or to miss. It is also
    returned whether any of those stands out as far as `flickering` asks.
    """
    found, has_outliers = [np.empty((0, 2), np.intp)], False
    for top in range(0, len(least), _STRIP):
        low, high = (spikes(image[top : top + _STRIP], contrast) for image in (least, greatest))
        has_outliers |= any(_is_gross(excess, contrast).any() for excess in (low, high))
        # A hot pixel is bright at both alike. One that has met a zinger is so at its least alone.
        is_stuck = (low != 0) & (high != 0) & ((low > 0) | (high < (1 - MUCH) * low))
        found.append(np.argwhere(is_stuck) + np.array([top, 0]))
    return np.concatenate(found), has_outliers


def _is_gross(excess: Block, depth: float) -> Mask:
    """The object's own thin parts and pores stand out less than this."""
    return (excess > max(2 * depth, 1)) | (excess < -depth / 2)


def flickering(shadows: Block, depth: float) -> Mask:
    """Pixels that are wrong in more views than a small dense feature stays for, but not in all."""
    if len(shadows) < 2 / MUCH:
        return np.zeros(shadows.shape[1:], bool)
    excess = spikes(shadows, depth)
    wrong = _is_gross(excess, depth).mean(axis=0)
    return (
        (wrong >= MUCH) & (np.ptp(excess, axis=0) > _STANDS_OUT * depth) & (wrong <= 1 - MUCH / 2)
    )


def hits(shadows: Block, neighbour: Block, air: float, depth: float) -> Mask:
    """Pixels that outshine air, or have dropped to no counts, and in this view alone."""
    margin = max(MARKED * max(MARKED * depth, 1), _DEVIATIONS * noise_of(shadows))
    smooth = median_of_five(shadows)
    bright = shadows < np.minimum(neighbour - margin, air - margin / 2)
    dropped = (shadows > np.maximum(smooth, neighbour) + DROPOUT) & (shadows < 2 * NO_COUNTS)
    # In other units than the usual, a small feature stands out as much.
    return bright | (dropped & (0.05 < depth < DROPOUT))
