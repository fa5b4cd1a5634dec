"""Zeiss (Xradia) ``.txrm``. Names and signs follow CIL's and DXchange's readers."""

from pathlib import Path
from typing import Any

import numpy as np
import olefile

from arcbeam.diagnostics import Diagnostic, note, warning
from arcbeam.errors import ArcbeamError, listed
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.ole_streams import ole_images, open_ole
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.files.text import reading
from arcbeam.scans.stack import Stack
from arcbeam.settings.geometry import angle_settings
from arcbeam.settings.keys import Settings

_TYPES: dict[int, np.dtype[Any]] = {5: np.dtype("<u2"), 10: np.dtype("<f4")}
_TOMOGRAPHY, _CONE_BEAM = 0, 1
_IMAGES_PER_FOLDER = 100


class _Fields:
    def __init__(self, path: Path, ole: olefile.OleFileIO) -> None:
        self.path, self.ole = path, ole

    def values(self, name: str, count: int = 1, code: str = "<f4") -> np.ndarray:
        data = self.ole.openstream(name).read() if self.ole.exists(name) else b""
        if len(data) < 4 * count:
            raise ArcbeamError(f"{self.path} lacks its {name}. Is it a whole tomography scan?")
        return np.frombuffer(data, code, count).astype(float)

    def whole(self, name: str, default: int | None = None) -> int:
        if default is not None and not self.ole.exists(name):
            return default
        return int(self.values(name, code="<i4")[0])

    def dtype(self, name: str) -> np.dtype[Any]:
        if (code := self.whole(name)) not in _TYPES:
            raise ArcbeamError(f"In {self.path}, {name} is {code}. arcbeam knows 5 and 10.")
        return _TYPES[code]


def read(path: Path, chosen: Settings) -> StoredScan:
    with reading(path), open_ole(path) as ole:
        fields, diagnostics = _Fields(path, ole), list[Diagnostic]()
        if mode := fields.whole("ImageInfo/AcquisitionMode", _TOMOGRAPHY):
            raise ArcbeamError(f"{path} is no tomography scan: its AcquisitionMode is {mode}.")
        planned = fields.whole("ImageInfo/NoOfImages")
        views = min(planned, fields.whole("ImageInfo/ImagesTaken", planned))
        if views < planned:
            diagnostics.append(
                warning(
                    "files.scan-stopped-early",
                    f"The scan stopped after {views} of {planned} views.",
                )
            )
        shape = fields.whole("ImageInfo/ImageHeight"), fields.whole("ImageInfo/ImageWidth")
        check_shape(path, (views, *shape))
        names = [f"ImageData{v // _IMAGES_PER_FOLDER + 1}/Image{v + 1}" for v in range(views)]
        dtype = fields.dtype("ImageInfo/DataType")
        images = ole_images(path, ole, names, shape, dtype)
        settings = Settings().updated(**_beam(fields), **_motion(fields, views, diagnostics))
        flats = _references(fields, shape)
    return StoredScan(images, settings, flats, None, dtype, tuple(diagnostics))


def _beam(fields: _Fields) -> dict[str, Any]:
    voxel = float(fields.values("ImageInfo/PixelSize")[0]) / 1000  # from µm, at the axis
    if fields.whole("ImageInfo/XrayGeometry", _CONE_BEAM) != _CONE_BEAM:
        return {"parallel": True, "pitch": voxel}
    radius, beyond = (abs(fields.values(f"ImageInfo/{end}toRADistance")[0]) for end in "SD")
    distance = radius + beyond
    pitch = voxel * distance / radius if radius else voxel
    return {"source_to_axis": radius, "source_to_detector": distance, "pitch": pitch}


def _motion(fields: _Fields, views: int, diagnostics: list[Diagnostic]) -> dict[str, Any]:
    found = angle_settings(-fields.values("ImageInfo/Angles", views))
    names = [f"Alignment/{axis}-Shifts" for axis in "YX"]
    if all(map(fields.ole.exists, names)):
        shifts = np.transpose([fields.values(name, views) for name in names])
        if shifts.any():
            found["center_shifts"] = -shifts
            diagnostics.append(
                note(
                    "geometry.shifts-applied",
                    f"The views are shifted by up to {np.abs(shifts).max():.2g} pixels.",
                )
            )
    # Its storage depends on the software that found it: ReconSettings, AutoRecon and others.
    stored = ["/".join(path) for path in fields.ole.listdir() if path[-1].lower() == "centershift"]
    if terms := [f"{name} = {by:g}" for name in stored if (by := fields.values(name)[0])]:
        text = f"{listed(terms)} pixels is not applied, as its sign is not confirmed."
        diagnostics.append(
            warning(
                "geometry.calibration-not-applied",
                f"{text} Find the axis.",
                resolved_by=("center",),
            )
        )
    return found


def _references(fields: _Fields, shape: tuple[int, int]) -> Stack | None:
    """One flat field, or several that were taken during the scan."""
    ole = fields.ole
    several = [
        name
        for name in map("/".join, ole.listdir())
        if name.lower().startswith("multireferencedata/image") and name[-1].isdigit()
    ]
    names = ["ReferenceData/Image"] if ole.exists("ReferenceData/Image") else several
    if not names:
        return None
    is_float = ole.get_size(names[0]) == 4 * shape[0] * shape[1]
    return ole_images(fields.path, ole, names, shape, np.dtype("<f4" if is_float else "<u2"))
