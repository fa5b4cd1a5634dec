"""Second opinions on what opposite rays found, which matter most for round things."""

import numpy as np

from arcbeam.estimation.center.codes import AMBIGUOUS_WARNING
from arcbeam.estimation.center.finder import OTHER_AXIS, UNRELATED, Finder
from arcbeam.estimation.center.harmonics import Harmonics
from arcbeam.estimation.center.judging import as_fitted
from arcbeam.estimation.center.outlines import Centroids, mirror_axis
from arcbeam.estimation.center.searching import Fit
from arcbeam.estimation.comparing import CLEAR_GAIN, LEAST_GAIN, Score
from arcbeam.estimation.masses import Masses, has_masses
from arcbeam.estimation.modelling import is_wholly_seen, overhangs

#: The misfit seldom tells spans that are nearer than this, but opposite rays do.
_FINE_SPAN_DEG = 2.5
#: A round thing's centroid tells spans that are so near.
_PROVEN_SPAN_DEG = 0.5
#: The shadow's outline is taken from so many rows to each side.
_OUTLINE_REACH = 8
#: The outline's axis is a rival if it is so many of the small scan's pixels away.
_OTHER_OUTLINE = 0.4
#: A guess that the outline or opposite rays bear out need lower the misfit by this share only.
_BORNE_OUT = 0.03


def hear_outlines(finder: Finder) -> None:
    """Opposite rays are compared in their detail, of which a round object may have none."""
    small, ours = finder.subject.small, finder.on_small(finder.fit)
    row = finder.subject.middle_row(small=True)
    if ours.mismatch > UNRELATED:  # and so its tilt means nothing
        ours = ours._replace(tilt_deg=small.geometry.detector.tilt_deg)
    reach = min(row, small.geometry.shape[1] - 1 - row, _OUTLINE_REACH)
    lines = np.median(small.stack.read_all(slice(row - reach, row + reach + 1)), axis=1)
    if small.geometry.orbit.closed:
        column, is_sharp = mirror_axis(lines, *finder.range_of_turn)
        even = ours._replace(column=column, scale=1.0)
        if Harmonics.serve(small, row, even):
            even = Harmonics(small, row, even).best(tilt=False)
        if _hear(finder, even):
            finder.doubt = None if is_sharp else AMBIGUOUS_WARNING
    if is_wholly_seen(lines[:, None]):
        centroids, scale, is_proven = Centroids(lines, small.geometry), finder.fit.scale, False
        if finder.span_is_wanted and centroids.is_a_points(best := centroids.best_scale()):
            scale, is_proven = best, centroids.is_round()
        elif finder.span_is_wanted:
            finder.span_is_vague = centroids.is_round()
        if finder.range[0] < (column := centroids.strays(scale)[0]) < finder.range[1]:
            _hear(finder, ours._replace(column=column, scale=scale), is_proven)


def _hear(finder: Finder, rival: Fit, is_proven: bool = False) -> bool:
    """Whether it is taken. A span that `is_proven` wins unless the misfit is against it."""
    ours = finder.on_small(finder.fit)
    is_other_span = _degrees_from(ours, abs(rival.scale)) > (
        _PROVEN_SPAN_DEG if is_proven else _FINE_SPAN_DEG
    )
    if not is_other_span and abs(rival.column - ours.column) <= _OTHER_OUTLINE:
        return False
    # An outline says next to nothing of the direction.
    ways = (1,) if finder.geometry.is_parallel else (1, -1)
    rival = finder.misfits.best([rival._replace(scale=way * abs(rival.scale)) for way in ways])
    its, theirs = finder.misfits.of(rival), finder.misfits.of(ours)
    is_proven = is_proven and is_other_span and not theirs.beats(its, CLEAR_GAIN)
    if not (is_proven or its.beats(theirs, _BORNE_OUT)):
        return False
    finder.fit = rival._replace(column=finder.subject.in_full(rival.column))
    finder.range, finder.span_is_proven = finder.range_of_turn, is_proven
    finder.span_is_told, finder.direction_confidence = finder.span_is_wanted, 1.0
    beside = (rival._replace(column=rival.column + way * OTHER_AXIS) for way in (-1, 1))
    finder.doubt = (
        None if all(finder.is_better(rival, other) for other in beside) else AMBIGUOUS_WARNING
    )
    return True


def hear_harmonics(finder: Finder) -> None:
    """An uneven beam misleads their axis, so it is taken only for want of detail or edges."""
    small, ours, searched = finder.subject.small, finder.on_small(finder.fit), finder.searched
    row = finder.subject.middle_row(small=True)
    if not Harmonics.serve(small, row, ours):
        return
    harmonics = Harmonics(small, row, ours)
    is_searched = abs(searched.column - ours.column) < OTHER_AXIS
    has_detail = is_searched and searched.turning and searched.is_distinct
    if not (has_detail or is_wholly_seen(small.projections)):
        for tilt, gain in ((False, 0.0), (finder.tilt, LEAST_GAIN)):
            its, theirs = harmonics.scores(rival := harmonics.best(tilt), ours)
            ours = rival if its.beats(theirs, gain) else ours
        column = finder.subject.in_full(ours.column)
        finder.fit = finder.fit._replace(column=column, tilt_deg=ours.tilt_deg)
    if _is_direction_open(finder):
        given, other = harmonics.of_directions(ours)
        _direct(finder, given, other, LEAST_GAIN)


def hear_masses(finder: Finder) -> None:
    """Something round beside the axis shows the direction only by its shadow's size."""
    ours = finder.on_small(finder.fit)
    ways = [
        as_fitted(finder.subject.small, ours._replace(scale=way * ours.scale)) for way in (1, -1)
    ]
    geometry = ways[0].geometry
    if not (_is_direction_open(finder) and has_masses(geometry)):
        return
    if overhangs(ways[0].stack.read_all(), geometry):
        return
    row = finder.subject.middle_row(small=True)
    given, other = (Masses(scan, row, fold=False).unevenness() for scan in ways)
    _direct(finder, given, other, CLEAR_GAIN)


def _is_direction_open(finder: Finder) -> bool:
    return finder.direction_confidence == 1 and not finder.geometry.is_parallel


def _direct(finder: Finder, given: Score, other: Score, gain: float) -> None:
    """Take the fit's direction or the other, if one's score beats the other's."""
    for way, its, rival in ((1, given, other), (-1, other, given)):
        if its.beats(rival, gain):
            finder.fit = finder.fit._replace(scale=way * finder.fit.scale)
            finder.direction_confidence = (rival.value / its.value) ** 2


def prefer_plain_span(finder: Finder) -> None:
    """A nearly round object fits any span about as well, and a whole or half turn is likely."""
    if not finder.span_is_told or finder.span_is_proven:
        return
    ours, way = finder.on_small(finder.fit), np.sign(finder.fit.scale)
    whole = ours._replace(scale=float(way))
    is_near_whole = 0 < _degrees_from(ours, 1) <= _FINE_SPAN_DEG
    if is_near_whole and finder.misfits.of(whole).beats(finder.misfits.of(ours), _BORNE_OUT):
        ours, finder.fit = whole, finder.fit._replace(scale=whole.scale)
    # Parallel rays have too few opposites near half a turn to tell its fine span.
    has_few_pairs = finder.geometry.is_parallel and not finder.judge.lag
    others = [
        ours._replace(scale=float(way * turns))
        for turns, has_few in ((1, False), (0.5, has_few_pairs))
        if has_few or _degrees_from(ours, turns) > _FINE_SPAN_DEG
    ]
    is_plain_already = len(others) == 1
    if is_plain_already and not finder.geometry.is_parallel:
        return  # a cone tells the two apart
    plain = min(others, key=lambda one: finder.misfits.of(one).value)
    has_witness = finder.searched.turning and finder.searched.is_distinct
    gain = _BORNE_OUT if has_witness else LEAST_GAIN
    stands = is_plain_already or finder.misfits.of(ours).beats(finder.misfits.of(plain), gain)
    if finder.is_better(plain, ours) or not stands:
        finder.fit = finder.fit._replace(scale=plain.scale)
        if abs(plain.scale) == 0.5:  # whose axis is placed in another way
            finder.fit, finder.judge = (
                plain,
                finder.judge._replace(lag=finder.geometry.orbit.step / 2),
            )
            finder.finish()


def _degrees_from(fit: Fit, turns: float) -> float:
    return abs(abs(fit.scale) - turns) * 360
