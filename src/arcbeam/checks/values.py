"""What a scan's numbers are: counts, transmission or line integrals, whole or damaged."""

import itertools
from typing import Literal

import numpy as np

from arcbeam.checks.grades import FAINT, MARKED, MUCH
from arcbeam.checks.lighting import largest_box, lit_mask
from arcbeam.checks.ranks import median, quantile
from arcbeam.checks.sampling import noise_of
from arcbeam.scans.stack import Block

Kind = Literal["counts", "transmission", "line integrals"]

#: No detector measures a line integral above this: it would be one photon in 10⁹.
MOST_LINE_INTEGRAL = 20.0
#: The rim is this share of the lit width, and the core is the middle half.
_RIM = 0.06

INT16_RANGE = 2**16
#: Dark-subtracted counts go a little below zero, but not so far.
_FAR_BELOW_ZERO = -2048
#: A detector saturates at one of these, or within a few counts below.
_FULL_SCALES = 2 ** np.array([8, 10, 12, 14, 16]) - 1


def top_of(smooth: Block) -> float:
    """The level of the highest broad area."""
    return float(quantile(smooth, 0.995))


def kind_of(smooth: Block, top: float) -> Kind:
    """Air is at the rim of the lit area: zero in line integrals, and the top level otherwise.

    This is a guess from the look of the images. `auto` holds it against the misfit.
    """
    usual = median(smooth, axis=0)
    is_large, is_unit = top > MOST_LINE_INTEGRAL, 1 - MUCH <= top <= 1 / (1 - MUCH)
    sides, core = _rims(usual)
    if (is_unit or is_large) and _is_collimated(smooth, usual, top):
        is_logged = False
    elif (is_zero := _is_zero(smooth, top, sides, core)) or is_large:
        is_logged = is_zero
    elif is_unit:
        is_logged = not (max(sides) > (1 + FAINT) * core or min(sides) > (1 - MARKED / 2) * top)
    else:
        is_logged = not has_bright_rim(smooth)
    return "line integrals" if is_logged else unlogged_kind(top)


def unlogged_kind(top: float) -> Kind:
    return "transmission" if top <= 1 / (1 - MUCH) else "counts"


def air_is_zero(smooth: Block) -> bool:
    """Or so far below the core that it is zero but for an offset."""
    return _is_zero(smooth, top_of(smooth), *_rims(median(smooth, axis=0)))


def _is_zero(smooth: Block, top: float, sides: list[float], core: float) -> bool:
    at_zero = (np.abs(smooth[..., [0, -1]]) < FAINT / 2 * top).mean(axis=(0, 1)).max()
    return bool(
        top <= 0 or at_zero > MUCH or min(sides) < FAINT / 2 * top or max(sides) < MUCH * core
    )


def has_bright_rim(smooth: Block) -> bool:
    """The logarithm of a collimator is a high rim too, but there is air at zero inside it."""
    usual = median(smooth, axis=0)
    sides, core = _rims(usual)
    return bool(min(sides) > (1 + MARKED) * core and usual.min() > MARKED * top_of(smooth))


def _is_collimated(smooth: Block, usual: Block, top: float) -> bool:
    """A dark border looks like the air of line integrals, but for the bright rim inside it."""
    rows, columns = largest_box(lit_mask(smooth.max(axis=0)))
    if columns.stop - columns.start < MUCH * usual.shape[1]:  # a small object's line integrals
        return False
    # A block's line integrals have a bright plateau too, but its edges move as it turns.
    beside = np.delete(smooth[:, rows], columns, axis=2)
    shadow = np.ptp(smooth[:, rows, columns], axis=0).mean(axis=0).max()
    if beside.size and np.ptp(beside, axis=0).mean(axis=0).max() > shadow + MARKED * top:
        return False
    sides = _rims(usual[rows, columns])[0]
    has_border = columns.start > 0, columns.stop < usual.shape[1]
    return any(side > (1 - MUCH) * top for side in itertools.compress(sides, has_border))


def _rims(image: Block) -> tuple[list[float], float]:
    """The levels at the two sides, and in the core."""
    rows, columns = image.shape
    across = max(1, round(_RIM * columns))
    sides = [float(median(rim)) for rim in (image[:, :across], image[:, -across:])]
    core = float(image[rows // 4 : rows - rows // 4, columns // 4 : columns - columns // 4].mean())
    return sides, core


def look_byte_swapped(images: Block, dtype: np.dtype) -> bool:
    """Whether neighbours are far more alike with each value's bytes in the other order."""
    if dtype.itemsize == 1:
        return False
    stored = images[:: 1 + len(images) // 64].astype(dtype)
    # By rank, as swapped floats are of any size.
    ranks = (
        one.ravel().argsort().argsort().reshape(one.shape) for one in (stored, stored.byteswap())
    )
    given, swapped = (np.abs(np.diff(one)).mean() for one in ranks)
    return bool(2 * swapped < given)


def are_wrapped(images: Block) -> bool:
    """Whether whole numbers are 16-bit counts that were read as signed."""
    if not -INT16_RANGE // 2 <= images.min() < _FAR_BELOW_ZERO or images.max() >= INT16_RANGE // 2:
        return False
    # A dead pixel's zero would be nearer to wrapped counts than to the true ones.
    is_alive = (images[..., 1:] != 0) & (images[..., :-1] != 0)
    unsigned, signed = (
        np.abs(np.diff(values))[is_alive].sum(dtype=float)
        for values in (images % INT16_RANGE, images)
    )
    return bool(unsigned <= signed)


def saturated_share(counts: Block) -> float:
    """The share of the pixels that are cut off at the top."""
    top = counts.max()
    at_full_scale = (np.abs(_FULL_SCALES - top) <= _FULL_SCALES // 4000).any()
    below = counts[counts < top]
    # Air with no noise, beside an object that has some, was cut off at any level.
    noise = noise_of(below)
    is_grainy = noise > max(1, 0.002 * top) and noise > median(np.abs(np.diff(below))) / 2
    flat = (counts[..., 1:] == top) & (counts[..., :-1] == top)  # a zinger stands alone
    return float(flat.mean()) if flat.size and (at_full_scale or is_grainy) else 0.0
