"""The virtual detector: an upright detector that sees the same rays as one in any pose.

The virtual detector is vertical, faces the source across the rotation axis, and stays at one
distance from it. Once the projections are resampled onto it, all that remains of a calibration is
the *wander*: the source's deviation from its nominal orbit.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from arcbeam.geometry.acquisition import Geometry, cached_on_geometry
from arcbeam.geometry.detector import Detector
from arcbeam.geometry.orbit import Floats
from arcbeam.geometry.poses import MAX_WANDER, SOURCE, rays_to_pixels, turned
from arcbeam.geometry.sweeps import sweeps_of

#: A ray must be within 75° of the horizontal line from the source to the axis.
_MIN_DEPTH = np.cos(np.radians(75))
#: A wander under this fraction of a pixel at the axis is only a rounding error.
_NO_WANDER = 1e-3
#: Parallel rays have a constant slope if it changes by less than this, in radians.
_SAME_SLOPE = 1e-9
#: With a smaller slope, parallel rays stay in one row across any realistic volume.
_MIN_SLOPE = 1e-5
#: A scan is laminography if the ray to the detector's middle is steeper than this, in degrees, and
#: the horizontal ray misses the detector.
_TILTED_DEG = 5


class VirtualDetector(NamedTuple):
    """A geometry with a virtual detector, and the homographies onto the real detector."""

    geometry: Geometry
    #: ``[view, 3, 3]``. They map the virtual detector's ``(row, column, 1)`` to the real one's, up
    #: to scale. It is None if no virtual detector exists. `geometry` then has only about the right
    #: size.
    maps: Floats | None


def upright_geometry(geometry: Geometry) -> Geometry:
    """Return the geometry with its virtual detector, if it is posed or has several sweeps."""
    if geometry.is_posed or sweeps_of(geometry) is not None:
        return fit_virtual_detector(geometry).geometry
    return geometry


def _untilted(geometry: Geometry) -> VirtualDetector:
    """Return the virtual detector of one that is only shifted, or tilted in its own plane."""
    detector = geometry.detector
    shifts = geometry.center_shifts
    if shifts is None:
        shifts = np.zeros((len(geometry), 2))
    shape = np.array(detector.shape)
    center = np.add(detector.center, shifts.mean(axis=0))
    sweeps = sweeps_of(geometry)
    if sweeps is not None:  # It grows to hold every sweep.
        grown = slice(0 if sweeps.is_vertical else 1, None)
        shape[grown] += np.rint(np.ptp(sweeps.centers[:, grown], axis=0)).astype(int)
        center[grown] = sweeps.centers[:, grown].max(axis=0)
    tilt = np.radians(detector.tilt_deg)
    pitch = np.array(detector.pitch)
    rotation = np.array([[np.cos(tilt), -np.sin(tilt)], [np.sin(tilt), np.cos(tilt)]])
    maps = np.tile(np.eye(3), (len(geometry), 1, 1))
    maps[:, :2, :2] = rotation * pitch / pitch[:, None]
    maps[:, :2, 2] = detector.center - maps[0, :2, :2] @ center + shifts
    untilted = replace(detector, shape=tuple(shape), center=tuple(center), tilt_deg=0.0)
    return VirtualDetector(replace(geometry, detector=untilted, center_shifts=None), maps)


@cached_on_geometry
def fit_virtual_detector(geometry: Geometry) -> VirtualDetector:
    """Fit the virtual detector. The sample's motion is ignored."""
    if geometry.sample_shifts is not None:
        return fit_virtual_detector(geometry.without_motion)
    if not geometry.is_posed:
        return _untilted(geometry)
    detector = geometry.detector
    poses = geometry.local_poses
    # Rotate each view so that its source is at angle 0.
    azimuths = np.arctan2(poses[:, SOURCE, 1], poses[:, SOURCE, 0])
    poses = turned(poses, -azimuths)
    to_mm = np.diag(np.append(detector.pitch, 1.0))
    to_mm[:2, 2] = -np.multiply(detector.center, detector.pitch)
    to_rays = rays_to_pixels(poses) @ to_mm

    # Probe the middle pixel, its next row and column, and the middles of the four edges.
    last_row, last_column = np.array(detector.shape) - 1
    middle = np.array([last_row / 2, last_column / 2, 1])
    steps = [(0, 0), (1, 0), (0, 1), *((sign * middle[0], 0) for sign in (-1, 1))]
    steps += [(0, sign * middle[1]) for sign in (-1, 1)]
    rays = to_rays @ (middle + np.pad(steps, ((0, 0), (0, 1)))).T
    depths = -rays[:, 0]
    # A parallel beam has no source whose wander could represent a change of its slope.
    height_range = np.ptp(poses[:, SOURCE, 2])
    slope_varies = geometry.is_parallel and height_range > _SAME_SLOPE * geometry.radius
    faces_away = (depths < _MIN_DEPTH * np.linalg.norm(rays, axis=1)).any()
    if slope_varies or faces_away:
        plain = replace(detector, center=None, tilt_deg=0, slant_deg=0, nod_deg=0)  # type: ignore[arg-type]
        stand_in = Geometry(
            geometry.radius,
            geometry.distance,
            plain,
            geometry.angles_deg,
            angles_assumed=geometry.angles_assumed,
        )
        return VirtualDetector(stand_in, None)

    # Size the virtual detector so that it holds the probes of every view.
    radius = float(poses[:, SOURCE, 0].mean())
    distance = max(float(depths[:, 0].mean()), radius)
    projected = distance * rays[:, [2, 1]] / depths[:, None]  # [view, (w, u), point]
    pitch = np.linalg.norm(projected[..., 1:3] - projected[..., :1], axis=2).mean(axis=0)
    low = projected[..., 3:].min(axis=(0, 2))
    high = projected[..., 3:].max(axis=(0, 2))
    shape = np.rint((high - low) / pitch).astype(int) + 1
    center = (shape - 1) / 2 - (low + high) / 2 / pitch
    if detector.shape[0] == 1:
        shape[0], center[0] = 1, 0

    source_height = float(poses[:, SOURCE, 2].mean())
    wander = poses[:, SOURCE][:, ::2] - (radius, source_height)
    wanders = np.abs(wander).max() > _NO_WANDER * pitch[1] * radius / distance
    from_pixels = [
        [0, 0, -distance],
        [0, pitch[1], -center[1] * pitch[1]],
        [pitch[0], 0, -center[0] * pitch[0]],
    ]
    if geometry.is_parallel:
        # The stand-in source has a fixed distance from the axis, so a sloping ray starts higher.
        higher = source_height * (geometry.radius * pitch[1] / detector.pitch[1] / radius - 1)
        source_height += higher
        center[0] += higher / pitch[0]
        radius = distance = np.inf
    upright = Geometry(
        radius,
        distance,
        Detector(tuple(shape), tuple(pitch), tuple(center)),
        geometry.angles_deg + np.degrees(azimuths),
        geometry.heights + source_height,
        angles_assumed=geometry.angles_assumed,
        wander=wander if wanders else None,
    )
    return VirtualDetector(upright, np.linalg.inv(to_rays) @ from_pixels)


def wander_fraction(geometry: Geometry) -> float:
    """Return the source's largest deviation from its orbit, as a fraction of its distance."""
    if geometry.is_posed and fit_virtual_detector(geometry).maps is None:
        return np.inf
    upright = upright_geometry(geometry)
    return 0.0 if upright.wander is None else float(np.abs(upright.wander).max() / upright.radius)


def is_near_orbit(geometry: Geometry) -> bool:
    """Return whether the source stays near a circle or helix about z."""
    return wander_fraction(geometry) <= MAX_WANDER


def axis_tilt(geometry: Geometry) -> float:
    """Return the tilt of the rotation axis in degrees if the scan is laminography, or else 0."""
    if not geometry.is_posed:
        return 0.0
    upright = upright_geometry(geometry)
    w = upright.detector.w
    steepness = -float(np.degrees(np.arctan(w.mean() / upright.distance)))
    return steepness if abs(steepness) > _TILTED_DEG and w[0] * w[-1] > 0 else 0.0


def is_sloping(upright: Geometry) -> bool:
    """Return whether the rays are parallel and not horizontal. Their source is then far above."""
    return upright.is_parallel and abs(upright.heights[0]) > _MIN_SLOPE * upright.radius
