"""OME-Zarr 0.4 with a pyramid. Workers write their own slabs, and an export can resume.

Work goes on in ``NAME.partial``, which has a note for each finished slab and none of the
metadata that would make it an image. It gets both its metadata and its name last.
"""

import json
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from dask.base import tokenize
from numcodecs import Blosc

from arcbeam.errors import ArcbeamError
from arcbeam.scans.stack import Block
from arcbeam.volumes.execution import run_slabs
from arcbeam.volumes.graph import plan_of
from arcbeam.writing.output.export import Export, Scaling, encode
from arcbeam.writing.output.staging import check_free, publish, remove, writing

_NOTES = ".progress"
_VERSION = 1
_SMALLEST_LEVEL = 64


def write(export: Export, path: Path, overwrite: bool) -> None:
    work = path.with_name(f"{path.name}.partial")
    with writing(path):
        slab = _start_or_resume(export, work, overwrite)
        done = {int(note.stem) for note in (work / _NOTES).glob("*.done")}
        task = partial(_write_slab, work, export.scaling)
        for _ in run_slabs(
            export.volume.rechunk({0: slab}), export.client, export.progress, task, done
        ):
            pass
        levels = _write_pyramid(export, work)
        check_free(path, overwrite)
        group = zarr.open_group(work, mode="a", zarr_format=2)
        group.attrs.update(
            {"multiscales": [_multiscales(export, levels)], "arcbeam": export.record}
        )
        publish(work, path)
        remove(path / _NOTES)


def _fingerprint(export: Export) -> str:
    plan = plan_of(export.volume)
    if plan is not None and export.described:
        return tokenize(export.record_json, plan.given.stack.fingerprint())
    return tokenize(export.record_json, export.volume.name)


def _start_or_resume(export: Export, work: Path, overwrite: bool) -> int:
    """The slices per slab, which a resumed export keeps."""
    manifest, fingerprint = work / _NOTES / "export.json", _fingerprint(export)
    if manifest.exists():
        started = json.loads(manifest.read_text())
        if (started.get("version"), started.get("fingerprint")) == (_VERSION, fingerprint):
            return int(started["slab"])
        if not overwrite:
            raise ArcbeamError(
                f"{work} holds an unfinished export with other settings or data, so it cannot "
                "resume. Repeat the original settings, or ask to overwrite it."
            )
    elif work.exists() and any(work.iterdir()) and not (work / _NOTES).exists():
        raise ArcbeamError(f"{work} is in the way, and is not arcbeam's. Move it.")
    remove(work)
    manifest.parent.mkdir(parents=True)
    slab = int(export.volume.chunksize[0])
    # No chunk may belong to two slabs, as their workers would overwrite each other.
    depth = max(n for n in range(1, 33) if slab % n == 0)
    _new_level(work, 0, export.grid.shape, depth, export.dtype)
    draft = manifest.with_suffix(".new")
    draft.write_text(json.dumps({"version": _VERSION, "fingerprint": fingerprint, "slab": slab}))
    draft.replace(manifest)
    return slab


def _new_level(work: Path, level: int, shape: tuple[int, ...], depth: int, dtype: Any) -> Any:
    return zarr.create_array(
        work / str(level),
        shape=shape,
        chunks=(min(depth, shape[0]), *(min(n, 256) for n in shape[1:])),
        dtype=dtype,
        compressors=Blosc("lz4", 3, Blosc.SHUFFLE),
        chunk_key_encoding={"name": "v2", "separator": "/"},
        fill_value=0,
        zarr_format=2,
        overwrite=True,
    )


def _write_slab(work: Path, scaling: Scaling | None, start: int, slab: Block) -> None:
    if not (work / _NOTES).is_dir():
        raise ArcbeamError(f"A worker cannot see {work}. Write to a folder that all workers share.")
    array = zarr.open_array(work / "0", mode="r+")
    depth, height, _ = array.chunks
    for z in range(0, len(slab), depth):
        for y in range(0, slab.shape[1], height):
            part = encode(slab[z : z + depth, y : y + height], scaling)
            array[start + z : start + z + len(part), y : y + height] = part
    (work / _NOTES / f"{start}.done").touch()


def _write_pyramid(export: Export, work: Path) -> list[np.ndarray]:
    """Halve until the image is small, and return each level's factor per axis."""
    above: Any = zarr.open_array(work / "0", mode="r")
    factors = [np.ones(3, int)]
    while max(above.shape) > _SMALLEST_LEVEL or (len(factors) == 1 and max(above.shape) > 1):
        by = np.where(np.array(above.shape) > 1, 2, 1)
        level = _new_level(work, len(factors), tuple((above.shape // by).tolist()), 16, above.dtype)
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
    return {
        "version": "0.4",
        "name": "arcbeam",
        "type": "mean",
        "axes": [{"name": name, "type": "space", "unit": "millimeter"} for name in "zyx"],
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
