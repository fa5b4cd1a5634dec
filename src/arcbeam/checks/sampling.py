"""The few views that a survey looks at, and the small filters that it looks through."""

from typing import NamedTuple

import numpy as np

from arcbeam.checks.ranks import median
from arcbeam.runtime.progress import checkpoint
from arcbeam.scans.stack import Block, Stack, Views

_SPREAD_VIEWS = 16
#: So many rows of each view are kept. A scan stored row by row costs a file or chunk for each.
KEPT_ROWS, _KEPT_SINOGRAMS = 96, 16
#: Up to this size, it costs little to decode the same chunks again for every view.
_SMALL_BYTES = 64 * 2**20


class Sample(NamedTuple):
    views: Views
    rows: Views
    #: ``[view, row, column]`` of those views and rows, with 0 for what is not finite.
    images: Block
    #: Each pixel's least and greatest value in these views, in all the rows that were read.
    least: Block
    greatest: Block
    #: Whether it covers the detector's height and the scan's length.
    whole: bool
    is_finite: bool


def spread(count: int, most: int) -> Views:
    return np.unique(np.rint(np.linspace(0, count - 1, most)).astype(np.intp))


def _views_of(count: int) -> Views:
    """Four of them have their neighbour too, to tell noise from motion."""
    neighbours = np.array([0, count // 3, 2 * count // 3, count - 2])
    views = np.r_[spread(count, _SPREAD_VIEWS), neighbours, neighbours + 1]
    return np.unique(views.clip(0, count - 1))


def sample_of(
    stack: Stack, rows: slice | None = None, among: Views | None = None, most: int = KEPT_ROWS
) -> Sample:
    """Of the whole scan, or only of these rows and from among these views. It keeps `most` rows."""
    count, height, _ = stack.shape
    whole = rows is None and among is None
    views = _views_of(count) if among is None else among[_views_of(len(among))]
    by_rows = 4 * stack.views_per_read >= count and stack.block_bytes(count, height) > _SMALL_BYTES
    if by_rows and whole:
        kept = spread(height, _KEPT_SINOGRAMS)
        lines = [stack.read_all(slice(row, row + 1))[views] for row in kept]
        images = np.concatenate(lines, axis=1)
        is_finite, images = bool(np.isfinite(images).all()), _finite(images)
        return Sample(views, kept, images, images.min(axis=0), images.max(axis=0), whole, is_finite)

    rows = rows or slice(0, height)
    kept = spread(rows.stop - rows.start, most)
    images = np.empty((len(views), len(kept), stack.shape[2]), np.float32)
    least = np.full((rows.stop - rows.start, stack.shape[2]), np.inf, np.float32)
    greatest = -least
    for index in range(len(views)):
        checkpoint()
        image = stack.read(views[index : index + 1], rows)[0]
        images[index] = image[kept]
        np.minimum(least, image, out=least)
        np.maximum(greatest, image, out=greatest)
    is_finite = bool(np.isfinite(greatest - least).all())
    if not is_finite:
        images, least, greatest = map(_finite, (images, least, greatest))
    return Sample(views, kept + rows.start, images, least, greatest, whole, is_finite)


def _finite(values: Block) -> Block:
    return np.nan_to_num(values, copy=False, posinf=0, neginf=0)


def binned(values: Block, factor: int) -> Block:
    """Means of so many columns. Those left over are dropped."""
    if factor == 1:
        return values
    width = values.shape[-1] // factor
    # NumPy is slow at means along a short axis.
    total = values[..., : width * factor : factor].copy()
    for first in range(1, factor):
        total += values[..., first : width * factor : factor]
    return np.divide(total, factor, out=total)


def noise_of(values: Block) -> float:
    """The usual noise of a pixel, as a standard deviation, from second differences along rows."""
    if values.shape[-1] < 3:
        return 0.0
    per_median = 1.4826 / np.sqrt(6)  # for Gaussian noise
    return float(per_median * median(np.abs(np.diff(values, 2))))
