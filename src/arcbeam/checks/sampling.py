"""The sample of projections that the data checks read, and two small helpers for its rows."""

from typing import NamedTuple

import numpy as np

from arcbeam.checks.quantiles import median
from arcbeam.runtime.progress import checkpoint
from arcbeam.scans.stack import Block, Stack, Views

#: The sample has this many evenly spaced views, and a few of their neighbors.
_SPACED_VIEWS = 16
#: It keeps this many rows of each view.
_MAX_ROWS = 96
#: It keeps fewer rows of a scan that is stored as sinograms, as each row costs a file or a chunk.
_MAX_SINOGRAMS = 16
#: In a scan of up to this size, it costs little to decode the same chunks again for every view.
_SMALL_SCAN_BYTES = 64 * 2**20


class Sample(NamedTuple):
    """A few rows of a few projections."""

    views: Views
    rows: Views
    #: Those views and rows as ``[view, row, column]``, with 0 for each value that is not finite.
    images: Block
    #: Each pixel's minimum over those views. It has all rows that were read, not only `rows`.
    minimum: Block
    #: Each pixel's maximum, for the same rows.
    maximum: Block
    #: Whether it is spread over all views and all rows.
    covers_scan: bool
    is_finite: bool


def spread(count: int, max_count: int) -> Views:
    """Return up to `max_count` evenly spaced indices below `count`, with the first and the last."""
    return np.unique(np.rint(np.linspace(0, count - 1, max_count)).astype(np.intp))


def sample_of(
    stack: Stack, rows: slice | None = None, among: Views | None = None, max_rows: int = _MAX_ROWS
) -> Sample:
    """Read a sample of the whole scan, or only of these rows and from among these views."""
    count, height, width = stack.shape
    covers_scan = rows is None and among is None
    views = _views_to_sample(count) if among is None else among[_views_to_sample(len(among))]
    is_stored_by_rows = 4 * stack.views_per_read >= count
    if covers_scan and is_stored_by_rows and stack.block_bytes(count, height) > _SMALL_SCAN_BYTES:
        return _sample_of_sinograms(stack, views)

    rows = rows or slice(0, height)
    kept_rows = spread(rows.stop - rows.start, max_rows)
    images = np.empty((len(views), len(kept_rows), width), np.float32)
    minimum = np.full((rows.stop - rows.start, width), np.inf, np.float32)
    maximum = -minimum
    for index in range(len(views)):
        checkpoint()
        image = stack.read(views[index : index + 1], rows)[0]
        images[index] = image[kept_rows]
        np.minimum(minimum, image, out=minimum)
        np.maximum(maximum, image, out=maximum)
    is_finite = bool(np.isfinite(maximum - minimum).all())
    if not is_finite:
        for values in (images, minimum, maximum):
            _zero_non_finite(values)
    return Sample(views, kept_rows + rows.start, images, minimum, maximum, covers_scan, is_finite)


def sample_bytes(stack: Stack) -> int:
    """Return the size of the `images` of a sample of the whole scan, at most."""
    return stack.block_bytes(len(_views_to_sample(stack.shape[0])), _MAX_ROWS)


def _sample_of_sinograms(stack: Stack, views: Views) -> Sample:
    rows = spread(stack.shape[1], _MAX_SINOGRAMS)
    sinograms = [stack.read_all(slice(row, row + 1))[views] for row in rows]
    images = np.concatenate(sinograms, axis=1)
    is_finite = bool(np.isfinite(images).all())
    _zero_non_finite(images)
    return Sample(views, rows, images, images.min(axis=0), images.max(axis=0), True, is_finite)


def _views_to_sample(count: int) -> Views:
    """Return evenly spaced views, and four pairs of neighbors, which tell noise from motion."""
    first_of_pairs = np.array([0, count // 3, 2 * count // 3, count - 2])
    views = np.r_[spread(count, _SPACED_VIEWS), first_of_pairs, first_of_pairs + 1]
    return np.unique(views.clip(0, count - 1))


def _zero_non_finite(values: Block) -> None:
    np.nan_to_num(values, copy=False, posinf=0, neginf=0)


def binned(values: Block, factor: int) -> Block:
    """Return the mean of each `factor` columns. Columns that are left over are dropped."""
    if factor == 1:
        return values
    stop = values.shape[-1] // factor * factor
    # NumPy is slow at means along a short axis.
    total = values[..., :stop:factor].copy()
    for first in range(1, factor):
        total += values[..., first:stop:factor]
    return np.divide(total, factor, out=total)


def noise_of(values: Block) -> float:
    """Estimate the standard deviation of a pixel's noise from second differences along the rows."""
    if values.shape[-1] < 3:
        return 0.0
    # For Gaussian noise, this converts the median absolute second difference.
    to_deviation = 1.4826 / np.sqrt(6)
    return float(to_deviation * median(np.abs(np.diff(values, 2))))
