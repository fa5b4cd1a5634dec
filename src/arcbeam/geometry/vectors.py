"""Conversion between a geometry and per-view vectors or projection matrices.

The vectors are split into the nearest circle or helix about z, and a pose for each view relative to
that nominal orbit.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from arcbeam.errors import ArcbeamError
from arcbeam.geometry.detector import Detector
from arcbeam.geometry.orbit import Floats, Orbit
from arcbeam.geometry.poses import (
    ACROSS,
    CENTER,
    MAX_WANDER,
    SOURCE,
    UP,
    rays_to_pixels,
    rotated_about_y,
    turned,
)
from arcbeam.geometry.validation import finite_array, lengths, sizes

#: The steps along rows and columns must not be parallel: this is the smallest sine of their angle.
_MIN_SINE = 0.05
#: An orbit must span more than this angle, in degrees, to be told from a circle that wobbles.
_MIN_HELIX_DEG = 400
#: The rounding error of a direction that was written with four decimals.
_ROUNDING = 2e-4
#: No flat detector is wider than this multiple of its distance from the source.
_MAX_DETECTOR_WIDTH = 4


class FittedScanner(NamedTuple):
    """The nominal scanner that fits some vectors, and each view's pose relative to it."""

    radius: float
    distance: float
    detector: Detector
    angles_deg: Floats
    source_z: Floats | None
    poses: Floats | None


def fit_poses(vectors: ArrayLike, shape: ArrayLike, parallel: bool | None) -> FittedScanner:
    """Fit a nominal scanner to ``[view, 12]`` vectors, as `Geometry.from_vectors` takes them."""
    given = finite_array("vectors", vectors)
    shape = sizes("shape (rows, columns)", shape, 2)
    if given.ndim != 2 or given.shape[1] != 12 or not len(given):
        raise ArcbeamError(
            f"vectors has shape {given.shape}, not [view, 12]. Each projection needs the source, "
            "the detector's middle, the step per column and the step per row, as (x, y, z) in mm."
        )
    world = given.reshape(-1, 4, 3).copy()
    if parallel or (parallel is None and are_directions(given, shape[1])):
        return _fit_parallel(world, shape)
    _check_not_degenerate(rays_to_pixels(world))
    pitch = np.linalg.norm(world[:, [UP, ACROSS]], axis=2).mean(axis=0)
    world[:, [UP, ACROSS]] /= pitch[:, None]
    source = world[:, SOURCE]
    angles = np.unwrap(np.arctan2(source[:, 1], source[:, 0]))
    radius = float(np.hypot(source[:, 0], source[:, 1]).mean())
    reach = float(np.linalg.norm(world[:, CENTER] - source, axis=1).mean())
    if radius < MAX_WANDER * reach / 100:  # The source is on the z axis.
        radius = reach / 2
    heights = _nominal_heights(angles, source[:, 2].copy(), radius)
    world[:, [SOURCE, CENTER], 2] -= heights[:, None]
    poses = turned(world, -angles)

    # Place the center where an ideal detector has it: on the ray that meets the axis at a right
    # angle.
    toward_axis = np.broadcast_to([[-1.0], [0], [0]], (len(poses), 3, 1))
    inward = np.linalg.solve(rays_to_pixels(poses), toward_axis)[..., 0]
    sees_axis = (inward[:, 2] > 0).all()
    offset = np.median(inward[:, :2] / inward[:, 2:], axis=0) if sees_axis else np.zeros(2)
    offset = np.where(np.abs(offset / pitch) < np.array(shape), offset, 0)
    poses[:, CENTER] += offset[0] * poses[:, UP] + offset[1] * poses[:, ACROSS]
    center = np.round((np.array(shape) - 1) / 2 + offset / pitch, 9)
    distance = max(float((poses[:, SOURCE, 0] - poses[:, CENTER, 0]).mean()), radius)
    detector = Detector(shape, tuple(np.round(pitch, 12)), tuple(center))
    source_z = heights if heights.any() else None
    return FittedScanner(radius, distance, detector, np.degrees(angles), source_z, poses)


def vectors_of(
    poses: Floats, detector: Detector, angles_deg: Floats, heights: Floats, parallel: bool
) -> Floats:
    """Return the ``[view, 12]`` vectors of some poses. It is the inverse of `fit_poses`."""
    if detector.curved:
        raise ArcbeamError("Vectors describe a flat detector, and this one is curved.")
    poses = poses.copy()
    rays = poses[:, CENTER] - poses[:, SOURCE]
    poses[:, CENTER] += np.einsum(
        "k,vkx->vx", (detector.u.mean(), detector.w.mean()), poses[:, ACROSS:]
    )
    poses[:, ACROSS:] *= np.array(detector.pitch)[::-1, None]
    poses[:, :ACROSS, 2] += heights[:, None]
    if parallel:
        rays[:, 1] = 0
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        poses[:, SOURCE] = np.where(np.abs(rays) < _ROUNDING**2, 0, rays)
    return turned(poses, np.radians(angles_deg)).reshape(-1, 12) + 0.0


def are_directions(vectors: Floats, columns: int) -> bool:
    """Return whether the vectors start with a parallel beam's rays, and not a source 1 mm away."""
    first, middle, across, _ = np.moveaxis(vectors.reshape(-1, 4, 3), 1, 0)
    if np.abs(np.linalg.norm(first, axis=1) - 1).max() > _ROUNDING:
        return False
    width = columns * np.linalg.norm(across, axis=1).mean()
    depths = -(first * middle).sum(axis=1)
    beyond_axis = depths.mean()
    # If the axis is off the origin, the detector's depth is a sinusoid around its true value.
    terms = np.c_[first, np.ones(len(first))]
    if len(depths) > terms.shape[1] and np.ptp(depths) > _ROUNDING * width:
        solution = np.linalg.lstsq(terms, depths, rcond=_ROUNDING)[0]
        if np.ptp(depths - terms @ solution) < _ROUNDING * width:
            beyond_axis = min(beyond_axis, solution[-1])
    return bool(beyond_axis < _ROUNDING * width or width > _MAX_DETECTOR_WIDTH * (1 + beyond_axis))


def _fit_parallel(world: Floats, shape: tuple[int, ...]) -> FittedScanner:
    """Fit a parallel-beam scanner. It gets no poses if its detector is upright and steady."""
    rays = world[:, SOURCE]
    _check_not_degenerate(np.stack([world[:, UP], world[:, ACROSS], rays], axis=2))
    angles = np.unwrap(np.arctan2(-rays[:, 1], -rays[:, 0]))
    slopes = np.arctan2(-rays[:, 2], np.hypot(rays[:, 0], rays[:, 1]))
    if np.ptp(slopes) < 2 * _ROUNDING:
        slopes[:] = slopes.mean() if abs(slopes.mean()) > _ROUNDING else 0
    poses = rotated_about_y(turned(world, -angles), -slopes)
    poses[..., 0] = 0  # A position along the rays has no effect.
    pitch = np.linalg.norm(poses[:, [UP, ACROSS]], axis=2).mean(axis=0)
    poses[:, [UP, ACROSS]] /= pitch[:, None]
    steps = poses[:, [UP, ACROSS], 1:].transpose(0, 2, 1)
    offset = np.median(np.linalg.solve(steps, -poses[:, CENTER, 1:, None])[..., 0], axis=0)
    poses[:, CENTER] += offset[0] * poses[:, UP] + offset[1] * poses[:, ACROSS]
    center = np.round((np.array(shape) - 1) / 2 + offset / pitch, 9)
    detector = Detector(shape, tuple(np.round(pitch, 12)), tuple(center))
    is_still = np.abs(poses[:, CENTER]).max() < _ROUNDING * pitch.min()
    is_upright = np.abs(poses[:, ACROSS:] - np.eye(3)[1:]).max() < _ROUNDING / max(shape)
    kept = None if is_still and is_upright else poses
    if slopes.any():
        kept = rotated_about_y(poses, slopes)
        kept[:, SOURCE] = np.outer(slopes, (0, 0, 1))
    return FittedScanner(np.inf, np.inf, detector, np.degrees(angles), None, kept)


def _check_not_degenerate(matrices: Floats) -> None:
    """Refuse degenerate views. A matrix's columns are the row step, the column step and a ray."""
    volumes = np.abs(np.linalg.det(matrices))
    flat = volumes <= _MIN_SINE * np.linalg.norm(matrices, axis=1).prod(axis=1)
    if flat.any():
        raise ArcbeamError(
            f"In projection {np.argmax(flat)}, the source lies in the detector's plane, or the "
            "steps per column and per row are zero or parallel. Check the order of the 12 numbers."
        )


def _nominal_heights(angles: Floats, z: Floats, radius: float) -> Floats:
    """Return the heights of a circle or helix if the source stays near one, or else `z`."""
    tolerance = MAX_WANDER * radius
    level = np.full(len(z), 0.0 if abs(z.mean()) < 1e-9 * radius else z.mean())
    if np.ptp(angles) < 1e-9:
        return level
    helix = np.polyval(np.polyfit(angles, z, 1), angles)
    helix_error = np.abs(z - helix).max()
    circle_error = np.abs(z - level).max()
    is_helix = np.degrees(np.ptp(angles)) > _MIN_HELIX_DEG or helix_error < 1e-6 * radius
    if circle_error <= tolerance and not (
        is_helix and helix_error < circle_error / 2 - 1e-9 * radius
    ):
        return level
    heights = helix if helix_error <= tolerance else z
    try:
        Orbit.of(np.degrees(angles), heights)
    except ArcbeamError:  # There are two heights at one angle, as on a circle-and-line orbit.
        return level
    return heights


def vectors_of_matrices(matrices: ArrayLike, shape: ArrayLike, pitch: ArrayLike) -> Floats:
    """Convert projection matrices to ``[view, 12]`` vectors.

    A matrix defines only the rays. The pixel size `pitch` sets how far along them the detector is.
    """
    given = finite_array("matrices", matrices)
    shape = sizes("shape (rows, columns)", shape, 2)
    if given.ndim == 2 and given.shape[1] == 12:
        given = given.reshape(-1, 3, 4)
    if given.shape[1:] != (3, 4) or not len(given):
        raise ArcbeamError(f"matrices has shape {given.shape}, not [view, 3, 4].")
    left = given[:, :, :3]
    normalized = left / np.abs(left).max(axis=2, keepdims=True).clip(1e-300)
    singular = np.linalg.cond(normalized) > 1e9
    if singular.any():
        raise ArcbeamError(
            f"Matrix {np.argmax(singular)} defines no source position. Give cone-beam matrices, "
            "row by row, or use a parallel geometry."
        )
    inverse = np.linalg.inv(left)
    source = -(inverse @ given[:, :, 3:])[..., 0]
    middle = inverse @ ((shape[1] - 1) / 2, (shape[0] - 1) / 2, 1)
    # A matrix may have either sign. The detector is on the far side of the axis.
    sign = np.where((middle[:, :2] * source[:, :2]).sum(axis=1) > 0, -1, 1)
    scale = sign * lengths("pitch", pitch, 2)[1] / np.linalg.norm(inverse[:, :, 0], axis=1)
    across, up, middle = (
        scale[:, None] * one for one in (inverse[..., 0], inverse[..., 1], middle)
    )
    return np.concatenate([source, source + middle, across, up], axis=1)
