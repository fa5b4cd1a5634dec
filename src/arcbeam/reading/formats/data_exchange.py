"""Data Exchange, as dxfile describes it."""

from pathlib import Path

import h5py
import numpy as np

from arcbeam.diagnostics import Diagnostic, note, warning
from arcbeam.reading.files.hdf5_data import (
    Frames,
    beam_warnings,
    degrees_in,
    energy_in,
    first_of,
    length_settings,
    number_in,
    text_of,
    values_in,
)
from arcbeam.reading.files.orienting import reordered
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.scans.arrays import PrivateArray
from arcbeam.scans.stack import Stack
from arcbeam.settings.geometry import angle_settings
from arcbeam.settings.keys import ANGLE_KEYS, Settings

DATA = "exchange/data"
_INSTRUMENT = "measurement/instrument/"
_DETECTOR = f"{_INSTRUMENT}detector/"
_ACQUISITION = "process/acquisition/"


def read(path: Path, file: h5py.File) -> StoredScan:
    diagnostics = list[Diagnostic]()
    images = _images(path, file, DATA)
    flats, darks = (
        _fields(path, file, name, kind, images.shape, diagnostics)
        for name, kind in (("data_white", "flat"), ("data_dark", "dark"))
    )
    lengths = length_settings(
        diagnostics,
        file.get(f"{_INSTRUMENT}source/distance"),
        first_of(file, f"{_DETECTOR}distance", f"{_INSTRUMENT}sample/detector_distance"),
        *(_pixel_size(file, axis) for axis in "yx"),
    )
    diagnostics += beam_warnings(path, lengths)
    binning = [number_in(file, f"{_DETECTOR}binning_{axis}") or 1 for axis in "yx"]
    if lengths["pitch"] and binning != [1, 1]:
        lengths["pitch"] = np.multiply(lengths["pitch"], binning)
        diagnostics.append(
            note(
                "geometry.pixel-size-binned",
                "The pitch is the pixel size times the binning, {:g}×{:g}.".format(*binning),
            )
        )
    lenses = (f"{_INSTRUMENT}{group}objective/magnification" for group in ("", "detection_system/"))
    if (lens := first_of(file, *lenses)) is not None and lengths["pitch"] is not None:
        text = f"The pitch is the camera's: {lens.name} is not applied. Give pitch."
        if text_of(lens[()]) not in ("1", "1.0", "1x"):
            diagnostics.append(
                warning("geometry.magnification-not-applied", text, resolved_by=("pitch",))
            )
    for name in ("exchange/data_shift_x", "exchange/data_shift_y"):
        if name in file and (shifts := values_in(file[name])).any():
            text = (
                f"{name} shifts the views by up to {np.abs(shifts).max():g} pixels. The format "
                "does not say which way, so it is not applied. Give it as center_shifts."
            )
            diagnostics.append(
                warning("geometry.shifts-not-applied", text, resolved_by=("center_shifts",))
            )
    angles = _angles(file, images.shape[0], diagnostics)
    energy = energy_in(file, diagnostics, f"{_INSTRUMENT}monochromator/energy")
    settings = Settings().updated(**lengths, **angle_settings(angles), energy_kev=energy)
    dtype = file[DATA].dtype
    return StoredScan(images, settings, flats, darks, dtype, tuple(diagnostics))


def _pixel_size(file: h5py.File, axis: str) -> h5py.Dataset | None:
    names = (f"pixel_size_{axis}", f"{axis}_pixel_size", "pixel_size")
    return first_of(file, *(_DETECTOR + name for name in names))


def _images(path: Path, file: h5py.File, name: str) -> Stack:
    frames = Frames(path, file, name)
    axes = [
        {"y": "row", "x": "column"}.get(axis, "view")
        for axis in text_of(file[name].attrs.get("axes", "")).split(":")
    ]
    is_stated = file[name].ndim == 3 and sorted(axes) == ["column", "row", "view"]
    return reordered(frames, axes) if is_stated else frames


def _fields(
    path: Path,
    file: h5py.File,
    name: str,
    kind: str,
    shape: tuple[int, ...],
    diagnostics: list[Diagnostic],
) -> Stack | None:
    """Where a scan took none, they are blank and one number stands for them."""
    name = f"exchange/{name}"
    fields = _images(path, file, name) if name in file and file[name].size else None
    level = number_in(file, f"{_ACQUISITION}{kind}_fields/{kind}_field_value")
    if not level or (fields is not None and fields.image(0).any()):
        return fields
    diagnostics.append(
        note(
            "files.constant-field",
            f"There are no {kind} fields, so {kind}_field_value, {level:g}, stands for them.",
        )
    )
    return PrivateArray(np.broadcast_to(np.float32(level), (1, *shape[1:])))


def _angles(file: h5py.File, views: int, diagnostics: list[Diagnostic]) -> np.ndarray:
    if "exchange/theta" in file:
        return degrees_in(file["exchange/theta"])
    items = (
        first_of(file, f"{_ACQUISITION}rotation/rotation_{n}", f"{_ACQUISITION}rotation/{n}")
        for n in ("start", "step", "end")
    )
    start, step, end = (None if item is None else float(degrees_in(item)[0]) for item in items)
    if step:
        return (start or 0) + step * np.arange(views)
    if end is None:
        text = (
            "The file gives no angles, so the views are assumed to span 0° to 180°. Give step_deg."
        )
        diagnostics.append(warning("geometry.angles-assumed", text, resolved_by=ANGLE_KEYS))
    return np.linspace(start or 0, 180 if end is None else end, views)
