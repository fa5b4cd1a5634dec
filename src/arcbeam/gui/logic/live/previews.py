"""Downsampled copies of a scan that stay in memory, from which coarse pictures come at once.

A copy is filled as rows are asked for, and the rest in the background. It is named by its pixels
alone, so it outlasts every edit of the geometry, the views, the method and the grid, and of the
corrections that follow the binning.
"""

import math
import threading
import weakref

import numpy as np

from arcbeam.geometry import Geometry
from arcbeam.geometry.orbit import TURN
from arcbeam.preprocessing.correction import Binning
from arcbeam.preprocessing.downsample import (
    binning_by,
    downsample,
    downsample_for_preview,
    stored_view_numbers,
)
from arcbeam.preprocessing.resampling import bin_pixels
from arcbeam.runtime.memory import cache_budget, pixel_cache
from arcbeam.runtime.threads import in_threads
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Derived, Stack, Views, ViewSubset
from arcbeam.workflow.dataset import Dataset

#: A preview has at least this number of columns, if the memory limit allows.
_COLUMNS = 480
#: Its views are about this far apart.
_STEP_DEG = 1.0
#: The fractions of the memory limit that a `Preview` and a `VerticalPlaneScan` scan may take.
_PREVIEW_FRACTION = 1 / 8
_REDUCED_FRACTION = 1 / 6
#: With this number of views in a turn for each column, streaks are too faint to spoil a picture.
_VIEWS_PER_COLUMN = 0.7
#: Binning leaves at least this number of columns.
_MIN_COLUMNS = 16
#: The background task reads this number of views at a time, and can be stopped in between.
_VIEWS_PER_FILL = 2

_lock = threading.Lock()


class _Images:
    """The images of one binned stack, by view, with a mask of the rows that have been read.

    They last as long as a picture uses them. They also count against the budget of `pixel_cache`,
    so that other cached pixels make room for them.
    """

    def __init__(self, shape: tuple[int, int, int]) -> None:
        self.values: dict[int, Block] = {}
        self.is_known = np.zeros(shape[:2], bool)
        self.owner = object()
        weakref.finalize(self, pixel_cache.drop_owner, self.owner)


class CachedViews(Derived):
    """Some views of a stack, whose rows are kept in memory once they have been read."""

    token_name = "cached views"

    def __init__(self, source: Stack, views: Views, memory: int) -> None:
        super().__init__(source, views)
        self.views = views
        self.shape = (len(views), *source.shape[1:])
        self.budget = cache_budget(memory)
        self.is_cheap_to_read = True
        # The scan's own corrections are in the cached pixels, and cannot be taken out again.
        self.corrected_faults = frozenset()
        in_use: weakref.WeakValueDictionary[str, _Images] = source.estimates.get(
            "preview images", None, weakref.WeakValueDictionary
        )
        with _lock:
            self.images = in_use.setdefault(source.name, _Images(source.shape))
            for view in set(views.tolist()) - self.images.values.keys():
                # Pages that are never written take no memory.
                self.images.values[view] = np.empty(self.shape[1:], np.float32)

    def without_cache(self) -> "CachedViews":
        """Return the same stack, because its pixels are a snapshot that never changes."""
        return self

    def read(self, views: Views, rows: slice) -> Block:
        stored = self.views[views]
        self._read_missing(stored, rows)
        return np.stack([self.images.values[view][rows] for view in stored.tolist()])

    def _read_missing(self, stored: Views, rows: slice) -> None:
        images = self.images
        is_missing = ~images.is_known[stored, rows]
        if is_missing.any():
            missing_views = stored[is_missing.any(axis=1)]
            missing_rows = rows.start + np.flatnonzero(is_missing.any(axis=0))
            band = slice(missing_rows[0], missing_rows[-1] + 1)
            block = self.source.read(missing_views, band)
            for view, image in zip(missing_views.tolist(), block, strict=True):
                images.values[view][band] = image
            images.is_known[missing_views, band] = True
        for view in stored.tolist():
            if pixel_cache.get((images.owner, view)) is None:
                pixel_cache.put((images.owner, view), images.values[view], self.budget)

    @property
    def is_whole(self) -> bool:
        """Whether every row of every view has been read."""
        return bool(self.images.is_known[self.views].all())

    def fill(self) -> None:
        """Read all that is still missing."""
        missing = self.views[~self.images.is_known[self.views].all(axis=1)]
        step = max(_VIEWS_PER_FILL, self.views_per_read)
        batches = np.split(missing, range(step, len(missing), step))
        all_rows = slice(0, self.shape[1])
        for _ in in_threads(lambda views: self._read_missing(views, all_rows), batches):
            pass


class Preview:
    """A rough stand-in for ``dataset.scan``, with each correction in its quickest form."""

    stack: CachedViews

    def __init__(self, dataset: Dataset, memory: int) -> None:
        scan = dataset.scan
        # Rounded, so that trying another angular step keeps the same views.
        step_deg = max(np.degrees(scan.geometry.orbit.step), 1e-6)
        views = _one_view_in(scan, max(round(_STEP_DEG / step_deg), 1))
        measured = dataset.trimmed.geometry
        _, height, width = measured.shape
        excess = 4 * len(views) * height * width / (_PREVIEW_FRACTION * memory)
        factor = max(width // _COLUMNS, math.ceil(math.sqrt(excess)))

        def cached(binned: Stack, stored_views: Views) -> Stack:
            self.stack = CachedViews(binned, stored_views, memory)
            return self.stack

        self.scan = downsample_for_preview(scan, _binning(measured, factor), views, cached)


class VerticalPlaneScan:
    """A stand-in for ``dataset.scan`` with all its corrections, binned by `factor`.

    It serves vertical planes. They need all rows, so it also has fewer views, and it is kept in
    memory if it fits.
    """

    def __init__(self, dataset: Dataset, factor: int, memory: int) -> None:
        scan = dataset.scan
        measured = dataset.trimmed.geometry
        binning = _binning(measured, factor)
        views_needed = _VIEWS_PER_COLUMN * (measured.shape[2] // binning[1])
        every = int(np.clip(TURN / measured.orbit.step / views_needed, 1, factor))

        def cached_if_small(binned: Stack, views: Views) -> Stack:
            if binned.block_bytes(len(views), binned.shape[1]) > _REDUCED_FRACTION * memory:
                return ViewSubset(binned, views)
            return CachedViews(binned, views, memory)

        self.factor = factor
        self.scan = downsample(scan, binning, _one_view_in(scan, every), select=cached_if_small)


def binned(scan: Scan, factor: int, across: bool = True) -> Scan:
    """Bin a scan's rows by about `factor`, and its columns too unless `across` is false."""
    down, columns = _binning(scan.geometry, factor)
    return bin_pixels(scan, (down, columns if across else 1))


def _binning(geometry: Geometry, factor: int) -> Binning:
    return binning_by(geometry, min(factor, geometry.shape[2] // _MIN_COLUMNS))


def _one_view_in(scan: Scan, every: int) -> Views:
    """Return one view in `every`, by angle, and the last one."""
    by_angle = scan.geometry.orbit.views
    is_shuffled = len(scan) > 1 and np.median(np.abs(np.diff(by_angle))) > 1
    if is_shuffled:
        return np.union1d(by_angle[::every], by_angle[-1:])
    # Chosen by their stored numbers, the views stay the same when others are left out.
    _, firsts = np.unique(stored_view_numbers(scan) // every, return_index=True)
    return np.union1d(firsts, [len(scan) - 1])
