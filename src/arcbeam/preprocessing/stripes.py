"""Ring artifact removal for sharp, broad, partial and dead stripes in the sinogram.

The kinds of stripe are those of Vo, Atwood and Drakopoulos (2018), whose filters sort every
sinogram. This filter needs only the means of a few groups of views, so it takes one pass and stays
lazy.
"""

import numpy as np
from dask.system import CPU_COUNT

from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Geometry
from arcbeam.geometry.coverage import axis_columns
from arcbeam.preprocessing.bad_pixels import interpolate_columns, repair_once
from arcbeam.preprocessing.correction import Applied, Binning
from arcbeam.preprocessing.per_pixel import PerPixel
from arcbeam.preprocessing.stripe_fit import MIN_COLUMNS, fitted_offsets
from arcbeam.runtime.progress import checkpoint
from arcbeam.runtime.threads import in_threads
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Fault, Stack, Views

#: The views are averaged in this number of groups of neighboring angles.
_GROUPS = 24
#: This number of pixels is fitted at a time, which bounds the memory.
_FITTED_PIXELS = 2**14
_MAX_READERS = 8


def remove_stripes(scan: Scan) -> Scan:
    """Remove sharp and broad ring artifacts, and those of dead or flickering pixels.

    Unlike `remove_rings`, it keeps a real circle about the rotation axis, such as the wall of a
    centered tube, provided that the center of rotation is right.

    Parameters
    ----------
    scan
        Line integrals.

    Returns
    -------
    Scan
    """
    if scan.geometry.shape[2] < MIN_COLUMNS:
        raise ArcbeamError("These rows are too short to tell stripes in. Use `rings`.")
    return Scan(_destriped(scan), scan.geometry)


def stripe_offsets(scan: Scan, rows: slice) -> Block:
    """Return the offsets that would be subtracted from these rows, with NaN for bad pixels."""
    if scan.geometry.shape[2] < MIN_COLUMNS:
        return np.zeros((rows.stop - rows.start, scan.geometry.shape[2]), np.float32)
    return _destriped(scan).measure(rows)


def _destriped(scan: Scan) -> "_Destriped":
    geometry = scan.geometry
    groups = np.argsort(geometry.orbit.views) * min(_GROUPS, len(scan)) // len(scan)
    is_full_turn = geometry.orbit.closed and geometry.orbit.planar
    return _Destriped(
        scan.stack, np.rint(2 * axis_columns(geometry)).astype(np.intp), groups, is_full_turn
    )


class _Destriped(PerPixel):
    """Projections without stripes. Its pixel map holds offsets, or NaN to interpolate a pixel."""

    token_name = "_Destriped"
    corrects = (Fault.RINGS, Fault.DEAD_PIXELS, Fault.FLICKER)
    # At full resolution it would read every view of the scan, and fit every row.
    on_large_scan = Applied.AFTER_ROW_BINNING
    in_preview = Applied.AFTER_BINNING

    def __init__(self, source: Stack, twice_axis: Views, groups: Views, is_full_turn: bool) -> None:
        super().__init__(source, twice_axis, groups, is_full_turn)
        self.twice_axis = twice_axis
        self.groups = groups
        self.is_full_turn = is_full_turn

    def can_be_postponed(self, geometry: Geometry) -> bool:
        return geometry.shape[2] >= MIN_COLUMNS

    def reapply(self, small: Scan, binning: Binning) -> Scan:
        return remove_stripes(small)

    def reapply_in_preview(self, small: Scan, binning: Binning) -> Scan:
        """Leave the rings, and repair only dead pixels and NaN, which would spoil the picture."""
        return repair_once(small)

    @property
    def readers(self) -> int:
        if self.views_per_read > 1:
            return 1  # Several threads would decode the same chunks.
        return min(CPU_COUNT, _MAX_READERS)

    def measuring_bytes(self, rows: int) -> int:
        fitting = 12 * _GROUPS * 4 * min(_FITTED_PIXELS, self.shape[1] * self.shape[2])
        own = _GROUPS * self.block_bytes(1, rows) + self.readers * fitting
        return super().measuring_bytes(rows) + own

    def measure(self, rows: slice) -> Block:
        counts = np.bincount(self.groups)
        means = np.zeros((len(counts), rows.stop - rows.start, self.shape[2]), np.float32)
        offsets = np.empty_like(means[0])
        step = max(1, _FITTED_PIXELS // self.shape[2])

        def add(views: Views) -> None:
            size = self.source.batch_views(len(offsets))
            for first in range(0, len(views), size):
                checkpoint()
                some = views[first : first + size]
                for group, image in zip(
                    self.groups[some], self.source.read(some, rows), strict=True
                ):
                    means[group] += image

        def fit(top: int) -> None:
            checkpoint()
            part = slice(top, top + step)
            offsets[part] = fitted_offsets(
                means[:, part], self.twice_axis[rows][part], self.is_full_turn
            )

        # Each group is one task, so that no two threads add to the same mean.
        tasks = [np.arange(self.shape[0])]
        if self.readers > 1:
            tasks = [np.flatnonzero(self.groups == group) for group in np.unique(self.groups)]
        list(in_threads(add, tasks, self.readers))
        means /= counts[:, None, None]
        list(in_threads(fit, range(0, len(offsets), step), self.readers))
        return offsets

    def read(self, views: Views, rows: slice) -> Block:
        offsets = self.pixel_map(rows)
        block = self.source.read(views, rows) - offsets
        bad = np.isnan(offsets)
        for row in np.flatnonzero(bad.any(axis=1)):
            interpolate_columns(block[:, row], bad[row])
        return block
