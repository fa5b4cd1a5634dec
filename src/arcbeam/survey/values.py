"""What a scan's numbers are: counts, transmission or line integrals, whole or damaged."""

import itertools
from typing import Literal

import numpy as np

from arcbeam.scans.stack import Block
from arcbeam.survey.lighting import largest_box, lit_mask
from arcbeam.survey.sampling import noise_of

Kind = Literal["counts", "transmission", "line integrals"]

#: No detector measures a line integral above this: it would be one photon in 10⁹.
MOST_LINE_INTEGRAL = 20.0
#: Above this, values with no zero for air are counts, whatever their shape.
_SURELY_COUNTS = 1000.0
#: Air in a flat-fielded image is within this range.
_UNIT_AIR = (0.8, 1.25)
#: The rim is this share of the lit width, and the core is the middle half.
_RIM = 0.06
#: Shares of the top value: a rim under the first is air in line integrals, and one over the
#: second, inside a dark border, is air in counts.
_ZERO, _BRIGHT = 0.01, 0.8
#: Air that is level is within this share of the top, over at least so much of the detector.
_AT_TOP, _OFTEN = 0.95, 0.2
#: An edge moves if it changes between views by this share of the top, beyond any shadow on it.
_MOVING_EDGE = 0.1
#: Both rims under this share of the core are air in line integrals, even with an offset.
_DARK_RIMS = 0.2
#: How much brighter than the core air is at the sides, and at the ends, where a long object's
#: rays are slanted and so longer.
_BRIGHTER_SIDE, _BRIGHTER_END = 1.02, 1.1

INT16_RANGE = 2**16
#: Dark-subtracted counts go a little below zero, but not so far.
_FAR_BELOW_ZERO = -2048
#: A detector saturates at one of these, or within a few counts below.
_FULL_SCALES = 2 ** np.array([8, 10, 12, 14, 16]) - 1


def top_of(smooth: Block) -> float:
    """The level of the highest broad area."""
    return float(np.quantile(smooth, 0.995))


def kind_of(smooth: Block, are_whole: bool) -> Kind:
    """Air is at the rim of the lit area: zero in line integrals, and the top level otherwise."""
    top = top_of(smooth)
    if top <= 0:
        return "line integrals"
    usual = np.median(smooth, axis=0)
    is_large = top > MOST_LINE_INTEGRAL
    is_unit = _UNIT_AIR[0] <= top <= _UNIT_AIR[1]
    unlogged: Kind = "transmission" if top <= _UNIT_AIR[1] else "counts"
    if (is_unit or is_large) and _is_collimated(smooth, usual, top):
        return unlogged

    sides, ends, core = _rims(usual)
    at_zero = (np.abs(smooth[..., [0, -1]]) < _ZERO * top).mean(axis=(0, 1)).max()
    if at_zero > _OFTEN or min(sides) < _ZERO * top or max(sides) < _DARK_RIMS * core:
        return "line integrals"
    if top > _SURELY_COUNTS or (are_whole and is_large):
        return "counts"
    at_top = (usual > _AT_TOP * top).mean()
    if not (is_large or top <= _UNIT_AIR[1]):
        # Few counts are so small. A high rim here is more likely a collimator's logarithm.
        is_air = at_top > _OFTEN and min(sides) > _AT_TOP * top and usual.min() > _ZERO * top
        return "counts" if is_air and core < top / _BRIGHTER_END else "line integrals"
    if top < _UNIT_AIR[0]:  # with no air in view, or a weak object that is hollow
        return (
            unlogged
            if min(sides) > _BRIGHTER_END * core > 0 and usual.min() > 0.1 * top
            else "line integrals"
        )
    bright_rim = max(sides) > _BRIGHTER_SIDE * core or min(ends) > _BRIGHTER_END * core
    small_object = at_top > 0.5 and min(sides) > _AT_TOP * top and smooth.min() < _BRIGHT * top
    return unlogged if bright_rim or small_object else "line integrals"


def _is_collimated(smooth: Block, usual: Block, top: float) -> bool:
    """A dark border looks like the air of line integrals, but for the bright rim inside it."""
    rows, columns = largest_box(lit_mask(smooth.max(axis=0)))
    if columns.stop - columns.start < _OFTEN * usual.shape[1]:  # a small object's line integrals
        return False
    # A block's line integrals have a bright plateau too, but its edges move as it turns.
    beside = np.delete(smooth[:, rows], columns, axis=2)
    shadow = np.ptp(smooth[:, rows, columns], axis=0).mean(axis=0).max()
    if beside.size and np.ptp(beside, axis=0).mean(axis=0).max() > shadow + _MOVING_EDGE * top:
        return False
    sides = _rims(usual[rows, columns])[0]
    has_border = columns.start > 0, columns.stop < usual.shape[1]
    return any(side > _BRIGHT * top for side in itertools.compress(sides, has_border))


def _rims(image: Block) -> tuple[list[float], list[float], float]:
    """The levels at the two sides and at the two ends, and in the core."""
    rows, columns = image.shape
    across, down = max(1, round(_RIM * columns)), max(1, round(_RIM * rows))
    sides = [float(np.median(rim)) for rim in (image[:, :across], image[:, -across:])]
    core = float(image[rows // 4 : rows - rows // 4, columns // 4 : columns - columns // 4].mean())
    middle = image[:, columns // 4 : columns - columns // 4]
    return sides, [float(np.median(rim)) for rim in (middle[:down], middle[-down:])], core


def are_wrapped(images: Block) -> bool:
    """Whether whole numbers are 16-bit counts that were read as signed."""
    if not -INT16_RANGE // 2 <= images.min() < _FAR_BELOW_ZERO or images.max() >= INT16_RANGE // 2:
        return False
    roughness = [
        np.abs(np.diff(values)).sum(dtype=float) for values in (images % INT16_RANGE, images)
    ]
    return bool(roughness[0] <= roughness[1])


def saturated_share(counts: Block) -> float:
    """The share of the pixels that are cut off at the top."""
    top = counts.max()
    at_full_scale = (np.abs(_FULL_SCALES - top) <= _FULL_SCALES // 4000).any()
    below = counts[counts < top]
    # Air with no noise, beside an object that has some, was cut off at any level.
    noise = noise_of(below)
    is_grainy = noise > max(1, 0.002 * top) and noise > np.median(np.abs(np.diff(below))) / 2
    flat = (counts[..., 1:] == top) & (counts[..., :-1] == top)  # a zinger stands alone
    return float(flat.mean()) if flat.size and (at_full_scale or is_grainy) else 0.0
