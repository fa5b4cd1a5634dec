"""What a writer is given: the volume, where its voxels are, and how to store their values."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import dask.array as da
import numpy as np

from arcbeam.geometry import Grid
from arcbeam.runtime.interrupt import Progress
from arcbeam.scans.stack import Block
from arcbeam.volumes.execution import run_slabs

if TYPE_CHECKING:
    from distributed import Client

RECORD_VERSION = 1
LARGEST_STORED = 65535


class Scaling(NamedTuple):
    """``value = stored * slope + intercept``, for uint16."""

    slope: float
    intercept: float


def encode(slab: Block, scaling: Scaling | None) -> np.ndarray:
    if scaling is None:
        return np.asarray(slab, "<f4")
    out = np.empty(slab.shape, "<u2")
    for stored, image in zip(out, slab, strict=True):
        stored[:] = np.rint((image - scaling.intercept) / scaling.slope).clip(0, LARGEST_STORED)
    return out


@dataclass(frozen=True)
class Export:
    volume: da.Array
    grid: Grid
    scaling: Scaling | None
    unit: str
    record: dict[str, Any]  #: the settings that made the volume
    client: "Client | None"
    progress: Progress
    #: Names the volume's values, if they can be named. It may take a pass over the data.
    fingerprint: Callable[[], str | None]

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype("<f4" if self.scaling is None else "<u2")

    @property
    def is_in_mm(self) -> bool:
        return self.unit != "1/pixel"

    @property
    def record_json(self) -> str:
        return json.dumps(self.record)

    def slices(self) -> Iterator[np.ndarray]:
        for _, slab in run_slabs(self.volume, self.client, self.progress):
            for index in range(len(slab)):
                # A copy, so that a writer that holds the last slice does not hold its slab.
                yield encode(slab[index : index + 1], self.scaling)[0].copy()
            del slab
