"""Finding where the rotation stage stalled, from the projections alone.

During a stall the projections differ only by noise, and beside it they change at full speed.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from arcbeam.checks.thresholds import CLEAR_FACTOR, LARGE, SLIGHT
from arcbeam.geometry.orbit import Floats

#: Two equal projections may be those on either side of a mirror line, so a stall takes this many.
_MIN_VIEWS = 3
#: Changes are measured over lags of up to this fraction of the scan.
_MAX_LAG_FRACTION = 1 / 16
#: Rows are blurred by this number of pixels, which reduces noise and the aliasing of sharp edges.
_BLUR = 1.0
#: Beside a stall, the projections change this many times as much as within it. Where a symmetric
#: object turns back, and so only seems to rest, they change at most three times as much.
_MIN_ABRUPTNESS = 4
#: A line has clearly left its rest if it differs by this many times the noise's variance.
_CLEAR_VARIANCES = 10
#: It has started to move at most this number of lines before that.
_MAX_RAMP = 100
#: Squared changes below this fraction of the squared values are rounding errors.
_ROUNDING = 1e-12


class Stall(NamedTuple):
    """A run of projections that were all taken at the angle of its first one."""

    first: int
    last: int
    #: Whether the stage then went on from that angle, so that all later projections lag behind.
    #: Otherwise it jumped to where it should have been.
    delays_the_rest: bool = True


def find_stalls(sinogram: Floats) -> list[Stall]:
    """Return the stalls in a ``[view, column]`` sinogram, in order."""
    from scipy import ndimage

    if len(sinogram) < 1 / _MAX_LAG_FRACTION:
        return []
    lines = sinogram - sinogram.mean(axis=1, keepdims=True, dtype=float)
    lines = ndimage.gaussian_filter1d(lines, _BLUR)
    contrasts = lines.std(axis=1)
    is_blank = contrasts < LARGE * np.median(contrasts)
    candidates = {_with_exact_ends(lines, run, lag) for run, lag in _still_runs(lines)}
    scored = [(_abruptness(lines, one, is_blank), one) for one in candidates]
    stalls: list[Stall] = []
    for abruptness, stall in sorted(scored, reverse=True):
        is_known = any(one.first <= stall.last and stall.first <= one.last for one in stalls)
        if abruptness > _MIN_ABRUPTNESS and not (is_known or is_blank[stall.last]):
            stalls.append(stall)
    return sorted(stalls)


def _still_runs(lines: Floats) -> Iterator[tuple[Stall, int]]:
    """Yield each run that changes by no more than noise, with the lag at which it does.

    One small step may change less than the noise, so ever longer lags are averaged and compared.
    """
    steps = np.mean(np.diff(lines, axis=0) ** 2, axis=1)
    rounding = _ROUNDING * np.mean(lines**2)
    sums = np.cumsum(np.r_[0 * lines[:1], lines], axis=0)
    lag = 1
    while lag <= _MAX_LAG_FRACTION * len(lines):
        means = (sums[lag:] - sums[:-lag]) / lag
        changes = np.mean((means[lag:] - means[:-lag]) ** 2, axis=1)
        # If there is a stall, the least change from line to line is noise alone.
        noise = np.convolve(steps, np.ones(2 * lag), "valid").min() / (2 * lag)
        is_still = changes < CLEAR_FACTOR * noise / lag + rounding
        edges = np.flatnonzero(np.diff(np.r_[False, is_still, False]))
        for start, stop in edges.reshape(-1, 2).tolist():
            last = stop + 2 * lag - 2
            if _MIN_VIEWS <= last - start + 1 < len(lines):
                yield Stall(start, last), lag
        lag *= 2


def _with_exact_ends(lines: Floats, run: Stall, lag: int) -> Stall:
    """Find where a still run really ends, and how the stage went on."""
    quarter = (run.last - run.first) // 4
    core = slice(run.first + quarter, run.last - quarter + 1)
    deviations = lines - lines[core].mean(axis=0)
    squares = np.sum(deviations**2, axis=1)
    steps = np.sum(np.diff(lines, axis=0) ** 2, axis=1)
    noise = np.median(steps[core.start : core.stop - 1]) / 2
    is_moved = squares > _CLEAR_VARIANCES * noise + _ROUNDING * np.sum(lines[core.start] ** 2)

    middle = (run.first + run.last) // 2
    after = slice(middle, run.last + 2 * lag + 1)
    before = np.arange(middle, max(run.first - 2 * lag, 0) - 1, -1)
    last = middle + _last_at_rest(deviations[after], is_moved[after])
    first = middle - _last_at_rest(deviations[before], is_moved[before])
    if last + _MIN_VIEWS >= len(lines):
        return Stall(first, last)
    # After a jump, the first step is far larger than the next ones.
    next_steps = steps[last + 1 : last + 1 + _MIN_VIEWS].mean()
    return Stall(first, last, delays_the_rest=bool(squares[last + 1] < 2 * next_steps))


def _last_at_rest(deviations: Floats, is_moved: np.ndarray) -> int:
    """Return the line after which the deviations from rest start to grow steadily."""
    if not is_moved.any():
        return len(deviations) - 1
    count = int(np.argmax(is_moved)) + 1
    # Each row is the deviation's growth if it starts after that line.
    ramps = np.maximum(np.arange(count) - np.arange(count)[-_MAX_RAMP:, None], 0)
    explained = np.sum((ramps @ deviations[:count]) ** 2, axis=1)
    explained /= np.maximum(np.sum(ramps**2, axis=1), 1)
    return count - len(ramps) + int(np.argmax(explained))


def _is_at_one_end(change: Floats) -> bool:
    """Return whether a line changes only at one end, as when a part comes into view."""
    squares = (change - np.median(change)) ** 2
    quarter = max(len(squares) // 4, 1)
    at_an_end = max(squares[:quarter].sum(), squares[-quarter:].sum())
    return bool(at_an_end > (1 - SLIGHT) * squares.sum())


def _is_in_one_column(change: Floats) -> bool:
    """Return whether a line changes only in one blurred column, as when a pixel flickers."""
    squares = (change - np.median(change)) ** 2
    distances = np.abs(np.arange(len(squares)) - np.argmax(squares))
    return bool(squares[distances <= 2 * _BLUR].sum() > (1 - SLIGHT) * squares.sum())


def _abruptness(lines: Floats, run: Stall, is_blank: np.ndarray) -> float:
    """Return how many times as much the lines change beside a run as within it.

    Means of blocks of lines are compared, which holds little noise. A blank line or a fault of
    the detector is no sign that the stage moved.
    """
    inside = lines[run.first : run.last + 1]
    size = min(len(inside) // _MIN_VIEWS, round(_MAX_LAG_FRACTION * len(lines)))
    if not size:
        return 0.0
    blocks = np.array([one.mean(axis=0) for one in np.array_split(inside, len(inside) // size)])
    within = np.linalg.norm(blocks - blocks[len(blocks) // 2], axis=1).max()
    others = np.flatnonzero(~is_blank)
    before = lines[others[others < run.first][-size:]]
    after = lines[others[others > run.last][:size]]
    sides = ((before, blocks[0]), (after, blocks[-1]))
    changes = [side.mean(axis=0) - end for side, end in sides if len(side)]
    if len(changes) * len(inside) < 2 * _MIN_VIEWS:  # With one side only, it must be longer.
        return 0.0
    if any(_is_at_one_end(one) or _is_in_one_column(one) for one in changes):
        return 0.0
    beside = min(np.linalg.norm(change) for change in changes)
    return float(beside / (within + 1e-30))
