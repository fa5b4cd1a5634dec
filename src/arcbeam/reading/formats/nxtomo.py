"""NXtomo, the NeXus definition for tomography, with the fields that the nxtomo package adds.

One array holds all frames. Its ``image_key`` marks each as a projection, a flat or a dark field.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from arcbeam.diagnostics import Diagnostic, note, warning
from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.hdf5_data import (
    Hdf5Stack,
    as_text,
    first_dataset,
    first_nonzero,
    mm_per_unit,
    read_degrees,
    read_number,
    read_values,
    unit_of,
)
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.formats import beamline_details, nxtomo_beam
from arcbeam.reading.formats.beamline import beam_settings, read_energy_kev
from arcbeam.scans.stack import Views, ViewSubset
from arcbeam.settings.geometry import angle_settings
from arcbeam.settings.keys import ANGLE_KEYS, Settings

#: The control key is preferred, because it also marks the alignment frames that check for drift.
IMAGE_KEY_NAMES = ("image_key_control", "image_key")
#: The values of the image key.
PROJECTION, _FLAT, _DARK = range(3)

_DETECTOR = "instrument/detector/"
#: The second is the name before version 1.4 of the nxtomo package's layout.
_CENTER_FIELDS = ("x_rotation_axis_pixel_position", "estimated_cor_from_motor")
_ANGLE_PATHS = ("sample/rotation_angle", "data/rotation_angle")
_ENERGY_PATHS = (
    "instrument/beam/incident_energy",
    "beam/incident_energy",
    "sample/beam/incident_energy",
    "instrument/monochromator/energy",
)
#: A center of rotation within this fraction of the width from the middle raises no warning.
_NEAR_MIDDLE_FRACTION = 0.1
#: A stage that moves by less than this fraction of a pixel counts as stationary.
_STATIONARY_PIXELS = 0.1


class NexusScan(NamedTuple):
    """Where the parts of one scan are in a NeXus file."""

    name: str  #: The value of `array` that selects it.
    entry: h5py.Group
    detector: h5py.Group
    frames: str  #: The path of the array of frames.
    image_key: h5py.Dataset | None
    angles: h5py.Dataset | None


def entry_names(file: h5py.File) -> list[str]:
    """Return the entries and subentries that are declared as NXtomo, or else that look like it."""
    entries = _subgroups(file)
    subentries = [f"{entry}/{name}" for entry in entries for name in _subgroups(file[entry])]
    declared = [
        name
        for name in entries + subentries
        if "definition" in file[name] and as_text(file[name]["definition"][()]) == "nxtomo"
    ]
    return declared or [
        name
        for name in entries
        if f"{_DETECTOR}image_key" in file[name] and first_dataset(file[name], *_ANGLE_PATHS)
    ]


def _subgroups(group: h5py.Group) -> list[str]:
    return [name for name in group if isinstance(group.get(name), h5py.Group)]


def scan_in_entry(path: Path, file: h5py.File, name: str) -> NexusScan:
    """Find the parts of the scan in the NXtomo entry `name`."""
    entry = file[name]
    detector = entry.get(_DETECTOR, entry)
    data_paths = (f"{_DETECTOR}data", "data/data")
    data_path = next((one for one in data_paths if entry.get(one) is not None), None)
    angles = first_dataset(entry, *_ANGLE_PATHS)
    if data_path is None or angles is None:
        raise ArcbeamError(
            f"{path} lacks its detector data or rotation_angle. Check whether a linked file is "
            "missing."
        )
    image_key = first_dataset(detector, *IMAGE_KEY_NAMES) or entry.get("data/image_key")
    return NexusScan(name, entry, detector, f"{name}/{data_path}", image_key, angles)


def read(path: Path, file: h5py.File, scan: NexusScan) -> StoredScan:
    diagnostics: list[Diagnostic] = []
    frames = Hdf5Stack(path, file, scan.frames)
    keys, angles = _image_keys_and_angles(path, scan, frames.shape[0])
    views = np.flatnonzero(keys == PROJECTION)
    flats = np.flatnonzero(keys == _FLAT)
    darks = np.flatnonzero(keys == _DARK)
    unused = len(keys) - len(views) - len(flats) - len(darks)
    if unused:
        text = f"{unused} invalid or alignment frames are left out."
        diagnostics.append(note("files.frames-left-out", text))

    flip_rows, flip_columns = _flips(scan.detector, diagnostics)
    center = _center(scan, frames.shape, flip_columns, diagnostics)
    beam = nxtomo_beam.read_beam(scan.entry, scan.detector, _is_from_esrf(scan), diagnostics)
    center_column = None if center is None else center[1]
    lengths = beam_settings(path, beam, frames.shape[1:], center_column, diagnostics)
    energy = read_energy_kev(first_nonzero(scan.entry, *_ENERGY_PATHS), diagnostics)
    settings = Settings().updated(**lengths, center=center, energy_kev=energy)
    if scan.angles is None:
        text = (
            f"No angles were found in {path.name}, so one full turn in equal steps is assumed. "
            "Give `step_deg`."
        )
        diagnostics.append(warning("geometry.angles-assumed", text, resolved_by=ANGLE_KEYS))
    else:
        settings = settings.updated(**angle_settings(angles[views]))
    pixel_size = min(lengths["pitch"] or (0,))
    diagnostics += _translation_warnings(scan, views, angles[views], pixel_size)

    stored = StoredScan(
        ViewSubset(frames, views),
        settings,
        flats=ViewSubset(frames, flats) if flats.size else None,
        darks=ViewSubset(frames, darks) if darks.size else None,
        dtype=frames.dtype,
        diagnostics=tuple(diagnostics),
        flat_times=_flat_times(flats, views),
        acquisition=beamline_details.of_nexus(scan.entry, scan.detector, views[0], energy),
    )
    return stored.flipped(flip_rows, flip_columns)


def _image_keys_and_angles(
    path: Path, scan: NexusScan, frame_count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the image key and the angle of every frame. Either is 0 if the file has none."""
    keys = np.zeros(frame_count) if scan.image_key is None else read_values(scan.image_key)
    angles = np.zeros(len(keys)) if scan.angles is None else read_degrees(scan.angles)
    views = np.flatnonzero(keys == PROJECTION)
    if len(angles) == len(views) < len(keys):  # The flat and dark fields have no angles.
        angles = np.interp(np.arange(len(keys)), views, angles)
    if not len(keys) == len(angles) == frame_count or not views.size:
        raise ArcbeamError(
            f"{path} has {frame_count} frames, {len(angles)} angles and {len(keys)} image keys. "
            "These numbers must be equal, and some keys must be 0, which marks a projection."
        )
    return keys, angles


def _flat_times(flats: Views, views: Views) -> tuple[float, ...] | None:
    """Return when each flat field was taken, from its position among the projections."""
    times = np.interp(flats, views, np.linspace(0, 1, len(views)))
    return tuple(times.tolist()) if times.size and np.ptp(times) else None


def _flips(detector: h5py.Group, diagnostics: list[Diagnostic]) -> tuple[bool, bool]:
    """Return whether the rows are reversed, and whether the columns are.

    The file gives a flag for each, or it rotates the detector by 180°. A rotation about x reverses
    the rows, one about y the columns, and one about z both. Other transformations get a warning.
    """
    flags = np.array([bool(read_number(detector, f"{axis}_flipped")) for axis in "yx"])
    rotated = np.zeros(2, bool)
    for name, item in detector.get("transformations", {}).items():
        kind = as_text(item.attrs.get("transformation_type", ""))
        if kind not in ("rotation", "translation") or not read_values(item).any():
            continue
        x, y, z = np.abs(item.attrs.get("vector", (0, 0, 0)))
        is_half_turn = kind == "rotation" and np.allclose(read_degrees(item) % 360, 180)
        if is_half_turn and sorted((x, y, z)) == [0, 0, 1]:
            rotated ^= (bool(x or z), bool(y or z))
            continue
        text = (
            f"The detector's {kind} {name}, of {read_values(item)[0]:g} {unit_of(item)}, is not "
            "applied. Give `center` and `tilt_deg`, or find the center of rotation."
        )
        diagnostics.append(
            warning("geometry.calibration-not-applied", text, resolved_by=("center", "tilt_deg"))
        )
    flip_rows, flip_columns = (flags | rotated).tolist()
    for axis, is_flipped in (("rows", flip_rows), ("columns", flip_columns)):
        if is_flipped:
            text = f"The detector's {axis} are reversed, because the file says that it was flipped."
            diagnostics.append(note("geometry.detector-flipped", text))
    return flip_rows, flip_columns


def _center(
    scan: NexusScan, shape: tuple[int, int, int], flip_columns: bool, diagnostics: list[Diagnostic]
) -> tuple[float, float] | None:
    """Return the setting `center`, or None if the file gives no usable center of rotation."""
    _, rows, columns = shape
    row = read_number(scan.detector, "y_rotation_axis_pixel_position")
    if row is not None:
        text = (
            f"y_rotation_axis_pixel_position, {row:g}, is not used, because it describes a "
            "horizontal rotation axis."
        )
        diagnostics.append(note("geometry.horizontal-axis-not-used", text))
    field = next((name for name in _CENTER_FIELDS if name in scan.detector), _CENTER_FIELDS[0])
    position = read_number(scan.detector, field)
    if position is None:
        if _is_half_acquisition(scan.detector):
            text = (
                "This is a half acquisition (an offset detector), but the file does not give the "
                "center of rotation. Find it, or give `center`."
            )
            diagnostics.append(warning("geometry.center-unknown", text, resolved_by=("center",)))
        return None
    column = _center_column(field, position, columns, _is_from_esrf(scan), diagnostics)
    if column is None:
        return None
    if flip_columns:
        column = columns - 1 - column
    return (rows - 1) / 2, column


def _is_half_acquisition(detector: h5py.Group) -> bool:
    if read_number(detector, "half_acquisition"):
        return True
    field_of_view = detector.get("field_of_view")
    return field_of_view is not None and as_text(field_of_view[()]) == "half"


def _is_from_esrf(scan: NexusScan) -> bool:
    """Recognize the fields that only ESRF's packages nxtomomill and nxtomo write."""
    creator = as_text(scan.entry.file.attrs.get("creator", ""))
    esrf_fields = ("image_key_control", "field_of_view", "estimated_cor_from_motor")
    return "nxtomo" in creator or first_dataset(scan.detector, *esrf_fields) is not None


def _center_column(
    field: str, position: float, width: int, is_from_esrf: bool, diagnostics: list[Diagnostic]
) -> float | None:
    """Convert the stored position of the center of rotation to a column.

    ESRF counts from the middle of the detector. Diamond, like the standard, counts from its edge.
    If a file is not known to be from ESRF, the interpretation that is nearer the middle is used.
    """
    middle = (width - 1) / 2
    interpretations = [("the detector's middle", middle + position), ("the first column", position)]
    possible = [(origin, column) for origin, column in interpretations if 0 <= column <= width - 1]
    if not possible:
        text = (
            f"{field}, {position:g}, is off the detector, so it is not used. Find the "
            "center of rotation."
        )
        diagnostics.append(warning("geometry.center-off-detector", text, resolved_by=("center",)))
        return None
    if not is_from_esrf:
        possible.sort(key=lambda interpretation: abs(interpretation[1] - middle))
    origin, column = possible[0]
    text = (
        f"The file's {field}, {position:g}, is counted from {origin}, which puts the "
        f"center of rotation at column {column:g}."
    )
    is_near_middle = abs(column - middle) <= _NEAR_MIDDLE_FRACTION * width
    if len(possible) == 1 or is_from_esrf or is_near_middle:
        diagnostics.append(note("geometry.center-from-file", text))
        return column
    other_origin, other_column = possible[1]
    text += f" If it counts from {other_origin}, set the column of `center` to {other_column:g}."
    diagnostics.append(warning("geometry.center-origin-ambiguous", text, resolved_by=("center",)))
    return column


def _translation_warnings(
    scan: NexusScan, views: Views, angles: np.ndarray, pixel_size: float
) -> Iterator[Diagnostic]:
    """Yield a warning for each stage that moves during the scan.

    The movement is not applied, because facilities differ in which axis points up and in the
    direction of the rows.
    """
    names = [f"sample/{axis}_translation" for axis in "xyz"]
    stages = {name: scan.entry.get(name) for name in names}
    stages["The detector's distance"] = scan.detector.get("distance")
    for name, item in stages.items():
        if item is None or item.size <= views[-1]:
            continue
        positions = read_values(item)[views] * (mm_per_unit(item) or 1)
        travel = np.ptp(positions)
        if travel > _STATIONARY_PIXELS * pixel_size:
            feed = 360 * abs(positions[-1] - positions[0]) / (np.ptp(angles) or 360)
            yield warning(
                "geometry.translation-not-applied",
                f"{name} changes by {travel:.4g} mm during the scan, which is not applied. If the "
                f"movement is along the rotation axis, set `feed_per_turn` to {feed:.6g} or "
                f"{-feed:.6g}, whichever gives a sharp image. If it is across the axis, give "
                "`center_shifts`.",
                resolved_by=("feed_per_turn", "source_z", "center_shifts"),
            )
