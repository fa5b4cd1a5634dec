"""Detection of the blind gaps between a detector's modules, and of other dead rows and columns.

A detector fills a gap with a *sentinel*: zero, a negative number, its largest number, or NaN. A gap
is therefore a long, thin area that holds a sentinel in every view, with live pixels on both sides.
The images may hold counts, transmission or line integrals.
"""

from typing import NamedTuple

import numpy as np

from arcbeam.checks.defects import NO_COUNTS
from arcbeam.checks.illumination import Mask
from arcbeam.checks.quantiles import median, quantile
from arcbeam.checks.sampling import spread
from arcbeam.checks.thresholds import CLEAR_FACTOR, MOST, SLIGHT
from arcbeam.checks.value_kinds import MAX_LINE_INTEGRAL
from arcbeam.runtime.progress import checkpoint
from arcbeam.scans.stack import Block, Stack, Views

#: One of these is among a stack's `applied_steps` once any gaps are filled, or have been reported.
GAP_FILLING = "gap filling"
GAP_CHECK = "gap check"

#: A gap is at most this fraction of the detector wide, or else this number of pixels.
_MAX_WIDTH_FRACTION = 0.15
_MAX_WIDTH_PIXELS = 8
#: One or two pixels are dead pixels, even if they are the whole height of a line detector.
_MIN_PIXELS = 3
#: Where the projection and the flat field are equal, the line integral is zero within this.
_ROUNDING = 1e-5
#: A scan's gaps are searched for in this number of views.
_VIEWS = 15
#: The typical values are taken from about this number of pixels.
_SAMPLED_PIXELS = 2**14


class Runs(NamedTuple):
    """The stretches of consecutive marked pixels in the rows of a mask, in row-major order."""

    rows: Views
    starts: Views
    stops: Views

    @classmethod
    def of(cls, mask: Mask) -> "Runs":
        changes = np.diff(mask, axis=1, prepend=False, append=False)
        rows, columns = np.divmod(np.flatnonzero(changes), changes.shape[1])
        return cls(rows[::2], columns[::2], columns[1::2])

    @property
    def lengths(self) -> Views:
        return self.stops - self.starts

    def where(self, is_kept: Mask) -> "Runs":
        return Runs(self.rows[is_kept], self.starts[is_kept], self.stops[is_kept])

    def pixels(self) -> tuple[Views, Views]:
        """Return the row and the column of each pixel, run by run."""
        lengths = self.lengths
        before = np.cumsum(lengths) - lengths
        columns = np.arange(lengths.sum()) + np.repeat(self.starts - before, lengths)
        return np.repeat(self.rows, lengths), columns


def max_gap_width(size: int) -> int:
    """Return the width of the widest gap across this number of rows or columns."""
    return max(_MAX_WIDTH_PIXELS, int(_MAX_WIDTH_FRACTION * size))


def gaps_of(stack: Stack) -> Mask:
    """Return the ``[row, column]`` mask of a scan's gaps. This reads a few whole projections."""
    stack = stack.without_fault_corrections().without_cache()

    def search() -> Mask:
        minimum, maximum = _extremes(stack)
        is_never_finite = ~np.isfinite(minimum) & ~np.isfinite(maximum)
        gaps = find_gaps(_zero_if_not_finite(minimum), _zero_if_not_finite(maximum))
        if is_never_finite.any() and not is_never_finite.all():
            gaps |= _long_areas(is_never_finite, votes=is_never_finite)
        return gaps

    return stack.estimates.get("module gaps", stack.name, search, keep=2)


def _extremes(stack: Stack) -> tuple[Block, Block]:
    """Return each pixel's minimum and maximum over some views. NaN is ignored where possible."""
    count, height, width = stack.shape
    views = spread(count, _VIEWS)
    minimum = np.full((height, width), np.nan, np.float32)
    maximum = minimum.copy()
    step = stack.batch_views(height)
    for first in range(0, len(views), step):
        checkpoint()
        for image in stack.read(views[first : first + step], slice(0, height)):
            np.fmin(minimum, image, out=minimum)
            np.fmax(maximum, image, out=maximum)
    return minimum, maximum


def _zero_if_not_finite(image: Block) -> Block:
    return np.nan_to_num(image, copy=False, posinf=0, neginf=0)


def gaps_in_flat_field(beam: Block) -> Mask:
    """Return the gaps in a flat field minus the dark field. This finds gaps that hold noise too."""
    beam = _zero_if_not_finite(beam.copy())
    typical = median(_some(beam))
    if typical <= 0:
        return np.zeros(beam.shape, bool)
    return _thin_areas(beam < SLIGHT * typical, beam, beam, may_be_air=False)


def find_gaps(minimum: Block, maximum: Block) -> Mask:
    """Return the mask of the gaps, from each pixel's extremes over the views, with 0 for NaN."""
    is_constant = minimum == maximum
    if median(_some(maximum)) > MAX_LINE_INTEGRAL:  # These are counts.
        is_dark = is_constant & (maximum <= 1)
        like_air = is_constant & (minimum >= quantile(_some(maximum), 1 - SLIGHT))
    else:
        # A thin, opaque object looks the same, but it ends within the detector.
        is_dark = _reaching_an_edge(minimum > NO_COUNTS)
        is_dark |= is_constant & (maximum < -_ROUNDING)
        like_air = is_constant & ((np.abs(maximum) <= _ROUNDING) | (maximum == 1))
    dark_gaps = _thin_areas(is_dark, minimum, maximum, may_be_air=False)
    return dark_gaps | _thin_areas(like_air, minimum, maximum, may_be_air=True)


def _reaching_an_edge(mask: Mask) -> Mask:
    """Return the connected areas of a mask that touch an edge of the detector."""
    if not mask.any():
        return mask
    from scipy import ndimage

    labels, _ = ndimage.label(mask)
    on_edges = np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]])
    return np.asarray(mask & np.isin(labels, on_edges))


def _some(image: Block) -> Block:
    """Return evenly spread pixels. Their step is odd, so that they do not line up in columns."""
    return image.ravel()[:: (image.size // _SAMPLED_PIXELS) | 1]


def _thin_areas(sentinels: Mask, minimum: Block, maximum: Block, may_be_air: bool) -> Mask:
    """Return those areas of `sentinels` that are gaps.

    With `may_be_air`, they hold a value that air also has, if it is saturated or free of noise.
    """
    none = np.zeros_like(sentinels)
    has_air_in_corner = may_be_air and sentinels[[0, 0, -1, -1], [0, -1, 0, -1]].any()
    if has_air_in_corner or not sentinels.any():
        return none
    enclosed = np.zeros_like(sentinels)
    votes = np.zeros(sentinels.shape, np.int8)
    for turn in (np.asarray, np.transpose):
        runs = _enclosed_runs(turn(sentinels))
        is_gap = _end_like_a_gap(runs, turn(minimum), turn(maximum), may_be_air)
        turn(enclosed)[runs.pixels()] = True
        turn(votes)[runs.rows, runs.starts] = np.where(is_gap, 1, -1)
    if not (votes > 0).any():
        return none
    # Where two gaps cross, the pixels are enclosed only by the rest of those gaps.
    crossings = sentinels & ~enclosed
    enclosed[_enclosed_runs(crossings).pixels()] = True
    if may_be_air and (sentinels & ~enclosed).any():
        return none  # There is broad air too, so the thin areas are air between two objects.
    return _long_areas(enclosed, votes)


def _enclosed_runs(mask: Mask) -> Runs:
    """Return the runs that are narrow enough for a gap, and have a pixel beyond each end."""
    runs = Runs.of(mask)
    width = mask.shape[1]
    is_narrow = runs.lengths <= max_gap_width(width)
    return runs.where(is_narrow & (runs.starts > 0) & (runs.stops < width))


def _end_like_a_gap(runs: Runs, minimum: Block, maximum: Block, may_be_air: bool) -> Mask:
    """Return whether each run ends abruptly at both ends.

    Photon starvation and saturation do not: the pixels beside them come near to the same value.
    """
    is_gap = np.ones(len(runs.rows), bool)
    last_column = minimum.shape[1] - 1
    for inside, outward in ((runs.starts, -1), (runs.stops - 1, 1)):
        columns = (inside + outward * np.arange(3)[:, None]).clip(0, last_column)
        low = minimum[runs.rows, columns]
        high = maximum[runs.rows, columns]
        is_gap &= (low[1] != low[0]) & (high[1] != high[0])
        # The extreme that lies nearer to the sentinel is the least affected by the object.
        sentinel, first, second = np.where(low[0] < low[1], low, high)
        is_abrupt = np.abs(first - sentinel) > CLEAR_FACTOR * np.abs(second - first)
        if may_be_air:  # Air beside it would be constant too. Only counts have a larger sentinel.
            is_gap &= (low[1] != high[1]) | (is_abrupt & (sentinel > MAX_LINE_INTEGRAL))
        else:
            is_gap &= is_abrupt
    return is_gap


def _long_areas(enclosed: Mask, votes: np.ndarray) -> Mask:
    """Return the connected areas that are longer than a gap is wide, and whose runs vote for it."""
    from scipy import ndimage

    labels, count = ndimage.label(enclosed)
    rows, columns = np.nonzero(enclosed)
    areas = labels[rows, columns]
    in_favor = np.bincount(areas, votes[rows, columns] > 0, count + 1)
    voters = np.bincount(areas, votes[rows, columns] != 0, count + 1)
    is_long = np.zeros(count + 1, bool)
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        is_long[label] = any(
            side.stop - side.start >= min(max_gap_width(size) + 1, size)
            for side, size in zip(box, enclosed.shape, strict=True)
        )
    is_gap = is_long & (in_favor > MOST * voters) & (np.bincount(areas) >= _MIN_PIXELS)
    return np.asarray(is_gap[labels])
