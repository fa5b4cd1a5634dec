"""Arrays from any library, as stacks."""

import hashlib
import math
import uuid
from collections.abc import Iterable
from typing import Any, Protocol, Self, TypeVar

import dask.array as da
import numpy as np
from dask.base import tokenize
from numpy.typing import ArrayLike, NDArray

from arcbeam.scans.provenance import files_behind
from arcbeam.scans.stack import Block, Stack, Views, behind_dask

#: Up to this size, hashing an array takes less time than anyone notices.
_HASH_WHOLE_BYTES = 8 * 2**20
#: Each read of a Dask array builds a graph, which fewer views than this do not repay.
_LEAST_DASK_VIEWS = 64


class Array(Protocol):
    """A NumPy, Dask, Zarr or HDF5 array, or anything else that slices as they do."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype[Any]: ...
    def __getitem__(self, index: Any, /) -> Any: ...


#: For steps that keep a lazy volume lazy, and one in memory in memory.
Volume = TypeVar("Volume", np.ndarray, da.Array)


class ArrayStack(Stack):
    """An array that its owner may change at any time."""

    def __init__(self, array: Array) -> None:
        views, rows, columns = array.shape
        self.array, self.shape = array, (views, rows, columns)
        self.inputs = files_behind(array)
        self.is_at_hand = self.is_in_memory = isinstance(array, np.ndarray)
        chunk = getattr(unlabelled(array), "chunksize", getattr(array, "chunks", None))
        self._chunk_bytes = math.prod(chunk) * array.dtype.itemsize if chunk else 0
        if chunk:
            is_dask = isinstance(unlabelled(array), da.Array)
            self.views_per_read = max(int(chunk[0]), _LEAST_DASK_VIEWS if is_dask else 1)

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

    def picked(self, index: slice | Views) -> Self:
        """Some views of a NumPy array, as a NumPy array."""
        return type(self)(self.array[index]).with_inputs(self.inputs)

    def token(self) -> str:
        return array_name(self.array)

    def fingerprint(self) -> str:
        return _digest(self.read(views, slice(0, self.shape[1])) for views in self.batches())


class PrivateArray(ArrayStack):
    """An array that only arcbeam holds, so that it never changes and keeps one name."""

    def __init__(self, array: Array) -> None:
        super().__init__(array)
        self._token = uuid.uuid4().hex

    def picked(self, index: slice | Views) -> Self:
        part = super().picked(index)
        part._token = tokenize(self._token, index)
        return part

    def token(self) -> str:
        return self._token


def as_stack(projections: Array | Stack) -> Stack:
    if isinstance(projections, Stack):
        return projections
    if isinstance(projections, da.Array) and (known := behind_dask(projections)):
        return known
    return ArrayStack(projections)


def unlabelled(array: Any) -> Any:
    """The Dask array inside a chunked xarray. Other arrays slice well as they are."""
    return array.data if getattr(array, "chunksizes", None) else array


def as_floats(array: Array | ArrayLike) -> Block:
    """In memory as float32, with NaN for whatever a masked array hides."""
    values = unlabelled(array)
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
    """A name for an array's present values.

    Only a small NumPy array can be hashed at no cost. Any other gets a new name each time, so
    that nothing worked out from it is ever used for a later piece of work.
    """
    if type(array) is not np.ndarray or array.nbytes > _HASH_WHOLE_BYTES:
        return uuid.uuid4().hex
    return tokenize(
        _digest([array] if array.flags.c_contiguous else array), array.shape, array.dtype.str
    )


def _digest(parts: Iterable[np.ndarray]) -> str:
    digest = hashlib.sha1(usedforsecurity=False)
    for part in parts:
        digest.update(np.ascontiguousarray(part).data)
    return digest.hexdigest()
