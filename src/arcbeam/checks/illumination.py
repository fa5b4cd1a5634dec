"""The illuminated area: the pixels that are neither behind a collimator nor in a dead border."""

import numpy as np
from numpy.typing import NDArray

from arcbeam.checks.quantiles import median, quantile
from arcbeam.checks.thresholds import LARGE, MODERATE, MOST, SLIGHT
from arcbeam.scans.stack import Block

Mask = NDArray[np.bool_]

#: A collimator's edge is blurred over at most this fraction of the detector's width.
_PENUMBRA = 0.04


def illuminated_mask(max_intensity: Block) -> Mask:
    """Return the illuminated pixels, given the highest intensity of each in any view.

    A dark border reaches the detector's edge, never gets half of the beam, and ends abruptly. An
    object instead gets thinner toward its edge. Both arrays are ``[row, column]``.
    """
    width = max_intensity.shape[1]
    mask = np.zeros(max_intensity.shape, bool)
    beam_by_row = quantile(max_intensity, 0.95, axis=1)
    bright_rows = np.flatnonzero(beam_by_row >= MODERATE * beam_by_row.max())
    if not bright_rows.size:
        return ~mask
    mask[bright_rows[0] : bright_rows[-1] + 1] = True
    darker_end = np.minimum(max_intensity[:, 0], max_intensity[:, -1])
    has_dark_end = darker_end < MOST * max_intensity.max(axis=1)
    for row in np.flatnonzero(has_dark_end & mask[:, 0]):
        left = _border_width(max_intensity[row])
        right = _border_width(max_intensity[row, ::-1])
        # A wide dark area on only one side is the object, as in a half-fan scan.
        if not (left and right) and left + right > LARGE * width:
            continue
        mask[row, :left] = False
        mask[row, width - right :] = False
    return mask if mask.any() else ~mask


def _border_width(intensity: Block) -> int:
    """Return the number of dark pixels at the start of a row."""
    penumbra = max(3, round(_PENUMBRA * len(intensity)))
    half = len(intensity) // 2
    if half <= penumbra + 1:
        return 0
    max_outside = np.maximum.accumulate(intensity[:half])
    # Take the lower of two neighbors, as one of them may be a hot pixel.
    inside = np.minimum(
        intensity[penumbra : half + penumbra], intensity[penumbra + 1 : half + penumbra + 1]
    )
    before_step = np.flatnonzero(max_outside < MOST * inside)
    if not before_step.size:
        return 0
    # The first step is the border's edge. Later ones belong to the object.
    last_dark = before_step[np.r_[np.diff(before_step) > 1, True]][0]
    rise = intensity[last_dark + 1 : last_dark + 2 * penumbra + 1]
    full_intensity = median(rise[penumbra - 1 :])
    return int(last_dark + 1 + np.argmax(rise >= (1 - 2 * SLIGHT) * full_intensity))


def ends_of(mask: Mask) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return each row's first true column, and the column after its last true one."""
    return mask.argmax(axis=1), mask.shape[1] - mask[:, ::-1].argmax(axis=1)


def largest_box(mask: Mask) -> tuple[slice, slice]:
    """Return the rows and the columns of the largest rectangle inside an illuminated area."""
    starts, stops = ends_of(mask)
    stops = np.where(mask.any(axis=1), stops, 0)
    box = (slice(0, len(mask)), slice(0, mask.shape[1]))
    largest_area = 0
    for top in range(len(mask)):
        left = np.maximum.accumulate(starts[top:])
        right = np.minimum.accumulate(stops[top:])
        areas = (right - left) * np.arange(1, len(left) + 1)
        best = int(areas.argmax())
        if areas[best] > largest_area:
            largest_area = areas[best]
            box = (slice(top, top + best + 1), slice(int(left[best]), int(right[best])))
    return box
