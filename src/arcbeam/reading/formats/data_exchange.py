"""The Data Exchange layout of HDF5 files, as the dxfile package describes it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from arcbeam.diagnostics import Diagnostic, note, warning
from arcbeam.reading.files.hdf5_data import (
    Hdf5Stack,
    as_text,
    first_dataset,
    length_settings,
    parallel_beam_warning,
    read_degrees,
    read_energy_kev,
    read_number,
    read_values,
)
from arcbeam.reading.files.orientation import reordered
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.scans.arrays import PrivateArray
from arcbeam.scans.stack import Stack
from arcbeam.settings.geometry import angle_settings
from arcbeam.settings.keys import ANGLE_KEYS, Settings

PROJECTIONS = "exchange/data"
_FIELDS = {"flat": "exchange/data_white", "dark": "exchange/data_dark"}
_INSTRUMENT = "measurement/instrument/"
_DETECTOR = f"{_INSTRUMENT}detector/"
_ACQUISITION = "process/acquisition/"


def read(path: Path, file: h5py.File) -> StoredScan:
    diagnostics: list[Diagnostic] = []
    images = _open_images(path, file, PROJECTIONS)
    flats = _open_fields(path, file, "flat", images.shape, diagnostics)
    darks = _open_fields(path, file, "dark", images.shape, diagnostics)
    lengths = _lengths(path, file, diagnostics)
    diagnostics += _shift_warnings(file)
    angles = _angles(file, images.shape[0], diagnostics)
    energy = read_energy_kev(file, diagnostics, f"{_INSTRUMENT}monochromator/energy")
    settings = Settings().updated(**lengths, **angle_settings(angles), energy_kev=energy)
    return StoredScan(images, settings, flats, darks, file[PROJECTIONS].dtype, tuple(diagnostics))


def _open_images(path: Path, file: h5py.File, name: str) -> Stack:
    """Open a dataset in the order that its ``axes`` attribute gives, such as "y:theta:x"."""
    images = Hdf5Stack(path, file, name)
    stored_axes = as_text(file[name].attrs.get("axes", "")).split(":")
    axes = [{"y": "row", "x": "column"}.get(axis, "view") for axis in stored_axes]
    has_valid_axes = file[name].ndim == 3 and sorted(axes) == ["column", "row", "view"]
    return reordered(images, axes) if has_valid_axes else images


def _open_fields(
    path: Path, file: h5py.File, role: str, shape: tuple[int, ...], diagnostics: list[Diagnostic]
) -> Stack | None:
    """Open the flat or dark fields. If the scan took none, the file may give a constant instead."""
    name = _FIELDS[role]
    fields = _open_images(path, file, name) if name in file and file[name].size else None
    level = read_number(file, f"{_ACQUISITION}{role}_fields/{role}_field_value")
    if not level or (fields is not None and fields.image(0).any()):
        return fields
    text = f"The file has no {role} fields, so its {role}_field_value of {level:g} is used instead."
    diagnostics.append(note("files.constant-field", text))
    return PrivateArray(np.broadcast_to(np.float32(level), (1, *shape[1:])))


def _lengths(path: Path, file: h5py.File, diagnostics: list[Diagnostic]) -> dict[str, Any]:
    """Return the settings for the distances, and for the pixel size after binning."""
    lengths = length_settings(
        file.get(f"{_INSTRUMENT}source/distance"),
        first_dataset(file, f"{_DETECTOR}distance", f"{_INSTRUMENT}sample/detector_distance"),
        _pixel_size(file, "y"),
        _pixel_size(file, "x"),
        diagnostics,
    )
    if lengths["parallel"]:
        diagnostics.append(parallel_beam_warning(path))
    binning = [read_number(file, f"{_DETECTOR}binning_{axis}") or 1 for axis in "yx"]
    if lengths["pitch"] is None:
        return lengths
    if binning != [1, 1]:
        lengths["pitch"] = np.multiply(lengths["pitch"], binning)
        text = f"The detector pixel size includes the binning of {binning[0]:g}×{binning[1]:g}."
        diagnostics.append(note("geometry.pixel-size-binned", text))
    magnification = first_dataset(
        file,
        f"{_INSTRUMENT}objective/magnification",
        f"{_INSTRUMENT}detection_system/objective/magnification",
    )
    if magnification is not None and as_text(magnification[()]) not in ("1", "1.0", "1x"):
        text = (
            f"The detector pixel size is that of the camera, because {magnification.name} is not "
            "applied. Give the effective pixel size as `pitch`."
        )
        diagnostics.append(
            warning("geometry.magnification-not-applied", text, resolved_by=("pitch",))
        )
    return lengths


def _pixel_size(file: h5py.File, axis: str) -> h5py.Dataset | None:
    names = (f"pixel_size_{axis}", f"{axis}_pixel_size", "pixel_size")
    return first_dataset(file, *(_DETECTOR + name for name in names))


def _shift_warnings(file: h5py.File) -> Iterator[Diagnostic]:
    for name in ("exchange/data_shift_x", "exchange/data_shift_y"):
        if name not in file:
            continue
        shifts = read_values(file[name])
        if shifts.any():
            yield warning(
                "geometry.shifts-not-applied",
                f"{name} shifts the projections by up to {np.abs(shifts).max():g} pixels. It is "
                "not applied, because the format does not define its sign. Give the shifts as "
                "`center_shifts`.",
                resolved_by=("center_shifts",),
            )


def _angles(file: h5py.File, views: int, diagnostics: list[Diagnostic]) -> np.ndarray:
    """Return the angles in degrees: from ``theta``, or else from the rotation's start and step."""
    if "exchange/theta" in file:
        return read_degrees(file["exchange/theta"])

    def rotation(name: str) -> float | None:
        group = f"{_ACQUISITION}rotation"
        item = first_dataset(file, f"{group}/rotation_{name}", f"{group}/{name}")
        return None if item is None else float(read_degrees(item)[0])

    start = rotation("start") or 0
    step = rotation("step")
    end = rotation("end")
    if step:
        return start + step * np.arange(views)
    if end is None:
        end = 180
        text = (
            "The file gives no angles, so the projections are assumed to cover 0° to 180°. Give "
            "`step_deg`."
        )
        diagnostics.append(warning("geometry.angles-assumed", text, resolved_by=ANGLE_KEYS))
    return np.linspace(start, end, views)
