"""A grid search over center, tilt, angular range and direction, for the best conjugate rays."""

from typing import NamedTuple

import numpy as np

from arcbeam.estimation.center.candidate import POOR_MATCH, Candidate
from arcbeam.estimation.center.conjugate_rays import Agreement, Sinograms
from arcbeam.geometry.orbit import Floats

MAX_TILT_DEG = 5.0
#: The search leaves out this fraction of the width at each edge. A full turn may be a half-fan
#: scan, whose center is near an edge.
_EDGE_OF_TURN = 0.06
_EDGE_OF_ARC = 0.25
_FULL_TURN = np.radians(335)
#: A match is distinct only if no other center has this fraction of its evidence.
_MAX_RUNNER_UP = 0.6
#: A match of what moves is distinct only if its mismatch is below this.
_MAX_MISMATCH = 0.7
#: A peak of the evidence must fall off within this number of pixels.
_MAX_PEAK_WIDTH = 6
#: If less than this fraction of what moves is measured twice, it matches by chance too easily.
_MIN_COVERAGE = 0.03


class Match(NamedTuple):
    """The best candidate of a search, and how far it stands out."""

    candidate: Candidate
    runner_up: float  #: The evidence for the next best center, as a fraction of this one's.
    runner_up_column: float
    coverage: float  #: The fraction of the energy that was compared.

    @property
    def is_distinct(self) -> bool:
        limit = _MAX_MISMATCH if self.candidate.moving_only else POOR_MATCH
        return self.runner_up < _MAX_RUNNER_UP and self.candidate.mismatch < limit

    @property
    def has_detail(self) -> bool:
        """Whether it rests on detail that moves, which a rotationally symmetric object lacks."""
        return self.candidate.moving_only and self.is_distinct


def column_limits(width: int, span: float) -> tuple[float, float]:
    """Return the first and last column that are searched, for a scan over `span` radians."""
    edge = width * (_EDGE_OF_TURN if span >= _FULL_TURN else _EDGE_OF_ARC)
    return edge, width - 1 - edge


def grid_search(sinograms: Sinograms, scales: Floats, heights: Floats, gap: float) -> Match:
    """Return the best match among all centers and tilts, and these scales in both directions.

    `heights` are those of the bands, in column widths. If they are all 0, no tilt is tried.

    What stands still may be an aperture, so it counts only if what moves gives no answer. That
    happens with a centered, rotationally symmetric object, and in a cone-beam scan of about 180°.
    """
    first, last = column_limits(sinograms.width, sinograms.span * scales.max())
    step = 0.5 if len(scales) == 1 else 1.0
    columns = np.arange(np.ceil(first), last, step)
    signed_scales = np.stack([scales, -scales])
    limits = np.array([column_limits(sinograms.width, sinograms.span * one) for one in scales])
    allowed = (columns >= limits[:, :1]) & (columns <= limits[:, 1:])
    agreements = sinograms.compare(columns, signed_scales[..., None], gap)
    moving, everything = (
        _best_match(agreement, columns, signed_scales, allowed, heights / step, moving_only)
        for agreement, moving_only in zip(agreements, (True, False), strict=True)
    )
    matches_better = everything.candidate.mismatch < moving.candidate.mismatch
    if moving.coverage < _MIN_COVERAGE and everything.is_distinct and matches_better:
        return everything
    if moving.is_distinct:
        return moving
    return min(moving, everything, key=lambda match: (not match.is_distinct, match.runner_up))


def _best_match(
    agreement: Agreement,
    columns: Floats,
    scales: Floats,
    allowed: np.ndarray,
    heights: Floats,
    moving_only: bool,
) -> Match:
    """Return the trial with the most evidence. `heights` are in steps of `columns`."""
    shape = (*scales.shape, len(columns), len(heights))
    evidence = agreement.evidence.reshape(shape)
    tilts = np.linspace(-MAX_TILT_DEG, MAX_TILT_DEG, 11) if heights.any() else np.zeros(1)
    tilts = tilts[np.argsort(np.abs(tilts), kind="stable")]  # The smallest wins a tie.
    slopes = np.tan(np.radians(tilts))
    bands = np.arange(len(heights))
    step = columns[1] - columns[0]
    # A tilt is tried by taking each band's evidence from a shifted column.
    shifts = np.rint(slopes[:, None] * (heights - heights.mean())).astype(np.intp)
    shifted = (np.arange(len(columns))[:, None] + shifts[:, None]).clip(0, len(columns) - 1)
    scores = np.stack([evidence[:, :, at, bands].mean(axis=-1) * allowed for at in shifted])
    tilt, direction, scale, column = np.unravel_index(np.argmax(scores), scores.shape)

    mismatches = agreement.mismatch.reshape(shape)[direction, scale, shifted[tilt, column], bands]
    coverage = agreement.coverage.reshape(shape)[direction, scale, column].mean()
    runner_up, its_column = _runner_up(
        scores[tilt, direction, scale], round(_MAX_PEAK_WIDTH / step)
    )
    to_center_row = slopes[tilt] * heights.mean() * step
    candidate = Candidate(
        column=float(columns[column] - to_center_row),
        scale=float(scales[direction, scale]),
        tilt_deg=float(tilts[tilt]),
        moving_only=moving_only,
        mismatch=float(np.quantile(mismatches, 0.25)),
    )
    return Match(candidate, runner_up, float(columns[its_column] - to_center_row), float(coverage))


def _runner_up(scores: Floats, max_width: int) -> tuple[float, int]:
    """Return the best score outside the highest peak, as a fraction of that peak, and its index.

    A peak that is wider than `max_width` is its own runner-up.
    """
    best = int(np.argmax(scores))
    if scores[best] <= 0:
        return 1.0, best
    rest = scores.copy()
    for side in (slice(best, None), slice(best, None, -1)):
        rising = np.flatnonzero(np.diff(scores[side]) > 0.02 * scores[best])
        width = min(rising[0], max_width) if rising.size else max_width
        rest[side][:width] = 0
    return float(rest.max() / scores[best]), int(np.argmax(rest))
