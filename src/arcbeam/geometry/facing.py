"""The upright detector that sees the same rays as one in any pose.

It is vertical, faces the source across the axis, and keeps one distance from it. All that then
remains of a calibration is how far the source wanders from its orbit.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from arcbeam.geometry.acquisition import Geometry, cached_on_geometry
from arcbeam.geometry.detector import Detector
from arcbeam.geometry.orbit import Floats
from arcbeam.geometry.poses import MOST_WANDER, SOURCE, rays_to_pixels, turned

#: A ray must be within 75° of the level line from the source to the axis.
_LEAST_DEPTH = np.cos(np.radians(75))
#: Wander under this share of a pixel at the axis is rounding.
_NO_WANDER = 1e-3
#: Parallel rays keep their slope if it changes by less than this, in radians.
_SAME_SLOPE = 1e-9
#: With less slope than this, they cross no row over any width of a volume.
_LEAST_SLOPE = 1e-5
#: The axis counts as tilted if the detector's middle is seen so steeply, and the level is off it.
_TILTED_DEG = 5


class Facing(NamedTuple):
    geometry: Geometry
    #: ``[view, 3, 3]``, from its ``(row, column, 1)`` to the given detector's, up to scale.
    #: None if there is no such detector; `geometry` is then only of about the right size.
    maps: Floats | None


def ideal(geometry: Geometry) -> Geometry:
    """For asking what a scan covers. A geometry that is not posed serves as it is."""
    return facing(geometry).geometry if geometry.is_posed else geometry


@cached_on_geometry
def facing(geometry: Geometry) -> Facing:
    if geometry.sample_shifts is not None:
        return facing(geometry.still)
    detector, poses = geometry.detector, geometry.local_poses
    ahead = np.arctan2(poses[:, SOURCE, 1], poses[:, SOURCE, 0])
    poses = turned(poses, -ahead)
    to_mm = np.diag(np.append(detector.pitch, 1.0))
    to_mm[:2, 2] = -np.multiply(detector.center, detector.pitch)
    to_rays = rays_to_pixels(poses) @ to_mm

    last_row, last_column = np.array(detector.shape) - 1
    middle = np.array([last_row / 2, last_column / 2, 1])
    steps = [(0, 0), (1, 0), (0, 1), *((way * middle[0], 0) for way in (-1, 1))]
    steps += [(0, way * middle[1]) for way in (-1, 1)]
    rays = to_rays @ (middle + np.pad(steps, ((0, 0), (0, 1)))).T
    depths = -rays[:, 0]
    # A parallel beam has no source whose wander could stand for a change of its slope.
    sways = geometry.is_parallel and np.ptp(poses[:, SOURCE, 2]) > _SAME_SLOPE * geometry.radius
    if sways or (depths < _LEAST_DEPTH * np.linalg.norm(rays, axis=1)).any():
        plain = replace(detector, center=None, tilt_deg=0, slant_deg=0, nod_deg=0)  # type: ignore[arg-type]
        stand_in = Geometry(
            geometry.radius,
            geometry.distance,
            plain,
            geometry.angles_deg,
            angles_assumed=geometry.angles_assumed,
        )
        return Facing(stand_in, None)

    radius = float(poses[:, SOURCE, 0].mean())
    distance = max(float(depths[:, 0].mean()), radius)
    seen = distance * rays[:, [2, 1]] / depths[:, None]  # [view, (w, u), point]
    pitch = np.linalg.norm(seen[..., 1:3] - seen[..., :1], axis=2).mean(axis=0)
    low, high = seen[..., 3:].min(axis=(0, 2)), seen[..., 3:].max(axis=(0, 2))
    shape = np.rint((high - low) / pitch).astype(int) + 1
    center = (shape - 1) / 2 - (low + high) / 2 / pitch
    if detector.shape[0] == 1:
        shape[0], center[0] = 1, 0

    lift = float(poses[:, SOURCE, 2].mean())
    wander = poses[:, SOURCE][:, ::2] - (radius, lift)
    wanders = np.abs(wander).max() > _NO_WANDER * pitch[1] * radius / distance
    from_pixels = [
        [0, 0, -distance],
        [0, pitch[1], -center[1] * pitch[1]],
        [pitch[0], 0, -center[0] * pitch[0]],
    ]
    if geometry.is_parallel:  # its source is always so far from the axis, and so it is higher
        higher = lift * (geometry.radius * pitch[1] / detector.pitch[1] / radius - 1)
        lift, center[0] = lift + higher, center[0] + higher / pitch[0]
    upright = Geometry(
        *((np.inf, np.inf) if geometry.is_parallel else (radius, distance)),
        Detector(tuple(shape), tuple(pitch), tuple(center)),
        geometry.angles_deg + np.degrees(ahead),
        geometry.heights + lift,
        angles_assumed=geometry.angles_assumed,
        wander=wander if wanders else None,
    )
    return Facing(upright, np.linalg.inv(to_rays) @ from_pixels)


def wander_share(geometry: Geometry) -> float:
    """How far the source strays from its circle or helix, as a share of its distance."""
    if geometry.is_posed and facing(geometry).maps is None:
        return np.inf
    upright = ideal(geometry)
    return 0.0 if upright.wander is None else float(np.abs(upright.wander).max() / upright.radius)


def is_near_orbit(geometry: Geometry) -> bool:
    return wander_share(geometry) <= MOST_WANDER


def axis_tilt(geometry: Geometry) -> float:
    """In degrees, if this is laminography. Otherwise 0."""
    if not geometry.is_posed:
        return 0.0
    upright = ideal(geometry)
    w = upright.detector.w
    steepness = -float(np.degrees(np.arctan(w.mean() / upright.distance)))
    return steepness if abs(steepness) > _TILTED_DEG and w[0] * w[-1] > 0 else 0.0


def is_sloping(upright: Geometry) -> bool:
    """Whether these are parallel rays that are not level. Their source is then far above."""
    return upright.is_parallel and abs(upright.heights[0]) > _LEAST_SLOPE * upright.radius
