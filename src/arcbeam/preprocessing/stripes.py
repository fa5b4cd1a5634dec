"""Sharp, broad, partial and dead stripes in a sinogram, which show as rings.

The kinds are those of Vo, Atwood and Drakopoulos (2018). Their filters sort every sinogram. This
one needs only the means over a few runs of views, so it takes one pass and stays lazy.
"""

import numpy as np
from dask.system import CPU_COUNT

from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Geometry
from arcbeam.geometry.coverage import axis_columns
from arcbeam.preprocessing.bad_pixels import bridge, repair_once
from arcbeam.preprocessing.correction import Applied, Binning
from arcbeam.preprocessing.per_pixel import PerPixel
from arcbeam.preprocessing.stripe_fit import LEAST_COLUMNS, fitted_offsets
from arcbeam.runtime.progress import checkpoint
from arcbeam.runtime.threads import in_threads
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Stack, Views

#: The views are averaged in so many runs.
_RUNS = 24
#: Rows are fitted so many pixels at a time, which bounds the memory.
_FITTED_PIXELS = 2**14
_MOST_READERS = 8


def remove_stripes(scan: Scan) -> Scan:
    """Remove sharp and broad rings, and those of pixels that are dead or wrong in some views.

    Unlike `remove_rings` it keeps a real circle about the axis, such as a centred tube's wall,
    provided that the scan's center is right.

    Parameters
    ----------
    scan
        Line integrals.

    Returns
    -------
    Scan
    """
    if scan.geometry.shape[2] < LEAST_COLUMNS:
        raise ArcbeamError("These rows are too short to tell stripes in. Use remove_rings.")
    return Scan(_destriped(scan), scan.geometry)


def stripe_offsets(scan: Scan, rows: slice) -> Block:
    """What would be taken from these rows, with NaN for pixels that would be interpolated over."""
    if scan.geometry.shape[2] < LEAST_COLUMNS:
        return np.zeros((rows.stop - rows.start, scan.geometry.shape[2]), np.float32)
    return _destriped(scan).measure(rows)


def _destriped(scan: Scan) -> "_Destriped":
    geometry = scan.geometry
    runs = np.argsort(geometry.orbit.views) * min(_RUNS, len(scan)) // len(scan)
    is_turn = geometry.orbit.closed and geometry.orbit.planar
    return _Destriped(
        scan.stack, np.rint(2 * axis_columns(geometry)).astype(np.intp), runs, is_turn
    )


class _Destriped(PerPixel):
    """Its numbers are offsets, or NaN for a pixel to interpolate over."""

    token_name = "_Destriped"
    mends = ("rings", "dead pixels", "flicker")
    # At full resolution it would read every view of the scan, and fit every row.
    on_large_scan = Applied.AFTER_ROW_BINNING
    in_preview = Applied.AFTER_BINNING

    def __init__(self, source: Stack, twice_axis: Views, runs: Views, is_turn: bool) -> None:
        super().__init__(source, twice_axis, runs, is_turn)
        self.twice_axis, self.runs, self.is_turn = twice_axis, runs, is_turn

    def can_be_postponed(self, geometry: Geometry) -> bool:
        return geometry.shape[2] >= LEAST_COLUMNS

    def reapply(self, small: Scan, binning: Binning) -> Scan:
        return remove_stripes(small)

    def reapply_in_preview(self, small: Scan, binning: Binning) -> Scan:
        """Leave the rings, and repair only dead pixels and NaN, which would spoil the picture."""
        return repair_once(small)

    @property
    def readers(self) -> int:
        # Threads would decode the same chunks.
        return min(CPU_COUNT, _MOST_READERS) if self.views_per_read == 1 else 1

    def measuring_bytes(self, strips: int) -> int:
        fitting = 12 * _RUNS * 4 * min(_FITTED_PIXELS, self.shape[1] * self.shape[2])
        own = _RUNS * self.block_bytes(1, strips) + self.readers * fitting
        return super().measuring_bytes(strips) + own

    def measure(self, rows: slice) -> Block:
        counts = np.bincount(self.runs)
        means = np.zeros((len(counts), rows.stop - rows.start, self.shape[2]), np.float32)
        offsets, step = np.empty_like(means[0]), max(1, _FITTED_PIXELS // self.shape[2])

        def add(views: Views) -> None:
            for first in range(0, len(views), size := self.source.batch_views(len(offsets))):
                checkpoint()
                some = views[first : first + size]
                for run, image in zip(self.runs[some], self.source.read(some, rows), strict=True):
                    means[run] += image

        def fit(top: int) -> None:
            checkpoint()
            part = slice(top, top + step)
            offsets[part] = fitted_offsets(
                means[:, part], self.twice_axis[rows][part], self.is_turn
            )

        # No two threads add to one run.
        shares = self.runs if self.readers > 1 else 0 * self.runs
        list(
            in_threads(add, (np.flatnonzero(shares == n) for n in np.unique(shares)), self.readers)
        )
        means /= counts[:, None, None]
        list(in_threads(fit, range(0, len(offsets), step), self.readers))
        return offsets

    def read(self, views: Views, rows: slice) -> Block:
        offsets = self.numbers(rows)
        block = self.source.read(views, rows) - offsets
        bad = np.isnan(offsets)
        for row in np.flatnonzero(bad.any(axis=1)):
            bridge(block[:, row], bad[row])
        return block
