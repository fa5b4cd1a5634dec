"""Source and flat detector as vectors.

A *pose* is four vectors: the source, the detector's `center` pixel, and the detector's own
directions along a row and up a column. They are given in the frame that turns with the view: toward
the source, along the columns, and z above the nominal orbit. So a pose stays right when the
detector is cropped, binned or extended, and when the angles are reversed.
"""

import numpy as np

from arcbeam.geometry.detector import Detector
from arcbeam.geometry.orbit import Floats

SOURCE, CENTER, ACROSS, UP = range(4)
#: A source that keeps within this share of its distance from a circle or helix is near it.
MOST_WANDER = 0.05
#: A slope under this is the rounding of a level direction.
_LEVEL = 2e-4


def turned(vectors: Floats, angles: Floats) -> Floats:
    """``[view, vector, (x, y, z)]`` turned about z, each view by its angle in radians."""
    cos, sin = np.cos(angles)[:, None], np.sin(angles)[:, None]
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.stack([x * cos - y * sin, x * sin + y * cos, z], axis=-1)


def raised(vectors: Floats, angles: Floats) -> Floats:
    """The same about y, so that x rises toward z."""
    return turned(vectors[..., [0, 2, 1]], angles)[..., [0, 2, 1]]


def far_source(poses: Floats, radius: float) -> Floats:
    """A parallel beam's poses hold the slope of the way to the source, in radians, as its z."""
    poses, slopes = poses.copy(), poses[:, SOURCE, 2]
    slopes = np.where(np.abs(slopes) > _LEVEL, slopes, 0)
    poses[:, SOURCE] = radius * np.stack([np.cos(slopes), 0 * slopes, np.sin(slopes)], axis=1)
    return poses


def moved(
    poses: Floats,
    detector: Detector,
    center_shifts: Floats | None,
    wander: Floats | None,
    sample_shifts: Floats | None,
    source_offset: float,
    stage_offset: float,
    axis_tilt_deg: float,
) -> Floats:
    """With a geometry's plain settings applied, from the detector's own outward."""
    source, center, across, up = (poses[:, slot].copy() for slot in range(4))
    away = np.cross(across, up)
    away /= np.linalg.norm(away, axis=1, keepdims=True)
    away *= np.sign(((center - source) * away).sum(axis=1, keepdims=True))
    across, away = _toward(across, away, detector.slant_deg)
    up, away = _toward(up, away, detector.nod_deg)
    across, up = _toward(across, up, detector.tilt_deg)
    if center_shifts is not None:
        shifts = center_shifts * detector.pitch
        center -= shifts[:, :1] * up + shifts[:, 1:] * across
    source[:, 1] += source_offset
    result = np.stack([source, center, across, up], axis=1)
    result[:, :ACROSS, 1] -= stage_offset
    if wander is not None:
        result[:, :ACROSS, ::2] += wander[:, None]
    if sample_shifts is not None:
        result[:, :ACROSS] -= sample_shifts[:, None, ::-1]
    result[..., 0], result[..., 2] = _toward(result[..., 0], result[..., 2], -axis_tilt_deg)
    return result


def _toward(one: Floats, other: Floats, angle_deg: float) -> tuple[Floats, Floats]:
    """Both turned in their plane, the first toward the second."""
    cos, sin = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
    return cos * one + sin * other, cos * other - sin * one


def mirrored(poses: Floats) -> Floats:
    """In y, with the columns in reverse order."""
    result = poses * (1, -1, 1)
    result[:, ACROSS] *= -1
    return result


def rays_to_pixels(poses: Floats) -> Floats:
    """``[view, 3, 3]`` matrices from ``(up, across, 1)``, in mm from the center, to a ray."""
    return np.stack([poses[:, UP], poses[:, ACROSS], poses[:, CENTER] - poses[:, SOURCE]], axis=2)
