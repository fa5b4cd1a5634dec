"""The part of the detector that the beam reaches and that responds to it."""

import numpy as np
from numpy.typing import NDArray

from arcbeam.checks.grades import FAINT, MARKED, MOST, MUCH
from arcbeam.checks.ranks import median, quantile
from arcbeam.scans.stack import Block

Mask = NDArray[np.bool_]

#: A collimator's edge is blurred over at most this share of the width.
_PENUMBRA = 0.04


def lit_mask(brightest: Block) -> Mask:
    """From each pixel's most light in any view, as ``[row, column]``.

    A border reaches the detector's edge, never gets most of the light, and ends abruptly.
    An object gets thinner toward the edge instead.
    """
    width = brightest.shape[1]
    lit = np.zeros(brightest.shape, bool)
    beams = quantile(brightest, 0.95, axis=1)
    bright = np.flatnonzero(beams >= MARKED * beams.max())
    if not bright.size:
        return ~lit
    lit[bright[0] : bright[-1] + 1] = True
    # Only an end that is dark beside the row's brightest can be a border.
    is_dim = np.minimum(brightest[:, 0], brightest[:, -1]) < MOST * brightest.max(axis=1)
    for row in np.flatnonzero(is_dim & lit[:, 0]):
        left, right = _border(brightest[row]), _border(brightest[row, ::-1])
        # A wide shadow on one side alone is the object, as on a half-fan scan.
        if not (left and right) and left + right > MUCH * width:
            left = right = 0
        lit[row, :left] = lit[row, width - right :] = False
    return lit if lit.any() else ~lit


def _border(light: Block) -> int:
    """How many pixels at the start of a line are unlit."""
    reach = max(3, round(_PENUMBRA * len(light)))
    half = len(light) // 2
    if half <= reach + 1:
        return 0
    so_far = np.maximum.accumulate(light[:half])
    # The lesser of two, as one may be a hot pixel.
    inside = np.minimum(light[reach : half + reach], light[reach + 1 : half + reach + 1])
    steps = np.flatnonzero(so_far < MOST * inside)
    if not steps.size:
        return 0
    # The first step is the border's. Later ones are the object's.
    last = steps[np.r_[np.diff(steps) > 1, True]][0]
    rise = light[last + 1 : last + 2 * reach + 1]
    return int(last + 1 + np.argmax(rise >= (1 - 2 * FAINT) * median(rise[reach - 1 :])))


def ends_of(lit: Mask) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Each row's first lit column, and the one after its last."""
    return lit.argmax(axis=1), lit.shape[1] - lit[:, ::-1].argmax(axis=1)


def largest_box(lit: Mask) -> tuple[slice, slice]:
    """The rows and columns of the largest rectangle that is lit all over."""
    starts, stops = ends_of(lit)
    stops = np.where(lit.any(axis=1), stops, 0)
    most, box = 0, (slice(0, len(lit)), slice(0, lit.shape[1]))
    for top in range(len(lit)):
        left, right = np.maximum.accumulate(starts[top:]), np.minimum.accumulate(stops[top:])
        areas = (right - left) * np.arange(1, len(left) + 1)
        if areas[best := int(areas.argmax())] > most:
            most = areas[best]
            box = slice(top, top + best + 1), slice(int(left[best]), int(right[best]))
    return box
