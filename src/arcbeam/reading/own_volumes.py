"""Volumes that arcbeam wrote, opened lazily in their own unit and at their own scale."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import tifffile

from arcbeam.errors import ArcbeamError
from arcbeam.geometry.grid import Grid
from arcbeam.reading.files.images import TIFF_SUFFIXES, open_images
from arcbeam.reading.files.text import reading
from arcbeam.reading.folders.patterns import matching
from arcbeam.writing.output import ownership


class OwnVolume(NamedTuple):
    values: da.Array
    grid: Grid
    record: dict[str, Any]


def is_own_volume(path: Path) -> bool:
    """A whole one. One file of a folder of slices is not."""
    if path.is_dir():
        is_finished = ownership.is_own_zarr(path) and (path / ".zattrs").is_file()
        return is_finished or (ownership.is_slice_folder(path) and any(path.glob("slice_*")))
    is_slice = path.name.startswith("slice_") and ownership.is_slice_folder(path.parent)
    is_stack = path.name.lower().endswith((*TIFF_SUFFIXES, ".nii", ".nii.gz"))
    return is_stack and not is_slice and ownership.is_own_file(path)


def open_own_volume(path: Path) -> OwnVolume:
    with reading(path):
        values, record = _stored(path)
        grid, scaling = Grid(**record["grid"]), record.get("scaling")
    if values.shape != grid.shape:
        raise ArcbeamError(f"{path} holds {len(values)} of its {grid.shape[0]} slices.")
    if scaling and values.dtype.kind == "u":
        values = values * np.float32(scaling["slope"]) + np.float32(scaling["intercept"])
    return OwnVolume(values, grid, record)


def _stored(path: Path) -> tuple[da.Array, dict[str, Any]]:
    """Values of an unsigned type are still to be scaled."""
    if path.is_dir() and ownership.is_own_zarr(path):
        record = json.loads((path / ".zattrs").read_text())["arcbeam"]
        return da.from_zarr(str(path / "0")), record
    if path.is_dir():
        record, files = (
            json.loads((path / ownership.MARKER).read_text()),
            matching(path / "slice_*"),
        )
    elif path.suffix.lower() in TIFF_SUFFIXES:
        with tifffile.TiffFile(path) as tiff:
            record, files = json.loads((tiff.imagej_metadata or {})["Info"]), [path]
    else:
        import nibabel

        image: Any = nibabel.load(path, keep_file_open=False)
        record = json.loads(image.header.extensions[0].get_content().rstrip(b"\0"))
        meta = np.empty((0, 0, 0), np.float32)
        values = da.from_array(image.dataobj, (-1, -1, 1), name=False, meta=meta)
        return values.map_blocks(np.asarray, np.float32, meta=meta).T, record
    images = open_images(files)
    values = images.to_dask(1)
    return values.astype(np.uint16) if images.dtype.kind == "u" else values, record
