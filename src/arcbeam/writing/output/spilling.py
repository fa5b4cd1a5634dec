"""Spill a computed volume to a temporary file, so that its range is known before scaling."""

import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING

import dask.array as da
import numpy as np

from arcbeam.runtime.progress import Progress
from arcbeam.scans.stack import Block
from arcbeam.volumes.execution import in_slabs, run_slabs

if TYPE_CHECKING:
    from distributed import Client


class _Slices:
    """An array-like reader of float32 slices in an open file, for Dask."""

    dtype = np.dtype(np.float32)
    ndim = 3

    def __init__(self, file: IO[bytes], shape: tuple[int, ...]) -> None:
        self.file = file
        self.shape = shape
        self.lock = threading.Lock()

    def __getitem__(self, index: tuple[slice, ...]) -> Block:
        start, stop, _ = index[0].indices(self.shape[0])
        out = np.empty((stop - start, *self.shape[1:]), np.float32)
        with self.lock:
            self.file.seek(4 * start * self.shape[1] * self.shape[2])
            self.file.readinto(out.reshape(-1).data)  # type: ignore[attr-defined]
        return out[:, *index[1:]]


@contextmanager
def spilled(
    volume: da.Array, folder: Path, client: "Client | None", progress: Progress
) -> Iterator[tuple[da.Array, tuple[float, float]]]:
    """Compute a volume into a file, and yield a lazy array of that file and the values' range.

    The file has no name, so not even a killed process leaves it behind.
    """
    with tempfile.TemporaryFile(dir=folder) as file:
        extremes = []
        for _, slab in run_slabs(volume, client, progress):
            for index in range(len(slab)):
                image = np.array(slab[index], np.float32, order="C")
                extremes.append((image.min(), image.max()))
                file.write(image.data)
            del slab
        file.flush()
        yield in_slabs(_Slices(file, volume.shape)), (np.min(extremes), np.max(extremes))
