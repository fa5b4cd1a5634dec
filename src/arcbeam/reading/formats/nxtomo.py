"""NeXus's NXtomo, with the fields that the nxtomo package adds."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from arcbeam.diagnostics import Diagnostic, note, warning
from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.hdf5_data import (
    Frames,
    beam_warnings,
    degrees_in,
    energy_in,
    first_of,
    length_settings,
    mm_per_unit,
    number_in,
    text_of,
    unit_of,
    values_in,
)
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.scans.stack import Views, ViewSubset
from arcbeam.settings.geometry import angle_settings
from arcbeam.settings.keys import ANGLE_KEYS, Settings

_DETECTOR = "instrument/detector/"
_AXIS = "x_rotation_axis_pixel_position"
#: The control key also marks the return views that only check for drift, so it comes first.
KEY_NAMES = ("image_key_control", "image_key")
#: An axis within this share of the width from the middle needs no other reading considered.
_SURELY_CENTRAL = 0.1
_PROJECTION, _FLAT, _DARK = range(3)
#: A stage that moves by less than this share of a pixel is standing still.
_STILL = 0.1
_ENERGIES = (
    *(f"{group}beam/incident_energy" for group in ("instrument/", "", "sample/")),
    "instrument/monochromator/energy",
)
_MOTION_KEYS = ("feed_per_turn", "source_z", "center_shifts")


def entries_in(file: h5py.File) -> list[str]:
    outer = [name for name in file if isinstance(file.get(name), h5py.Group)]
    inner = [f"{n}/{k}" for n in outer for k in file[n] if isinstance(file[n].get(k), h5py.Group)]
    defined = [
        name
        for name in outer + inner
        if "definition" in file[name] and text_of(file[name]["definition"][()]) == "nxtomo"
    ]
    usual = (f"{_DETECTOR}image_key", "sample/rotation_angle", "data/rotation_angle")
    return defined or [n for n in outer if usual[0] in file[n] and first_of(file[n], *usual[1:])]


class Parts(NamedTuple):
    """Where a NeXus file keeps one scan."""

    name: str  #: what `array` picks it by
    entry: h5py.Group
    detector: h5py.Group
    frames: str  #: their path in the file
    keys: h5py.Dataset | None
    angles: h5py.Dataset | None


def parts_of(path: Path, file: h5py.File, name: str) -> Parts:
    entry = file[name]
    detector = entry.get(_DETECTOR, entry)
    places = (f"{_DETECTOR}data", "data/data")
    data = next((place for place in places if entry.get(place) is not None), None)
    angles = first_of(entry, "sample/rotation_angle", "data/rotation_angle")
    if data is None or angles is None:
        raise ArcbeamError(
            f"{path} lacks its detector data or rotation_angle. Is a linked file missing?"
        )
    keys = first_of(detector, *KEY_NAMES) or entry.get("data/image_key")
    return Parts(name, entry, detector, f"{name}/{data}", keys, angles)


def read(path: Path, file: h5py.File, parts: Parts) -> StoredScan:
    entry, detector, diagnostics = parts.entry, parts.detector, list[Diagnostic]()
    frames = Frames(path, file, parts.frames)
    kinds = np.zeros(frames.shape[0]) if parts.keys is None else values_in(parts.keys)
    angles = np.zeros(len(kinds)) if parts.angles is None else degrees_in(parts.angles)
    views = np.flatnonzero(kinds == _PROJECTION)
    if len(angles) == len(views) < len(kinds):  # the fields have none
        angles = np.interp(np.arange(len(kinds)), views, angles)
    if not len(kinds) == len(angles) == frames.shape[0] or not views.size:
        raise ArcbeamError(
            f"{path} has {frames.shape[0]} frames, {len(angles)} angles and {len(kinds)} image "
            "keys. They must agree, and some keys must be 0 for projections."
        )
    flats, darks = (
        ViewSubset(frames, at) if (at := np.flatnonzero(kinds == kind)).size else None
        for kind in (_FLAT, _DARK)
    )
    if skipped := int(np.isin(kinds, (_PROJECTION, _FLAT, _DARK), invert=True).sum()):
        diagnostics.append(
            note("files.frames-left-out", f"{skipped} invalid or alignment frames are left out.")
        )
    sizes = map(detector.get, ("distance", "y_pixel_size", "x_pixel_size"))
    lengths = length_settings(diagnostics, entry.get("instrument/source/distance"), *sizes)
    diagnostics += beam_warnings(path, lengths)
    flip_rows, flip_columns = _flips(detector, diagnostics)
    center = _center(parts, frames.shape, flip_columns, diagnostics)
    energy = energy_in(entry, diagnostics, *_ENERGIES)
    settings = Settings().updated(**lengths, center=center, energy_kev=energy)
    if parts.angles is None:
        text = f"{path.name} gives no angles that arcbeam finds, so one even turn is assumed."
        diagnostics.append(
            warning("geometry.angles-assumed", f"{text} Give step_deg.", resolved_by=ANGLE_KEYS)
        )
    else:
        settings = settings.updated(**angle_settings(angles[views]))
    diagnostics += _motions(parts, views, angles[views], min(lengths["pitch"] or (0,)))
    images = ViewSubset(frames, views)
    stored = StoredScan(images, settings, flats, darks, frames.dtype, tuple(diagnostics))
    times = np.interp(np.flatnonzero(kinds == _FLAT), views, np.linspace(0, 1, len(views)))
    if times.size and np.ptp(times):
        stored = replace(stored, flat_times=tuple(times.tolist()))
    return stored.flipped(flip_rows, flip_columns)


def _flips(detector: h5py.Group, diagnostics: list[Diagnostic]) -> tuple[bool, bool]:
    """Of rows and of columns: half a turn of the detector about x, about y, or about z for both."""
    flips = np.array([bool(number_in(detector, f"{axis}_flipped")) for axis in "yx"])
    half_turns = np.zeros(2, bool)
    for name, item in detector.get("transformations", {}).items():
        kind = text_of(item.attrs.get("transformation_type", ""))
        if kind not in ("rotation", "translation") or not values_in(item).any():
            continue
        x, y, z = np.abs(item.attrs.get("vector", (0, 0, 0)))
        is_half_turn = kind == "rotation" and np.allclose(degrees_in(item) % 360, 180)
        if is_half_turn and sorted((x, y, z)) == [0, 0, 1]:
            half_turns ^= (bool(x or z), bool(y or z))
        else:
            text = (
                f"The detector's {kind} {name}, of {values_in(item)[0]:g} {unit_of(item)}, is not "
                "applied. Give center and tilt_deg, or find the axis."
            )
            diagnostics.append(
                warning(
                    "geometry.calibration-not-applied", text, resolved_by=("center", "tilt_deg")
                )
            )
    rows, columns = (flips | half_turns).tolist()
    for axis, is_flipped in (("rows", rows), ("columns", columns)):
        if is_flipped:
            diagnostics.append(
                note(
                    "geometry.detector-flipped",
                    f"The detector's {axis} are reversed, as the file says it was flipped.",
                )
            )
    return rows, columns


def _center(
    parts: Parts,
    shape: tuple[int, int, int],
    mirrored: bool,
    diagnostics: list[Diagnostic],
) -> tuple[float, float] | None:
    detector = parts.detector
    if (row := number_in(detector, "y_rotation_axis_pixel_position")) is not None:
        diagnostics.append(
            note(
                "geometry.horizontal-axis-not-used",
                f"y_rotation_axis_pixel_position, {row:g}, is for a horizontal axis: not used.",
            )
        )
    field = detector.get("field_of_view")
    is_half = number_in(detector, "half_acquisition") or (field and text_of(field[()]) == "half")
    if (stored := number_in(detector, _AXIS)) is not None:
        column = _axis_column(stored, shape[2], _is_from_esrf(parts), diagnostics)
        if column is not None:
            return (shape[1] - 1) / 2, shape[2] - 1 - column if mirrored else column
    elif is_half:
        text = "This is a half acquisition, and the file does not say where its axis is. Find it."
        diagnostics.append(warning("geometry.center-unknown", text, resolved_by=("center",)))
    return None


def _is_from_esrf(parts: Parts) -> bool:
    """By what only its converter, nxtomomill, and its library, nxtomo, write."""
    creator = text_of(parts.entry.file.attrs.get("creator", ""))
    own = ("image_key_control", "field_of_view", "estimated_cor_from_motor")
    return "nxtomo" in creator or first_of(parts.detector, *own) is not None


def _axis_column(
    stored: float, width: int, is_from_esrf: bool, diagnostics: list[Diagnostic]
) -> float | None:
    """ESRF counts from the detector's middle. Diamond, as the standard, counts from its edge."""
    middle = (width - 1) / 2
    readings = {"the detector's middle": middle + stored, "the first column": stored}
    readings = {origin: at for origin, at in readings.items() if 0 <= at <= width - 1}
    if not readings:
        text = f"{_AXIS}, {stored:g}, is off the detector, so it is not used. Find the axis."
        diagnostics.append(warning("geometry.center-off-detector", text, resolved_by=("center",)))
        return None
    ranked = sorted(readings.items(), key=lambda reading: abs(reading[1] - middle))
    (origin, column), *others = list(readings.items()) if is_from_esrf else ranked
    text = f"The file's {_AXIS}, {stored:g}, is counted from {origin}: column {column:g}."
    if others and not is_from_esrf and abs(column - middle) > _SURELY_CENTRAL * width:
        advice = "If it is counted from {}, set center's column to {:g}.".format(*others[0])
        diagnostics.append(
            warning("geometry.center-origin-ambiguous", f"{text} {advice}", resolved_by=("center",))
        )
    else:
        diagnostics.append(note("geometry.center-from-file", text))
    return column


def _motions(parts: Parts, views: Views, angles: np.ndarray, pixel: float) -> list[Diagnostic]:
    """Which way is up, and which way the rows run, differ between sites: so these are not used."""
    names = [f"sample/{axis}_translation" for axis in "xyz"]
    items = {name: parts.entry.get(name) for name in names}
    items["The detector's distance"] = parts.detector.get("distance")
    diagnostics = []
    for name, item in items.items():
        if item is None or item.size <= views[-1]:
            continue
        places = values_in(item)[views] * (mm_per_unit(item) or 1)
        if not np.ptp(places) > _STILL * pixel:
            continue
        per_turn = 360 * abs(places[-1] - places[0]) / (np.ptp(angles) or 360)
        text = (
            f"{name} changes by {np.ptp(places):.4g} mm during the scan, and is not applied. If "
            f"that is along the axis, set feed_per_turn to {per_turn:.6g} or {-per_turn:.6g}, "
            "whichever is sharp; if it is across, give center_shifts."
        )
        diagnostics.append(
            warning("geometry.translation-not-applied", text, resolved_by=_MOTION_KEYS)
        )
    return diagnostics
