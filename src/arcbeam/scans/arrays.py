"""What arcbeam asks of an array, whichever library it is from."""

from typing import Any, Protocol, TypeVar

import dask.array as da
import numpy as np


class Array(Protocol):
    """A NumPy, Dask, Zarr or HDF5 array, or anything else that slices as they do."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype[Any]: ...
    def __getitem__(self, index: Any, /) -> Any: ...


#: For steps that keep a lazy volume lazy, and one in memory in memory.
Volume = TypeVar("Volume", np.ndarray, da.Array)
