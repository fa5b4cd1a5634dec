"""Whether any ray misses the object. Nothing here relies on knowing the air level."""

import numpy as np

from arcbeam.geometry.orbit import Floats
from arcbeam.scans.stack import Block
from arcbeam.survey.lighting import Mask, ends_of
from arcbeam.survey.ranks import median, quantile

#: Shares of the deepest shadow: within the first of the brightest part, a pixel may be air, and
#: it is steady if it changes by less than the second.
_BRIGHT, _STEADY = 0.1, 0.02
#: The brightest row ends are those within this share of the very brightest.
_BRIGHTEST_ENDS = 0.04
#: An end is level if it slopes by less than this share of the mean slope across the object.
_LEVEL = 0.3

#: Drift can be followed if this share of the views ends in air.
_SOME_VIEWS = 0.1
#: An object's edge rises by so many times what passes for level, in one pixel.
_STEEP = 5
#: Air amid the object is this share of the pixels at least, and a peak in their histogram.
_LEAST_AMID, _PEAK = 0.03, 3.0


def has_air(lines: Block, shadows: Block, lit: Mask, depth: float, noise: float) -> bool:
    """`lines` are `shadows` before smoothing, which would level their ends.

    An object's shadow falls off more and more steeply, until it meets air, which is level.
    """
    values = shadows[:, lit]
    floor = float(quantile(values, 0.005))
    usual = float(median(values)) - floor
    if usual < _BRIGHT * depth + 3 * noise:
        return True
    width = lit.shape[1]
    step = max(1, width // 128)
    rows = np.flatnonzero(lit.sum(axis=1) >= 3 * step)
    starts, stops = ends_of(lit[rows])
    inward = np.arange(3 * step)
    columns = np.stack([starts[:, None] + inward, stops[:, None] - 1 - inward])
    ends = lines[:, rows[:, None], columns].reshape(-1, 3, step).mean(axis=2)
    levels = shadows[:, rows[:, None], columns].mean(axis=3).ravel()
    if not levels.size:
        return True
    lowest = float(quantile(levels, 0.05))
    if (
        quantile(ends[:, 0], 0.05) > floor + _BRIGHT * depth + 3 * noise
    ):  # the brightest part is not at an end
        near, next_near = ((values < floor + k * _BRIGHT * depth / 2).mean() for k in (1, 2))
        return bool(near > max(_LEAST_AMID, _PEAK * (next_near - near)))
    brightest = ends[levels <= lowest + _BRIGHTEST_ENDS * depth + 2 * noise]
    # The outermost pixel may be a little off, so the slope just inside it will do as well.
    slope = np.diff(brightest.mean(axis=0)).min()
    by_chance = 2 * noise / np.sqrt(step * max(len(brightest) / 8, 1))
    return bool(slope < _LEVEL * 3 * usual * step / width + by_chance)


def levels_at_ends(lines: Block, depth: float, noise: float) -> Floats | None:
    """Air's level in each of ``[view, column]`` lines, interpolated between those that end in air.

    This is for an object that reaches each edge in some views. `noise` is that of `lines`.
    """
    outer, inner = lines[:, [0, -1]], lines[:, [1, -2]]
    is_level = np.abs(inner - outer) < _levelness(depth, noise)
    levels = np.where(is_level, (inner + outer) / 2, np.inf).min(axis=1)
    seen = np.flatnonzero(levels < levels.min() + 2 * _BRIGHT * depth)
    if len(seen) < max(3, _SOME_VIEWS * len(lines)):
        return None
    # A line carries the drift on to the scan's ends, where no air may show.
    trend = np.polyval(np.polyfit(seen, levels[seen], 1), np.arange(len(lines)))
    return np.asarray(trend + np.interp(np.arange(len(lines)), seen, levels[seen] - trend[seen]))


def shows_edges(lines: Block, depth: float, noise: float) -> bool:
    """Whether some of ``[view, column]`` lines end level, just beyond a steep edge."""
    tolerance, reach = _levelness(depth, noise), max(lines.shape[1] // 12, 3)
    steps = np.stack([np.diff(side[:, :reach]) for side in (lines, lines[:, ::-1])])
    edges = (np.abs(steps[..., 0]) < tolerance) & (steps.max(axis=2) > _STEEP * tolerance)
    return bool(edges.any(axis=0).mean() >= _SOME_VIEWS)


def _levelness(depth: float, noise: float) -> float:
    return 3 * noise + _STEADY * depth / 2


def steady_air(above: Floats, lit: Mask, depth: float, noise: float) -> Mask:
    """``[row, column]`` that stay near each view's brightest level, the zero of `above`."""
    low, usual, high = quantile(above, [0.1, 0.5, 0.9], axis=0)
    air = (usual < _BRIGHT * depth + 3 * noise) & (high - low < _STEADY * depth + 3 * noise) & lit
    # The thinnest part of a truncated object is as bright, but only a pixel or two wide.
    beside = np.pad(air, ((0, 0), (2, 2)), mode="edge")
    inner = np.logical_and.reduce([beside[:, at : at + air.shape[1]] for at in range(5)])
    return np.asarray(inner)


def rise_toward_sides(lines: Floats, depth: float, noise: float) -> float:
    """How far both ends of ``[view, column]`` lines lie above a dip inside them, if still."""
    quarter = lines.shape[1] // 4
    if quarter < 2:
        return 0.0
    rises = []
    for side in (lines[:, :quarter], lines[:, : -quarter - 1 : -1]):
        usual, (low, high) = median(side, axis=0), quantile(side[:, 0], [0.1, 0.9])
        is_still = high - low < _STEADY * depth + 3 * noise
        rises.append(float(usual[0] - usual.min()) if is_still else 0.0)
    return min(rises)
