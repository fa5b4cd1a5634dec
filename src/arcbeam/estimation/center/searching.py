"""Try every axis, span, direction and tilt on a small scan, and see how far the best stands out."""

from typing import NamedTuple

import numpy as np

from arcbeam.estimation.center.bands import Agreement, Bands
from arcbeam.geometry.orbit import Floats

MOST_TILT_DEG = 5.0
#: The axis is looked for so far from each edge, as a share of the width: on a full turn, which
#: may be a half-fan scan, and otherwise.
_EDGE_OF_TURN, _EDGE_OF_ARC = 0.06, 0.25
_FULL_TURN = np.radians(335)
#: The spans that are tried where one turn was assumed, as shares of it.
SPAN_SCALES = np.arange(170, 402, 2.0) / 360
#: Short scans are tried apart too, as their few pairs of rays may be outweighed by chance.
SHORT_SCALES = SPAN_SCALES[SPAN_SCALES < 0.75]
#: And the spans of more than a turn, which are tried apart, as they match by chance more easily.
LONG_SCALES = np.array([1.5, 2.0])
#: A fit is distinct if no other has this share of its evidence, and it explains this much.
_RIVAL, _WORST_MISMATCH = 0.6, 0.7
#: A peak must fall off within so many pixels.
_WIDEST_PEAK = 6
#: A loose fit may be one of chance, and has to stand out further.
_LOOSE, _RIVAL_OF_LOOSE = 0.3, 0.3
#: With less than this share of it seen twice, what turns matches by chance too easily.
_LITTLE_SHARE = 0.03
#: The other direction needs so many times the evidence. On a short arc it may fit another axis.
_TO_REVERSE = 1.25


class Fit(NamedTuple):
    column: float  #: at the center's row
    scale: float  #: of the angles; negative if they run the other way
    tilt_deg: float
    turning: bool  #: whether only what turns is compared
    rival: float  #: the evidence of the next best axis, as a share of this one's
    rival_column: float
    mismatch: float
    share: float  #: of the energy that was compared

    @property
    def is_distinct(self) -> bool:
        most = _RIVAL if self.mismatch < _LOOSE else _RIVAL_OF_LOOSE
        return self.rival < most and self.mismatch < (_WORST_MISMATCH if self.turning else _LOOSE)


def column_range(bands: Bands, span: float) -> tuple[float, float]:
    edge = (_EDGE_OF_TURN if span >= _FULL_TURN else _EDGE_OF_ARC) * bands.width
    return edge, bands.width - 1 - edge


def search(bands: Bands, scales: Floats, heights: Floats, lag: float) -> Fit:
    """`heights` is how far each band's axis moves, in columns, for a tilt whose tangent is 1."""
    first, last = column_range(bands, bands.span * scales.max())
    step = 0.5 if len(scales) == 1 else 1.0
    columns, heights = np.arange(np.ceil(first), last, step), heights / step
    signed = np.stack([scales, -scales])
    turning, whole = bands.compare(columns, signed[..., None], lag)
    ranges = np.array([column_range(bands, bands.span * scale) for scale in scales])
    allowed = (columns >= ranges[:, :1]) & (columns <= ranges[:, 1:])
    fits = [
        _best(agreement, columns, signed, allowed, heights, agreement is turning)
        for agreement in (turning, whole)
    ]
    # What stands still may be an aperture, so it decides only if what turns cannot.
    if (
        fits[0].share < _LITTLE_SHARE
        and fits[1].is_distinct
        and fits[1].mismatch < fits[0].mismatch
    ):
        return fits[1]
    return fits[0] if fits[0].is_distinct else min(fits, key=lambda f: (not f.is_distinct, f.rival))


def _best(
    agreement: Agreement,
    columns: Floats,
    scales: Floats,
    allowed: np.ndarray,
    heights: Floats,
    turning: bool,
) -> Fit:
    shape = (*scales.shape, len(columns), len(heights))
    evidence, mismatch = agreement.evidence.reshape(shape), agreement.mismatch.reshape(shape)
    tilts = np.linspace(-MOST_TILT_DEG, MOST_TILT_DEG, 11) if heights.any() else np.zeros(1)
    tilts = tilts[np.argsort(np.abs(tilts), kind="stable")]  # so that the least wins a tie
    bands, step = np.arange(len(heights)), columns[1] - columns[0]
    # A tilt is tried by taking each band's figures from a column further on.
    middle = heights.mean()
    moved = np.rint(np.tan(np.radians(tilts))[:, None] * (heights - middle)).astype(np.intp)
    picked = (np.arange(len(columns))[:, None] + moved[:, None]).clip(0, len(columns) - 1)
    scores = np.stack([evidence[:, :, at, bands].mean(axis=-1) * allowed for at in picked])
    scores[:, 1] /= _TO_REVERSE
    tilt, way, scale, column = np.unravel_index(np.argmax(scores), scores.shape)
    there = mismatch[way, scale, picked[tilt, column], bands]
    rival, its_column = _rival(scores[tilt, way, scale], round(_WIDEST_PEAK / step))
    lean = np.tan(np.radians(tilts[tilt])) * middle * step
    return Fit(
        float(columns[column] - lean),
        float(scales[way, scale]),
        float(tilts[tilt]),
        turning,
        rival,
        float(columns[its_column] - lean),
        float(np.quantile(there, 0.25)),
        float(agreement.share.reshape(shape)[way, scale, column].mean()),
    )


def _rival(scores: Floats, widest: int) -> tuple[float, int]:
    """The best score off the highest peak, as a share of it, and its place.

    A wider peak is its own rival.
    """
    best, rest = int(np.argmax(scores)), scores.copy()
    if scores[best] <= 0:
        return 1.0, best
    for side in (slice(best, None), slice(best, None, -1)):
        rising = np.flatnonzero(np.diff(scores[side]) > 0.02 * scores[best])
        rest[side][: min(rising[0] if rising.size else widest, widest)] = 0
    return float(rest.max() / scores[best]), int(np.argmax(rest))
