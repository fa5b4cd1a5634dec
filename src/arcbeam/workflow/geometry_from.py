"""The geometry that settings describe."""

from pathlib import Path

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Detector, Geometry
from arcbeam.geometry.acquisition import UNKNOWN_DISTANCE
from arcbeam.geometry.orbit import Floats
from arcbeam.reading.files.angle_tables import read_angles
from arcbeam.reading.files.stored_scan import NameNumbers
from arcbeam.settings.keys import ANGLE_KEYS, Settings

REQUIRED = ("source_to_axis", "source_to_detector", "pitch")


def gives_angles(settings: Settings) -> bool:
    return any(getattr(settings, key) is not None for key in ANGLE_KEYS)


def lists_angles(settings: Settings) -> bool:
    return gives_angles(settings) and settings.step_deg is None


def _angles_of(settings: Settings, views: int, names: NameNumbers | None) -> Floats:
    if (position := settings.angles_in_names) is not None:
        if names is None or position > len(names.values):
            raise ArcbeamError(
                f"angles_in_names is {position}, but the views are not files with so many numbers "
                "in their names."
            )
        return np.array(names.values[position - 1])
    if settings.angles_file is not None:
        return read_angles(Path(settings.angles_file))
    if settings.angles_deg is not None:
        return np.array(settings.angles_deg)
    step = 360 / views if settings.step_deg is None else settings.step_deg
    return (settings.start_deg or 0) + step * np.arange(views)


def geometry_from(
    settings: Settings, shape: tuple[int, int, int], names: NameNumbers | None = None
) -> Geometry:
    angles = _angles_of(settings, shape[0], names)
    if len(angles) != shape[0]:
        raise ArcbeamError(
            f"There are {shape[0]} views but {len(angles)} angles in "
            f"{settings.angles_file or 'angles_deg'}. Give one angle for each view, or if the "
            "views are not the first axis, set axis_order."
        )
    known = all(getattr(settings, name) is not None for name in REQUIRED)
    distances = (settings.source_to_axis, settings.source_to_detector)
    radius, distance = (value if known and value else UNKNOWN_DISTANCE for value in distances)
    tilt, curved = settings.tilt_deg or 0, bool(settings.curved)
    detector = Detector(shape[1:], settings.pitch or 1, settings.center, tilt, curved)
    by_view = settings.source_z, settings.center_shifts
    assumed = not gives_angles(settings)
    geometry = Geometry(radius, distance, detector, angles, *by_view, angles_assumed=assumed)
    if settings.source_z is None and (settings.feed_per_turn or settings.center_z):
        return geometry.with_helix(settings.feed_per_turn or 0, settings.center_z or 0)
    return geometry
