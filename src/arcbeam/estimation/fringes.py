"""Recognizing propagation-based phase contrast, and the Paganin filter that removes its fringes.

Absorption only darkens. A fringe is brighter than air, just outside the object's outline.
"""

import numpy as np

from arcbeam.checks.sampling import noise_of, spread
from arcbeam.checks.stats import central_object_row
from arcbeam.checks.thresholds import LARGE, MOST, SLIGHT
from arcbeam.preprocessing.downsample import in_memory, rows_about
from arcbeam.preprocessing.phase import retrieve_phase
from arcbeam.preprocessing.resampling import crop
from arcbeam.scans.scan import Scan, select_views
from arcbeam.scans.stack import Block

_VIEWS = 16
_ROWS = 32
#: A fringe is sought in this number of pixels around the outline. As many beyond them show air.
_WINDOW = 10
_BLUR = 2
#: The filter lengths that are tried, in pixels.
_LENGTHS = np.geomspace(0.5, 32, 37)
#: A fringe counts if it is this fraction of the largest line integral.
_MIN_FRINGE = 2 * SLIGHT


def fringe_filter_length(scan: Scan) -> float | None:
    """Return the length of the shortest Paganin filter that removes the fringes, if there are any.

    A longer one would only blur.
    """
    height, width = scan.geometry.shape[1:]
    rows = rows_about(central_object_row(scan.stack, scan.geometry), _ROWS, height)
    sample = in_memory(crop(select_views(scan, spread(len(scan), _VIEWS)), rows=rows))
    values = np.nan_to_num(sample.projections, posinf=0, neginf=0)
    sample = Scan(values, sample.geometry)
    outlines = [_Outline(side) for side in (values, values[..., ::-1])]

    def fringe(images: Block) -> float:
        """Return the weaker of the two sides' fringes. A stripe would be on one side only."""
        sides = zip(outlines, (images, images[..., ::-1]), strict=True)
        depths = [outline.fringe(side) for outline, side in sides if outline.is_visible]
        return min(depths, default=0.0)

    if fringe(values) <= max(_MIN_FRINGE * np.quantile(values, 0.99), noise_of(values)):
        return None
    for length in _LENGTHS[width / 8 > _LENGTHS]:
        retrieved = retrieve_phase(sample, length=float(length)).stack.read_all()
        if fringe(retrieved) < SLIGHT / 4 * np.quantile(retrieved, 0.99):
            return float(f"{length:.2g}")
    return None


class _Outline:
    """Where each row of some projections enters the object, coming from its first column."""

    def __init__(self, images: Block) -> None:
        from scipy import ndimage

        # The blur cancels a fringe's bright and dark halves, and most of the noise.
        lines = ndimage.gaussian_filter(images, (0, _BLUR, _BLUR)).reshape(-1, images.shape[2])
        lines -= lines[:, :_WINDOW].mean(axis=1, keepdims=True)
        edges = np.argmax(lines > LARGE * np.quantile(lines, 0.99), axis=1)
        self._rows = np.flatnonzero(edges >= _WINDOW)
        columns = edges[self._rows, None] + np.arange(2 * _WINDOW) - 3 * _WINDOW // 2
        self._columns = columns.clip(0, images.shape[2] - 1)
        self.is_visible = len(self._rows) > MOST * len(lines)

    def fringe(self, images: Block) -> float:
        """Return by how much a row's brightest pixel at the outline exceeds that farther out."""
        values = images.reshape(-1, images.shape[2])[self._rows[:, None], self._columns]
        depths = values[:, :_WINDOW].min(axis=1) - values[:, _WINDOW:].min(axis=1)
        # A thin fringe shows in some rows only, so this takes a mean, but without any zingers.
        return float(depths.clip(*np.quantile(depths, [0.1, 0.9])).mean())
