"""The steps from no idea of the axis to a fraction of a pixel, and how sure that is."""

from collections.abc import Sequence

import numpy as np

from arcbeam.checks.grades import MOST
from arcbeam.diagnostics import Diagnostic
from arcbeam.estimation.center.bands import Bands, with_axis
from arcbeam.estimation.center.codes import AMBIGUOUS_WARNING, HALF_TURN_WARNING
from arcbeam.estimation.center.judging import Misfits, Slices
from arcbeam.estimation.center.refining import Judge
from arcbeam.estimation.center.searching import (
    LONG_SCALES,
    MOST_TILT_DEG,
    SHORT_SCALES,
    SPAN_SCALES,
    Fit,
    column_range,
    search,
)
from arcbeam.estimation.center.subject import Subject
from arcbeam.estimation.comparing import CLEAR_GAIN, STANDARD_ERRORS
from arcbeam.geometry import Geometry
from arcbeam.geometry.orbit import Floats

#: A span within so many degrees of a whole or half turn is tried as that turn.
_SAME_SPAN_DEG = 5
#: A span is told by the data if one that is off by this share fits clearly worse.
_OTHER_SPAN = 0.15
#: An axis is told if one that is off by so many of the small scan's pixels fits clearly worse.
OTHER_AXIS = 4
#: A move of under this share of a pixel is not worth making.
_NEGLIGIBLE_PIXELS = 0.25
#: Where the two ends of half a turn mirror each other so well, no slice places the axis better.
_MIRRORED = 0.02
#: Where they match worse than this, they do not place it to a pixel by themselves.
UNRELATED = 0.3
#: Five bands tell their own scatter only roughly, which this factor allows for.
_FEW_BANDS = 2


class Finder:
    """`fit` is in the small scan's pixels until `finish`."""

    def __init__(self, subject: Subject, geometry: Geometry, tilt: bool, lag: float) -> None:
        self.subject, self.geometry, self.tilt = subject, geometry, tilt
        self.judge = Judge(subject.small, subject.place(small=True), lag)
        self.misfits = Misfits(subject.small, subject.middle_row(small=True))
        # Angles that were assumed make one turn, unless some views were left out since.
        self.views = round(2 * np.pi / geometry.orbit.step)
        self.span_is_wanted, self.span_is_told = geometry.angles_assumed and not lag, False
        self.doubt: Diagnostic | None = None
        self.direction_confidence = 1.0
        #: For something round: whether its centroid's path shows the span, or fails to.
        self.span_is_proven = self.span_is_vague = False

    def search(self) -> None:
        judge, detector = self.judge, self.subject.small.geometry.detector
        given = self._given_tilt
        bands = Bands(with_axis(judge.scan, detector.center[1], given), judge.place, not judge.lag)
        heights = judge.heights if self.tilt else np.zeros_like(judge.heights)
        fits = [search(bands, np.ones(1), heights, judge.lag)]
        if self.span_is_wanted:
            fits += self._other_spans(bands, heights, fits[0])
        fit = self.misfits.best([one._replace(tilt_deg=one.tilt_deg + given) for one in fits])
        if self.span_is_wanted and abs(fit.scale) != 1:
            fit = self._or_next_span(bands, heights, fit, fits)
        if abs(fit.scale) == 0.5:
            self.judge = judge._replace(lag=max(np.pi - bands.span / 2, 1e-9))
        self.range = column_range(bands, bands.span * abs(fit.scale))
        self.range_of_turn = column_range(bands, 2 * np.pi)
        self.fit = self.searched = fit if fit.is_distinct else self._among_axes(fit)
        if self.span_is_wanted:
            self.span_is_told = abs(fit.scale) != 1 or self._turn_is_told()

    def _turn_is_told(self) -> bool:
        """Centred first, as what is left of a wrong axis is not the same for each span."""
        fit = self.judge.centred(self.judge.bands(self.fit), self.fit, 1)
        return self.is_better(fit, fit._replace(scale=fit.scale * (1 - _OTHER_SPAN)))

    def _other_spans(self, bands: Bands, heights: Floats, turn: Fit) -> list[Fit]:
        """From the plainest on. Half a turn has no pairs of rays but those of its two ends."""
        half = search(bands, np.array([0.5]), heights, max(np.pi - bands.span / 2, 1e-9))
        short, free, long = (
            search(bands, scales, heights, 0.0)
            for scales in (SHORT_SCALES, SPAN_SCALES, LONG_SCALES)
        )
        off_half, off_whole = (abs(abs(free.scale) * 360 - span) for span in (180, 360))
        # Where opposite rays agree best over one turn, a rival needs rays that agree better.
        is_turn = turn.is_distinct and off_whole <= _SAME_SPAN_DEG and self._explains_most(turn)
        others = [free] if min(off_half, off_whole) > _SAME_SPAN_DEG else []
        is_new = short.scale != free.scale and abs(short.scale) * 360 > 180 + _SAME_SPAN_DEG
        if is_new and not (is_turn and turn.mismatch < 2 * short.mismatch):
            others.append(short)
        fits = [] if is_turn else [half._replace(scale=0.5)]
        fits += map(self._spanned, others)
        return [*fits, long] if long.is_distinct else fits

    def _explains_most(self, fit: Fit) -> bool:
        """A round edge mirrors itself, which passes for the axis of an offset detector."""
        return self.misfits.of(fit._replace(tilt_deg=fit.tilt_deg + self._given_tilt)).value < MOST

    def _or_next_span(self, bands: Bands, heights: Floats, fit: Fit, heard: list[Fit]) -> Fit:
        """An object with a mirror line matches itself at a wrong span too, and may do so best."""
        gaps = np.abs(SPAN_SCALES[:, None] - np.abs([one.scale for one in heard])).min(axis=1)
        rival = search(bands, SPAN_SCALES[gaps * 360 > _SAME_SPAN_DEG], heights, 0.0)
        if not rival.is_distinct:
            return fit
        rival = self._spanned(rival)
        rival = rival._replace(tilt_deg=rival.tilt_deg + self._given_tilt)
        return rival if self.misfits.of(rival).beats(self.misfits.of(fit), CLEAR_GAIN) else fit

    def _spanned(self, fit: Fit) -> Fit:
        return self.judge.spanned(self.judge.bands(fit), fit, 3, 1)

    @property
    def _given_tilt(self) -> float:
        return 0.0 if self.tilt else self.subject.small.geometry.detector.tilt_deg

    def is_better(self, fit: Fit, other: Fit) -> bool:
        return self.misfits.of(fit).beats(self.misfits.of(other))

    def _among_axes(self, fit: Fit) -> Fit:
        """Opposite rays leave it open. The middle, and their next best axis, get a hearing too."""
        middle = (self.subject.small.geometry.shape[2] - 1) / 2
        rivals = [
            fit._replace(column=column, tilt_deg=0.0 if self.tilt else fit.tilt_deg)
            for column in (fit.rival_column, middle)
        ]
        best = self.misfits.best([fit, *rivals])
        beside = [best._replace(column=best.column + way * OTHER_AXIS) for way in (-1, 1)]
        others = [one for one in (fit, *rivals) if abs(one.column - best.column) >= OTHER_AXIS]
        if not all(self.is_better(best, other) for other in (*beside, *others)):
            self.doubt = AMBIGUOUS_WARNING
        return best

    def refine(self) -> None:
        judge, fit = self.judge, self.fit
        fit = judge.centred(judge.bands(fit), fit, 1.5)
        if self.tilt:
            fit = judge.tilted(judge.pivoted(fit, 0), MOST_TILT_DEG, 1.5, tries=7)
        if self._may_stretch:
            fit = self._spanned(fit)
        fit = judge.by_best_measure(judge.bands(fit), fit)
        if self.tilt:
            fit = judge.tilted(fit, 0.8, 1)
        self.fit = self._directed(fit)

    @property
    def _may_stretch(self) -> bool:
        """Whether there are pairs of rays to fit the span to."""
        return self.span_is_told and not self.judge.lag

    def _directed(self, fit: Fit) -> Fit:
        """A parallel beam cannot tell. Where the misfit cannot, finer opposite rays still may."""
        if self.geometry.is_parallel:
            return fit._replace(scale=abs(fit.scale))
        judge, bands = self.judge, self.judge.bands(fit)
        # The direction shows in what turns alone.
        turning, ratio, tells = judge.directed(bands, fit._replace(turning=self.searched.turning))
        forward, backward = (fit._replace(scale=way * abs(fit.scale)) for way in (1, -1))
        for one, other in ((forward, backward), (backward, forward)):
            if self.is_better(one, other):
                self.direction_confidence = (
                    self.misfits.of(other).value / self.misfits.of(one).value
                ) ** 2
                return one
        self.direction_confidence = ratio if tells else 1.0
        return fit._replace(scale=turning.scale)

    def finish(self) -> None:
        subject, fit = self.subject, self.fit
        judge = Judge(subject.full, subject.place(small=False), self.judge.lag)
        if judge.lag:
            span = abs(fit.scale) * float(np.ptp(subject.full.geometry.orbit.angles))
            judge = judge._replace(lag=max(np.pi - span, 1e-9))
        reach = max(1.0, subject.factor / 2)
        fit = fit._replace(column=subject.in_full(fit.column))
        bands = judge.bands(fit)
        fit = judge.centred(bands, fit, reach)
        if self.tilt:
            fit, bands = self._with_tilt_decided(judge, fit, bands, reach)
        if self._may_stretch:
            measure, fit = fit.turning, fit._replace(turning=self.searched.turning)
            fit = judge.rounded(bands, judge.spanned(bands, fit, 0.6, 0.5), self.views)
            fit = judge.centred(bands, fit._replace(turning=measure), 0.5)
        if judge.lag > bands.step / 10:
            # The match is off by what moves during the gap, so by twice that for twice the gap.
            wider = judge._replace(lag=2 * judge.lag).centred(bands, fit, 2 * reach)
            fit = fit._replace(column=2 * fit.column - wider.column)
        self.fit = self._by_trial_slices(fit) if judge.lag else fit

    def steeper_tilt(self, tilts_deg: Sequence[float]) -> float | None:
        """One of those beyond the reach of opposite rays, if it fits clearly better."""
        ours = self.on_small(self.fit)
        steep = [ours._replace(tilt_deg=tilt) for tilt in tilts_deg if abs(tilt) >= MOST_TILT_DEG]
        best = min(steep, key=lambda one: self.misfits.coarsely(one).value)
        if abs(ours.tilt_deg) >= MOST_TILT_DEG:
            return best.tilt_deg
        return (
            best.tilt_deg
            if self.misfits.coarsely(best).beats(self.misfits.coarsely(ours))
            else None
        )

    def on_small(self, fit: Fit) -> Fit:
        return fit._replace(column=(fit.column - self.subject.in_full(0)) / self.subject.factor)

    def _with_tilt_decided(
        self, judge: Judge, fit: Fit, bands: Bands, reach: float
    ) -> tuple[Fit, Bands]:
        """The given tilt stays, unless the bands line up on another or the misfit prefers it."""
        given, half_height = self.geometry.detector.tilt_deg, self.geometry.shape[1] / 2
        leaning, error = judge.leaning(bands, fit, reach)
        if np.radians(abs(leaning.tilt_deg - fit.tilt_deg)) * half_height > _NEGLIGIBLE_PIXELS:
            others = judge.bands(leaning)
            leaning = judge.centred(others, leaning, 1)
            fit, bands = (leaning, others) if leaning.mismatch < fit.mismatch else (fit, bands)
        change = abs(fit.tilt_deg - given)
        if np.radians(change) * half_height > _NEGLIGIBLE_PIXELS / 2 and (
            change > _FEW_BANDS * STANDARD_ERRORS * error or self._tilt_fits_better(given)
        ):
            return fit, bands
        plain = judge.pivoted(fit, given)
        bands = judge.bands(plain)
        return judge.centred(bands, plain, reach), bands

    def _tilt_fits_better(self, given: float) -> bool:
        """On the small scan, which `self.fit` is still for."""
        plain = self.judge.pivoted(self.fit, given)
        plain = self.judge.centred(self.judge.bands(plain), plain, 1)
        tilted, upright = (self.misfits.of(one, every_row=True) for one in (self.fit, plain))
        return tilted.beats(upright)

    def _by_trial_slices(self, fit: Fit) -> Fit:
        """A volume absorbs most of a fine error in half a turn, and its two ends may mislead."""
        slices = Slices(self.subject.full, self.subject.middle_row(small=False), fit)
        if self.span_is_told:
            fit = slices.spanned(fit, self.views)
        if fit.mismatch < _MIRRORED:
            return fit
        column, error = slices.sharpest(fit)
        off = abs(column - fit.column)
        if error < 1:
            self.doubt = None
        elif self.doubt is None and (
            off > 1 or not self.searched.is_distinct or fit.mismatch > UNRELATED
        ):
            self.doubt = HALF_TURN_WARNING
        given = self.geometry.detector.center[1]
        if abs(given - column) < error and abs(given - fit.column) < 2 * _NEGLIGIBLE_PIXELS:
            return fit._replace(column=given)
        is_surer = off > error + _NEGLIGIBLE_PIXELS or (error < 1 and fit.mismatch > UNRELATED)
        return fit._replace(column=column) if is_surer else fit
