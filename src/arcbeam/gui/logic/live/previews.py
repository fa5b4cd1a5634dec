"""A small form of a scan, kept in memory, from which coarse pictures come at once.

It is filled as rows are asked for, and the rest behind the scenes. It is known by its pixels
alone, so it outlasts every edit of the geometry, the views, the method and the grid.
"""

import math
import threading
import weakref

import numpy as np

from arcbeam import preprocessing
from arcbeam.geometry.orbit import TURN
from arcbeam.preprocessing.phase import filter_length
from arcbeam.runtime.threads import in_threads
from arcbeam.scans.scan import Scan, some_views
from arcbeam.scans.stack import Block, Stack, Views
from arcbeam.workflow.dataset import Dataset

#: It has about so many columns, and views about so many degrees apart.
_COLUMNS, _STEP_DEG = 480, 1.0
_MEMORY_SHARE, _REDUCED_SHARE = 1 / 8, 1 / 6
#: With so many views in a turn for each column, streaks are too faint to spoil a sharp picture.
_VIEWS_PER_COLUMN = 0.7
#: Binning leaves at least so many rows, or one would be taken for a fan beam.
_LEAST_ROWS = 8
#: It is filled so many views at a time, which is how soon that can be stopped.
_FILLED_VIEWS = 2

_kept: "weakref.WeakValueDictionary[str, _Rows]" = weakref.WeakValueDictionary()
_keeping = threading.Lock()


class _Rows:
    """Pages that are never written take no memory."""

    def __init__(self, shape: tuple[int, int, int]) -> None:
        self.values, self.known = np.empty(shape, np.float32), np.zeros(shape[:2], bool)


class Remembered(Stack):
    def __init__(self, source: Stack) -> None:
        self.source, self.shape, self._token = source, source.shape, source.name
        with _keeping:
            self.rows = _kept.get(self._token) or _kept.setdefault(self._token, _Rows(self.shape))

    def token(self) -> str:
        return f"remembered-{self._token}"

    def read(self, views: Views, rows: slice) -> Block:
        values, known = self.rows.values, self.rows.known
        lacking = ~known[views, rows]
        if lacking.any():
            some, lines = views[lacking.any(axis=1)], np.flatnonzero(lacking.any(axis=0))
            span = slice(rows.start + lines[0], rows.start + lines[-1] + 1)
            values[some, span] = self.source.read(some, span)
            known[some, span] = True
        return values[views, rows]

    def peak_bytes(self, views: int, rows: int) -> int:
        return self.source.peak_bytes(views, rows) + self.block_bytes(views, rows)

    @property
    def is_whole(self) -> bool:
        return bool(self.rows.known.all())

    def fill(self) -> None:
        lacking = np.flatnonzero(~self.rows.known.all(axis=1))
        step = max(_FILLED_VIEWS, self.source.views_per_read)
        runs = np.split(lacking, range(step, len(lacking), step))
        for _ in in_threads(lambda views: len(self.read(views, slice(0, self.shape[1]))), runs):
            pass


def binned(scan: Scan, factor: int, across: bool = True) -> Scan:
    _, rows, columns = scan.geometry.shape
    factor = max(min(factor, columns // (2 * _LEAST_ROWS)), 1)
    return preprocessing.bin_pixels(
        scan, (max(min(factor, rows // _LEAST_ROWS), 1), factor if across else 1)
    )


def _phase_length(dataset: Dataset) -> float | None:
    settings = dataset.settings
    if not settings.paganin:
        return settings.paganin_length
    beam = settings.energy_kev, settings.propagation_distance
    return filter_length(dataset.cropped.geometry, settings.paganin, *beam)


class Preview:
    """`scan` stands for ``dataset.scan``, without the corrections that need every view."""

    def __init__(self, dataset: Dataset, memory: int) -> None:
        settings = dataset.settings
        scan, numbers = self._thinned(dataset)
        factor = max(scan.geometry.shape[2] // _COLUMNS, settings.binning or 1)
        excess = 4 * math.prod(scan.geometry.shape) / (_MEMORY_SHARE * memory)
        scan = binned(scan, max(factor, math.ceil(math.sqrt(excess))))
        self.stack = Remembered(scan.stack)
        scan = Scan(self.stack, scan.geometry)
        if settings.bad_pixels or settings.flicker or settings.stripes:  # NaN must not get through
            scan = preprocessing.repair_pixels(scan)
        if (terms := dataset.hardening_terms) and terms != (1,):
            scan = preprocessing.beam_hardening(scan, terms)
        if length := _phase_length(dataset):
            ratio = dataset.cropped.geometry.detector.pitch[1] / scan.geometry.detector.pitch[1]
            scan = preprocessing.retrieve_phase(scan, length=length * ratio)
        start, stop = settings.views or (0, np.inf)
        scan = some_views(scan, np.flatnonzero((numbers >= start) & (numbers < stop)))
        self.scan = dataset.extended(preprocessing.mirror(scan) if settings.mirror else scan)

    @staticmethod
    def _thinned(dataset: Dataset) -> tuple[Scan, Views]:
        """Cropped line integrals of some views, and those views' numbers."""
        plain = dataset.with_line_integrals_only()
        scan = plain.cropped
        # Rounded, so that trying another angle step keeps the same views.
        every = max(round(_STEP_DEG / max(np.degrees(scan.geometry.orbit.step), 1e-6)), 1)
        kept = _one_in(scan, every)
        return some_views(scan, kept), plain.views[kept]


def _one_in(scan: Scan, every: int) -> Views:
    """By angle, with the last."""
    views, kept = (
        scan.geometry.orbit.views,
        np.union1d(np.arange(0, len(scan), every), [len(scan) - 1]),
    )
    is_shuffled = np.median(np.abs(np.diff(views))) > 1  # taken in another order than by angle
    return np.sort(views[kept]) if is_shuffled else kept


class Reduced:
    """`scan` stands for ``dataset.scan`` in pixels so many times as large, for vertical planes.

    They need all rows, so it has fewer views too, and is kept if it fits. Stripes are sought in
    what is left, as a pass over the whole scan takes far longer than the picture.
    """

    def __init__(self, dataset: Dataset, factor: int, memory: int) -> None:
        settings = dataset.settings
        # Phase retrieval would spread a NaN that only `stripes` mends.
        is_later = bool(settings.stripes) and not _phase_length(dataset)
        whole = (dataset.updated(stripes=False) if is_later else dataset).trimmed
        scan = binned(whole, factor)
        needed = _VIEWS_PER_COLUMN * scan.geometry.shape[2]
        every = int(np.clip(TURN / scan.geometry.orbit.step / needed, 1, factor))
        scan = some_views(scan, _one_in(scan, every))
        if 4 * math.prod(scan.geometry.shape) <= _REDUCED_SHARE * memory:
            scan = Scan(Remembered(scan.stack), scan.geometry)
        self.factor = factor
        self.scan = dataset.extended(preprocessing.remove_stripes(scan) if is_later else scan)
