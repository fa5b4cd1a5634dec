"""The golden-section search, with which a weight of total variation is chosen."""

from collections.abc import Callable

from arcbeam.runtime.progress import Progress, subrange

_GOLDEN = (5**0.5 - 1) / 2


def golden_section_minimum(
    error: Callable[[float, Progress], float],
    low: float,
    high: float,
    trials: int,
    progress: Progress,
) -> float:
    """Return the position from `low` to `high` at which `error` was smallest.

    Unlike SciPy's searches, this makes a fixed number of trials, so its progress is known.
    """
    best = high - _GOLDEN * (high - low)
    least_error = error(best, subrange(progress, 0, 1 / trials))
    for index in range(1, trials):
        other = low + high - best
        its_error = error(other, subrange(progress, index / trials, (index + 1) / trials))
        if its_error < least_error:
            best, other = other, best
            least_error = its_error
        if other > best:
            high = other
        else:
            low = other
    return best
