"""A scan made small enough to be solved in a moment, and held in memory."""

import numpy as np

from arcbeam.checks.findings import is_speckled
from arcbeam.checks.ranks import median_of_five
from arcbeam.checks.sampling import spread
from arcbeam.checks.survey import survey_of
from arcbeam.geometry import Geometry
from arcbeam.preprocessing.bad_pixels import bridge
from arcbeam.preprocessing.resampling import bin_pixels, crop
from arcbeam.runtime.progress import Progress, silent
from arcbeam.runtime.threads import in_threads
from arcbeam.scans.arrays import PrivateArray
from arcbeam.scans.scan import Scan, some_views
from arcbeam.scans.stack import Block, Derived, Views

#: A small scan has about so many columns, and at most so many rows and views.
COLUMNS, _MOST_ROWS, _MOST_VIEWS = 64, 96, 600
#: It keeps so many views of each turn, for each of its columns.
_VIEWS_PER_COLUMN = 2
#: Binning leaves at least so many rows, for the volume to vary along z.
_LEAST_ROWS = 8
#: Beyond so many pixels, single ones are not mended first: that is slow, and binning dilutes them.
_MOST_MENDED = 3e7


def binning_of(geometry: Geometry, columns: int = COLUMNS) -> tuple[int, int]:
    _, height, width = geometry.shape
    across = max(1, round(width / columns))
    return max(1, min(across, height // _LEAST_ROWS), -(-height // _MOST_ROWS)), across


def spread_views(geometry: Geometry, most: int) -> Views:
    """With both ends of an arc, and evenly if the number of views allows."""
    order = geometry.orbit.views
    every = -(-len(order) // most)
    ends_matter = not geometry.orbit.closed and (len(order) - 1) % every
    return np.sort(order[spread(len(order), most) if ends_matter else slice(None, None, every)])


def views_for(geometry: Geometry, columns: int = COLUMNS) -> Views:
    turns = max(geometry.orbit.span / (2 * np.pi), 0.75)
    return spread_views(geometry, min(round(_VIEWS_PER_COLUMN * columns * turns), _MOST_VIEWS))


def rows_about(row: int, count: int, height: int) -> tuple[int, int]:
    start = max(min(row - count // 2, height - count), 0)
    return start, min(start + count, height)


def band_of(scan: Scan, row: int, columns: int = COLUMNS) -> Scan:
    """The few rows about this one that a small scan needs, where the orbit is a plain circle."""
    geometry = scan.geometry
    if geometry.is_posed or not geometry.orbit.planar:
        return scan
    count = _LEAST_ROWS * max(1, round(geometry.shape[2] / columns))
    return crop(scan, rows=rows_about(row, count, geometry.shape[1]))


def shrunk(
    scan: Scan, columns: int = COLUMNS, views: Views | None = None, progress: Progress = silent
) -> Scan:
    views = views_for(scan.geometry, columns) if views is None else views
    return shrunk_by(scan, binning_of(scan.geometry, columns), views, progress)


def shrunk_by(scan: Scan, binning: tuple[int, int], views: Views, progress: Progress) -> Scan:
    """Pixels that are not finite count as their neighbours do."""
    scan = some_views(scan, views)
    stack = scan.stack if np.prod(scan.stack.shape) <= _MOST_MENDED else scan.stack.unmended()
    return in_memory(bin_pixels(Scan(_Finite(stack), scan.geometry), binning), progress)


def in_memory(scan: Scan, progress: Progress = silent, stage: str = "Reading") -> Scan:
    stack = scan.stack
    values = np.empty(stack.shape, np.float32)

    def read(views: Views) -> int:
        values[views] = stack.read(views, slice(0, stack.shape[1]))
        return int(views[-1]) + 1

    step = max(stack.views_per_read, 4)
    for done in in_threads(read, np.split(np.arange(len(scan)), range(step, len(scan), step))):
        progress(stage, done / len(scan))
    return Scan(PrivateArray(values), scan.geometry)


def despeckled(scan: Scan) -> Scan:
    """If it needs that. The logarithm of a few dead pixels would outweigh all else."""
    stack = scan.stack
    mended = stack.mended if np.prod(stack.shape) <= _MOST_MENDED else frozenset()
    is_needed = is_speckled(survey_of(stack), mended)
    return Scan(_Despeckled(scan.stack), scan.geometry) if is_needed else scan


class _Despeckled(Derived):
    def read(self, views: Views, rows: slice) -> Block:
        return median_of_five(self.source.read(views, rows))


class _Finite(Derived):
    def read(self, views: Views, rows: slice) -> Block:
        block = self.source.read(views, rows)
        if np.isfinite(block.sum()):
            return block
        block, bad = np.nan_to_num(block, posinf=0, neginf=0), ~np.isfinite(block)
        for view, row in np.argwhere(bad.any(axis=2) & ~bad.all(axis=2)):
            bridge(block[view, row, None], bad[view, row])
        return block
