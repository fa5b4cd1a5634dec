"""From settings to the geometry that they describe."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from arcbeam.errors import ArcbeamError, listed
from arcbeam.geometry import Detector, Geometry
from arcbeam.geometry.acquisition import UNKNOWN_DISTANCE
from arcbeam.geometry.detector import source_distance
from arcbeam.geometry.orbit import Floats
from arcbeam.reading.files.stored_scan import NameNumbers
from arcbeam.reading.files.tables.angles import read_angles
from arcbeam.reading.files.tables.motion import read_path
from arcbeam.reading.files.tables.poses import read_matrices, read_vectors
from arcbeam.settings.keys import ANGLE_KEYS, DISTANCE_KEYS, FIXED_BY_POSES, POSE_KEYS, Settings

#: A stated pixel size agrees with that of the vectors if it is within this fraction of it.
_SAME_PITCH = 1e-3
#: A cone angle that is still to be estimated has this value, which is typical of a lab scanner.
TYPICAL_CONE_ANGLE_DEG = 15.0


def gives_poses(settings: Settings) -> bool:
    """Whether vectors or matrices describe each projection."""
    return any(getattr(settings, key) is not None for key in POSE_KEYS)


def missing_geometry_keys(settings: Settings) -> list[str]:
    """Return the missing keys without which nothing can be reconstructed."""
    if settings.cone_angle_deg is not None:
        return []
    return unknown_lengths(settings)


def unknown_lengths(settings: Settings) -> list[str]:
    """Return those of a cone beam's two distances and pixel size that are not given."""
    if settings.parallel or gives_poses(settings):
        return []
    return [name for name in (*DISTANCE_KEYS, "pitch") if getattr(settings, name) is None]


def uses_cone_angle(settings: Settings) -> bool:
    """Whether the cone angle stands in for the distances. They replace it once all are given."""
    return settings.cone_angle_deg is not None and bool(unknown_lengths(settings))


def wants_cone_angle_estimate(settings: Settings) -> bool:
    """Whether the cone angle is needed, and is still to be estimated."""
    return uses_cone_angle(settings) and settings.cone_angle_deg == "auto"


def is_in_pixels(settings: Settings) -> bool:
    """Whether lengths have no known unit. They are then in detector pixels at the rotation axis."""
    if uses_cone_angle(settings):
        return True
    return bool(settings.parallel) and settings.pitch is None and not gives_poses(settings)


def gives_angles(settings: Settings) -> bool:
    """Whether the angles are given in any way. Otherwise one full turn is assumed."""
    return any(getattr(settings, key) is not None for key in (*ANGLE_KEYS, *POSE_KEYS))


def lists_angles(settings: Settings) -> bool:
    """Whether each projection has an angle of its own, and not only a step."""
    return gives_angles(settings) and settings.step_deg is None


def listed_view_count(settings: Settings) -> int | None:
    """Return the number of angles or poses that the settings list, or None if they list none."""
    if settings.matrices_file:
        return len(read_matrices(Path(settings.matrices_file)))
    if settings.vectors_file:
        return len(read_vectors(Path(settings.vectors_file)))
    if settings.angles_file:
        return len(read_angles(Path(settings.angles_file)))
    return len(settings.vectors or settings.angles_deg or ()) or None


def wants_motion_estimate(settings: Settings) -> bool:
    """Whether `motion` is on, and its path is still to be estimated."""
    return bool(settings.motion) and settings.motion_file is None and settings.motion_path is None


def uses_motion_path(settings: Settings) -> bool:
    """Whether a path of motion is given. It is then used, unless `motion` is false."""
    is_given = settings.motion_file is not None or settings.motion_path is not None
    return is_given and settings.motion is not False


def stated_motion_path(settings: Settings) -> Floats | None:
    """Return the sample's displacement in each projection, if the settings give and use one."""
    if not uses_motion_path(settings):
        return None
    if settings.motion_file is not None:
        return read_path(Path(settings.motion_file))
    if len(set(map(len, settings.motion_path or ()))) != 1:
        raise ArcbeamError(
            "motion_path must have the same number of values, two or three, for each projection."
        )
    return np.array(settings.motion_path)


def check_motion_path(path: Floats, settings: Settings, geometry: Geometry) -> None:
    """Refuse a path that cannot be this scan's."""
    name = settings.motion_file or "`motion_path`"
    key = "motion_file" if settings.motion_file else "motion_path"
    advice = f"To estimate the motion again, remove `{key}` and set `motion = true`."
    if len(path) != len(geometry):
        raise ArcbeamError(
            f"{name} lists {len(path)} projections, but the scan has {len(geometry)}. {advice}"
        )
    distances = np.abs(path).max(axis=1)
    if distances.max() > max(geometry.detector.shape):
        raise ArcbeamError(
            f"{name} moves projection {distances.argmax()} by {distances.max():.4g} pixels, which "
            f"is off the detector. Give it in detector pixels. {advice}"
        )


def _angles_of(settings: Settings, views: int, names: NameNumbers | None) -> Floats:
    position = settings.angles_in_names
    if position is not None:
        if names is None or position > len(names.values):
            raise ArcbeamError(
                f"angles_in_names is {position}, but the projections are not files with that many "
                "numbers in their names."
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
    """Return the geometry of images of this ``(view, row, column)`` shape."""
    if gives_poses(settings):
        plain = _from_poses(settings, shape)
    else:
        plain = _ideal(settings, shape, names)
    shifts = settings.center_shifts
    detector = replace(
        plain.detector,
        center=settings.center or plain.detector.center,
        tilt_deg=settings.tilt_deg or 0,
        slant_deg=settings.slant_deg or 0,
        nod_deg=settings.nod_deg or 0,
    )
    return replace(
        plain,
        detector=detector,
        center_shifts=None if shifts is None else np.array(shifts),
        source_offset=settings.source_offset or 0,
        stage_offset=settings.stage_offset or 0,
        axis_tilt_deg=settings.axis_tilt_deg or 0,
        in_pixels=is_in_pixels(settings),
    )


def _from_poses(settings: Settings, shape: tuple[int, int, int]) -> Geometry:
    key = next(key for key in POSE_KEYS if getattr(settings, key) is not None)
    # Vectors may describe a parallel beam, so that key can stand beside them.
    fixed = [name for name in FIXED_BY_POSES if name != "parallel" or settings.matrices_file]
    clash = [name for name in fixed if getattr(settings, name)]
    if clash:
        raise ArcbeamError(
            f"The {key.removesuffix('_file')} give each projection's distances, angle and height. "
            f"Leave out {listed([f'`{name}`' for name in clash])}."
        )
    file = settings.vectors_file or settings.matrices_file
    read = read_matrices if settings.matrices_file else read_vectors
    numbers = read(Path(file)) if file else settings.vectors or ()
    if len(numbers) != shape[0]:
        raise ArcbeamError(
            f"There are {shape[0]} projections, but {file or key} describes {len(numbers)}. Give "
            "12 numbers for each projection."
        )
    if settings.matrices_file:
        return Geometry.from_matrices(numbers, shape[1:], settings.pitch or 1)
    geometry = Geometry.from_vectors(numbers, shape[1:], parallel=settings.parallel)
    pitch = geometry.detector.pitch
    if settings.pitch and not np.allclose(settings.pitch, pitch, _SAME_PITCH, 0):
        raise ArcbeamError(
            "The vectors' pixels are {:g}×{:g} mm, and `pitch` says otherwise. Leave it out, or "
            "correct the vectors.".format(*pitch)
        )
    return geometry


def _ideal(settings: Settings, shape: tuple[int, int, int], names: NameNumbers | None) -> Geometry:
    """Return the circle or helix that the distances, the angles and the heights describe."""
    angles = _angles_of(settings, shape[0], names)
    if len(angles) != shape[0]:
        raise ArcbeamError(
            f"There are {shape[0]} projections but {len(angles)} angles in "
            f"{settings.angles_file or 'angles_deg'}. Give one angle for each projection. If the "
            "first or last images are lost, list them in `skip_views`. If the projections are not "
            "the first axis of the array, set `axis_order`."
        )
    detector = Detector(shape[1:], settings.pitch or 1, settings.center, 0, bool(settings.curved))
    if uses_cone_angle(settings):
        # The detector is placed on the rotation axis, so that its columns are the unit of length.
        detector = replace(detector, pitch=(detector.pitch[0] / detector.pitch[1], 1))
        radius = distance = source_distance(detector, _cone_angle_of(settings))
    else:
        radius, distance = _distances(settings)
    assumed = not gives_angles(settings)
    geometry = Geometry(
        radius, distance, detector, angles, settings.source_z, angles_assumed=assumed
    )
    if settings.source_z is None and (settings.feed_per_turn or settings.center_z):
        return geometry.with_helix(settings.feed_per_turn or 0, settings.center_z or 0)
    return geometry


def _cone_angle_of(settings: Settings) -> float:
    angle = settings.cone_angle_deg
    return TYPICAL_CONE_ANGLE_DEG if angle is None or angle == "auto" else angle


def _distances(settings: Settings) -> tuple[float, float]:
    """Return both distances of the source. They are placeholders until the geometry is whole."""
    radius, distance = settings.source_to_axis, settings.source_to_detector
    if settings.parallel and (radius or distance):
        raise ArcbeamError(
            "A parallel beam has no distances. Leave out `parallel`, or else source_to_axis and "
            "source_to_detector."
        )
    if settings.parallel:
        return np.inf, np.inf
    if radius and distance and settings.pitch:
        return radius, distance
    return UNKNOWN_DISTANCE, UNKNOWN_DISTANCE
