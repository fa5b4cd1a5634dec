"""Zeiss (Xradia) ``.txrm`` scans. The names and signs follow CIL's and DXchange's readers."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import olefile

from arcbeam.diagnostics import Diagnostic, note, warning
from arcbeam.errors import ArcbeamError, listed
from arcbeam.reading.files.access import translate_read_errors
from arcbeam.reading.files.acquisition_details import AcquisitionDetails, details_from
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.lost_images import with_neighbors_for
from arcbeam.reading.files.ole_streams import ole_images, open_ole, unreadable_images
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.formats.vendors.zeiss_references import (
    at_exposure,
    read_exposures,
    reference_times,
)
from arcbeam.scans.stack import Stack
from arcbeam.settings.geometry import angle_settings
from arcbeam.settings.keys import Settings

#: The pixel type for each value of DataType.
_DTYPES: dict[int, np.dtype[Any]] = {5: np.dtype("<u2"), 10: np.dtype("<f4")}
#: The value of AcquisitionMode for tomography.
_TOMOGRAPHY = 0
#: The value of XrayGeometry for a cone beam.
_CONE_BEAM = 1
_IMAGES_PER_FOLDER = 100


class _Metadata:
    """The named streams of a file, as 32-bit numbers or as text."""

    def __init__(self, path: Path, ole: olefile.OleFileIO) -> None:
        self.path = path
        self.ole = ole

    def values(self, name: str, count: int = 1, dtype: str = "<f4") -> np.ndarray:
        data = self.ole.openstream(name).read() if self.ole.exists(name) else b""
        if len(data) < 4 * count:
            raise ArcbeamError(
                f"{self.path} lacks its {name}. Check that it is a complete tomography scan."
            )
        return np.frombuffer(data, dtype, count).astype(float)

    def integer(self, name: str, default: int | None = None) -> int:
        if default is not None and not self.ole.exists(name):
            return default
        return int(self.values(name, dtype="<i4")[0])

    def text(self, name: str) -> str:
        """Return a stream's text, or "" if it is absent. The bytes after its end are arbitrary."""
        data = self.ole.openstream(name).read() if self.ole.exists(name) else b""
        return str(data.partition(b"\0")[0].decode("latin-1"))

    def first_positive(self, *names: str) -> float | None:
        """Return the first of these numbers that is there and is not 0."""
        for name in names:
            if self.ole.exists(name) and self.ole.get_size(name) >= 4 and self.values(name)[0] > 0:
                return float(self.values(name)[0])
        return None

    def dtype(self, name: str) -> np.dtype[Any]:
        code = self.integer(name)
        if code not in _DTYPES:
            raise ArcbeamError(
                f"In {self.path}, {name} is {code}. arcbeam knows 5 (uint16) and 10 (float32)."
            )
        return _DTYPES[code]


def read(path: Path, user_settings: Settings) -> StoredScan:
    with translate_read_errors(path), open_ole(path) as ole:
        metadata = _Metadata(path, ole)
        diagnostics: list[Diagnostic] = []
        mode = metadata.integer("ImageInfo/AcquisitionMode", _TOMOGRAPHY)
        if mode != _TOMOGRAPHY:
            raise ArcbeamError(f"{path} is not a tomography scan: its AcquisitionMode is {mode}.")
        planned = metadata.integer("ImageInfo/NoOfImages")
        views = min(planned, metadata.integer("ImageInfo/ImagesTaken", planned))
        if views < planned:
            text = f"The scan stopped after {views} of {planned} projections."
            diagnostics.append(warning("files.scan-stopped-early", text))
        rows = metadata.integer("ImageInfo/ImageHeight")
        columns = metadata.integer("ImageInfo/ImageWidth")
        check_shape(path, (views, rows, columns))
        names = [f"ImageData{v // _IMAGES_PER_FOLDER + 1}/Image{v + 1}" for v in range(views)]
        dtype = metadata.dtype("ImageInfo/DataType")
        unreadable = unreadable_images(path, ole, names, (rows, columns), dtype)
        if 2 * len(unreadable) < views:
            names = with_neighbors_for(unreadable, names)
        images = ole_images(path, ole, names, (rows, columns), dtype)
        settings = Settings().updated(
            **_beam_settings(metadata),
            **angle_settings(-metadata.values("ImageInfo/Angles", views)),
            **_shift_settings(metadata, views, diagnostics),
        )
        diagnostics += _center_shift_warnings(metadata)
        stored = StoredScan(
            images, settings, dtype=dtype, diagnostics=tuple(diagnostics), unreadable=unreadable
        )
        stored = replace(stored, acquisition=_details(metadata))
        storage, flats = _open_flats(metadata, (rows, columns))
        stored = _at_one_exposure(replace(stored, flats=flats), metadata, storage)
        return _with_flat_times(stored, ole, storage)


def _details(metadata: _Metadata) -> AcquisitionDetails:
    seconds = metadata.first_positive("ImageInfo/ExpTimes", "ImageInfo/ExpTime")
    filters = ("AcquisitionSettings/SourceFilterName", "ImageInfo/SourceFilterName")
    return details_from(
        scanner="Zeiss Xradia",
        date=metadata.text("ImageInfo/Date"),
        voltage_kv=metadata.first_positive("ImageInfo/Voltage", "ImageInfo/XrayVoltage"),
        current_ua=metadata.first_positive("ImageInfo/Current", "ImageInfo/XrayCurrent"),
        filter=next(filter(None, map(metadata.text, filters)), None),
        detector=metadata.text("ImageInfo/CameraName"),
        objective=metadata.text("ImageInfo/ObjectiveName"),
        exposure_ms=seconds and 1000 * seconds,
    )


def _beam_settings(metadata: _Metadata) -> dict[str, Any]:
    """Return the distances and the detector pixel size. The file gives it in µm, at the axis."""
    voxel_size = float(metadata.values("ImageInfo/PixelSize")[0]) / 1000
    if metadata.integer("ImageInfo/XrayGeometry", _CONE_BEAM) != _CONE_BEAM:
        return {"parallel": True, "pitch": voxel_size}
    source_to_axis = abs(metadata.values("ImageInfo/StoRADistance")[0])
    source_to_detector = source_to_axis + abs(metadata.values("ImageInfo/DtoRADistance")[0])
    return {
        "source_to_axis": source_to_axis,
        "source_to_detector": source_to_detector,
        "pitch": voxel_size * source_to_detector / source_to_axis if source_to_axis else voxel_size,
    }


def _shift_settings(
    metadata: _Metadata, views: int, diagnostics: list[Diagnostic]
) -> dict[str, Any]:
    """Return `center_shifts`, if the file gives a shift for each projection."""
    names = ("Alignment/Y-Shifts", "Alignment/X-Shifts")
    if not all(map(metadata.ole.exists, names)):
        return {}
    shifts = np.transpose([metadata.values(name, views) for name in names])
    if not shifts.any():
        return {}
    text = f"The projections are shifted by up to {np.abs(shifts).max():.2g} pixels."
    diagnostics.append(note("geometry.shifts-applied", text))
    return {"center_shifts": -shifts}


def _center_shift_warnings(metadata: _Metadata) -> Iterator[Diagnostic]:
    # The folder of CenterShift depends on the program that found it: ReconSettings, AutoRecon or
    # another.
    names = ["/".join(path) for path in metadata.ole.listdir() if path[-1].lower() == "centershift"]
    shifts = {name: metadata.values(name)[0] for name in names}
    terms = [f"{name} = {shift:g}" for name, shift in shifts.items() if shift]
    if terms:
        yield warning(
            "geometry.calibration-not-applied",
            f"{listed(terms)} pixels is not applied, because its sign is not confirmed. Find the "
            "center of rotation.",
            resolved_by=("center",),
        )


def _open_flats(metadata: _Metadata, shape: tuple[int, int]) -> tuple[str, Stack | None]:
    """Return the storage of the reference images, and those images.

    References that were taken throughout the scan are better than the single one.
    """
    ole = metadata.ole
    storage = "MultiReferenceData/"
    matches = (re.fullmatch(rf"{storage}Image(\d+)", "/".join(one), re.I) for one in ole.listdir())
    names = [match[0] for match in sorted(filter(None, matches), key=lambda match: int(match[1]))]
    if not names:
        storage = "ReferenceData/"
        names = [f"{storage}Image"]
    if not ole.exists(names[0]):
        return storage, None
    is_float = ole.get_size(names[0]) == 4 * shape[0] * shape[1]
    dtype = np.dtype("<f4" if is_float else "<u2")
    return storage, ole_images(metadata.path, ole, names, shape, dtype)


def _at_one_exposure(stored: StoredScan, metadata: _Metadata, storage: str) -> StoredScan:
    """Scale the projections and the flat fields to the shortest exposure of a projection."""
    exposures = read_exposures(metadata.ole, "", stored.images.shape[0])
    if exposures is None or metadata.integer("ImageInfo/OriginalDataRefCorrected", 0):
        return stored
    shortest = exposures.min()
    images = at_exposure(stored.images, exposures, shortest)
    flats = stored.flats
    if flats is not None:
        flat_exposures = read_exposures(metadata.ole, storage, flats.shape[0])
        if flat_exposures is not None:
            flats = at_exposure(flats, flat_exposures, shortest)
    if images is stored.images and flats is stored.flats:
        return stored
    text = f"The exposure times differ, so all counts are scaled to {shortest:.4g} s."
    scaled = replace(stored, images=images, flats=flats)
    return scaled.with_diagnostics(note("files.exposures-equalized", text))


def _with_flat_times(stored: StoredScan, ole: olefile.OleFileIO, storage: str) -> StoredScan:
    """Interpolate between the flat fields, if the file says when they were taken."""
    if stored.flats is None:
        return stored
    times = reference_times(ole, storage, stored.flats.shape[0], stored.images.shape[0])
    if times is None:
        return stored
    settings = stored.settings.updated(interpolate_flats=True)
    return replace(stored, settings=settings, flat_times=times)
