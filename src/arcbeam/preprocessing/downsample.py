"""Downsampling: a copy of a scan with larger pixels and fewer views, and with its corrections.

A scan's corrections form a chain of lazy steps. Some are too slow to run at full resolution on a
large scan, so each states when it is applied (see `Correction`). This module takes the chain apart,
bins the projections, and applies the postponed corrections again.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from dask.system import CPU_COUNT

from arcbeam.checks.projections import has_zingers
from arcbeam.checks.sampling import spread
from arcbeam.checks.stats import ProjectionStats, projection_stats
from arcbeam.geometry import Geometry
from arcbeam.geometry.sweeps import views_of_each_sweep
from arcbeam.preprocessing.bad_pixels import repair_flicker, repair_pixels, without_nan
from arcbeam.preprocessing.correction import Applied, Binning, Correction
from arcbeam.preprocessing.resampling import Binned, bin_pixels, binned_geometry, crop
from arcbeam.preprocessing.single_projections import remove_zingers
from arcbeam.runtime.memory import memory_limit, require_memory
from arcbeam.runtime.progress import Progress, silent
from arcbeam.runtime.threads import in_threads
from arcbeam.scans.arrays import PrivateArray
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Derived, Fault, Stack, Views, ViewSubset

#: A scan is large if the views that are kept have more than this number of pixels. Up to that
#: size, every correction is applied at full resolution.
LARGE_SCAN_PIXELS = 3e7
#: This number of columns is enough to tell the detector's faults from the object. If binning
#: leaves that many, no correction needs to run between the binning of rows and that of columns.
FINE_COLUMNS = 400
#: By default, a downsampled scan has about this number of columns.
COLUMNS = 64
MAX_ROWS = 96
#: Binning leaves at least this number of rows, so that the volume can vary along z.
MIN_ROWS = 8
_MAX_VIEWS = 600
#: The number of views that are kept in each turn, for each column.
_VIEWS_PER_COLUMN = 2
#: Each thread reads this number of views at a time, if the memory limit allows.
_VIEWS_PER_READ = 4
#: More threads would only wait for the disk.
_MAX_READERS = 4
#: The memory of the threads, their tasks and the geometry, while a scan is read.
_OVERHEAD_BYTES = 2**18

#: Takes a binned stack and some of its views, and returns a stack of those views.
ViewSelector = Callable[[Stack, Views], Stack]


def binning_for(
    geometry: Geometry, columns: int = COLUMNS, max_rows: int | None = MAX_ROWS
) -> Binning:
    """Return the binning that leaves about this number of columns."""
    return binning_by(geometry, round(geometry.shape[2] / columns), max_rows)


def binning_by(geometry: Geometry, factor: int, max_rows: int | None = None) -> Binning:
    """Return square bins of this size, but leave between `MIN_ROWS` and `max_rows` rows."""
    height = geometry.shape[1]
    across = max(factor, 1)
    down = max(min(across, height // MIN_ROWS), 1)
    if max_rows is not None:
        down = max(down, math.ceil(height / max_rows))
    return down, across


def views_for(geometry: Geometry, columns: int = COLUMNS) -> Views:
    """Return as many views as a detector with this number of columns can resolve."""
    turns = max(geometry.orbit.span / (2 * np.pi), 0.75)
    return spread_views(geometry, min(round(_VIEWS_PER_COLUMN * columns * turns), _MAX_VIEWS))


def spread_views(geometry: Geometry, most: int) -> Views:
    """Return at most this number of views, evenly spaced if possible, with both ends of an arc.

    Sweeps with different detector offsets each get that number, as they see different rays.
    """
    kept = []
    for by_angle in views_of_each_sweep(geometry):
        step = math.ceil(len(by_angle) / most)
        misses_last_view = (len(by_angle) - 1) % step != 0
        if misses_last_view and not geometry.orbit.closed:
            kept.append(by_angle[spread(len(by_angle), most)])
        else:
            kept.append(by_angle[::step])
    return np.sort(np.concatenate(kept))


def rows_about(row: int, count: int, height: int) -> tuple[int, int]:
    """Return the start and stop of `count` rows around `row`, within the detector's height."""
    start = max(min(row - count // 2, height - count), 0)
    return start, min(start + count, height)


def band_of(scan: Scan, row: int, columns: int = COLUMNS) -> Scan:
    """Crop to the rows around `row` that bin to `MIN_ROWS`. Only a circular scan is cropped."""
    geometry = scan.geometry
    if geometry.is_posed or not geometry.orbit.planar:
        return scan
    _, across = binning_for(geometry, columns)
    return crop(scan, rows=rows_about(row, MIN_ROWS * across, geometry.shape[1]))


def despeckle(scan: Scan, stats: ProjectionStats | None = None) -> Scan:
    """Correct the dead pixels, flicker and zingers that the statistics show, if no step has yet.

    The logarithm of a few dead pixels would outweigh all else in a fit. Only the faulty pixels
    are replaced, because a median filter would also remove thin walls and wires.
    """
    stats = stats or projection_stats(scan.stack)
    corrected = scan.stack.corrected_faults
    if len(stats.flickering_pixels) and Fault.FLICKER not in corrected:
        scan = repair_flicker(scan)
    elif len(stats.dead_pixels) and Fault.DEAD_PIXELS not in corrected:
        scan = repair_pixels(scan)
    if has_zingers(stats) and Fault.ZINGERS not in corrected and len(scan) >= 3:
        scan = remove_zingers(scan)
    return scan


def downsample(
    scan: Scan,
    binning: Binning | None = None,
    views: Views | None = None,
    *,
    select: ViewSelector = ViewSubset,
) -> Scan:
    """Return some views of a scan, binned, with all its corrections. Nothing is read yet.

    The defaults are those of `binning_for` and `views_for`. `select` lets the caller cache the
    binned projections, so that the cache outlasts a change of the corrections after binning.
    """
    return _downsample(scan, binning, views, select, fills_nan=False)


def read_downsampled(
    scan: Scan,
    binning: Binning | None = None,
    views: Views | None = None,
    progress: Progress = silent,
    stage: str = "Reading",
) -> Scan:
    """Read what `downsample` returns into memory. NaN and infinity are interpolated over."""
    return in_memory(_downsample(scan, binning, views, ViewSubset, fills_nan=True), progress, stage)


def downsample_for_preview(
    scan: Scan, binning: Binning, views: Views, select: ViewSelector = ViewSubset
) -> Scan:
    """Do as `downsample` does, but apply each correction in its quickest form, or leave it out.

    `select` gets the views by their `stored_view_numbers`. Never estimate anything from the result.
    """
    chain = _split(scan, is_preview=True)
    stack = select(_binned(chain.stack, binning), stored_view_numbers(scan)[views])
    small = Scan(stack, binned_geometry(chain.geometry[views], binning))
    for step in chain.postponed:
        small = step.correction.reapply_in_preview(small, step.scaled(binning))
    return small


def stored_view_numbers(scan: Scan) -> Views:
    """Return the number of each view, as it was before any views were left out of a preview."""
    return _split(scan, is_preview=True).view_numbers


def in_memory(scan: Scan, progress: Progress = silent, stage: str = "Reading") -> Scan:
    """Read all of a scan into memory, on as many threads as the memory limit allows."""
    stack = scan.stack
    count, height, _ = stack.shape
    result_bytes = stack.block_bytes(count, height) + _OVERHEAD_BYTES
    require_memory(result_bytes + stack.peak_bytes(1, height), "Downsampling the projections")
    free_bytes = memory_limit() - result_bytes
    step = max(stack.views_per_read, _VIEWS_PER_READ)
    while step > 1 and stack.peak_bytes(step, height) > free_bytes:
        step //= 2
    fitting_reads = free_bytes // stack.peak_bytes(step, height)
    threads = min(fitting_reads, CPU_COUNT, _MAX_READERS)
    values = np.empty(stack.shape, np.float32)

    def read(views: Views) -> int:
        values[views] = stack.read(views, slice(0, height))
        return int(views[-1]) + 1

    batches = np.split(np.arange(count), range(step, count, step))
    for done in in_threads(read, batches, threads):
        progress(stage, done / count)
    return Scan(PrivateArray(values), scan.geometry)


@dataclass(frozen=True)
class _Postponed:
    """A correction that is taken out of a chain, to be applied after binning."""

    correction: Correction
    #: The binning by the steps that followed it in the chain.
    later_binning: Binning

    def scaled(self, binning: Binning) -> Binning:
        """Return how much larger than its own the pixels are after this further binning."""
        return _product(self.later_binning, binning)


@dataclass(frozen=True)
class _Chain:
    """A scan's corrections, split into those before binning and those after it."""

    #: With only the steps that run at full resolution. For a preview it has all stored views.
    stack: Stack
    geometry: Geometry
    #: The index in `stack` of each of the scan's views.
    view_numbers: Views
    #: In the order in which they are applied.
    postponed: list[_Postponed]


def _downsample(
    scan: Scan,
    binning: Binning | None,
    views: Views | None,
    select: ViewSelector,
    fills_nan: bool,
) -> Scan:
    if binning is None:
        binning = binning_for(scan.geometry)
    if views is None:
        views = views_for(scan.geometry)
    _, height, width = scan.geometry.shape
    down, across = binning
    if len(views) * height * width > LARGE_SCAN_PIXELS:
        chain = _split(scan, is_preview=False)
    else:
        chain = _Chain(scan.stack, scan.geometry, np.arange(len(scan)), [])
    stack = without_nan(chain.stack) if fills_nan else chain.stack
    geometry = chain.geometry[views]

    needs_fine_columns = [
        step
        for step in chain.postponed
        if step.correction.on_large_scan is Applied.AFTER_ROW_BINNING
        and width // across < FINE_COLUMNS
    ]
    if needs_fine_columns:
        rows_only = (down, 1)
        stack = ViewSubset(_binned(stack, rows_only), views)
        small = Scan(stack, binned_geometry(geometry, rows_only))
        for step in needs_fine_columns:
            small = step.correction.reapply(small, step.scaled(rows_only))
        small = bin_pixels(small, (1, across))
        small = Scan(select(small.stack, np.arange(len(views))), small.geometry)
    else:
        small = Scan(select(_binned(stack, binning), views), binned_geometry(geometry, binning))
    for step in chain.postponed:
        if step not in needs_fine_columns:
            small = step.correction.reapply(small, step.scaled(binning))
    return small


def _split(scan: Scan, is_preview: bool) -> _Chain:
    """Walk down a scan's chain of steps, and take out those that are not applied before binning."""
    stack = scan.stack
    geometry = scan.geometry
    view_numbers = np.arange(len(scan))
    later_binning = (1, 1)
    kept: list[Derived] = []
    postponed: list[_Postponed] = []
    while isinstance(stack, Correction | ViewSubset):
        if isinstance(stack, Correction):
            when = stack.in_preview if is_preview else stack.on_large_scan
            if when is Applied.IN_ORDER:
                break
            is_pinned = (stack.is_tied_to_detector and kept) or not stack.can_be_postponed(geometry)
            if is_pinned and not is_preview and when is not Applied.BEFORE_BINNING:
                # It would spread the faults that the corrections before it have yet to remove.
                break
            if when is Applied.BEFORE_BINNING or is_pinned:
                kept.append(stack)
            elif when is not Applied.NEVER:
                postponed.append(_Postponed(stack, later_binning))
                geometry = stack.source_geometry(geometry)
            if isinstance(stack, Binned):
                later_binning = _product(later_binning, stack.by)
        elif is_preview:
            # The steps that a preview keeps treat each view alone, so views can be chosen last.
            view_numbers = stack.views[view_numbers]
        else:
            kept.append(stack)
        stack = stack.source
    for step in reversed(kept):
        stack = step.with_source(stack)
    return _Chain(stack, geometry, view_numbers, postponed[::-1])


def _binned(stack: Stack, binning: Binning) -> Stack:
    """Bin a stack. Two binnings in a row become one, so that equal pixels get equal names."""
    if binning == (1, 1):
        return stack
    if isinstance(stack, Binned):
        return Binned(stack.source, *_product(stack.by, binning))
    return Binned(stack, *binning)


def _product(first: Binning, second: Binning) -> Binning:
    return first[0] * second[0], first[1] * second[1]
