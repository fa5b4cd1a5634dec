"""Projections that are read a few views and rows at a time.

Readers, corrections and simulators are all stacks, so a worker that needs some rows reads
and corrects those rows itself, and no projection passes through the task graph.
"""

import hashlib
import uuid
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from numpy.typing import NDArray

from arcbeam.runtime.interrupt import checkpoint
from arcbeam.scans.arrays import Array

Block = NDArray[np.float32]
Views = NDArray[np.intp]

_HASH_WHOLE_BYTES = 8 * 2**20
#: Projections are handed around in pieces of about this size, which stay in the last-level cache.
_CHUNK_BYTES = 8 * 2**20
#: Each read of a Dask array builds a graph, which fewer views than this do not repay.
_LEAST_DASK_VIEWS = 64
_behind_dask: "weakref.WeakValueDictionary[str, _Indexable]" = weakref.WeakValueDictionary()
_identities: dict[int, str] = {}


class Stack(ABC):
    """A ``[view, row, column]`` float32 array. Must pickle small and be safe across threads."""

    shape: tuple[int, int, int]
    #: Reading fewer views than this at once wastes work, as in a chunked file.
    views_per_read = 1

    @abstractmethod
    def read(self, views: Views, rows: slice) -> Block:
        """These views, in any order, at ``rows.start:rows.stop``, both given and in range.

        The result may share memory with the source: do not write to it.
        """

    @abstractmethod
    def token(self) -> str:
        """A name that changes with anything that changes the values. Cheap to make."""

    def fingerprint(self) -> str:
        """Like `token`, but the same in every process, even if that takes a pass over the data."""
        return self.token()

    def batches(self, rows: int | None = None) -> Iterator[Views]:
        """All views, in runs that are quick to read and small at so many rows each."""
        views, height, width = self.shape
        fitting = max(1, _CHUNK_BYTES // (4 * (rows or height) * width))
        step = max(fitting, min(self.views_per_read, 8 * fitting))
        for first in range(0, views, step):
            checkpoint()
            yield np.arange(first, min(first + step, views))

    def read_all(self) -> Block:
        return self.read(np.arange(self.shape[0]), slice(0, self.shape[1]))

    def to_dask(self, views: int | None = None) -> da.Array:
        """The same values as a Dask array, which `as_stack` turns back into this stack."""
        views = views or max(1, _CHUNK_BYTES // (4 * self.shape[1] * self.shape[2]))
        name = f"projections-{self.token()}-{views}"
        source = _behind_dask.setdefault(name, _Indexable(self))
        meta = np.empty((0, 0, 0), np.float32)
        return da.from_array(source, chunks=(views, -1, -1), name=name, fancy=False, meta=meta)


class ArrayStack(Stack):
    """A NumPy, Dask, Zarr or HDF5 array."""

    def __init__(self, array: Array) -> None:
        views, rows, columns = array.shape
        self.array, self.shape = array, (views, rows, columns)
        if isinstance(array, da.Array):
            self.views_per_read = max(int(array.chunksize[0]), _LEAST_DASK_VIEWS)
        elif chunks := getattr(array, "chunks", None):
            self.views_per_read = chunks[0]

    def read(self, views: Views, rows: slice) -> Block:
        if (np.diff(views) == 1).all():
            return self._read_run(int(views[0]), int(views[-1]) + 1, rows)
        if isinstance(self.array, np.ndarray):
            return np.asarray(self.array[views, rows], np.float32)
        # Slices are the one kind of index that every array library takes.
        distinct, position = np.unique(views, return_inverse=True)
        runs = np.split(distinct, np.flatnonzero(np.diff(distinct) > 1) + 1)
        parts = [self._read_run(int(run[0]), int(run[-1]) + 1, rows) for run in runs]
        return np.concatenate(parts)[position]

    def _read_run(self, start: int, stop: int, rows: slice) -> Block:
        part = self.array[start:stop, rows]
        return np.asarray(compute_here(part) if isinstance(part, da.Array) else part, np.float32)

    def token(self) -> str:
        return array_token(self.array)

    def fingerprint(self) -> str:
        if isinstance(self.array, da.Array):
            return self.token()
        digest = hashlib.sha1(usedforsecurity=False)
        for views in self.batches():
            digest.update(np.ascontiguousarray(self.read(views, slice(0, self.shape[1]))).data)
        return digest.hexdigest()


class Derived(Stack):
    """A stack made from another. Its settings are all that its values depend on besides."""

    def __init__(self, source: Stack, *settings: object) -> None:
        self.source, self.shape, self.views_per_read = source, source.shape, source.views_per_read
        self._settings = tokenize(type(self).__name__, *settings)

    def token(self) -> str:
        return tokenize(self._settings, self.source.token())

    def fingerprint(self) -> str:
        return tokenize(self._settings, self.source.fingerprint())


class ViewSubset(Derived):
    """Some views of another stack."""

    def __init__(self, source: Stack, views: Views) -> None:
        super().__init__(source, views)
        self.views, self.shape = views, (len(views), *source.shape[1:])

    def read(self, views: Views, rows: slice) -> Block:
        return self.source.read(self.views[views], rows)


class Computed(Stack):
    """Whatever a function of ``(views, rows)`` returns."""

    def __init__(
        self, shape: tuple[int, int, int], read: Callable[[Views, slice], Block], token: str
    ) -> None:
        self.shape, self._read, self._token = shape, read, token

    def read(self, views: Views, rows: slice) -> Block:
        return self._read(views, rows)

    def token(self) -> str:
        return self._token


class _Indexable:
    """What `dask.array.from_array` asks of a source."""

    dtype = np.dtype(np.float32)
    ndim = 3

    def __init__(self, stack: Stack) -> None:
        self.stack, self.shape = stack, stack.shape

    def __getitem__(self, index: tuple[int | slice, ...]) -> Block:
        index = (*index, slice(None), slice(None))
        views, rows = (np.arange(self.shape[axis])[index[axis]] for axis in (0, 1))
        if not (views.size and rows.size):
            return np.broadcast_to(np.float32(0), self.shape)[index[:3]]
        top = int(rows.min())
        block = self.stack.read(np.atleast_1d(views), slice(top, int(rows.max()) + 1))
        step = index[1].step if isinstance(index[1], slice) else None
        return block[slice(None) if views.ndim else 0, slice(None, None, step) if rows.ndim else 0][
            ..., index[2]
        ]


def as_stack(projections: Array | Stack) -> Stack:
    if isinstance(projections, Stack):
        return projections
    if isinstance(projections, da.Array) and (known := _behind_dask.get(projections.name)):
        return known.stack
    return ArrayStack(projections)


def compute_here(array: da.Array) -> NDArray[Any]:
    """Compute a Dask array from inside a task, where waiting on the pool could deadlock."""
    on_cluster = any(
        type(task).__name__ == "Future"
        for layer in array.dask.layers.values()
        if layer.is_materialized()
        for task in layer.values()
    )
    if not on_cluster:
        return np.asarray(array.compute(scheduler="synchronous"))
    from distributed import worker_client

    with worker_client() as client:
        return np.asarray(client.compute(array).result())


def array_token(array: Array) -> str:
    """A name for an array's values that does not cost a pass over gigabytes.

    A small NumPy array is hashed whole. A large one is known by its identity and an even
    sample of its values, which notices an edit in place unless it touches very few pixels.
    """
    if isinstance(array, da.Array):
        return str(array.name)
    if not isinstance(array, np.ndarray):
        return _identity(array)
    whole = array.nbytes <= _HASH_WHOLE_BYTES
    spread = np.linspace(0, array.size - 1, 8191).astype(np.intp)
    sample = array if whole else array[np.unravel_index(spread, array.shape)]
    digest = hashlib.sha1(np.ascontiguousarray(sample).data, usedforsecurity=False).hexdigest()
    return tokenize(digest, array.shape, str(array.dtype), None if whole else _identity(array))


def _identity(owner: object) -> str:
    key = id(owner)
    if key not in _identities:
        try:
            weakref.finalize(owner, _identities.pop, key, None)
        except TypeError:
            return uuid.uuid4().hex
        _identities[key] = uuid.uuid4().hex
    return _identities[key]
