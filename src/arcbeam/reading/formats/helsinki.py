"""The University of Helsinki's ``CtData`` structures, from MATLAB files."""

from pathlib import Path
from typing import Any

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.raw import real_dtype
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.scans.arrays import PrivateArray
from arcbeam.settings.geometry import angle_settings
from arcbeam.settings.keys import Settings


def is_ct_data(variable: object) -> bool:
    return isinstance(variable, dict) and {"sinogram", "parameters"} <= set(variable)


def scan_in(path: Path, structure: dict[str, Any]) -> StoredScan:
    sinogram, keys = np.asarray(structure["sinogram"]), structure["parameters"]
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
    return StoredScan(PrivateArray(np.ascontiguousarray(sinogram, np.float32)), settings)
