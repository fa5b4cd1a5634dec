"""NeXus's NXtomo, with the fields that the nxtomo package adds."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from arcbeam.errors import ArcbeamError, listed
from arcbeam.reading.files.hdf5_data import (
    Frames,
    beam_cautions,
    degrees_in,
    first_of,
    length_settings,
    mm_per_unit,
    number_in,
    text_of,
    unit_of,
    values_in,
)
from arcbeam.reading.files.stored_scan import Caution, StoredScan
from arcbeam.scans.stack import Views, ViewSubset
from arcbeam.settings.geometry import angle_settings
from arcbeam.settings.keys import Settings

_DETECTOR = "instrument/detector/"
_PROJECTION, _FLAT, _DARK = range(3)
#: A stage that moves by less than this share of a pixel is standing still.
_STILL = 0.1
_MOTION_KEYS = ("feed_per_turn", "source_z", "center_shifts")


def entries_in(file: h5py.File) -> list[str]:
    outer = [name for name in file if isinstance(file.get(name), h5py.Group)]
    inner = [f"{n}/{k}" for n in outer for k in file[n] if isinstance(file[n].get(k), h5py.Group)]
    defined = [
        name
        for name in outer + inner
        if "definition" in file[name] and text_of(file[name]["definition"][()]) == "nxtomo"
    ]
    return defined or [name for name in outer if f"{_DETECTOR}image_key" in file[name]]


def read(path: Path, file: h5py.File, entries: list[str], wanted: str) -> StoredScan:
    name = wanted or entries[0]
    entry, notes, cautions = file[name], list[str](), list[Caution]()
    if len(entries) > 1:
        choices = listed([f'array = "{one}"' for one in entries])
        text = f"{path.name} holds {len(entries)} scans, of which the first is read. Set {choices}."
        cautions.append(Caution(text, ("array",)))
    data = next((n for n in (f"{_DETECTOR}data", "data/data") if entry.get(n) is not None), None)
    turned = first_of(entry, "sample/rotation_angle", "data/rotation_angle")
    if data is None or turned is None:
        raise ArcbeamError(
            f"{path} lacks its detector data or rotation_angle. Is a linked file missing?"
        )
    frames, angles = Frames(path, file, f"{name}/{data}"), degrees_in(turned)
    # The control key also marks the return views that only check for drift.
    key = first_of(
        entry, f"{_DETECTOR}image_key_control", f"{_DETECTOR}image_key", "data/image_key"
    )
    kinds = np.zeros(frames.shape[0]) if key is None else values_in(key)
    views = np.flatnonzero(kinds == _PROJECTION)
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
        notes.append(f"{skipped} invalid or alignment frames are left out.")
    sizes = (_DETECTOR + one for one in ("distance", "y_pixel_size", "x_pixel_size"))
    lengths = length_settings(notes, *map(entry.get, ("instrument/source/distance", *sizes)))
    cautions += beam_cautions(path, lengths)
    flip_rows, flip_columns = _flips(entry, notes, cautions)
    settings = Settings().updated(
        **lengths,
        **angle_settings(angles[views]),
        center=_center(entry, frames.shape, flip_columns, notes, cautions),
    )
    cautions += _motions(entry, views, angles[views], min(lengths["pitch"] or (0,)))
    images = ViewSubset(frames, views)
    stored = StoredScan(images, settings, flats, darks, frames.dtype, tuple(notes), tuple(cautions))
    times = np.interp(np.flatnonzero(kinds == _FLAT), views, np.linspace(0, 1, len(views)))
    if times.size and np.ptp(times):
        stored = replace(stored, flat_times=tuple(times.tolist()))
    return stored.flipped(flip_rows, flip_columns)


def _flips(entry: h5py.Group, notes: list[str], cautions: list[Caution]) -> tuple[bool, bool]:
    """Of rows and of columns: half a turn of the detector about x, about y, or about z for both."""
    flips = np.array([bool(number_in(entry, f"{_DETECTOR}{axis}_flipped")) for axis in "yx"])
    half_turns = np.zeros(2, bool)
    for name, item in entry.get(f"{_DETECTOR}transformations", {}).items():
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
            cautions.append(Caution(text, ("center", "tilt_deg")))
    rows, columns = (flips | half_turns).tolist()
    for axis, is_flipped in (("rows", rows), ("columns", columns)):
        if is_flipped:
            notes.append(f"The detector's {axis} are reversed, as the file says it was flipped.")
    return rows, columns


def _center(
    entry: h5py.Group,
    shape: tuple[int, int, int],
    mirrored: bool,
    notes: list[str],
    cautions: list[Caution],
) -> tuple[float, float] | None:
    if (row := number_in(entry, f"{_DETECTOR}y_rotation_axis_pixel_position")) is not None:
        notes.append(
            f"y_rotation_axis_pixel_position, {row:g}, is for a horizontal axis: not used."
        )
    column = number_in(entry, f"{_DETECTOR}x_rotation_axis_pixel_position")
    if column is not None:
        notes.append(f"The axis is at the file's x_rotation_axis_pixel_position, {column:g}.")
        return (shape[1] - 1) / 2, shape[2] - 1 - column if mirrored else column
    field = entry.get(f"{_DETECTOR}field_of_view")
    if number_in(entry, f"{_DETECTOR}half_acquisition") or (field and text_of(field[()]) == "half"):
        text = "This is a half acquisition, and the file does not say where its axis is. Find it."
        cautions.append(Caution(text, ("center",)))
    return None


def _motions(entry: h5py.Group, views: Views, angles: np.ndarray, pixel: float) -> list[Caution]:
    """Which way is up, and which way the rows run, differ between sites: so these are not used."""
    cautions = []
    for name in (*(f"sample/{axis}_translation" for axis in "xyz"), f"{_DETECTOR}distance"):
        if (item := entry.get(name)) is None or item.size <= views[-1]:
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
        cautions.append(Caution(text, _MOTION_KEYS))
    return cautions
