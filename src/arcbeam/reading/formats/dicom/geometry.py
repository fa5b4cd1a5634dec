"""The geometry in the tags of X-ray angiography, plain and enhanced, and of radiotherapy."""

from typing import Any

import numpy as np

from arcbeam.diagnostics import Diagnostic, warning
from arcbeam.geometry.orbit import Floats, unwrap_deg
from arcbeam.reading.files.dicom_frames import Frame
from arcbeam.settings.geometry import angle_settings
from arcbeam.settings.keys import ANGLE_KEYS, Settings

#: For each key, the tags that give it.
_LENGTHS = {
    "source_to_axis": (
        "DistanceSourceToIsocenter",
        "DistanceSourceToPatient",
        "RadiationMachineSAD",
    ),
    "source_to_detector": ("DistanceSourceToDetector", "RTImageSID"),
    "pitch": ("ImagerPixelSpacing", "ImagePlanePixelSpacing"),
}
_ANGLES = ("PositionerPrimaryAngle", "PositionerIsocenterPrimaryAngle", "GantryAngle")
#: Tags that move rays, and are named if they are not zero.
_NOT_APPLIED = (
    *("PositionerSecondaryAngle", "PositionerSecondaryAngleIncrement", "DetectorPrimaryAngle"),
    *("DetectorSecondaryAngle", "XRayImageReceptorAngle", "PositionerIsocenterSecondaryAngle"),
    *("PositionerIsocenterDetectorRotationAngle", "PositionOfIsocenterProjection"),
    "FieldOfViewRotation",
)
#: Distances that differ by less than this share are the same in every view.
_SAME_SHARE = 1e-3
#: No scanner turns by more between two frames, in degrees.
_LARGEST_STEP = 60
#: Angles advance one way from at least this share of the frames to the next, and steps do not.
_ADVANCING_SHARE = 0.75


def geometry_of(
    files: list[list[Frame]], shape: tuple[int, int], diagnostics: list[Diagnostic]
) -> Settings:
    """`files` has the frames of each file."""
    frames = [frame for file in files for frame in file]
    keys: dict[str, Any] = {}
    for key, names in _LENGTHS.items():
        if (values := _values(frames, *names)) is None or not (values > 0).all():
            continue
        keys[key] = values.mean(axis=0).squeeze()
        if (np.ptp(values, axis=0) > _SAME_SHARE * keys[key]).any():
            text = f"{key} varies from {values.min():g} to {values.max():g} mm; its mean is used."
            diagnostics.append(
                warning(
                    "geometry.length-varies",
                    f"{text} To follow it, give vectors_file.",
                    resolved_by=(key,),
                )
            )
    if _values(frames, *_ANGLES) is not None:
        angles = np.concatenate([_angles(file) for file in files])
        if np.ptp(angles) > 0:
            keys |= angle_settings(angles)
        else:
            text = "The files give no angle of its own to each view, so one even turn is assumed."
            diagnostics.append(warning("geometry.angles-assumed", text, resolved_by=ANGLE_KEYS))
    keys |= _beam_center(frames, shape, diagnostics)
    for name in _NOT_APPLIED:
        known = [frame.numbers(name) for frame in frames]
        if largest := max((np.abs(one).max() for one in known if one is not None), default=0):
            text = f"{name}, up to {largest:g}, is not applied."
            diagnostics.append(
                warning(
                    "geometry.calibration-not-applied",
                    f"{text} Give the calibration, or find the axis.",
                    resolved_by=("center",),
                )
            )
    return Settings().updated(**keys)


def _values(frames: list[Frame], *names: str) -> Floats | None:
    """``[frame, value]`` of the first tag that every frame has."""
    for name in names:
        if all(frame.get(name) is not None for frame in frames):
            return np.array([frame.numbers(name) for frame in frames])
    return None


def _angles(frames: list[Frame]) -> Floats:
    """Of one file's frames, by PS3.3 C.8.7.5.1.3. NaN if its list is of another length."""
    own = _values(frames, *_ANGLES)
    assert own is not None
    first, listed = own[0, 0], frames[0].numbers("PositionerPrimaryAngleIncrement")
    if listed is None or np.ptp(own) or len(frames) == 1:
        return own[:, 0]
    if listed.size == 1:  # the mean step
        return first + listed[0] * np.arange(len(frames))
    if listed.size == len(frames) - 1:  # nothing is listed for the first frame
        listed = np.append(0, listed)
    if listed.size != len(frames):
        return np.full(len(frames), np.nan)
    if _are_steps(listed):
        return first + np.cumsum(listed)
    return listed if listed[0] == first else first + listed


def _are_steps(listed: Floats) -> bool:
    """The standard lists each frame's offset from the first angle, but some scanners list steps."""
    changes = np.diff(unwrap_deg(listed))
    advancing = max((changes > 0).mean(), (changes < 0).mean())
    return bool(np.abs(listed).max() <= _LARGEST_STEP and advancing < _ADVANCING_SHARE)


def _beam_center(
    frames: list[Frame], shape: tuple[int, int], diagnostics: list[Diagnostic]
) -> dict[str, Any]:
    """An RT image gives its first pixel on the receptor, whose y rises against the rows."""
    position, moved = (
        _values(frames, n) for n in ("RTImagePosition", "XRayImageReceptorTranslation")
    )
    if position is None and (moved is None or not moved[:, :2].any()):
        return {}
    pitch, way = _values(frames, *_LENGTHS["pitch"]), _values(frames, "RTImageOrientation")
    if pitch is None or not pitch.all() or (way is not None and (way != (1, 0, 0, 0, -1, 0)).any()):
        text = "RTImagePosition is not applied, as the image is turned or has no pixel spacing."
        diagnostics.append(
            warning(
                "geometry.calibration-not-applied",
                f"{text} Find the axis.",
                resolved_by=("center",),
            )
        )
        return {}
    to_pixels = (1, -1) / pitch
    centers = (np.array(shape) - 1) / 2 if position is None else position[:, ::-1] * to_pixels
    centers = centers + (0 if moved is None else moved[:, 1::-1] * to_pixels)
    shifts = centers - centers.mean(axis=0)
    is_still = not np.ptp(centers, axis=0).any()
    return {"center": centers.mean(axis=0), "center_shifts": None if is_still else shifts}
