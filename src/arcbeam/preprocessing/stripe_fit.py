"""Each pixel's offset, from its means over a few runs of views.

An object's shadow is smooth along a row except at edges, and its edges move. So each row's
offsets are those that best flatten the rows' curvature, trusting each run of views as far as it
agrees with the others. What stands still and is the object's shows on both sides of the axis.
"""

import numpy as np

from arcbeam.checks.lighting import Mask
from arcbeam.checks.pixels import is_alone
from arcbeam.geometry.orbit import Floats
from arcbeam.kernels.zingers import DROPOUT
from arcbeam.preprocessing.bad_pixels import bridge
from arcbeam.scans.stack import Block, Views

#: Stripes are taken to be narrower than this share of a row, or so many pixels.
_WIDEST_SHARE, _WIDEST_PIXELS = 0.022, 6
#: The size of stripe that the fit starts from, and how often it then revises the sizes.
_FIRST_GUESS, _ROUNDS = 0.03, 8
#: A round may find squared offsets, and squared jumps between them, so many times the last's.
#: Holding the jumps tighter favours flat stripes with sharp sides over the object's waves.
_SIZE_LEEWAY, _JUMP_LEEWAY = 2.2, 1.3
#: A pixel is unsteady if its curvature varies so many times more than any nearby.
_UNSTEADY = 2.5
#: Nearby is from so many pixels away to so many. Unsteady clusters are narrower than the first.
_NEARBY = (4, 9)
LEAST_COLUMNS = 2 * _NEARBY[1]
#: A feature has a twin if it is at least this strong on the other side of the axis.
_TWIN = 0.4
_TINY = 1e-5

#: Runs that differ by up to so many times the noise's variance differ by chance.
_BY_CHANCE = 4
#: The share of the runs' disagreement that is taken as doubt about their mean: where the other
#: side of the axis can show what is the object's, and where it cannot.
_DOUBT, _DOUBT_ALONE = 0.3, 30
#: The two sides are compared between these blurs in pixels, of which the last stands for all
#: above. By chance, they may be so many times more alike than unlike.
_SCALES = ((0.8, 8), (2, 3), (np.inf, 2))
_COMPARED = 8  # pixels to each side
#: Twins are looked for at these blurs in pixels, and cover so many times their own curvature.
_TWIN_BLURS, _TWIN_TIMES = (0.1, 1.5), 3
#: They count from so many times a quiet quantile of the row, as a roll's layers may fill the rest.
_OVER_QUIET, _QUIET = 5, 0.35
#: With no twin in view, a larger stripe than this must lie in a stretch that is smooth.
_LARGE = 0.06
#: A row's end is in the shadow if it has this share of the row's deepest.
_CUT = 0.15
#: Behind a deeper shadow than this, noise is taken to grow no further.
_DEEPEST = 4


def fitted_offsets(means: Block, twice_axis: Views, is_turn: bool) -> Floats:
    """From ``[run, row, column]`` means, which are changed."""
    bad: Mask = ~np.isfinite(means.sum(axis=0))
    for _ in range(2):  # a gross fault hides a lesser one beside it
        for row in np.flatnonzero(bad.any(axis=1)):
            bridge(means[:, row], bad[row])
        np.nan_to_num(means, copy=False, posinf=0, neginf=0)
        bad |= _unsteady(means, twice_axis)
    for row in np.flatnonzero(bad.any(axis=1)):
        bridge(means[:, row], bad[row])
    return np.where(bad, np.nan, _steady_offsets(means, twice_axis, is_turn))


def _mirrored(values: Floats, twice_axis: Views) -> Floats:
    """At the same distance on the other side of the axis, or 0 where that is off the detector."""
    width = values.shape[1]
    other = twice_axis[:, None] - np.arange(width)
    seen = (other >= 0) & (other < width)
    return np.where(seen, np.take_along_axis(values, other.clip(0, width - 1), axis=1), 0)


def _twin(values: Floats, twice_axis: Views) -> Floats:
    """The greatest of `values` at about that distance."""
    from scipy import ndimage

    return _mirrored(ndimage.maximum_filter1d(values, 3), twice_axis)


def _unsteady(means: Block, twice_axis: Views) -> Mask:
    """Pixels whose error changes with time or with the light, so that no offset mends it."""
    from scipy import ndimage

    near, far = _NEARBY
    found = np.zeros(means.shape[1:], bool)
    bend = np.pad(np.diff(means, 2), ((0, 0), (0, 0), (1, 1))).std(axis=0)
    ring = np.abs(np.arange(-far, far + 1)) >= near
    nearby = ndimage.maximum_filter(bend, footprint=ring[None], mode="mirror")
    odd = (bend > _UNSTEADY * nearby + 10 * _TINY) & (_twin(bend, twice_axis) < _TWIN * bend)
    # The curvature varies beside the fault too, where the pixel itself is level with its row.
    row, column = np.nonzero(ndimage.maximum_filter1d(odd, 3))
    window = (column[:, None] + np.arange(1 - near, near)).clip(0, means.shape[2] - 1)
    excess = means[:, row, column] - np.median(means[:, row[:, None], window], axis=-1)
    strongest = ndimage.maximum_filter1d(bend, 5)[row, column]
    change, steady = excess.std(axis=0), np.median(excess, axis=0)
    # Interpolating over a thin wall would do more harm than its noise does.
    is_wall = (np.abs(steady) > change) & ~is_alone(means.mean(axis=0), (row, column), steady)
    found[row, column] = (change > strongest / 4) & ~is_wall  # its own would be a half
    return found


def _common_bend(means: Block) -> tuple[Floats, Floats]:
    """The curvature that the runs share, and the variance that the object leaves in it."""
    from scipy import ndimage

    bends = np.diff(means, 2)
    rough = ndimage.uniform_filter1d((bends - np.median(bends, axis=0)) ** 2, 5).clip(0)
    dimness = np.exp(means[..., 1:-1].clip(0, _DEEPEST))
    noise = dimness * np.median(rough / dimness, axis=(0, 2), keepdims=True) + _TINY**2
    # Weights that followed the noise would turn it into broad errors.
    rough = np.maximum(rough - _BY_CHANCE * noise, 0)
    rough += np.median(rough, axis=0)
    trust = 1 / (rough + _BY_CHANCE * noise.mean(axis=0))
    trust /= trust.sum(axis=0)
    doubt = (trust**2 * rough).sum(axis=0, dtype=float)
    return (trust * bends).sum(axis=0, dtype=float), doubt


def _twinned(bend: Floats, twice_axis: Views) -> Floats:
    """A variance that covers whatever curvature shows on both sides of the axis."""
    from scipy import ndimage

    variance = np.zeros_like(bend)
    for blur in _TWIN_BLURS:
        size = np.pad(np.abs(ndimage.gaussian_filter1d(bend, blur)), ((0, 0), (1, 1)))
        here = ndimage.maximum_filter1d(size, 2 * round(blur) + 3)
        both = np.minimum(here, _twin(here, twice_axis))
        both -= _OVER_QUIET * np.quantile(here, _QUIET, axis=1, keepdims=True)
        variance += (_TWIN_TIMES * (1 + blur) * both.clip(0)[:, 1:-1]) ** 2
    return variance


def _steady_offsets(means: Block, twice_axis: Views, is_turn: bool) -> Floats:
    """Each round lets stripes grow where it found some, and takes what it left for an edge."""
    from scipy import ndimage

    bend, doubt = _common_bend(means)
    is_seen_twice = _mirrored(np.ones(means.shape[1:]), twice_axis) > 0
    doubt *= np.where(is_seen_twice[:, 1:-1] & is_turn, _DOUBT, _DOUBT_ALONE)
    doubt += _twinned(bend, twice_axis)
    usual = (1.4826 * np.median(np.abs(bend), axis=1, keepdims=True)) ** 2 / 6 + _TINY**2
    widest = max(_WIDEST_PIXELS, _WIDEST_SHARE * means.shape[2])
    sizes, left = np.full(means.shape[1:], _FIRST_GUESS**2), np.zeros_like(bend)
    jumps = np.full((len(bend), means.shape[2] - 1), _FIRST_GUESS**2)
    at_cut = _near_cut_ends(means, round(widest))
    for _ in range(_ROUNDS):
        sizes = np.where(at_cut, usual, sizes)
        trust = 1 / (doubt + left**2 + sizes[:, 1:-1] / widest**4)
        offsets = _fit(bend, trust, 1 / (_SIZE_LEEWAY * sizes), 1 / (_JUMP_LEEWAY * jumps))
        left = ndimage.maximum_filter1d(np.abs(bend - np.diff(offsets, 2)), 3)
        sizes = usual + ndimage.uniform_filter1d(offsets**2, 9).clip(0)
        jumps = 2 * usual + np.diff(offsets) ** 2
    walls = _walls(means.mean(axis=0), offsets, ~is_seen_twice, round(widest))
    return (offsets - _objects_own(offsets, twice_axis)) * (1 - walls)


def _walls(mean: Block, offsets: Floats, is_seen_once: Mask, widest: int) -> Floats:
    """1 about the walls and layers of something round, on the wide side of an offset detector."""
    from scipy import ndimage

    sizes = np.abs(offsets)
    is_dead = ndimage.maximum_filter1d(sizes, 3) > DROPOUT
    at, walls = np.nonzero((sizes > _LARGE) & is_seen_once & ~is_dead), np.zeros_like(offsets)
    if not at[0].size:
        return walls
    walls[at] = ~is_alone(mean - offsets * is_dead, at, np.array(3 * _LARGE), widest)
    wide = ndimage.maximum_filter1d(walls, 4 * widest + 1)
    return np.asarray(ndimage.uniform_filter1d(wide, widest) * ~is_dead)


def _near_cut_ends(means: Block, reach: int) -> Mask:
    """Where a shadow runs off the detector, its last curve would pass for half a stripe."""
    mean = means.mean(axis=0)
    is_cut = means[:, :, [0, -1]].max(axis=0) > _CUT * mean.max(axis=1, keepdims=True)
    near = np.zeros(mean.shape, bool)
    near[:, :reach], near[:, -reach:] = is_cut[:, :1], is_cut[:, 1:]
    return near


def _objects_own(offsets: Floats, twice_axis: Views) -> Floats:
    """The part of the offsets that is too alike on both sides of the axis to be the detector's.

    Faults on the two sides are unrelated, so their sum is about as large as their difference.
    """
    from scipy import ndimage

    own, finer = np.zeros_like(offsets), offsets
    for blur, by_chance in _SCALES:
        coarser = ndimage.gaussian_filter1d(offsets, blur) if blur < np.inf else 0 * offsets
        detail, finer = finer - coarser, coarser
        other = _mirrored(detail, twice_axis)
        alike, unlike = (detail + other) / 2, (detail - other) / 2
        large, small = (ndimage.gaussian_filter1d(x**2, _COMPARED) for x in (alike, unlike))
        own += alike * (1 - by_chance * small / (large + _TINY**2)).clip(0)
    return own


def _fit(bend: Floats, trust: Floats, restraint: Floats, stiffness: Floats) -> Floats:
    """The offsets o with the least ``Σ trust (bend − o'')² + restraint o² + stiffness o'²``."""
    from scipy.linalg import solveh_banded

    def shifted(values: Floats, by: int) -> Floats:
        return np.pad(values, ((0, 0), (by, 2 - by)))

    first, middle, last = (shifted(trust, by) for by in range(3))
    bands = np.stack([restraint + first + 4 * middle + last, -2 * (first + middle), first])
    after, before = np.pad(stiffness, ((0, 0), (0, 1))), np.pad(stiffness, ((0, 0), (1, 0)))
    bands[0] += before + after
    bands[1] -= after
    pull = trust * bend
    right = shifted(pull, 0) - 2 * shifted(pull, 1) + shifted(pull, 2)
    solved = solveh_banded(bands.reshape(3, -1), right.ravel(), lower=True, check_finite=False)
    return np.asarray(solved).reshape(right.shape)
