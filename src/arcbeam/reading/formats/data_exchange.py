"""The Data Exchange layout of HDF5 files, as the dxfile package describes it."""

from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from arcbeam.diagnostics import Diagnostic, note, warning
from arcbeam.reading.files.hdf5_data import (
    Hdf5Stack,
    as_text,
    first_dataset,
    first_nonzero,
    number_in,
    read_degrees,
    read_values,
)
from arcbeam.reading.files.orientation import reordered
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.formats import beamline_details, data_exchange_beam
from arcbeam.reading.formats.beamline import agree, beam_settings, read_energy_kev
from arcbeam.scans.arrays import PrivateArray
from arcbeam.scans.stack import Block, Derived, Stack, Views
from arcbeam.settings.geometry import angle_settings
from arcbeam.settings.keys import ANGLE_KEYS, Settings

PROJECTIONS = "exchange/data"
_FIELDS = {"flat": "exchange/data_white", "dark": "exchange/data_dark"}
_INSTRUMENT = "measurement/instrument/"
_DETECTOR = f"{_INSTRUMENT}detector/"
_ACQUISITION = "process/acquisition/"
_ENERGY_PATHS = (f"{_INSTRUMENT}monochromator/energy", f"{_INSTRUMENT}source/energy")
#: The groups that may describe the rotation, and the names of its start, step and end in them.
_ROTATION_GROUPS = (f"{_ACQUISITION}rotation", f"{_ACQUISITION}setup", f"{_INSTRUMENT}acquisition")
_ROTATION_START = ("rotation_start", "start", "rotation_start_angle")
_ROTATION_STEP = ("rotation_step", "step", "angular_step")
_ROTATION_END = ("rotation_end", "end", "rotation_end_angle")


def read(path: Path, file: h5py.File) -> StoredScan:
    diagnostics: list[Diagnostic] = []
    images = _open_images(path, file, PROJECTIONS)
    flats = _open_fields(path, file, "flat", images.shape, diagnostics)
    darks = _open_fields(path, file, "dark", images.shape, diagnostics)
    if flats is not None:
        flats = _at_exposure_of_projections(file, flats, darks, diagnostics)
    beam = data_exchange_beam.read_beam(file, diagnostics)
    lengths = beam_settings(path, beam, images.shape[1:], None, diagnostics)
    diagnostics += _shift_warnings(file)
    angles = _angles(file, images.shape[0], diagnostics)
    energy = read_energy_kev(first_nonzero(file, *_ENERGY_PATHS), diagnostics)
    settings = Settings().updated(**lengths, **angle_settings(angles), energy_kev=energy)
    return StoredScan(
        images,
        settings,
        flats,
        darks,
        file[PROJECTIONS].dtype,
        tuple(diagnostics),
        acquisition=beamline_details.of_data_exchange(file, energy),
    )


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
    if fields is not None and fields.image(0).any():
        return fields
    # If no field was taken, areaDetector still writes one of zeros.
    group = f"{_ACQUISITION}{role}_fields"
    level = number_in(first_nonzero(file, f"{group}/{role}_field_value", f"{group}/value"))
    if level is None:
        is_blank = fields is None or not fields.image(fields.shape[0] - 1).any()
        return None if is_blank and role == "flat" else fields
    text = f"The file has no {role} fields, so its {role} level of {level:g} is used instead."
    diagnostics.append(note("files.constant-field", text))
    return PrivateArray(np.broadcast_to(np.float32(level), (1, *shape[1:])))


def _at_exposure_of_projections(
    file: h5py.File, flats: Stack, darks: Stack | None, diagnostics: list[Diagnostic]
) -> Stack:
    """Scale the flat fields, if they were taken with another exposure time than the projections."""
    group = f"{_ACQUISITION}flat_fields/"
    mode = first_dataset(file, *(f"{one}different_flat_exposure" for one in (group, _DETECTOR)))
    flat_paths = (
        f"{group}flat_exposure_time",
        f"{_DETECTOR}exposure_time_flat",
        f"{_DETECTOR}brightfield_exposure_time",
    )
    flat_time = number_in(first_nonzero(file, *flat_paths))
    time = number_in(file.get(f"{_DETECTOR}exposure_time"))
    is_same = mode is not None and as_text(mode[()]) in ("same", "0")
    is_constant = isinstance(flats, PrivateArray)
    if is_same or is_constant or not (flat_time and time) or agree(flat_time, time):
        return flats
    text = (
        f"The flat fields are scaled from their exposure time of {flat_time:g} s to the "
        f"projections' {time:g} s."
    )
    diagnostics.append(note("files.flat-exposure-scaled", text))
    return _ScaledAboveDark(flats, darks, time / flat_time)


class _ScaledAboveDark(Derived):
    """A stack whose signal above the mean dark field is multiplied by a factor."""

    token_name = "_ScaledAboveDark"

    def __init__(self, source: Stack, darks: Stack | None, factor: float) -> None:
        super().__init__(source, darks and darks.name, factor)
        self.darks = darks
        self.factor = np.float32(factor)

    def read(self, views: Views, rows: slice) -> Block:
        dark = np.zeros((rows.stop - rows.start, self.shape[2]), np.float32)
        if self.darks is not None:
            for batch in self.darks.batches():
                dark += self.darks.read(batch, rows).sum(axis=0) / self.darks.shape[0]
        return (self.source.read(views, rows) - dark) * self.factor + dark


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

    def rotation(names: tuple[str, ...]) -> float | None:
        paths = (f"{group}/{name}" for group in _ROTATION_GROUPS for name in names)
        item = first_dataset(file, *paths)
        return None if item is None else float(read_degrees(item)[0])

    start = rotation(_ROTATION_START) or 0
    step = rotation(_ROTATION_STEP)
    end = rotation(_ROTATION_END)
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
