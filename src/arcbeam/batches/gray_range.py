"""One gray range for a whole series, so that equal materials have equal gray levels."""

from collections import defaultdict
from collections.abc import Collection, Iterable

from arcbeam.batches.entries import Entry, Status
from arcbeam.batches.jobs import Ranges, Survey
from arcbeam.diagnostics import problems

#: A scan with a warning may widen the range by at most this factor, as its values may be wrong.
_MAX_WIDENING = 2


def ranges_in_use(entries: Iterable[Entry], redone: Collection[str]) -> Ranges:
    """Return the ranges of the volumes that stay. Scans that are added later must match them."""
    ranges = {}
    for entry in entries:
        is_redone = entry.name in redone and entry.status is Status.QUEUED
        if is_redone or entry.finished is None or not entry.has_earlier_volume:
            continue
        if entry.finished.series_range is not None:
            dtype, unit, low, high = entry.finished.series_range
            ranges[dtype, unit] = (low, high)
    return ranges


def ranges_spanning(surveys: Iterable[Survey]) -> Ranges:
    by_kind = defaultdict(list)
    for survey in surveys:
        by_kind[survey.dtype, survey.unit].append(survey)
    return {kind: _range_of(alike) for kind, alike in by_kind.items()}


def _range_of(surveys: list[Survey]) -> tuple[float, float]:
    sound = [survey for survey in surveys if not problems(survey.diagnostics)] or surveys
    widest = _MAX_WIDENING * _width(sound)
    return _span([survey for survey in surveys if _width([*sound, survey]) <= widest])


def _span(surveys: list[Survey]) -> tuple[float, float]:
    lows, highs = zip(*(survey.value_range for survey in surveys), strict=True)
    return min(lows), max(highs)


def _width(surveys: list[Survey]) -> float:
    low, high = _span(surveys)
    return high - low
