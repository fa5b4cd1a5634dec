"""Fitting each pixel's offset to its means over a few groups of views.

An object's projection is smooth along a row except at edges, and its edges move with the angle. So
the offsets of a row are those that best remove its curvature, with each group of views weighted by
how well it agrees with the others. A feature of the object that does not move shows on both sides
of the center of rotation. Its counterpart on the other side is called its twin.
"""

import numpy as np

from arcbeam.checks.defects import is_isolated
from arcbeam.checks.illumination import Mask
from arcbeam.geometry.orbit import Floats
from arcbeam.kernels.zingers import DROPOUT
from arcbeam.preprocessing.bad_pixels import interpolate_columns
from arcbeam.scans.stack import Block, Views

#: Stripes are assumed to be narrower than this fraction of a row, or this number of pixels.
_WIDEST_FRACTION = 0.022
_WIDEST_PIXELS = 6
#: The size of stripe that the fit starts from.
_FIRST_GUESS = 0.03
#: The number of times that the fit revises the sizes.
_ROUNDS = 8
#: In one round, the squared offsets may grow by this factor.
_SIZE_LEEWAY = 2.2
#: The squared jumps between them may grow by this factor. It is smaller, which favors flat stripes
#: with sharp sides over the object's own waves.
_JUMP_LEEWAY = 1.3
#: A pixel is unstable if its curvature varies this number of times more than any nearby.
_UNSTABLE = 2.5
#: The distances in pixels that count as nearby. An unstable cluster is narrower than the first.
_NEARBY = (4, 9)
MIN_COLUMNS = 2 * _NEARBY[1]
#: A feature has a twin if the other side of the axis shows at least this fraction of it.
_TWIN = 0.4
_TINY = 1e-5

#: Groups that differ by up to this number of times the variance of the noise differ by chance.
_BY_CHANCE = 4
#: The uncertainty of the groups' mean, as a multiple of their disagreement, where the other side of
#: the axis can show what belongs to the object.
_UNCERTAINTY = 0.3
#: The same, where the other side cannot show that.
_UNCERTAINTY_ONE_SIDED = 30
#: The two sides are compared in bands of detail, as (blur in pixels, ratio). The last band holds
#: all coarser detail. By chance, the sides' sum may exceed their difference by that ratio.
_SCALES = ((0.8, 8), (2, 3), (np.inf, 2))
# The comparison reaches this number of pixels to each side.
_COMPARED = 8
#: Twins are searched for at these blurs, in pixels.
_TWIN_BLURS = (0.1, 1.5)
#: The uncertainty at a twin is this number of times its curvature.
_TWIN_TIMES = 3
#: A twin counts from this number of times a low quantile of its row. The quantile is low, because
#: the layers of a roll may fill the rest of the row.
_OVER_QUIET = 5
_QUIET = 0.35
#: Where no twin can be seen, a stripe larger than this must lie in a smooth part of the row.
_LARGE = 0.06
#: A row is truncated if its end has this fraction of the row's largest line integral.
_TRUNCATED = 0.15
#: Above this line integral, the noise is assumed to grow no further.
_MAX_LINE_INTEGRAL = 4


def fitted_offsets(means: Block, twice_axis: Views, is_full_turn: bool) -> Floats:
    """Return each pixel's offset, or NaN if it is to be interpolated.

    `means` is ``[group, row, column]``, and is overwritten. `twice_axis` is twice the column of the
    center of rotation, for each row.
    """
    bad: Mask = ~np.isfinite(means.sum(axis=0)) | _dead_at_ends(means)
    # Search twice, because a gross fault hides a smaller one beside it.
    for _ in range(2):
        for row in np.flatnonzero(bad.any(axis=1)):
            interpolate_columns(means[:, row], bad[row])
        np.nan_to_num(means, copy=False, posinf=0, neginf=0)
        bad |= _unstable_pixels(means, twice_axis)
    for row in np.flatnonzero(bad.any(axis=1)):
        interpolate_columns(means[:, row], bad[row])
    return np.where(bad, np.nan, _constant_offsets(means, twice_axis, is_full_turn))


def _dead_at_ends(means: Block) -> Mask:
    """Return a mask of dead pixels in the two columns at each end, which the fit cannot place."""
    dead = np.zeros(means.shape[1:], bool)
    for from_end in (np.s_[..., :], np.s_[..., ::-1]):
        ends = means[from_end][..., :5]
        with np.errstate(invalid="ignore"):
            excess = ends[..., :2] - np.median(ends, axis=2, keepdims=True)
        dead[from_end][:, :2] = (excess > DROPOUT).any(axis=0)
    return dead


def _mirrored(values: Floats, twice_axis: Views) -> Floats:
    """Return the values mirrored about the axis, with 0 where that is off the detector."""
    width = values.shape[1]
    other = twice_axis[:, None] - np.arange(width)
    seen = (other >= 0) & (other < width)
    return np.where(seen, np.take_along_axis(values, other.clip(0, width - 1), axis=1), 0)


def _twin(values: Floats, twice_axis: Views) -> Floats:
    """Return the largest value within a pixel of the mirrored position."""
    from scipy import ndimage

    return _mirrored(ndimage.maximum_filter1d(values, 3), twice_axis)


def _unstable_pixels(means: Block, twice_axis: Views) -> Mask:
    """Return a mask of the pixels whose error changes with time or intensity.

    No constant offset can correct those.
    """
    from scipy import ndimage

    near, far = _NEARBY
    found = np.zeros(means.shape[1:], bool)
    curvature = np.pad(np.diff(means, 2), ((0, 0), (0, 0), (1, 1))).std(axis=0)
    ring = np.abs(np.arange(-far, far + 1)) >= near
    nearby = ndimage.maximum_filter(curvature, footprint=ring[None], mode="mirror")
    odd = (curvature > _UNSTABLE * nearby + 10 * _TINY) & (
        _twin(curvature, twice_axis) < _TWIN * curvature
    )
    # The curvature also varies beside a faulty pixel, but those neighbors are level with their row.
    row, column = np.nonzero(ndimage.maximum_filter1d(odd, 3))
    window = (column[:, None] + np.arange(1 - near, near)).clip(0, means.shape[2] - 1)
    excess = means[:, row, column] - np.median(means[:, row[:, None], window], axis=-1)
    strongest = ndimage.maximum_filter1d(curvature, 5)[row, column]
    change = excess.std(axis=0)
    steady = np.median(excess, axis=0)
    # Interpolating over a thin wall would do more harm than its noise does.
    is_wall = (np.abs(steady) > change) & ~is_isolated(means.mean(axis=0), (row, column), steady)
    # For the faulty pixel itself, the change is half of the curvature's.
    found[row, column] = (change > strongest / 4) & ~is_wall
    return found


def _common_curvature(means: Block) -> tuple[Floats, Floats]:
    """Return the curvature that the groups share, and the variance that the object adds to it."""
    from scipy import ndimage

    curvatures = np.diff(means, 2)
    rough = ndimage.uniform_filter1d((curvatures - np.median(curvatures, axis=0)) ** 2, 5).clip(0)
    dimness = np.exp(means[..., 1:-1].clip(0, _MAX_LINE_INTEGRAL))
    noise = dimness * np.median(rough / dimness, axis=(0, 2), keepdims=True) + _TINY**2
    # If the weights followed the noise, they would turn it into broad errors.
    rough = np.maximum(rough - _BY_CHANCE * noise, 0)
    rough += np.median(rough, axis=0)
    weights = 1 / (rough + _BY_CHANCE * noise.mean(axis=0))
    weights /= weights.sum(axis=0)
    uncertainty = (weights**2 * rough).sum(axis=0, dtype=float)
    return (weights * curvatures).sum(axis=0, dtype=float), uncertainty


def _twin_variance(curvature: Floats, twice_axis: Views) -> Floats:
    """Return a variance that covers the curvature that shows on both sides of the axis."""
    from scipy import ndimage

    variance = np.zeros_like(curvature)
    for blur in _TWIN_BLURS:
        size = np.pad(np.abs(ndimage.gaussian_filter1d(curvature, blur)), ((0, 0), (1, 1)))
        here = ndimage.maximum_filter1d(size, 2 * round(blur) + 3)
        both = np.minimum(here, _twin(here, twice_axis))
        both -= _OVER_QUIET * np.quantile(here, _QUIET, axis=1, keepdims=True)
        variance += (_TWIN_TIMES * (1 + blur) * both.clip(0)[:, 1:-1]) ** 2
    return variance


def _constant_offsets(means: Block, twice_axis: Views, is_full_turn: bool) -> Floats:
    """Fit constant offsets by iteratively reweighted least squares.

    Each round lets stripes grow where the last one found some, and treats its residual as edges of
    the object.
    """
    from scipy import ndimage

    curvature, uncertainty = _common_curvature(means)
    is_seen_twice = _mirrored(np.ones(means.shape[1:]), twice_axis) > 0
    uncertainty *= np.where(
        is_seen_twice[:, 1:-1] & is_full_turn, _UNCERTAINTY, _UNCERTAINTY_ONE_SIDED
    )
    uncertainty += _twin_variance(curvature, twice_axis)
    usual = (1.4826 * np.median(np.abs(curvature), axis=1, keepdims=True)) ** 2 / 6 + _TINY**2
    widest = max(_WIDEST_PIXELS, _WIDEST_FRACTION * means.shape[2])
    sizes = np.full(means.shape[1:], _FIRST_GUESS**2)
    residual = np.zeros_like(curvature)
    jumps = np.full((len(curvature), means.shape[2] - 1), _FIRST_GUESS**2)
    at_cut = _near_truncated_ends(means, round(widest))
    for _ in range(_ROUNDS):
        sizes = np.where(at_cut, usual, sizes)
        weights = 1 / (uncertainty + residual**2 + sizes[:, 1:-1] / widest**4)
        offsets = _fit(curvature, weights, 1 / (_SIZE_LEEWAY * sizes), 1 / (_JUMP_LEEWAY * jumps))
        residual = ndimage.maximum_filter1d(np.abs(curvature - np.diff(offsets, 2)), 3)
        sizes = usual + ndimage.uniform_filter1d(offsets**2, 9).clip(0)
        jumps = 2 * usual + np.diff(offsets) ** 2
    walls = _walls(means.mean(axis=0), offsets, ~is_seen_twice, round(widest))
    return (offsets - _symmetric_part(offsets, twice_axis)) * (1 - walls)


def _walls(mean: Block, offsets: Floats, is_seen_once: Mask, widest: int) -> Floats:
    """Return a weight that is 1 around the walls and layers of a rotationally symmetric object.

    It applies on the wide side of an offset detector, where no twin can be seen.
    """
    from scipy import ndimage

    sizes = np.abs(offsets)
    is_dead = ndimage.maximum_filter1d(sizes, 3) > DROPOUT
    at = np.nonzero((sizes > _LARGE) & is_seen_once & ~is_dead)
    walls = np.zeros_like(offsets)
    if not at[0].size:
        return walls
    walls[at] = ~is_isolated(mean - offsets * is_dead, at, np.array(3 * _LARGE), widest)
    wide = ndimage.maximum_filter1d(walls, 4 * widest + 1)
    return np.asarray(ndimage.uniform_filter1d(wide, widest) * ~is_dead)


def _near_truncated_ends(means: Block, reach: int) -> Mask:
    """Return a mask of the truncated row ends, whose curve would look like half a stripe."""
    mean = means.mean(axis=0)
    is_cut = means[:, :, [0, -1]].max(axis=0) > _TRUNCATED * mean.max(axis=1, keepdims=True)
    near = np.zeros(mean.shape, bool)
    near[:, :reach] = is_cut[:, :1]
    near[:, -reach:] = is_cut[:, 1:]
    return near


def _symmetric_part(offsets: Floats, twice_axis: Views) -> Floats:
    """Return the part of the offsets that is too symmetric to come from the detector.

    Faults on the two sides of the axis are unrelated, so their sum is about as large as their
    difference.
    """
    from scipy import ndimage

    own = np.zeros_like(offsets)
    finer = offsets
    for blur, by_chance in _SCALES:
        coarser = ndimage.gaussian_filter1d(offsets, blur) if blur < np.inf else 0 * offsets
        detail = finer - coarser
        finer = coarser
        other = _mirrored(detail, twice_axis)
        alike = (detail + other) / 2
        unlike = (detail - other) / 2
        large, small = (ndimage.gaussian_filter1d(x**2, _COMPARED) for x in (alike, unlike))
        own += alike * (1 - by_chance * small / (large + _TINY**2)).clip(0)
    return own


def _fit(curvature: Floats, weights: Floats, restraint: Floats, stiffness: Floats) -> Floats:
    """Return the offsets o that minimize ``Σ w (c − o'')² + restraint o² + stiffness o'²``.

    Here w is `weights` and c is `curvature`.
    """
    from scipy.linalg import solveh_banded

    def shifted(values: Floats, by: int) -> Floats:
        return np.pad(values, ((0, 0), (by, 2 - by)))

    first, middle, last = (shifted(weights, by) for by in range(3))
    bands = np.stack([restraint + first + 4 * middle + last, -2 * (first + middle), first])
    after = np.pad(stiffness, ((0, 0), (0, 1)))
    before = np.pad(stiffness, ((0, 0), (1, 0)))
    bands[0] += before + after
    bands[1] -= after
    pull = weights * curvature
    right = shifted(pull, 0) - 2 * shifted(pull, 1) + shifted(pull, 2)
    solved = solveh_banded(bands.reshape(3, -1), right.ravel(), lower=True, check_finite=False)
    return np.asarray(solved).reshape(right.shape)
