"""Stacks that wrap an array from any library: NumPy, Dask, Zarr, HDF5 or xarray."""

import hashlib
import math
import uuid
from collections.abc import Iterable
from typing import Any, Protocol, Self, TypeVar

import dask.array as da
import numpy as np
from dask.base import tokenize
from numpy.typing import ArrayLike, NDArray

from arcbeam.scans.provenance import source_files
from arcbeam.scans.stack import Block, Stack, Views, behind_dask

#: An array up to this size is hashed whole, which takes no noticeable time.
_HASH_WHOLE_BYTES = 8 * 2**20
#: Each read of a Dask array builds a graph, which is not worthwhile for fewer views than this.
_MIN_DASK_VIEWS = 64


class Array(Protocol):
    """A NumPy, Dask, Zarr or HDF5 array, or anything else that slices as they do."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype[Any]: ...
    def __getitem__(self, index: Any, /) -> Any: ...


#: The type of a step that returns a lazy volume for a lazy one, and an array for an array.
Volume = TypeVar("Volume", np.ndarray, da.Array)


class ArrayStack(Stack):
    """A stack that wraps an array, which its owner may change at any time."""

    def __init__(self, array: Array) -> None:
        views, rows, columns = array.shape
        self.array = array
        self.shape = (views, rows, columns)
        self.inputs = source_files(array)
        self.is_cheap_to_read = self.is_in_memory = isinstance(array, np.ndarray)
        chunk = getattr(array, "chunks", None)
        chunk = getattr(without_labels(array), "chunksize", chunk)
        self._chunk_bytes = math.prod(chunk) * array.dtype.itemsize if chunk else 0
        if chunk:
            is_dask = isinstance(without_labels(array), da.Array)
            self.views_per_read = max(int(chunk[0]), _MIN_DASK_VIEWS if is_dask else 1)

    def read(self, views: Views, rows: slice) -> Block:
        if (np.diff(views) == 1).all():
            return as_floats(self.array[int(views[0]) : int(views[-1]) + 1, rows])
        if isinstance(self.array, np.ndarray):
            return as_floats(self.array[views, rows])
        # Slices are the one kind of index that every array library takes.
        distinct, position = np.unique(views, return_inverse=True)
        runs = np.split(distinct, np.flatnonzero(np.diff(distinct) > 1) + 1)
        return np.concatenate([self.read(run, rows) for run in runs])[position]

    def peak_bytes(self, views: int, rows: int) -> int:
        return 3 * self.block_bytes(views, rows) + 2 * self._chunk_bytes

    def with_views(self, index: slice | Views) -> Self:
        """Return some views of a NumPy array, as a stack that also wraps a NumPy array."""
        return type(self)(self.array[index]).with_inputs(self.inputs)

    def token(self) -> str:
        return array_name(self.array)

    def fingerprint(self) -> str:
        return _digest(self.read(views, slice(0, self.shape[1])) for views in self.batches())


class PrivateArray(ArrayStack):
    """A stack whose array only arcbeam holds, so that it never changes and keeps one name."""

    def __init__(self, array: Array) -> None:
        super().__init__(array)
        self._token = uuid.uuid4().hex

    def with_views(self, index: slice | Views) -> Self:
        part = super().with_views(index)
        part._token = tokenize(self._token, index)
        return part

    def token(self) -> str:
        return self._token


def as_stack(projections: Array | Stack) -> Stack:
    """Return the projections as a stack. A Dask array from `Stack.to_dask` gives its own stack."""
    if isinstance(projections, Stack):
        return projections
    if isinstance(projections, da.Array):
        known = behind_dask(projections)
        if known is not None:
            return known
    return ArrayStack(projections)


def without_labels(array: Any) -> Any:
    """Return the Dask array inside a chunked xarray, and any other array as it is."""
    return array.data if getattr(array, "chunksizes", None) else array


def as_floats(array: Array | ArrayLike) -> Block:
    """Return an array in memory as float32, with NaN in place of masked values."""
    values = without_labels(array)
    if isinstance(values, da.Array):
        values = _compute_here(values)
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(np.float32), np.nan)
    return np.asarray(values, np.float32)


def _compute_here(array: da.Array) -> NDArray[Any]:
    """Compute a Dask array from inside a task, where waiting on the pool could deadlock."""
    on_cluster = any(
        type(task).__name__ == "Future"
        for layer in array.dask.layers.values()
        if layer.is_materialized()
        for task in layer.values()
    )
    if not on_cluster:
        return array.compute(scheduler="synchronous")
    from distributed import worker_client

    with worker_client() as client:
        return client.compute(array).result()


def array_name(array: Array) -> str:
    """Return a name for an array's present values.

    Only a small NumPy array is cheap to hash. Any other array gets a new name each time, so that no
    result that was computed from it is reused for later work.
    """
    if type(array) is not np.ndarray or array.nbytes > _HASH_WHOLE_BYTES:
        return uuid.uuid4().hex
    # An array that is not contiguous is copied one view at a time.
    parts = [array] if array.flags.c_contiguous else array
    return tokenize(_digest(parts), array.shape, array.dtype.str)


def _digest(parts: Iterable[np.ndarray]) -> str:
    digest = hashlib.sha1(usedforsecurity=False)
    for part in parts:
        digest.update(np.ascontiguousarray(part).data)
    return digest.hexdigest()
