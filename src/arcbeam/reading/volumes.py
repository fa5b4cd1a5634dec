"""Reading any image or volume into memory, as the object of a simulation or as a reference."""

from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import tifffile

from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Grid
from arcbeam.reading.files.access import translate_read_errors
from arcbeam.reading.files.dicom_pages import is_dicom
from arcbeam.reading.files.images import is_image, is_tiff, open_images
from arcbeam.reading.files.limits import check_in_memory_size
from arcbeam.reading.folders.file_order import order_files
from arcbeam.reading.folders.name_numbers import name_pattern
from arcbeam.reading.folders.patterns import files_in
from arcbeam.reading.formats.arrays import read_npz
from arcbeam.scans.stack import Block

if TYPE_CHECKING:
    from pydicom import FileDataset

_MM_PER_IMAGEJ_UNIT = {
    "mm": 1.0,
    "cm": 10.0,
    **dict.fromkeys(("um", "micron", "µm", "\\u00B5m"), 1e-3),
}
#: The distances between DICOM slices may differ from their median by less than this fraction.
_SPACING_TOLERANCE = 0.05


class Volume(NamedTuple):
    """A volume, with whatever its file says about its size, position and unit."""

    values: Block  #: Its axes are ``[z, y, x]``.
    spacing: tuple[float, ...] | None = None  #: The voxel size in mm.
    hounsfield: bool = False  #: Whether the values are in Hounsfield units.
    origin: tuple[float, ...] | None = None  #: The position of the first voxel in mm.

    def grid(self, default_spacing: tuple[float, ...]) -> Grid:
        """Return the volume's grid. It is centered if the file gives no origin."""
        centered = Grid(self.values.shape, self.spacing or default_spacing)
        shift = np.subtract(self.origin or centered.origin, centered.origin)
        return Grid(centered.shape, centered.spacing, tuple(shift))


def read_volume(path: Path) -> Volume:
    """Read an image or a folder of them, a NumPy file, or a DICOM file or series.

    From an .npz file the largest array is read. It is in Hounsfield units if its name is "hu".
    """
    with translate_read_errors(path):
        files = files_in(path) if path.is_dir() else [path]
        dicom_files = [file for file in files if is_dicom(file)]
        if dicom_files:
            volume = _read_dicom(dicom_files)
        elif path.suffix.lower() == ".npz":
            arrays = read_npz(path)
            name = max(arrays, key=lambda key: arrays[key].size)
            volume = Volume(arrays[name], hounsfield=name.lower() == "hu")
        elif path.suffix.lower() == ".npy":
            volume = Volume(np.load(path, mmap_mode="r", allow_pickle=False))
        elif any(map(is_image, files)):
            volume = _read_images(_longest_series(files))
        else:
            raise ArcbeamError(
                f"{path} is not a TIFF, PNG, NumPy or DICOM image, or a folder of them."
            )
        values = np.array(volume.values, np.float32, ndmin=3)
    if values.ndim != 3 or min(values.shape[1:]) < 2:
        raise ArcbeamError(f"{path} has shape {volume.values.shape}, not [y, x] or [z, y, x].")
    return volume._replace(values=values)


def _longest_series(files: list[Path]) -> list[Path]:
    """Return the longest series of images among these files, in order."""
    all_series = defaultdict(list)
    for file in filter(is_image, files):
        all_series[name_pattern(file)].append(file)
    return order_files(max(all_series.values(), key=len)).files


def _read_images(files: list[Path]) -> Volume:
    """Read images as slices, and apply the ImageJ metadata of the first if it is a TIFF."""
    stack = open_images(files)
    check_in_memory_size(files[0], stack.shape, 4)
    values = stack.read_all()
    if not is_tiff(files[0]):
        return Volume(values)
    with tifffile.TiffFile(files[0]) as tiff:
        metadata = tiff.imagej_metadata or {}
        x_resolution, y_resolution = tiff.pages.first.resolution  # In pixels per unit.
    if metadata.get("cf") == 0:  # The calibration function is a straight line.
        values = values * metadata["c1"] + metadata["c0"]
    is_hounsfield = metadata.get("vunit") == "HU"
    mm = _MM_PER_IMAGEJ_UNIT.get(metadata.get("unit", ""))
    if mm is None:
        return Volume(values, hounsfield=is_hounsfield)
    z_spacing = metadata.get("spacing", 1 / x_resolution)
    spacing = (z_spacing * mm, mm / y_resolution, mm / x_resolution)
    origin = None
    if "zorigin" in metadata:  # ImageJ gives the voxel that is at the position 0.
        sizes = zip("zyx", spacing, strict=True)
        origin = tuple(-metadata[f"{axis}origin"] * size for axis, size in sizes)
    return Volume(values, spacing, is_hounsfield, origin)


def _read_dicom(files: list[Path]) -> Volume:
    import pydicom
    from pydicom.pixels import apply_modality_lut

    slices = [data for data in map(pydicom.dcmread, files) if "PixelData" in data]
    if len({data.get("SeriesInstanceUID") for data in slices}) != 1:
        raise ArcbeamError(f"{files[0].parent} must hold exactly one DICOM series of images.")
    first = slices[0]
    check_in_memory_size(files[0], (len(slices), first.Rows, first.Columns), 4)
    z_spacing = float(first.get("SliceThickness") or 1)
    if "ImagePositionPatient" not in first:
        slices.sort(key=lambda data: int(data.get("InstanceNumber") or 0))
    elif len(slices) > 1:
        slices, z_spacing = _sort_slices(files[0].parent, slices)
    images = [apply_modality_lut(data.pixel_array, data).astype(np.float32) for data in slices]
    values = np.concatenate([np.array(image, ndmin=3) for image in images])
    spacing = None
    if "PixelSpacing" in first:
        spacing = (z_spacing, *map(float, first.PixelSpacing))
    is_hounsfield = first.get("Modality") == "CT" and (first.get("RescaleType") or "HU") == "HU"
    return Volume(values, spacing, is_hounsfield)


def _sort_slices(folder: Path, slices: list["FileDataset"]) -> tuple[list["FileDataset"], float]:
    """Return the slices in order along their normal, and the distance between them."""
    orientation = slices[0].get("ImageOrientationPatient", [1, 0, 0, 0, 1, 0])
    along_row, along_column = np.reshape(orientation, (2, 3)).astype(float)
    normal = np.cross(along_row, along_column)
    positions = [float(np.array(data.ImagePositionPatient, float) @ normal) for data in slices]
    steps = np.diff(np.sort(positions))
    spacing = float(np.median(steps))
    if not np.abs(steps - spacing).max() < _SPACING_TOLERANCE * spacing:
        raise ArcbeamError(
            f"The slices in {folder} are unevenly spaced. Check whether one is missing."
        )
    return [slices[index] for index in np.argsort(positions)], spacing
