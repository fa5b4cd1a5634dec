"""The University of Helsinki's ``CtData`` structures, in MATLAB v5 or v7.3 files."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.limits import check_shape, check_whole
from arcbeam.reading.files.raw import real_dtype
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.files.text import reading
from arcbeam.scans.stack import ArrayStack
from arcbeam.settings.geometry import angle_settings
from arcbeam.settings.keys import Settings


def read(path: Path) -> StoredScan:
    with reading(path):
        if h5py.is_hdf5(path):
            with h5py.File(path, "r") as file:
                variables = {name: _from_hdf5(path, file[name]) for name in file if name[0] != "#"}
        else:
            variables = scipy.io.loadmat(path, simplify_cells=True)
    found = [
        v
        for v in variables.values()
        if isinstance(v, dict) and {"sinogram", "parameters"} <= set(v)
    ]
    if len(found) != 1:
        raise ArcbeamError(
            f"{path} must hold one CtData structure, with the fields sinogram and parameters, "
            f"but holds {len(found)}. Is it a finished image?"
        )
    with reading(path):
        return _source(path, np.asarray(found[0]["sinogram"]), found[0]["parameters"])


def _from_hdf5(path: Path, item: Any, depth: int = 0) -> Any:
    if isinstance(item, h5py.Group):
        return {name: _from_hdf5(path, item[name], depth + 1) for name in item if depth < 2}
    check_whole(path, item.shape, item.dtype.itemsize)
    values = np.squeeze(item[()]).T  # MATLAB stores its axes in the opposite order
    return (
        "".join(map(chr, values.ravel())) if item.attrs.get("MATLAB_class") == b"char" else values
    )


def _source(path: Path, sinogram: np.ndarray, keys: dict[str, Any]) -> StoredScan:
    for name in ("distanceSourceOrigin", "distanceSourceDetector", "angles"):
        if name not in keys:
            raise ArcbeamError(f"{path} has no parameters.{name}.")
    real_dtype(path, sinogram.dtype)
    angles = np.ravel(keys["angles"]).astype(float)
    mm = {"mm": 1, "cm": 10, "m": 1000}[str(keys.get("distanceUnit", "mm"))]
    radius, distance = float(keys["distanceSourceOrigin"]), float(keys["distanceSourceDetector"])
    if "pixelSizePost" in keys:
        pitch = float(keys["pixelSizePost"])
    elif "effectivePixelSize" in keys:  # older files, where binning is already in this figure
        pitch = float(keys["effectivePixelSize"]) * distance / radius
    else:
        pitch = float(keys["pixelSize"]) * float(keys.get("binningPost", 1))
    if sinogram.ndim == 2:
        sinogram = (sinogram if len(sinogram) == len(angles) else sinogram.T)[:, None]
    elif sinogram.shape[1] == len(angles):  # ASTRA's order: column, view, row
        sinogram = sinogram.transpose(1, 2, 0)
    check_shape(path, sinogram.shape)
    settings = Settings().updated(
        source_to_axis=radius * mm,
        source_to_detector=distance * mm,
        pitch=pitch * mm,
        air="none",
        **angle_settings(angles),
    )
    return StoredScan(ArrayStack(np.ascontiguousarray(sinogram, np.float32)), settings)
