"""The input of every writer: a volume, its grid, and how its values are to be stored."""

import json
from collections.abc import Iterator, Mapping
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
from arcbeam.writing.output.sampling import VolumeSample, sample_slab
from arcbeam.writing.output.scaling import Clipped, Scaling, encode

if TYPE_CHECKING:
    from distributed import Client

#: The format version of the settings that are stored with a volume.
RECORD_VERSION = 1
#: A slab gets one converting thread for this number of slices, so the copies need little memory.
_SLICES_PER_THREAD = 32


def length_unit_of(record: Mapping[str, Any]) -> str:
    """Return "mm" or "pixel". Earlier releases recorded only the unit of the values."""
    implied = "pixel" if record.get("unit") == "1/pixel" else "mm"
    return str(record.get("length_unit", implied))


@dataclass(frozen=True)
class Export:
    """One volume that is about to be written."""

    volume: da.Array  #: In chunks of whole slices.
    grid: Grid
    scaling: Scaling | None  #: None for float32.
    unit: str
    record: dict[str, Any]  #: The settings that made the volume.
    client: "Client | None"
    progress: Progress
    #: The volume as the caller gave it. `volume` may be a copy in other slabs, or on disk.
    original: Array
    #: Whether the range of integer values was given, and not found from the volume.
    is_range_given: bool
    #: It is filled in while the volume is written.
    sample: VolumeSample
    clipped: Clipped = field(default_factory=Clipped)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.scaling.dtype if self.scaling else "float32").newbyteorder("<")

    @property
    def is_in_mm(self) -> bool:
        return length_unit_of(self.record) == "mm"

    @property
    def record_json(self) -> str:
        return json.dumps(self.record)

    def slices(self) -> Iterator[np.ndarray]:
        """Compute the volume, and yield its slices in order, as they are to be stored."""
        for start, slab in run_slabs(self.volume, self.client, self.progress):
            self.sample.add(*sample_slab(self.grid.shape, start, slab))
            threads = int(np.clip(len(slab) // _SLICES_PER_THREAD, 1, CPU_COUNT))
            for first in range(0, len(slab), threads):
                images = slab[first : first + threads]
                for image, clipped in in_threads(self._stored, images, threads):
                    self.clipped.add(*astuple(clipped))
                    yield image
            del slab, images  # before the next slab arrives

    def _stored(self, image: Block) -> tuple[np.ndarray, Clipped]:
        """Return a slice as it is to be stored, and what that clips.

        It is a copy, so that a writer that holds the last slice does not keep its slab in memory.
        """
        clipped = Clipped()
        if self.scaling is None:
            return np.array(image, "<f4", order="C"), clipped
        return encode(image[None], self.scaling, clipped)[0], clipped
