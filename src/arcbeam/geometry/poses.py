"""Poses: the source and a flat detector as vectors.

A *pose* is four vectors: the source, the detector's `center` pixel, and the detector's unit vectors
along a row and up a column. They are given in a frame that rotates with the view. Its x points to
the source, its y runs along the columns, and its z is the height above the nominal orbit. A pose
therefore stays valid when the detector is cropped, binned or extended, and when the angles are
reversed.
"""

import numpy as np

from arcbeam.geometry.detector import Detector
from arcbeam.geometry.orbit import Floats

SOURCE, CENTER, ACROSS, UP = range(4)
#: A source is near a circle or helix if it deviates by at most this fraction of its distance.
MAX_WANDER = 0.05
#: A smaller slope is only the rounding error of a horizontal direction.
_MIN_SLOPE = 2e-4


def turned(vectors: Floats, angles: Floats) -> Floats:
    """Rotate ``[view, vector, (x, y, z)]`` about z, each view by its own angle in radians."""
    cos, sin = np.cos(angles)[:, None], np.sin(angles)[:, None]
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.stack([x * cos - y * sin, x * sin + y * cos, z], axis=-1)


def rotated_about_y(vectors: Floats, angles: Floats) -> Floats:
    """Rotate ``[view, vector, (x, y, z)]`` about y, so that x rises toward z."""
    return turned(vectors[..., [0, 2, 1]], angles)[..., [0, 2, 1]]


def with_distant_source(poses: Floats, radius: float) -> Floats:
    """Place the source of a parallel beam at the distance `radius`.

    The stored poses of a parallel beam have no source position. The source's z holds the elevation
    angle of the direction toward it, in radians.
    """
    poses = poses.copy()
    slopes = poses[:, SOURCE, 2]
    slopes = np.where(np.abs(slopes) > _MIN_SLOPE, slopes, 0)
    poses[:, SOURCE] = radius * np.stack([np.cos(slopes), 0 * slopes, np.sin(slopes)], axis=1)
    return poses


def apply_calibration(
    poses: Floats,
    detector: Detector,
    center_shifts: Floats | None,
    wander: Floats | None,
    sample_shifts: Floats | None,
    source_offset: float,
    stage_offset: float,
    axis_tilt_deg: float,
) -> Floats:
    """Apply a geometry's tilts, shifts and offsets to its poses, starting with the detector's."""
    source, center, across, up = (poses[:, slot].copy() for slot in range(4))
    normal = np.cross(across, up)
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    normal *= np.sign(((center - source) * normal).sum(axis=1, keepdims=True))
    across, normal = _rotate_pair(across, normal, detector.slant_deg)
    up, normal = _rotate_pair(up, normal, detector.nod_deg)
    across, up = _rotate_pair(across, up, detector.tilt_deg)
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
    result[..., 0], result[..., 2] = _rotate_pair(result[..., 0], result[..., 2], -axis_tilt_deg)
    return result


def _rotate_pair(one: Floats, other: Floats, angle_deg: float) -> tuple[Floats, Floats]:
    """Rotate two orthogonal vectors in their plane, the first toward the second."""
    cos, sin = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
    return cos * one + sin * other, cos * other - sin * one


def mirrored(poses: Floats) -> Floats:
    """Mirror poses in y, and reverse the order of the columns."""
    result = poses * (1, -1, 1)
    result[:, ACROSS] *= -1
    return result


def rays_to_pixels(poses: Floats) -> Floats:
    """Return ``[view, 3, 3]`` matrices that give the ray to a point on the detector.

    The point is ``(up, across, 1)``, in mm from the detector's center.
    """
    return np.stack([poses[:, UP], poses[:, ACROSS], poses[:, CENTER] - poses[:, SOURCE]], axis=2)
