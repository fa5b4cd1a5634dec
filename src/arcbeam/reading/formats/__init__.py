"""One module per format, each with ``read(path, chosen) -> StoredScan``.

`chosen` are the user's settings, of which a few decide what is read.

A format whose file describes a scan without holding it also has ``header(path) -> Header``.
"""

import importlib
from pathlib import Path
from types import ModuleType

from arcbeam.reading.files.xml_text import root_tag

#: Suffix to module. Modules load on use, so that opening a TIFF does not import HDF5.
READERS = {
    ".xtekct": "vendors.nikon",
    ".log": "vendors.bruker",
    ".pca": "vendors.ge",
    ".xml": "rtk",  # or one of _BY_ROOT
    ".txrm": "vendors.zeiss",
    **dict.fromkeys((".dcm", ".dicom", ".ima"), "dicom"),
    ".mat": "matlab",
    **dict.fromkeys((".nx", ".nxs", ".h5", ".hdf5", ".hdf"), "hdf5"),
    **dict.fromkeys((".mha", ".mhd"), "metaimage"),
    **dict.fromkeys((".npy", ".npz", ".zarr"), "arrays"),
    **dict.fromkeys((".tif", ".tiff", ".png", ".jpg", ".jpeg", ".bmp"), "series"),
    **dict.fromkeys((".raw", ".bin", ".img"), "series"),
}
_BY_ROOT = {"unireconstruction": "vendors.rx", "scandocupara": "vendors.diondo"}


def reader_for(path: Path) -> ModuleType | None:
    name = READERS.get(path.suffix.lower())
    if name == "rtk" and path.is_file():
        name = _BY_ROOT.get(root_tag(path), name)
    return importlib.import_module(f"{__name__}.{name}") if name else None


def has_later_reader(path: Path) -> bool:
    """Whether this is a scanner's file that the first release passed over."""
    return path.suffix.lower() == ".xml" and root_tag(path) in _BY_ROOT
