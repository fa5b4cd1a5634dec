"""Source and flat detector as vectors, and the nearest circle or helix to a list of them.

A *pose* is four vectors: the source, the detector's `center` pixel, and the detector's own
directions along a row and up a column. They are given in the frame that turns with the view: toward
the source, along the columns, and z above the nominal orbit. So a pose stays right when the
detector is cropped, binned or extended, and when the angles are reversed.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from arcbeam.errors import ArcbeamError
from arcbeam.geometry.arguments import finite_array, lengths, sizes
from arcbeam.geometry.detector import Detector
from arcbeam.geometry.orbit import Floats, Orbit

SOURCE, CENTER, ACROSS, UP = range(4)
#: A source that keeps within this share of its distance from a circle or helix is near it.
MOST_WANDER = 0.05
#: Steps along rows and columns must be this far from parallel, as the sine of their angle.
_LEAST_SINE = 0.05
#: A helix is told from a wobbling circle by making more than this angle, in degrees.
_OVER_A_TURN = 400


class Fitted(NamedTuple):
    radius: float
    distance: float
    detector: Detector
    angles_deg: Floats
    source_z: Floats | None
    poses: Floats


def turned(vectors: Floats, angles: Floats) -> Floats:
    """``[view, vector, (x, y, z)]`` turned about z, each view by its angle in radians."""
    cos, sin = np.cos(angles)[:, None], np.sin(angles)[:, None]
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.stack([x * cos - y * sin, x * sin + y * cos, z], axis=-1)


def moved(
    poses: Floats,
    detector: Detector,
    center_shifts: Floats | None,
    wander: Floats | None,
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


def fit_poses(vectors: ArrayLike, shape: ArrayLike) -> Fitted:
    """From ``[view, 12]``: source, the detector's middle, and the steps per column and per row."""
    given, shape = finite_array("vectors", vectors), sizes("shape (rows, columns)", shape, 2)
    if given.ndim != 2 or given.shape[1] != 12 or not len(given):
        raise ArcbeamError(
            f"vectors has shape {given.shape}, not [view, 12]. Each view needs the source, the "
            "detector's middle, the step per column and the step per row, as (x, y, z) in mm."
        )
    world = given.reshape(-1, 4, 3).copy()
    _check_are_poses(world)
    pitch = np.linalg.norm(world[:, [UP, ACROSS]], axis=2).mean(axis=0)
    world[:, [UP, ACROSS]] /= pitch[:, None]
    source = world[:, SOURCE]
    angles = np.unwrap(np.arctan2(source[:, 1], source[:, 0]))
    radius = float(np.hypot(source[:, 0], source[:, 1]).mean())
    reach = float(np.linalg.norm(world[:, CENTER] - source, axis=1).mean())
    if radius < MOST_WANDER * reach / 100:  # the source is on the axis
        radius = reach / 2
    heights = _nominal_heights(angles, source[:, 2].copy(), radius)
    world[:, [SOURCE, CENTER], 2] -= heights[:, None]
    poses = turned(world, -angles)

    # The center is put where it would be for an ideal detector, so that it means the same.
    inward = np.linalg.solve(
        rays_to_pixels(poses), np.broadcast_to([[-1.0], [0], [0]], (len(poses), 3, 1))
    )[..., 0]
    sees_axis = (inward[:, 2] > 0).all()
    offset = np.median(inward[:, :2] / inward[:, 2:], axis=0) if sees_axis else np.zeros(2)
    offset = np.where(np.abs(offset / pitch) < np.array(shape), offset, 0)
    poses[:, CENTER] += offset[0] * poses[:, UP] + offset[1] * poses[:, ACROSS]
    center = np.round((np.array(shape) - 1) / 2 + offset / pitch, 9)
    distance = max(float((poses[:, SOURCE, 0] - poses[:, CENTER, 0]).mean()), radius)
    detector = Detector(shape, tuple(np.round(pitch, 12)), tuple(center))
    source_z = heights if heights.any() else None
    return Fitted(radius, distance, detector, np.degrees(angles), source_z, poses)


def rays_to_pixels(poses: Floats) -> Floats:
    """``[view, 3, 3]`` matrices from ``(up, across, 1)``, in mm from the center, to a ray."""
    return np.stack([poses[:, UP], poses[:, ACROSS], poses[:, CENTER] - poses[:, SOURCE]], axis=2)


def _check_are_poses(world: Floats) -> None:
    matrices = rays_to_pixels(world)
    volumes = np.abs(np.linalg.det(matrices))
    flat = volumes <= _LEAST_SINE * np.linalg.norm(matrices, axis=1).prod(axis=1)
    if flat.any():
        raise ArcbeamError(
            f"In view {np.argmax(flat)}, the source lies in the detector's plane, or the steps per "
            "column and per row are zero or parallel. Check the order of the 12 numbers."
        )


def _nominal_heights(angles: Floats, z: Floats, radius: float) -> Floats:
    """A circle or a helix if the source stays near one, and else the heights as they are."""
    near = MOST_WANDER * radius
    level = np.full(len(z), 0.0 if abs(z.mean()) < 1e-9 * radius else z.mean())
    if np.ptp(angles) < 1e-9:
        return level
    helix = np.polyval(np.polyfit(angles, z, 1), angles)
    on_helix, on_circle = np.abs(z - helix).max(), np.abs(z - level).max()
    is_helix = np.degrees(np.ptp(angles)) > _OVER_A_TURN or on_helix < 1e-6 * radius
    if on_circle <= near and not (is_helix and on_helix < on_circle / 2 - 1e-9 * radius):
        return level
    heights = helix if on_helix <= near else z
    try:
        Orbit.of(np.degrees(angles), heights)
    except ArcbeamError:  # two heights at one angle, as on a circle and a line
        return level
    return heights


def vectors_of_matrices(matrices: ArrayLike, shape: ArrayLike, pitch: ArrayLike) -> Floats:
    """A matrix fixes the rays. `pitch` then fixes how far along them the detector is."""
    given, shape = finite_array("matrices", matrices), sizes("shape (rows, columns)", shape, 2)
    given = given.reshape(-1, 3, 4) if given.ndim == 2 and given.shape[1] == 12 else given
    if given.shape[1:] != (3, 4) or not len(given):
        raise ArcbeamError(f"matrices has shape {given.shape}, not [view, 3, 4].")
    left = given[:, :, :3]
    if (
        singular := np.linalg.cond(left / np.abs(left).max(axis=2, keepdims=True).clip(1e-300))
        > 1e9
    ).any():
        raise ArcbeamError(
            f"Matrix {np.argmax(singular)} has no source point. Give cone-beam matrices, row by "
            "row, or use a parallel geometry."
        )
    inverse = np.linalg.inv(left)
    source = -(inverse @ given[:, :, 3:])[..., 0]
    middle = inverse @ ((shape[1] - 1) / 2, (shape[0] - 1) / 2, 1)
    # A matrix may have either sign. The detector is on the far side of the axis.
    way = np.where((middle[:, :2] * source[:, :2]).sum(axis=1) > 0, -1, 1)
    scale = way * lengths("pitch", pitch, 2)[1] / np.linalg.norm(inverse[:, :, 0], axis=1)
    across, up, middle = (
        scale[:, None] * one for one in (inverse[..., 0], inverse[..., 1], middle)
    )
    return np.concatenate([source, source + middle, across, up], axis=1)
