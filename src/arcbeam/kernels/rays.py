"""The rays to a detector in any pose. The projector and its adjoint share them.

The array `rays` holds a few directions as ``[(y, x, z), ray]``, in voxels.
"""

import math

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.vectors.simd import inline

Doubles = NDArray[np.float64]

Z = 2
#: A fan with fewer rays is faster to trace ray by ray.
_MIN_FAN_RAYS = 3
#: A fan that moves sideways by more than this per voxel of height crosses too many columns to be
#: worth tracing as a fan.
_MAX_FAN_SLOPE = 0.5
#: This factor breaks ties at exactly 45°, so that rounding cannot make the projector and its
#: adjoint choose different axes.
_TIE = 1 + 1e-9


@inline
def store_ray_direction(
    rays: Doubles, lane: int, i: int, j: int, to_detector: Doubles, to_ray: Doubles, radius: float
) -> None:
    """Store the direction of the ray to pixel ``(i, j)`` in ``rays[:, lane]``."""
    w = to_detector[0, 0] * i + to_detector[0, 1] * j + to_detector[0, 2]
    u, ahead = to_detector[1, 0] * i + to_detector[1, 1] * j + to_detector[1, 2], 1.0
    if radius:
        u, ahead = radius * math.sin(u / radius), radius * math.cos(u / radius)
    for axis in range(3):
        rays[axis, lane] = to_ray[axis, 0] * w + to_ray[axis, 1] * u + to_ray[axis, 2] * ahead


@inline
def _within(start: float, step: float, size: int, first: float, last: float) -> tuple[float, float]:
    """Narrow a range of planes to those where ``start + plane * step`` is inside the border."""
    if not step:
        return (first, last) if 0 < start < size - 1 else (np.inf, -np.inf)
    one, other = -start / step, (size - 1 - start) / step
    return max(first, min(one, other)), min(last, max(one, other))


@inline
def planes_crossed(
    shape: tuple[int, int, int], source: Doubles, rays: Doubles, lane: int, major: int
) -> tuple[float, float]:
    """Return the first and last plane at which a ray is in the volume and ahead of the source."""
    first, last = 1.0, shape[major] - 2.0
    if rays[major, lane] > 0:
        first = max(first, source[major] + 1e-9)
    else:
        last = min(last, source[major] - 1e-9)
    for axis in ((major + 1) % 3, (major + 2) % 3):
        step = rays[axis, lane] / rays[major, lane]
        first, last = _within(source[axis] - source[major] * step, step, shape[axis], first, last)
    return first, last


@inline
def _is_upright(rays: Doubles, major: int) -> bool:
    """Return whether the second ray is above the first, with only a small sideways offset."""
    first, second = 1 / abs(rays[major, 0]), 1 / abs(rays[major, 1])
    up = rays[Z, 1] * second - rays[Z, 0] * first
    beside = abs(rays[1 - major, 1] * second - rays[1 - major, 0] * first)
    return beside < _MAX_FAN_SLOPE * up and rays[major, 0] * rays[major, 1] > 0


@inline
def ray_length(y: float, x: float, z: float, spacing: Doubles) -> float:
    """Return the length in mm of a direction that is given in voxels."""
    return math.sqrt((y * spacing[0]) ** 2 + (x * spacing[1]) ** 2 + (z * spacing[Z]) ** 2)


@inline
def _horizontal_axis(rays: Doubles, lane: int) -> int:
    """Return the horizontal axis along which a ray mainly runs."""
    return 0 if abs(rays[0, lane]) > _TIE * abs(rays[1, lane]) else 1


@inline
def major_axis(rays: Doubles, lane: int) -> int:
    """Return the axis along which a ray mainly runs."""
    major = _horizontal_axis(rays, lane)
    return Z if abs(rays[Z, lane]) > _TIE * abs(rays[major, lane]) else major


@inline
def find_fan(
    rays: Doubles, count: int, j: int, to_detector: Doubles, to_ray: Doubles, radius: float
) -> tuple[int, int, int]:
    """Find the fan in line `j` of the pixels. Return its main axis and its first and last index.

    The directions of those two rays are left in `rays`. If there is no fan, the first index is
    greater than the last.
    """
    store_ray_direction(rays, 0, count // 2, j, to_detector, to_ray, radius)
    major, first, last = _horizontal_axis(rays, 0), 0, count - 1
    while first <= last:
        store_ray_direction(rays, 0, last, j, to_detector, to_ray, radius)
        if major_axis(rays, 0) == major:
            break
        last -= 1
    while first < last:
        store_ray_direction(rays, 0, first, j, to_detector, to_ray, radius)
        if major_axis(rays, 0) == major:
            break
        first += 1
    store_ray_direction(rays, 1, last, j, to_detector, to_ray, radius)
    # On a curved detector, only a vertical line of pixels makes a flat fan.
    is_flat = not (radius and to_detector[1, 0])
    if is_flat and last + 1 - first >= _MIN_FAN_RAYS and _is_upright(rays, major):
        return major, first, last
    return major, count, last
