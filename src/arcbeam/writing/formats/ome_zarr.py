"""OME-Zarr 0.4 with a pyramid. Workers write their own slabs, and an export can resume.

It gets both its metadata and its name last.
"""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numcodecs import Blosc
from numpy.typing import DTypeLike

from arcbeam.errors import ArcbeamError
from arcbeam.scans.stack import Block
from arcbeam.volumes.execution import run_slabs
from arcbeam.volumes.graph import for_writing
from arcbeam.writing.formats.zarr_notes import (
    ExportNotes,
    add_clipped_voxels,
    finished_slabs,
    mark_finished,
)
from arcbeam.writing.formats.zarr_resuming import resume
from arcbeam.writing.output.export import Export
from arcbeam.writing.output.ownership import ZARR_NOTES, unfinished
from arcbeam.writing.output.scaling import Clipped, Scaling, encode
from arcbeam.writing.output.staging import KeptElsewhereError, Target, remove

#: The pyramid ends with a level that is at most this wide.
_SMALLEST_LEVEL = 64
#: Chunks are at most this deep and wide; in the pyramid they are half as deep.
_CHUNK_DEPTH, _CHUNK_SIDE = 32, 256


def write(export: Export, target: Target) -> None:
    work = unfinished(target.path)
    notes = ExportNotes.of(export)
    slab = resume(export, notes, work, target) or _start(export, notes, work)
    task = partial(_write_slab, work, export.scaling)
    volume = for_writing(export.volume, slab)
    for _ in run_slabs(volume, export.client, export.progress, task, set(finished_slabs(work))):
        pass
    add_clipped_voxels(work, export.clipped)
    levels = _write_pyramid(export, work)
    group = zarr.open_group(work, mode="a", zarr_format=2)
    group.attrs.update({"multiscales": [_multiscales(export, levels)], "arcbeam": export.record})
    try:
        target.publish(work)
    except KeptElsewhereError as error:
        if error.kept != work:  # if it is still in `work`, the same export can finish it later
            remove(error.kept / ZARR_NOTES)
        raise
    remove(target.path / ZARR_NOTES)


def _start(export: Export, notes: ExportNotes, work: Path) -> int:
    """Begin an export in an empty folder, and return the number of slices in a slab."""
    remove(work)
    if (work / ZARR_NOTES).exists():
        raise ArcbeamError(f"{work} could not be cleared. Is it open in another program?")
    (work / ZARR_NOTES).mkdir(parents=True)
    # No chunk may belong to two slabs, as their workers would overwrite each other.
    depth = max(n for n in range(1, _CHUNK_DEPTH + 1) if notes.slab % n == 0)
    _new_level(work, 0, export.grid.shape, depth, export.dtype)
    notes.write(work)
    return notes.slab


def _new_level(
    work: Path, level: int, shape: tuple[int, ...], depth: int, dtype: DTypeLike
) -> zarr.Array:
    return zarr.create_array(
        work / str(level),
        shape=shape,
        chunks=(min(depth, shape[0]), *(min(n, _CHUNK_SIDE) for n in shape[1:])),
        dtype=dtype,
        compressors=Blosc("lz4", 3, Blosc.SHUFFLE),
        chunk_key_encoding={"name": "v2", "separator": "/"},
        fill_value=0,
        zarr_format=2,
        overwrite=True,
    )


def _write_slab(work: Path, scaling: Scaling | None, start: int, slab: Block) -> None:
    if not (work / ZARR_NOTES).is_dir():
        raise ArcbeamError(f"A worker cannot see {work}. Write to a folder that all workers share.")
    array = zarr.open_array(work / "0", mode="r+")
    (depth, height, _), clipped = array.chunks, Clipped()
    for z in range(0, len(slab), depth):
        for y in range(0, slab.shape[1], height):
            part = encode(slab[z : z + depth, y : y + height], scaling, clipped)
            array[start + z : start + z + len(part), y : y + height] = part
    mark_finished(work, start, clipped)


def _write_pyramid(export: Export, work: Path) -> list[np.ndarray]:
    """Halve until the image is small, and return each level's factor per axis."""
    above: Any = zarr.open_array(work / "0", mode="r")
    factors = [np.ones(3, int)]
    depth = max(1, above.chunks[0] // 2)  # so that a block is within a slab's memory
    while max(above.shape) > _SMALLEST_LEVEL or (len(factors) == 1 and max(above.shape) > 1):
        by = np.where(np.array(above.shape) > 1, 2, 1)
        level = _new_level(
            work, len(factors), tuple((above.shape // by).tolist()), depth, above.dtype
        )
        for index in np.ndindex(*level.cdata_shape):
            export.progress(
                "Building the pyramid",
                (index[0] / level.cdata_shape[0] - 1) / 2 ** len(factors) * 2 + 1,
            )
            start = np.multiply(index, level.chunks)
            stop = np.minimum(start + level.chunks, level.shape)
            block = above[tuple(map(slice, (start * by).tolist(), (stop * by).tolist()))].astype(
                np.float32, copy=False
            )
            for axis in np.flatnonzero(by == 2):
                block = np.moveaxis(block, axis, 0)
                block = np.moveaxis((block[::2] + block[1::2]) / 2, 0, axis)
            level.blocks[index] = block if above.dtype.kind == "f" else np.rint(block)
        above = level
        factors.append(factors[-1] * by)
    export.progress("Building the pyramid", 1)
    return factors


def _multiscales(export: Export, factors: list[np.ndarray]) -> dict[str, Any]:
    spacing, origin = np.array(export.grid.spacing), np.array(export.grid.origin)
    unit = {"unit": "millimeter"} if export.is_in_mm else {}
    return {
        "version": "0.4",
        "name": "arcbeam",
        "type": "mean",
        "axes": [{"name": name, "type": "space", **unit} for name in "zyx"],
        "datasets": [
            {
                "path": str(level),
                "coordinateTransformations": [
                    {"type": "scale", "scale": (spacing * by).tolist()},
                    {
                        "type": "translation",
                        "translation": (origin + spacing * (by - 1) / 2).tolist(),
                    },
                ],
            }
            for level, by in enumerate(factors)
        ],
    }
