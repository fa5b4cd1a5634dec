"""Try every axis, span, direction and tilt on a small scan, and see how far the best stands out."""

from typing import NamedTuple

import numpy as np

from arcbeam.corrections.axis.bands import Agreement, Bands
from arcbeam.geometry.orbit import Floats

MOST_TILT_DEG = 5.0
#: The axis is looked for so far from each edge, as a share of the width: on a full turn, which
#: may be a half-fan scan, and otherwise.
_EDGE_OF_TURN, _EDGE_OF_ARC = 0.06, 0.25
_FULL_TURN = np.radians(335)
#: The spans that are tried where one turn was assumed, as shares of it.
SPAN_SCALES = np.r_[np.arange(170, 402, 2.0), 540, 720] / 360
#: A fit is distinct if no other has this share of its evidence, and it explains this much.
_RIVAL, _WORST_MISMATCH = 0.7, 0.7


class Fit(NamedTuple):
    column: float  #: at the center's row
    scale: float  #: of the angles; negative if they run the other way
    tilt_deg: float
    turning: bool  #: whether only what turns is compared
    rival: float  #: the evidence of the next best axis, as a share of this one's
    span_rival: float
    mismatch: float

    @property
    def is_distinct(self) -> bool:
        return self.rival < _RIVAL and self.mismatch < _WORST_MISMATCH

    @property
    def span_is_distinct(self) -> bool:
        return self.is_distinct and self.turning and self.span_rival < _RIVAL


def column_range(bands: Bands, span: float) -> tuple[float, float]:
    edge = (_EDGE_OF_TURN if span >= _FULL_TURN else _EDGE_OF_ARC) * bands.width
    return edge, bands.width - 1 - edge


def search(bands: Bands, scales: Floats, heights: Floats, lag: float) -> Fit:
    """`heights` is how far each band's axis moves, in columns, for a tilt whose tangent is 1."""
    first, last = column_range(bands, bands.span * scales.max())
    columns = np.arange(np.ceil(first), last)
    signed = np.stack([scales, -scales])
    turning, whole = bands.compare(columns, signed[..., None], lag)
    ranges = np.array([column_range(bands, bands.span * scale) for scale in scales])
    allowed = (columns >= ranges[:, :1]) & (columns <= ranges[:, 1:])
    fits = [
        _best(agreement, columns, signed, allowed, heights, agreement is turning)
        for agreement in (turning, whole)
    ]
    # What stands still may be an aperture, so it decides only if what turns cannot.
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
    bands = np.arange(len(heights))
    # A tilt is tried by taking each band's figures from a column further on.
    middle = heights.mean()
    moved = np.rint(np.tan(np.radians(tilts))[:, None] * (heights - middle)).astype(np.intp)
    picked = (np.arange(len(columns))[:, None] + moved[:, None]).clip(0, len(columns) - 1)
    scores = np.stack([evidence[:, :, at, bands].mean(axis=-1) * allowed for at in picked])
    tilt, way, scale, column = np.unravel_index(np.argmax(scores), scores.shape)
    there = mismatch[way, scale, picked[tilt, column], bands]
    return Fit(
        float(columns[column] - np.tan(np.radians(tilts[tilt])) * middle),
        float(scales[way, scale]),
        float(tilts[tilt]),
        turning,
        _rival(scores[tilt].max(axis=(0, 1))),
        _rival(scores[tilt, way, :, max(column - 1, 0) : column + 2].max(axis=1), 12),
        float(np.quantile(there, 0.25)),
    )


def _rival(scores: Floats, widest: int = 6) -> float:
    """The best score off the highest peak, as a share of it. A wider peak is its own rival."""
    best = int(np.argmax(scores))
    if scores[best] <= 0:
        return 1.0
    rest = [0.0]
    for side in (scores[best:], scores[best::-1]):
        rising = np.flatnonzero(np.diff(side) > 0.02 * side[0])
        foot = min(rising[0] if rising.size else len(side), widest)
        rest.append(side[foot:].max(initial=0))
    return float(max(rest) / scores[best])
