"""The geometry in the DICOM tags of X-ray angiography (XA), enhanced XA and radiotherapy (RT)."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from arcbeam.diagnostics import Diagnostic, warning
from arcbeam.geometry.orbit import Floats, unwrap_deg
from arcbeam.reading.files.dicom_frames import Frame
from arcbeam.settings.geometry import angle_settings
from arcbeam.settings.keys import ANGLE_KEYS, Settings

#: The tags that may give each setting, in order of preference.
_LENGTH_TAGS = {
    "source_to_axis": (
        "DistanceSourceToIsocenter",
        "DistanceSourceToPatient",
        "RadiationMachineSAD",
    ),
    "source_to_detector": ("DistanceSourceToDetector", "RTImageSID"),
    "pitch": ("ImagerPixelSpacing", "ImagePlanePixelSpacing"),
}
_ANGLE_TAGS = ("PositionerPrimaryAngle", "PositionerIsocenterPrimaryAngle", "GantryAngle")
#: These tags affect the geometry, but are not applied. Each raises a warning if it is not zero.
_UNSUPPORTED_TAGS = (
    *("PositionerSecondaryAngle", "PositionerSecondaryAngleIncrement", "DetectorPrimaryAngle"),
    *("DetectorSecondaryAngle", "XRayImageReceptorAngle", "PositionerIsocenterSecondaryAngle"),
    *("PositionerIsocenterDetectorRotationAngle", "PositionOfIsocenterProjection"),
    "FieldOfViewRotation",
)
#: The value of RTImageOrientation for an image that is not rotated or flipped.
_UPRIGHT = (1, 0, 0, 0, -1, 0)
#: A length counts as constant if it varies by less than this fraction.
_LENGTH_TOLERANCE = 1e-3
#: No scanner rotates by more than this between two frames.
_MAX_STEP_DEG = 60
#: A list of angles changes in one direction for at least this fraction of the frames. A list of
#: steps does not.
_MONOTONIC_FRACTION = 0.75


def geometry_settings(
    frames_by_file: list[list[Frame]], shape: tuple[int, int], diagnostics: list[Diagnostic]
) -> Settings:
    """Return the geometry that the tags give, for images of `shape`."""
    frames = [frame for file_frames in frames_by_file for frame in file_frames]
    keys = _lengths(frames, diagnostics)
    if _tag_values(frames, *_ANGLE_TAGS) is not None:
        angles = np.concatenate([_angles(file_frames) for file_frames in frames_by_file])
        if np.ptp(angles) > 0:
            keys |= angle_settings(angles)
        else:
            text = (
                "The files do not give each projection its own angle, so one full turn in equal "
                "steps is assumed."
            )
            diagnostics.append(warning("geometry.angles-assumed", text, resolved_by=ANGLE_KEYS))
    keys |= _center_settings(frames, shape, diagnostics)
    diagnostics += _unsupported_tag_warnings(frames)
    return Settings().updated(**keys)


def _tag_values(frames: list[Frame], *names: str) -> Floats | None:
    """Return ``[frame, value]`` for the first of these tags that every frame has."""
    for name in names:
        if all(frame.get(name) is not None for frame in frames):
            return np.array([frame.numbers(name) for frame in frames])
    return None


def _lengths(frames: list[Frame], diagnostics: list[Diagnostic]) -> dict[str, Any]:
    """Return the mean of each distance and of the pixel size, by key."""
    lengths = {}
    for key, names in _LENGTH_TAGS.items():
        values = _tag_values(frames, *names)
        if values is None or not (values > 0).all():
            continue
        lengths[key] = values.mean(axis=0).squeeze()
        if (np.ptp(values, axis=0) > _LENGTH_TOLERANCE * lengths[key]).any():
            text = (
                f"`{key}` varies from {values.min():g} to {values.max():g} mm, and its mean is "
                "used. To give it for each projection, set `vectors_file`."
            )
            diagnostics.append(warning("geometry.length-varies", text, resolved_by=(key,)))
    return lengths


def _angles(frames: list[Frame]) -> Floats:
    """Return the angles of one file's frames, following PS3.3 C.8.7.5.1.3 of the standard.

    They are NaN if the file's list of increments has the wrong length.
    """
    angles = _tag_values(frames, *_ANGLE_TAGS)
    assert angles is not None
    increments = frames[0].numbers("PositionerPrimaryAngleIncrement")
    if increments is None or np.ptp(angles) or len(frames) == 1:
        return angles[:, 0]
    first = angles[0, 0]
    if increments.size == 1:  # It is the mean step.
        return first + increments[0] * np.arange(len(frames))
    if increments.size == len(frames) - 1:  # The list omits the first frame.
        increments = np.append(0, increments)
    if increments.size != len(frames):
        return np.full(len(frames), np.nan)
    if _are_steps(increments):
        return first + np.cumsum(increments)
    if increments[0] == first:  # The list holds the angles themselves.
        return increments
    return first + increments


def _are_steps(increments: Floats) -> bool:
    """Return whether each increment counts from the previous frame, as some scanners write it.

    By the standard, it counts from the first frame.
    """
    changes = np.diff(unwrap_deg(increments))
    monotonic_fraction = max((changes > 0).mean(), (changes < 0).mean())
    are_small = np.abs(increments).max() <= _MAX_STEP_DEG
    return bool(are_small and monotonic_fraction < _MONOTONIC_FRACTION)


def _center_settings(
    frames: list[Frame], shape: tuple[int, int], diagnostics: list[Diagnostic]
) -> dict[str, Any]:
    """Return `center` and `center_shifts` for RT images, or nothing if they have no offset.

    An RT image gives the (x, y) of its first pixel on the receptor, and the receptor's own
    translation. Its y increases as the row index decreases.
    """
    position = _tag_values(frames, "RTImagePosition")
    translation = _tag_values(frames, "XRayImageReceptorTranslation")
    if position is None and (translation is None or not translation[:, :2].any()):
        return {}
    pitch = _tag_values(frames, *_LENGTH_TAGS["pitch"])
    orientation = _tag_values(frames, "RTImageOrientation")
    is_rotated = orientation is not None and (orientation != _UPRIGHT).any()
    if pitch is None or not pitch.all() or is_rotated:
        text = (
            "RTImagePosition is not applied, because the image is rotated or has no pixel spacing. "
            "Find the center of rotation."
        )
        diagnostics.append(
            warning("geometry.calibration-not-applied", text, resolved_by=("center",))
        )
        return {}
    pixels_per_mm = (1, -1) / pitch
    centers = (np.array(shape) - 1) / 2 if position is None else position[:, ::-1] * pixels_per_mm
    if translation is not None:
        centers = centers + translation[:, 1::-1] * pixels_per_mm
    center = centers.mean(axis=0)
    shifts = centers - center if np.ptp(centers, axis=0).any() else None
    return {"center": center, "center_shifts": shifts}


def _unsupported_tag_warnings(frames: list[Frame]) -> Iterator[Diagnostic]:
    for name in _UNSUPPORTED_TAGS:
        per_frame = [frame.numbers(name) for frame in frames]
        largest = max((np.abs(one).max() for one in per_frame if one is not None), default=0)
        if largest:
            yield warning(
                "geometry.calibration-not-applied",
                f"{name}, which reaches {largest:g}, is not applied. Give the scanner's "
                "calibration, or find the center of rotation.",
                resolved_by=("center",),
            )
