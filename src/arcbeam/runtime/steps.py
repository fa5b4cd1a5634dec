"""Long work as a generator that yields the share that is done, and returns its result."""

from collections.abc import Callable, Generator
from typing import TypeVar

Result = TypeVar("Result")
_GOLDEN = (5**0.5 - 1) / 2


def scaled(
    steps: Generator[float, None, Result], start: float, stop: float
) -> Generator[float, None, Result]:
    """As a part of longer work, which it takes from one share to another."""
    while True:
        try:
            done = next(steps)
        except StopIteration as end:
            return end.value
        yield start + (stop - start) * done


def finished(steps: Generator[float, None, Result], report: Callable[[float], None]) -> Result:
    while True:
        try:
            report(next(steps))
        except StopIteration as end:
            return end.value


def least_by_golden_section(
    error: Callable[[float], Generator[float, None, float]], low: float, high: float, trials: int
) -> Generator[float, None, float]:
    """Unlike SciPy's searches, it can be watched and stopped between its steps."""
    best, least = high - _GOLDEN * (high - low), None
    for done in range(trials):
        tried = best if least is None else low + high - best
        its = yield from scaled(error(tried), done / trials, (done + 1) / trials)
        if least is None:
            least = its
            continue
        if its < least:
            best, tried, least = tried, best, its
        low, high = (low, tried) if tried > best else (tried, high)
    return best
