"""The output formats. Each module has a function that writes an `Export` to a `Target`."""

import importlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from numpy.typing import DTypeLike

from arcbeam.errors import ArcbeamError


class Format(NamedTuple):
    """One output format."""

    label: str
    suffixes: tuple[str, ...]
    writer: str  #: As "module:function".
    overhead: float = 1.0  #: The output's size divided by the size of its voxels.
    dtypes: tuple[str, ...] = ("float32", "uint16", "uint8")  #: The first is the default.

    def load(self) -> Callable[..., None]:
        """Import the format's writer, whose libraries may be slow to load, and return it."""
        module, function = self.writer.split(":")
        return getattr(importlib.import_module(f"{__name__}.{module}"), function)


FORMATS = {
    "tiff": Format("TIFF stack", (".tif", ".tiff"), "tiff:write_stack"),
    # A name that ends in .tif stands for the first format, so this one has to be asked for.
    "bigtiff": Format("BigTIFF stack", (".tif", ".tiff"), "tiff:write_bigtiff"),
    "tiff-series": Format("TIFF series in a folder", ("",), "tiff:write_series"),
    "zarr": Format("OME-Zarr", (".zarr",), "ome_zarr:write", overhead=8 / 7),
    "nifti": Format("NIfTI", (".nii", ".nii.gz"), "nifti:write"),
    # The standard requires 16 bits of a CT image.
    "dicom": Format(
        "DICOM series in a folder", (".dcm", ".dicom"), "dicom:write", dtypes=("uint16",)
    ),
}


def format_for(path: Path, given: str | None) -> str:
    """Return the name of the given format, or else of the one that fits the path's suffix."""
    if given is not None:
        if given not in FORMATS:
            raise ArcbeamError(f"There is no format {given!r}. Choose from {', '.join(FORMATS)}.")
        return given
    suffix = ".nii.gz" if path.name.lower().endswith(".nii.gz") else path.suffix.lower()
    for name, entry in FORMATS.items():
        if suffix in entry.suffixes:
            return name
    raise ArcbeamError(
        f"The name {path.name} does not tell the format. End it in .tif, .zarr, .nii, .nii.gz "
        "or .dcm, or leave the suffix off for a folder of TIFF slices."
    )


def stored_dtype(dtype: DTypeLike | None, format_name: str) -> str:
    """Return the name of the type that is stored. Raise an error if the format lacks `dtype`."""
    allowed = FORMATS[format_name].dtypes
    name = getattr(dtype, "__name__", str(dtype or allowed[0]))
    if name not in allowed:
        raise ArcbeamError(f"The {format_name} format takes {' or '.join(allowed)}, not {name}.")
    return name
