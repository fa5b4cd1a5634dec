"""Stacks: projections that are read a few views and rows at a time.

Readers, corrections and simulators are all stacks. A worker that needs some rows reads and corrects
those rows itself, so no projection passes through the task graph.
"""

import copy
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from enum import Enum, auto
from functools import cached_property
from pathlib import Path
from typing import Self

import dask.array as da
import numpy as np
from dask.base import tokenize
from numpy.typing import NDArray

from arcbeam.runtime.estimate_cache import EstimateCache
from arcbeam.runtime.progress import checkpoint

Block = NDArray[np.float32]
Views = NDArray[np.intp]

#: A pass over the data reads batches of about this size, which stay in the processor's cache.
_BATCH_BYTES = 2**20
#: A large read is about this size. The allocator reuses such blocks, but maps larger ones anew.
READ_BYTES = 24 * 2**20
#: In a chunked file a batch may be this large, so that few chunks are decoded twice.
_CHUNKED_BATCH_BYTES = 64 * 2**20
#: Dask's chunks are larger, as each costs a task.
_DASK_CHUNK_BYTES = 8 * 2**20
_behind_dask: "weakref.WeakValueDictionary[str, _Indexable]" = weakref.WeakValueDictionary()


class Fault(Enum):
    """A fault of the projections that a correction can remove."""

    DEAD_PIXELS = auto()
    FLICKER = auto()
    ZINGERS = auto()
    RINGS = auto()
    PHASE_CONTRAST = auto()
    METAL = auto()


class Stack(ABC):
    """A lazy ``[view, row, column]`` float32 array, which is small to pickle and thread-safe.

    Results that are computed from the data are cached under `name`. The data can change, so each
    new piece of work starts from `without_cache`.
    """

    shape: tuple[int, int, int]
    #: Reading fewer views than this at once wastes work, as in a chunked file.
    views_per_read = 1
    #: The files and folders that it is read from, which no output may replace.
    inputs: frozenset[Path] = frozenset()
    #: Whether a few views are cheap to read. Another library's lazy array may take any time.
    is_cheap_to_read = True
    #: Whether it comes from an array. Then a slice takes less time than the projection statistics.
    is_in_memory = False
    #: The faults that its corrections remove.
    corrected_faults: frozenset[Fault] = frozenset()
    #: The other steps that have been applied, so that no diagnostic suggests them again or takes
    #: their effect for a fault.
    applied_steps: frozenset[str] = frozenset()

    #: What has been estimated from it. A stack that is made from another shares that one's cache.
    estimates: EstimateCache

    def __new__(cls, *args: object, **kwargs: object) -> Self:
        stack = super().__new__(cls)
        stack.estimates = EstimateCache()
        return stack

    @abstractmethod
    def read(self, views: Views, rows: slice) -> Block:
        """Return these views, which may be in any order, at ``rows.start:rows.stop``.

        Both ends must be given and in range. The result may share memory with the source, so do not
        write to it.
        """

    @abstractmethod
    def token(self) -> str:
        """Return a name that no other values have. It is cheap, so equal values may differ."""

    def fingerprint(self) -> str:
        """Return a name that is the same in every process. It may take a pass over the data."""
        return self.token()

    @cached_property
    def name(self) -> str:
        """The token, as it was when first asked for."""
        return self.token()

    def without_cache(self) -> Self:
        """Return the same stack without its cached properties, which may be out of date."""
        other = copy.copy(self)
        for name in list(vars(other)):
            if isinstance(getattr(type(self), name, None), cached_property):
                delattr(other, name)
        return other

    def without_fault_corrections(self) -> "Stack":
        """Return the stack without the steps that remove faults, as a check for faults needs.

        Never use this to make an estimate cheaper: `downsample` does that and keeps them.
        """
        return self.without_corrections_of(self.corrected_faults)

    def without_corrections_of(self, faults: frozenset[Fault]) -> "Stack":
        """Return the stack without the steps that correct any of these faults."""
        return self

    def as_measured(self) -> "Stack":
        """Return a stack whose `peak_bytes` assumes that its corrections are measured."""
        return self

    def with_inputs(self, paths: Iterable[Path]) -> Self:
        other = copy.copy(self)
        other.inputs = self.inputs.union(paths)
        return other

    def with_applied_steps(self, *steps: str) -> Self:
        other = copy.copy(self)
        other.applied_steps = self.applied_steps.union(steps)
        return other

    def block_bytes(self, views: int, rows: int) -> int:
        """Return the size of a block of this number of views and rows."""
        return 4 * min(views, self.shape[0]) * min(rows, self.shape[1]) * self.shape[2]

    def peak_bytes(self, views: int, rows: int) -> int:
        """Return the most memory that a read takes, including its result."""
        return 2 * self.block_bytes(views, rows)

    def batch_views(self, rows: int) -> int:
        """Return the number of views that a pass over this number of rows reads at a time."""
        view_bytes = self.block_bytes(1, rows)
        for_the_chunks = min(self.views_per_read, _CHUNKED_BATCH_BYTES // view_bytes)
        return max(1, _BATCH_BYTES // view_bytes, for_the_chunks)

    def pass_bytes(self, rows: int) -> int:
        """Return the most memory that a pass over `batches` takes."""
        views = self.batch_views(rows)
        return self.peak_bytes(views, rows) + self.block_bytes(views, rows)

    def batches(self, rows: int | None = None) -> Iterator[Views]:
        """Yield all views, in batches that are quick to read and small at this number of rows."""
        step = self.batch_views(rows or self.shape[1])
        for first in range(0, self.shape[0], step):
            checkpoint()
            yield np.arange(first, min(first + step, self.shape[0]))

    def read_all(self, rows: slice | None = None) -> Block:
        """Return all views in a new array."""
        rows = rows or slice(0, self.shape[1])
        out = np.empty((self.shape[0], rows.stop - rows.start, self.shape[2]), np.float32)
        for views in self.batches(out.shape[1]):
            out[views[0] : views[-1] + 1] = self.read(views, rows)
        return out

    def image(self, view: int) -> Block:
        return self.read(np.array([view]), slice(0, self.shape[1]))[0]

    def to_dask(self, views: int | None = None) -> da.Array:
        """Return the same values as a Dask array, which `behind_dask` turns into this stack."""
        views = views or max(1, _DASK_CHUNK_BYTES // self.block_bytes(1, self.shape[1]))
        current = self.without_cache()
        name = f"projections-{current.name}-{views}"
        source = _behind_dask.setdefault(name, _Indexable(current))
        source.stack = current
        meta = np.empty((0, 0, 0), np.float32)
        return da.from_array(source, chunks=(views, -1, -1), name=name, fancy=False, meta=meta)


def behind_dask(array: da.Array) -> Stack | None:
    """Return the stack whose `to_dask` made this array, if there is one."""
    known = _behind_dask.get(array.name)
    if known is None:
        return None
    return known.stack


class Derived(Stack):
    """A stack that is computed from another. Its values depend on that and its settings alone."""

    #: Its name in tokens and fingerprints. It stays the same when the class is renamed, so that an
    #: unfinished export can still resume. The default is the name of the class.
    token_name = ""
    #: The number of arrays of the result's size that a read holds at once, beside the source's.
    copies = 1
    #: The faults that it removes, if that is all it does.
    corrects: tuple[Fault, ...] = ()
    #: What it adds to `applied_steps`.
    applies: tuple[str, ...] = ()
    is_measured = False

    def __init__(self, source: Stack, *settings: object) -> None:
        self.source = source
        self.shape = source.shape
        self.views_per_read = source.views_per_read
        self.inputs = source.inputs
        self.is_cheap_to_read = source.is_cheap_to_read
        self.is_in_memory = source.is_in_memory
        self.estimates = source.estimates
        self.corrected_faults = source.corrected_faults.union(self.corrects)
        self.applied_steps = source.applied_steps.union(self.applies)
        self._settings = tokenize(self.token_name or type(self).__name__, *settings)

    def token(self) -> str:
        return tokenize(self._settings, self.source.name)

    def fingerprint(self) -> str:
        return tokenize(self._settings, self.source.fingerprint())

    def without_cache(self) -> Self:
        other = super().without_cache()
        other.source = self.source.without_cache()
        return other

    def with_source(self, source: Stack) -> Self:
        """Return the same step on another source, whose images have the same shape."""
        if source is self.source:
            return self
        other = super().without_cache()
        other.source = source
        other.corrected_faults = source.corrected_faults.union(self.corrects)
        if source.shape[0] != self.source.shape[0]:
            other.shape = (source.shape[0], *self.shape[1:])
        return other

    def without_corrections_of(self, faults: frozenset[Fault]) -> Stack:
        if faults.isdisjoint(self.corrected_faults):
            return self
        source = self.source.without_corrections_of(faults)
        return self.with_source(source) if faults.isdisjoint(self.corrects) else source

    def as_measured(self) -> Stack:
        other = copy.copy(self)
        other.source = self.source.as_measured()
        other.is_measured = True
        return other

    def source_part(self, views: int, rows: int) -> tuple[int, int]:
        """Return the numbers of the source's views and rows that are held at once for a read."""
        return views, rows

    def peak_bytes(self, views: int, rows: int) -> int:
        part = self.source_part(views, rows)
        own = self.block_bytes(views, rows)
        working = self.source.block_bytes(*part) + self.copies * own
        # A source that is read in pieces is read while the result is already there.
        reading = self.source.peak_bytes(*part)
        if part[0] < views:
            reading += own
        return max(working, reading)


class ViewSubset(Derived):
    """Some views of another stack."""

    token_name = "ViewSubset"
    copies = 0

    def __init__(self, source: Stack, views: Views) -> None:
        super().__init__(source, views)
        self.views = views
        self.shape = (len(views), *source.shape[1:])

    def read(self, views: Views, rows: slice) -> Block:
        return self.source.read(self.views[views], rows)


def spanned_fraction(stack: Stack) -> float:
    """Return the fraction of the original views that lie between a stack's first and its last."""
    fraction = 1.0
    while isinstance(stack, Derived):
        if isinstance(stack, ViewSubset):
            fraction *= (np.ptp(stack.views) + 1) / stack.source.shape[0]
        stack = stack.source
    return float(fraction)


class Computed(Stack):
    """A stack whose values come from a function of ``(views, rows)``."""

    #: The function may work on one view in double precision, in about this number of arrays.
    _WORK_IMAGES = 32
    is_cheap_to_read = False

    def __init__(
        self, shape: tuple[int, int, int], read: Callable[[Views, slice], Block], token: str
    ) -> None:
        self.shape = shape
        self._read = read
        self._token = token

    def read(self, views: Views, rows: slice) -> Block:
        return self._read(views, rows)

    def token(self) -> str:
        return self._token

    def peak_bytes(self, views: int, rows: int) -> int:
        return self.block_bytes(views, rows) + self._WORK_IMAGES * self.block_bytes(1, rows)


class _Indexable:
    """A stack with the interface that `dask.array.from_array` needs."""

    dtype = np.dtype(np.float32)
    ndim = 3

    def __init__(self, stack: Stack) -> None:
        self.stack = stack
        self.shape = stack.shape

    def __getitem__(self, index: tuple[int | slice, ...]) -> Block:
        index = (*index, slice(None), slice(None))
        views, rows = (np.arange(self.shape[axis])[index[axis]] for axis in (0, 1))
        if not (views.size and rows.size):
            return np.broadcast_to(np.float32(0), self.shape)[index[:3]]
        top = int(rows.min())
        block = self.stack.read(np.atleast_1d(views), slice(top, int(rows.max()) + 1))
        step = index[1].step if isinstance(index[1], slice) else None
        # An integer index drops its axis.
        view_index = slice(None) if views.ndim else 0
        row_index = slice(None, None, step) if rows.ndim else 0
        return block[view_index, row_index][..., index[2]]
