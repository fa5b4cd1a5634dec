"""Whether any ray misses the object. Nothing here relies on knowing the air level."""

import numpy as np

from arcbeam.checks.grades import CLEARLY, FAINT, MARKED, MUCH, Scale
from arcbeam.checks.lighting import Mask, ends_of
from arcbeam.checks.ranks import median, quantile
from arcbeam.geometry.orbit import Floats
from arcbeam.scans.stack import Block


def has_air(lines: Block, shadows: Block, lit: Mask, scale: Scale) -> bool:
    """`lines` are `shadows` before smoothing, which would level their ends.

    An object's shadow falls off more and more steeply, until it meets air, which is level.
    """
    values = shadows[:, lit]
    floor = float(quantile(values, 0.005))
    usual = float(median(values)) - floor
    if usual < scale.level(MARKED):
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
    if quantile(ends[:, 0], MARKED / 2) > floor + scale.level(MARKED):
        # The brightest part is amid the object. Air there is a peak in the histogram.
        near, next_near = ((values < floor + k * MARKED * scale.depth / 2).mean() for k in (1, 2))
        return bool(near > max(FAINT, CLEARLY * (next_near - near)))
    brightest = ends[levels <= quantile(levels, MARKED / 2) + scale.level(FAINT)]
    # The outermost pixel may be a little off, so the slope just inside it will do as well.
    slope = median(np.diff(brightest), axis=0).min()
    by_chance = 2 * scale.noise / np.sqrt(step * max(len(brightest) / 8, 1))
    return bool(slope < usual * step / width + by_chance)


def levels_at_ends(lines: Block, scale: Scale) -> Floats | None:
    """Air's level in each of ``[view, column]`` lines, interpolated between those that end in air.

    This is for an object that reaches each edge in some views.
    """
    outer, inner = lines[:, [0, -1]], lines[:, [1, -2]]
    is_level = np.abs(inner - outer) < scale.level(FAINT / 2)
    levels = np.where(is_level, (inner + outer) / 2, np.inf).min(axis=1)
    seen = np.flatnonzero(levels < levels.min() + MUCH * scale.depth)
    if len(seen) < max(3, MARKED * len(lines)):
        return None
    # A line carries the drift on to the scan's ends, where no air may show.
    trend = np.polyval(np.polyfit(seen, levels[seen], 1), np.arange(len(lines)))
    return np.asarray(trend + np.interp(np.arange(len(lines)), seen, levels[seen] - trend[seen]))


def shows_edges(lines: Block, scale: Scale) -> bool:
    """Whether some of ``[view, column]`` lines end level, just beyond a steep edge."""
    level, reach = scale.level(FAINT / 2), max(round(MARKED * lines.shape[1]), 3)
    steps = np.stack([np.diff(side[:, :reach]) for side in (lines, lines[:, ::-1])])
    edges = (MUCH * steps.max(axis=2) > level) & (np.abs(steps[..., 0]) < level)
    return bool(edges.any(axis=0).mean() >= MARKED)


def steady_air(above: Floats, lit: Mask, scale: Scale) -> Mask:
    """``[row, column]`` that stay near each view's brightest level, the zero of `above`."""
    low, usual, high = quantile(above, [MARKED, 0.5, 1 - MARKED], axis=0)
    air = (usual < scale.level(MARKED)) & (high - low < scale.level(FAINT)) & lit
    # The thinnest part of a truncated object is as bright, but only a pixel or two wide.
    beside = np.pad(air, ((0, 0), (2, 2)), mode="edge")
    inner = np.logical_and.reduce([beside[:, at : at + air.shape[1]] for at in range(5)])
    return np.asarray(inner)


def rises_toward_sides(lines: Floats, scale: Scale) -> bool:
    """Whether both ends of ``[view, column]`` lines lie above a dip inside them, and are still."""
    quarter = lines.shape[1] // 4

    def rises(side: Floats) -> bool:
        usual, (low, high) = median(side, axis=0), quantile(side[:, 0], [MARKED, 1 - MARKED])
        return bool(high - low < scale.level(FAINT) < usual[0] - usual.min())

    return quarter > 1 and rises(lines[:, :quarter]) and rises(lines[:, : -quarter - 1 : -1])
