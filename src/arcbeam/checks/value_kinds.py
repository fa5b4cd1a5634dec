"""What a scan's values are (counts, transmission or line integrals), and whether they are damaged.

`smooth` is always a sample of the stored values after a median filter, as ``[view, row, column]``.
"""

import itertools
from typing import Literal

import numpy as np

from arcbeam.checks.illumination import illuminated_mask, largest_box
from arcbeam.checks.quantiles import median, quantile
from arcbeam.checks.sampling import noise_of
from arcbeam.checks.thresholds import LARGE, MODERATE, SLIGHT
from arcbeam.scans.stack import Block

Kind = Literal["counts", "transmission", "line integrals"]

#: No detector measures a line integral above this, which is one photon in 10⁹.
MAX_LINE_INTEGRAL = 20.0
#: The margin at each side of an image is this fraction of its width.
_MARGIN = 0.06

INT16_RANGE = 2**16
#: Counts go a little below zero once the dark field is subtracted, but never below this.
_LOWEST_COUNTS = -2048
#: A detector saturates at one of these counts, or a few counts below it.
_FULL_SCALES = 2 ** np.array([8, 10, 12, 14, 16]) - 1


def robust_maximum(smooth: Block) -> float:
    """Return the highest value that a broad area reaches."""
    return float(quantile(smooth, 0.995))


def guess_kind(smooth: Block, maximum: float) -> Kind:
    """Guess what the values are. `maximum` is their `robust_maximum`.

    Air is at the sides of the illuminated area. It is zero in line integrals, and the maximum in
    counts and transmission. The automatic setup tests this guess by the reprojection error.
    """
    if _look_like_line_integrals(smooth, maximum):
        return "line integrals"
    return intensity_kind(maximum)


def intensity_kind(maximum: float) -> Kind:
    """Return the kind of values that are known not to be line integrals."""
    return "transmission" if maximum <= 1 / (1 - LARGE) else "counts"


def _look_like_line_integrals(smooth: Block, maximum: float) -> bool:
    median_image = median(smooth, axis=0)
    may_be_counts = maximum > MAX_LINE_INTEGRAL
    may_be_transmission = 1 - LARGE <= maximum <= 1 / (1 - LARGE)
    if (may_be_counts or may_be_transmission) and _is_collimated(smooth, median_image, maximum):
        return False
    margins, core = _margin_and_core_levels(median_image)
    if _margins_are_zero(smooth, maximum, margins, core):
        return True
    if may_be_counts:
        return False
    if may_be_transmission:
        is_brighter_outside = max(margins) > (1 + SLIGHT) * core
        are_margins_at_maximum = min(margins) > (1 - MODERATE / 2) * maximum
        return not (is_brighter_outside or are_margins_at_maximum)
    return not has_bright_margins(smooth)


def air_is_zero(smooth: Block) -> bool:
    """Return whether the images' sides are zero, or so low that only an offset is left."""
    margins, core = _margin_and_core_levels(median(smooth, axis=0))
    return _margins_are_zero(smooth, robust_maximum(smooth), margins, core)


def _margins_are_zero(smooth: Block, maximum: float, margins: list[float], core: float) -> bool:
    nearly_zero = SLIGHT / 2 * maximum
    zero_fraction_by_edge = (np.abs(smooth[..., [0, -1]]) < nearly_zero).mean(axis=(0, 1))
    return bool(
        maximum <= 0
        or zero_fraction_by_edge.max() > LARGE
        or min(margins) < nearly_zero
        or max(margins) < LARGE * core
    )


def has_bright_margins(smooth: Block) -> bool:
    """Return whether both sides of the images are brighter than the middle, as in an intensity.

    The line integrals behind a collimator are high too, but further in there is air at zero.
    """
    median_image = median(smooth, axis=0)
    margins, core = _margin_and_core_levels(median_image)
    is_brighter_outside = min(margins) > (1 + MODERATE) * core
    return bool(is_brighter_outside and median_image.min() > MODERATE * robust_maximum(smooth))


def _is_collimated(smooth: Block, median_image: Block, maximum: float) -> bool:
    """Return whether these are intensities with a dark border.

    Such a border looks like the air of line integrals, except that bright air lies just inside it.
    """
    width = median_image.shape[1]
    rows, columns = largest_box(illuminated_mask(smooth.max(axis=0)))
    if columns.stop - columns.start < LARGE * width:
        return False  # These are the line integrals of a small object.
    # The line integrals of a block have a bright plateau too, but its edges move as it turns.
    outside = np.delete(smooth[:, rows], columns, axis=2)
    change_inside = _largest_change(smooth[:, rows, columns])
    if outside.size and _largest_change(outside) > change_inside + MODERATE * maximum:
        return False
    margins, _ = _margin_and_core_levels(median_image[rows, columns])
    has_border = (columns.start > 0, columns.stop < width)
    return any(level > (1 - LARGE) * maximum for level in itertools.compress(margins, has_border))


def _largest_change(images: Block) -> float:
    """Return the range over the views, in the column where its mean over the rows is largest."""
    return np.ptp(images, axis=0).mean(axis=0).max()


def _margin_and_core_levels(image: Block) -> tuple[list[float], float]:
    """Return the medians of the left and the right margin, and the mean of the middle half."""
    rows, columns = image.shape
    margin = max(1, round(_MARGIN * columns))
    margins = [float(median(side)) for side in (image[:, :margin], image[:, -margin:])]
    core = float(image[rows // 4 : rows - rows // 4, columns // 4 : columns - columns // 4].mean())
    return margins, core


def look_byte_swapped(image: Block, dtype: np.dtype) -> bool:
    """Return whether an image is far smoother when it is read in the other byte order."""
    if dtype.itemsize == 1:
        return False

    def roughness(values: np.ndarray) -> float:
        # Ranks are compared, because swapped floats can be of any size.
        ranks = values.ravel().argsort().argsort().reshape(values.shape)
        return np.abs(np.diff(ranks)).mean()

    stored = image[:: 1 + len(image) // 64].astype(dtype)
    return bool(2 * roughness(stored.byteswap()) < roughness(stored))


def are_wrapped(images: Block) -> bool:
    """Return whether these integers are unsigned 16-bit counts that were read as signed."""
    if not -INT16_RANGE // 2 <= images.min() < _LOWEST_COUNTS or images.max() >= INT16_RANGE // 2:
        return False
    # Dead pixels are left out, because zero is nearer to wrapped counts than to the true ones.
    both_alive = (images[..., 1:] != 0) & (images[..., :-1] != 0)

    def roughness(values: Block) -> float:
        return np.abs(np.diff(values))[both_alive].sum(dtype=float)

    return bool(roughness(images % INT16_RANGE) <= roughness(images))


def saturated_fraction(counts: Block) -> float:
    """Return the fraction of the pixels that are clipped at the highest value."""
    highest = counts.max()
    is_full_scale = (np.abs(_FULL_SCALES - highest) <= _FULL_SCALES // 4000).any()
    # At any other level, clipping shows as air without noise beside an object with noise.
    others = counts[counts < highest]
    noise = noise_of(others)
    is_noisy = noise > max(1, 0.002 * highest) and noise > median(np.abs(np.diff(others))) / 2
    # Two neighbors must be clipped, because a single pixel may be a zinger.
    is_clipped = (counts[..., 1:] == highest) & (counts[..., :-1] == highest)
    if is_clipped.size and (is_full_scale or is_noisy):
        return float(is_clipped.mean())
    return 0.0
