"""What a writer is given: the volume, where its voxels are, and how to store their values."""

import json
from collections.abc import Iterator
from dataclasses import astuple, dataclass, field
from typing import TYPE_CHECKING, Any

import dask.array as da
import numpy as np
from dask.system import CPU_COUNT

from arcbeam.geometry import Grid
from arcbeam.runtime.progress import Progress
from arcbeam.runtime.threads import in_threads
from arcbeam.scans.arrays import Array
from arcbeam.scans.stack import Block
from arcbeam.volumes.execution import run_slabs
from arcbeam.writing.output.scaling import Clipped, Scaling, encode

if TYPE_CHECKING:
    from distributed import Client

RECORD_VERSION = 1
#: One thread converts slices for each so many in a slab, so that their copies take little room.
_SLICES_PER_THREAD = 32


@dataclass(frozen=True)
class Export:
    volume: da.Array
    grid: Grid
    scaling: Scaling | None
    unit: str
    record: dict[str, Any]  #: the settings that made the volume
    client: "Client | None"
    progress: Progress
    #: The volume as the caller gave it. `volume` may be a copy in other slabs, or on disk.
    original: Array
    #: Whether the range of uint16 values was given, and not found from the volume.
    is_range_given: bool
    clipped: Clipped = field(default_factory=Clipped)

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
            together = int(np.clip(len(slab) // _SLICES_PER_THREAD, 1, CPU_COUNT))
            for first in range(0, len(slab), together):
                for image, clipped in in_threads(
                    self._stored, slab[first : first + together], together
                ):
                    self.clipped.add(*astuple(clipped))
                    yield image
            del slab

    def _stored(self, image: Block) -> tuple[np.ndarray, Clipped]:
        """A copy, so that a writer that holds the last slice does not hold its slab."""
        clipped = Clipped()
        if self.scaling is None:
            return np.array(image, "<f4", order="C"), clipped
        return encode(image[None], self.scaling, clipped)[0], clipped
