"""A user's image or volume, to simulate a scan of or to compare against."""

from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tifffile

from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Grid
from arcbeam.reading.files.dicom_pages import is_dicom
from arcbeam.reading.files.images import TIFF_SUFFIXES, is_image, open_images
from arcbeam.reading.files.limits import check_whole
from arcbeam.reading.files.text import reading
from arcbeam.reading.folders.name_numbers import name_pattern
from arcbeam.reading.folders.ordering import in_order
from arcbeam.reading.folders.patterns import files_in
from arcbeam.reading.formats.arrays import read_npz
from arcbeam.scans.stack import Block

_MM_PER_UNIT = {"mm": 1.0, "cm": 10.0, "um": 1e-3, "micron": 1e-3, "µm": 1e-3, "\\u00B5m": 1e-3}


class Volume(NamedTuple):
    values: Block  #: [z, y, x]
    spacing: tuple[float, ...] | None = None
    hounsfield: bool = False
    origin: tuple[float, ...] | None = None

    def grid(self, default_spacing: tuple[float, ...]) -> Grid:
        grid = Grid(self.values.shape, self.spacing or default_spacing)
        shift = np.subtract(self.origin or grid.origin, grid.origin)
        return Grid(grid.shape, grid.spacing, tuple(shift))


def read_volume(path: Path) -> Volume:
    """TIFF or other images, NumPy, or a DICOM file or series. An .npz key "hu" marks its unit."""
    with reading(path):
        files = files_in(path) if path.is_dir() else [path]
        if dicom := [file for file in files if is_dicom(file)]:
            volume = _dicom(dicom)
        elif path.suffix.lower() == ".npz":
            arrays = read_npz(path)
            name = max(arrays, key=lambda key: arrays[key].size)
            volume = Volume(arrays[name], hounsfield=name.lower() == "hu")
        elif path.suffix.lower() == ".npy":
            volume = Volume(np.load(path, mmap_mode="r", allow_pickle=False))
        elif any(map(is_image, files)):
            volume = _images(_slices_among(files))
        else:
            raise ArcbeamError(
                f"{path} is not a TIFF, PNG, NumPy or DICOM image, or a folder of them."
            )
        values = np.array(volume.values, np.float32, ndmin=3)
    if values.ndim != 3 or min(values.shape[1:]) < 2:
        raise ArcbeamError(f"{path} has shape {volume.values.shape}, not [y, x] or [z, y, x].")
    return volume._replace(values=values)


def _slices_among(files: list[Path]) -> list[Path]:
    """The largest series, in order."""
    groups = defaultdict(list)
    for file in filter(is_image, files):
        groups[name_pattern(file)].append(file)
    return in_order(max(groups.values(), key=len)).files


def _images(files: list[Path]) -> Volume:
    stack = open_images(files)
    check_whole(files[0], stack.shape, 4)
    values = stack.read_all()
    if files[0].suffix.lower() not in TIFF_SUFFIXES:
        return Volume(values)
    with tifffile.TiffFile(files[0]) as tiff:
        keys, (per_x, per_y) = tiff.imagej_metadata or {}, tiff.pages.first.resolution
    if keys.get("cf") == 0:
        values = values * keys["c1"] + keys["c0"]
    mm = _MM_PER_UNIT.get(keys.get("unit", ""))
    spacing = (keys.get("spacing", 1 / per_x) * mm, mm / per_y, mm / per_x) if mm else None
    origin = None
    if spacing and "zorigin" in keys:
        origin = tuple(-keys[f"{axis}origin"] * s for axis, s in zip("zyx", spacing, strict=True))
    return Volume(values, spacing, keys.get("vunit") == "HU", origin)


def _dicom(files: list[Path]) -> Volume:
    import pydicom
    from pydicom.pixels import apply_modality_lut

    images = [data for file in files if "PixelData" in (data := pydicom.dcmread(file))]
    if len({data.get("SeriesInstanceUID") for data in images}) != 1:
        raise ArcbeamError(f"{files[0].parent} must hold exactly one DICOM series of images.")
    first = images[0]
    check_whole(files[0], (len(images), first.Rows, first.Columns), 4)
    thickness = float(first.get("SliceThickness") or 1)
    if len(images) > 1:
        across, down = np.reshape(first.get("ImageOrientationPatient", [1, 0, 0, 0, 1, 0]), (2, 3))
        normal = np.cross(across.astype(float), down.astype(float))
        heights = [
            float(np.dot(np.array(data.ImagePositionPatient, float), normal)) for data in images
        ]
        images, steps = [images[i] for i in np.argsort(heights)], np.diff(np.sort(heights))
        thickness = float(np.median(steps))
        if not np.abs(steps - thickness).max() < 0.05 * thickness:
            raise ArcbeamError(
                f"The slices in {files[0].parent} are unevenly spaced. Is one missing?"
            )
    values = [apply_modality_lut(data.pixel_array, data).astype(np.float32) for data in images]
    spacing = (thickness, *map(float, first.PixelSpacing)) if "PixelSpacing" in first else None
    in_hu = first.get("Modality") == "CT" and (first.get("RescaleType") or "HU") == "HU"
    return Volume(np.concatenate([np.array(v, ndmin=3) for v in values]), spacing, in_hu)
