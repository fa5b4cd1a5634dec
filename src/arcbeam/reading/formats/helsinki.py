"""The ``CtData`` structure in the MATLAB files of the University of Helsinki's open datasets."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from arcbeam.diagnostics import warning
from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.access import as_real_dtype
from arcbeam.reading.files.acquisition_details import (
    MS_PER_UNIT,
    AcquisitionDetails,
    details_from,
    filter_of,
    iso_date,
    positive_number,
)
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.files.text import MM_PER_UNIT
from arcbeam.scans.arrays import PrivateArray
from arcbeam.settings.geometry import angle_settings
from arcbeam.settings.keys import Settings


def is_ct_data(variable: object) -> bool:
    return isinstance(variable, dict) and {"sinogram", "parameters"} <= set(variable)


def scan_from_ct_data(path: Path, structure: dict[str, Any]) -> StoredScan:
    """Return the scan in a ``CtData`` structure. Its values are line integrals already."""
    sinogram = np.asarray(structure["sinogram"])
    parameters = structure["parameters"]
    for name in ("distanceSourceOrigin", "distanceSourceDetector", "angles"):
        if name not in parameters:
            raise ArcbeamError(f"{path} has no parameters.{name}.")
    as_real_dtype(path, sinogram.dtype)
    angles = np.ravel(parameters["angles"]).astype(float)
    source_to_axis = float(parameters["distanceSourceOrigin"])
    source_to_detector = float(parameters["distanceSourceDetector"])
    if "pixelSizePost" in parameters:
        pitch = float(parameters["pixelSizePost"])
    elif "effectivePixelSize" in parameters:  # Older files give the binned size at the axis.
        pitch = float(parameters["effectivePixelSize"]) * source_to_detector / source_to_axis
    else:
        pitch = float(parameters["pixelSize"]) * float(parameters.get("binningPost", 1))
    if sinogram.ndim == 2:
        if len(sinogram) != len(angles):
            sinogram = sinogram.T
        sinogram = sinogram[:, None]
    elif sinogram.shape[1] == len(angles):  # This is ASTRA's order: column, view, row.
        sinogram = sinogram.transpose(1, 2, 0)
    check_shape(path, sinogram.shape)
    images = PrivateArray(np.ascontiguousarray(sinogram, np.float32))
    stored = StoredScan(images, Settings().updated(air="none", **angle_settings(angles)))
    stored = replace(stored, acquisition=_details(parameters))
    unit = str(parameters.get("distanceUnit", "mm"))
    mm = MM_PER_UNIT.get(unit.strip().lower())
    if mm is None:
        text = (
            f"The distanceUnit {unit!r} in {path.name} is not known, so its lengths are not used. "
            f"Convert {source_to_axis:g}, {source_to_detector:g} and {pitch:g} to mm, and give "
            "them as `source_to_axis`, `source_to_detector` and `pitch`."
        )
        return stored.with_diagnostics(warning("files.unknown-unit", text, resolved_by=("pitch",)))
    settings = stored.settings.updated(
        source_to_axis=source_to_axis * mm,
        source_to_detector=source_to_detector * mm,
        pitch=pitch * mm,
    )
    return replace(stored, settings=settings)


def _details(parameters: dict[str, Any]) -> AcquisitionDetails:
    def text(name: str) -> str:
        value = parameters.get(name, "")
        return str(value) if np.size(value) == 1 else ""

    def number(name: str, factor_by_unit: Mapping[str, float]) -> float | None:
        return positive_number(text(name), factor_by_unit.get(text(f"{name}Unit").lower()))

    return details_from(
        scanner=text("scanner"),
        date=iso_date(text("date"), "%Y%m%d"),
        tube=text("tube"),
        target=text("target"),
        voltage_kv=number("voltage", {"kv": 1}),
        current_ua=number("current", {"ma": 1000, "ua": 1, "µa": 1}),
        filter=filter_of(text("xRayFilter"), text("xRayFilterThickness")),
        detector=text("detector"),
        exposure_ms=number("exposureTime", MS_PER_UNIT),
    )
