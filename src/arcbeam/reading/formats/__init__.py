"""The readers, with one module for each file format.

A reader module has these functions:

- ``read(path, user_settings) -> StoredScan``. A few settings, such as `array`, decide what is read.
- ``header(path) -> Header``, if the file only describes a scan whose images are in other files.
- ``recognizes(path) -> bool``, if unrelated files have the same suffix.
"""

import importlib
from pathlib import Path
from types import ModuleType

from arcbeam.reading.files.optional_formats import FORMATS
from arcbeam.reading.files.text import xml_root_tag

#: The reader for each suffix. It is imported on first use, so that a TIFF does not import HDF5.
READERS = {
    ".xtekct": "vendors.nikon",
    ".log": "vendors.bruker",
    ".pca": "vendors.ge",
    ".xml": "rtk",  # Or one of `_VENDOR_XML_READERS`.
    ".txrm": "vendors.zeiss",
    **dict.fromkeys((".dcm", ".dicom", ".ima"), "dicom"),
    ".mat": "matlab",
    **dict.fromkeys((".nx", ".nxs", ".h5", ".hdf5", ".hdf"), "hdf5"),
    **dict.fromkeys((".mha", ".mhd"), "metaimage"),
    **dict.fromkeys((".npy", ".npz", ".zarr"), "arrays"),
    **dict.fromkeys((".tif", ".tiff", ".png", ".jpg", ".jpeg", ".bmp"), "series"),
    **dict.fromkeys((".raw", ".bin", ".img"), "series"),
    **dict.fromkeys(FORMATS, "series"),
}
#: The reader for each root tag.
_VENDOR_XML_READERS = {"unireconstruction": "vendors.rx", "scandocupara": "vendors.diondo"}
#: The files that describe a Tescan or FleX-ray scan, in lowercase and in order of preference.
TESCAN_FILES = (
    "scan_geom_corrected.geom",
    "scan_geom_original.geom",
    "data settings xre.txt",
    "scan settings.txt",
)


def is_tescan_file(path: Path) -> bool:
    """Return whether a file has one of Tescan's names, or is another table of its vectors."""
    name = path.name.lower()
    return name in TESCAN_FILES or (name.startswith("scan") and name.endswith(".geom"))


def reader_for(path: Path) -> ModuleType | None:
    """Return the module that reads a file, or None if its suffix is unknown."""
    name = "vendors.tescan" if is_tescan_file(path) else READERS.get(path.suffix.lower())
    if name == "rtk" and path.is_file():
        name = _VENDOR_XML_READERS.get(xml_root_tag(path), name)
    return importlib.import_module(f"{__name__}.{name}") if name else None


def is_newer_scanner_format(path: Path) -> bool:
    """Return whether this is a scanner's metadata file that the first release could not read."""
    return path.suffix.lower() == ".xml" and xml_root_tag(path) in _VENDOR_XML_READERS
