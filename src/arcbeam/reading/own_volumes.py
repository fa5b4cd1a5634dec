"""Opening a volume that arcbeam wrote: lazily, on its grid, and with any integer scaling undone."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import tifffile

from arcbeam.errors import ArcbeamError
from arcbeam.geometry.grid import Grid
from arcbeam.reading.files.access import translate_read_errors
from arcbeam.reading.files.images import TIFF_SUFFIXES, is_tiff, open_images
from arcbeam.reading.folders.patterns import images_at
from arcbeam.writing.output import ownership


class OwnVolume(NamedTuple):
    values: da.Array
    grid: Grid
    record: dict[str, Any]  #: The metadata that arcbeam stored with the volume.


def is_own_volume(path: Path) -> bool:
    """Return whether a path is a whole volume from arcbeam. One file of a slice folder is not."""
    if path.is_dir():
        is_finished_zarr = ownership.is_own_zarr(path) and (path / ".zattrs").is_file()
        return is_finished_zarr or (ownership.is_slice_folder(path) and any(path.glob("slice_*")))
    is_slice = path.name.startswith("slice_") and ownership.is_slice_folder(path.parent)
    is_stack = path.name.lower().endswith((*TIFF_SUFFIXES, ".nii", ".nii.gz"))
    return is_stack and not is_slice and ownership.is_own_file(path)


def open_own_volume(path: Path) -> OwnVolume:
    with translate_read_errors(path):
        values, record = _open_stored(path)
        grid = Grid(**record["grid"])
        scaling = record.get("scaling")
    if values.shape != grid.shape:
        raise ArcbeamError(f"{path} holds {len(values)} of its {grid.shape[0]} slices.")
    if scaling and values.dtype.kind == "u":
        values = values * np.float32(scaling["slope"]) + np.float32(scaling["intercept"])
    return OwnVolume(values, grid, record)


def _open_stored(path: Path) -> tuple[da.Array, dict[str, Any]]:
    """Return the values and the metadata. Values of an unsigned type still have to be scaled."""
    if path.is_dir() and ownership.is_own_zarr(path):
        record = json.loads((path / ".zattrs").read_text())["arcbeam"]
        return da.from_zarr(str(path / "0")), record
    if path.is_dir():
        record = json.loads((path / ownership.MARKER).read_text())
        return _open_slices(images_at(path / "slice_*")), record
    if is_tiff(path):
        with tifffile.TiffFile(path) as tiff:
            record = json.loads((tiff.imagej_metadata or {})["Info"])
        return _open_slices([path]), record
    return _open_nifti(path)


def _open_slices(files: list[Path]) -> da.Array:
    images = open_images(files)
    values = images.to_dask(1)
    return values.astype(images.dtype) if images.dtype.kind == "u" else values


def _open_nifti(path: Path) -> tuple[da.Array, dict[str, Any]]:
    import nibabel

    image: Any = nibabel.load(path, keep_file_open=False)
    record = json.loads(image.header.extensions[0].get_content().rstrip(b"\0"))
    meta = np.empty((0, 0, 0), np.float32)
    values = da.from_array(image.dataobj, (-1, -1, 1), name=False, meta=meta)
    return values.map_blocks(np.asarray, np.float32, meta=meta).T, record  # NIfTI is [x, y, z].
