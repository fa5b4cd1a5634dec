"""The adjoint of `project_bundles`, for a detector in any pose.

The rays to one line of pixels form a flat fan. It cuts each plane of voxels in a straight line that
is nearly vertical. So each voxel near that line can gather from the few rays that pass it.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from arcbeam.kernels.adjoint.upright import Doubles, Floats, Planes, hat
from arcbeam.kernels.rays import (
    Z,
    find_fan,
    major_axis,
    planes_crossed,
    ray_length,
    store_ray_direction,
)
from arcbeam.kernels.vectors.sampling import SLACK, pair_at, registers_needed
from arcbeam.kernels.vectors.simd import (
    LANES,
    Pointer,
    advance,
    clip,
    if_less,
    inline,
    kernel,
    lane_numbers,
    load,
    pointer,
    splat,
    store,
    truncate,
)

Single = np.float32
#: The scratch rows. For each ray they hold its value, its slope relative to the first ray, and its
#: height in the current plane.
_VALUE, _RISE, _HEIGHT = range(3)


@inline
def _one_ray(
    sums: Floats, depth: int, planes: Planes, source: Doubles, rays: Doubles, value: float
) -> None:
    """Scatter the value of a single ray. This is the slow path, for rays that are in no fan."""
    major, shape = planes[0], (sums.shape[0], sums.shape[1], depth)
    first, last = planes_crossed(shape, source, rays, 0, major)
    first, last = max(first, planes[1]), min(last, planes[2] - 1)
    if first > last:
        return
    data, a, b, per_plane = pointer(sums), (major + 1) % 3, (major + 2) % 3, 1 / rays[major, 0]
    strides, value = (sums.shape[1] * sums.shape[2], sums.shape[2], 1), value * abs(per_plane)
    p_step, q_step = rays[a, 0] * per_plane, rays[b, 0] * per_plane
    p_start, q_start = source[a] - source[major] * p_step, source[b] - source[major] * q_step
    for plane in range(math.ceil(first), math.floor(last) + 1):
        p, q = p_start + plane * p_step, q_start + plane * q_step
        i, j = min(int(p), shape[a] - 2), min(int(q), shape[b] - 2)
        near = plane * strides[major] + i * strides[a] + j * strides[b]
        high, up = Single(value * (p - i)), Single(q - j)
        for at, part in ((near, Single(value) - high), (near + strides[a], high)):
            data[at] += part - part * up
            data[at + strides[b]] += part * up


@inline
def _add_plane(
    width: int,
    registers: int,
    plane: Pointer,
    shape: tuple[int, int, int],
    scratch: Floats,
    rays: tuple[int, int, Single, Single, Single],
    cut: tuple[Single, Single],
) -> None:
    """Add a fan of rays to one plane of voxels.

    `shape` is the number of the plane's columns, their stride and their depth. `rays` is the number
    of rays, the number of ray pairs that may reach a voxel, and the terms a, b and c. The ray at
    height h above the first has the index ``a h / (b h + c)``. The fan cuts row z of the plane at
    the column ``cut[0] + cut[1] z``.
    """
    (columns, stride, depth), (count, pairs, a, b, c), (across, lean) = shape, rays, cut
    values, heights = pointer(scratch), advance(pointer(scratch), _HEIGHT * scratch.shape[1])
    lowest, highest = heights[0], heights[count - 1]
    for at in range(int(max(lowest, 0)) // LANES * LANES, int(min(highest + 2, depth)), LANES):
        ends = across + lean * Single(at - 1), across + lean * Single(at + LANES)
        if max(ends) <= 0 or min(ends) >= columns - 1:
            continue
        first, last = max(int(min(ends)), 0), min(int(max(ends)) + 1, columns - 1)
        is_narrow = last == first + 1 and min(ends) >= 0 and max(ends) <= last
        voxel, start = lane_numbers() + at, across - Single(first)
        below = clip(voxel - 1, lowest, highest) - lowest
        ray = truncate(clip(below * a / (below * b + c) + 1, 0, count))
        ray, total, moved = if_less(0, below, ray, 0), splat(0), splat(0)
        for pair in range(pairs):
            one, other = pair_at(width, registers, advance(values, 2 * pair), ray)
            low, high = pair_at(width, registers, advance(heights, 2 * pair), ray)
            one, other = one * hat(low - voxel), other * hat(high - voxel)
            low, high = low * lean + start, high * lean + start
            if is_narrow:
                total, moved = total + one + other, moved + one * low + other * high
                continue
            for column in range(first, last + 1):
                where = column * stride + at
                store(plane, where, load(plane, where) + one * hat(low) + other * hat(high))
                low, high = low - 1, high - 1
        if is_narrow:
            where = first * stride + at
            store(plane, where, load(plane, where) + (total - moved))
            store(plane, where + stride, load(plane, where + stride) + moved)


@inline
def _fan(
    width: int,
    sums: Floats,
    depth: int,
    planes: Planes,
    values: Floats,
    source: Doubles,
    rays: Doubles,
    spacing: Doubles,
    scratch: Floats,
) -> None:
    """Add a fan to a range of planes. `rays` holds its first and last ray."""
    (major, start, stop), count = planes, len(values)
    minor, strides = 1 - major, (sums.shape[1] * sums.shape[2], sums.shape[2])
    y, x, z, along = rays[0, 0], rays[1, 0], rays[Z, 0], rays[major, 0]
    dy, dx = (rays[0, 1] - y) / (count - 1), (rays[1, 1] - x) / (count - 1)
    dz, onward = (rays[Z, 1] - z) / (count - 1), dx if major else dy
    scratch[_VALUE, count:] = 0
    for i in range(count):
        per_plane = 1 / (along + i * onward)
        length = ray_length(y + i * dy, x + i * dx, z + i * dz, spacing)
        scratch[_VALUE, i] = values[i] * length * abs(per_plane)
        scratch[_RISE, i] = (z + i * dz) * per_plane - z / along
    bottom, top = z / along, rays[Z, 1] / rays[major, 1]
    beside = rays[minor, 0] / along
    lean = (rays[minor, 1] / rays[major, 1] - beside) / (top - bottom)
    # The gaps between rays change monotonically, so the narrowest is at one end.
    gap = min(abs(scratch[_RISE, 1]), abs(scratch[_RISE, count - 1] - scratch[_RISE, count - 2]))
    rises, heights = (
        advance(pointer(scratch), _RISE * scratch.shape[1]),
        advance(pointer(scratch), _HEIGHT * scratch.shape[1]),
    )
    for plane in range(start, stop):
        ahead = plane - source[major]
        lowest, highest = source[Z] + ahead * bottom, source[Z] + ahead * top
        left = source[minor] + ahead * beside
        right = left + lean * (highest - lowest)
        is_beside = max(left, right) <= 0 or min(left, right) >= sums.shape[minor] - 1
        if ahead * along <= 0 or is_beside or highest <= 0 or lowest >= depth - 1:
            continue
        for i in range(0, count, LANES):
            store(heights, i, load(rises, i) * ahead + lowest)
        per_voxel = 1 / (gap * abs(ahead))
        terms = Single(along / ahead), Single(-onward / ahead), Single(dz - bottom * onward)
        fan = (count, min(math.ceil(per_voxel), count // 2 + 1), *terms)
        voxels = advance(pointer(sums), plane * strides[major])
        shape, cut = (
            (sums.shape[minor], strides[minor], depth),
            (Single(left - lean * lowest), Single(lean)),
        )
        registers = registers_needed(width, per_voxel + 0.01)
        if not registers:
            _add_plane(width, 0, voxels, shape, scratch, fan, cut)
        elif registers <= 2:
            _add_plane(width, 2, voxels, shape, scratch, fan, cut)
        else:
            _add_plane(width, 4, voxels, shape, scratch, fan, cut)


@cache
def by_fans(width: int) -> Callable[..., None]:
    """Return the adjoint kernel for registers of `width` floats.

    The kernel's `image` and the arguments after it are those of `project_bundles`.
    """

    def run(
        sums: Floats,
        depth: int,
        planes: Planes,
        image: Floats,
        source: Doubles,
        to_detector: Doubles,
        to_ray: Doubles,
        radius: float,
        spacing: Doubles,
    ) -> None:
        count, rays = image.shape[1], np.empty((3, 2))
        scratch = np.zeros((_HEIGHT + 1, 2 * count + SLACK), np.float32)
        for j in range(len(image)):
            major, first, last = find_fan(rays, count, j, to_detector, to_ray, radius)
            if first < last and major == planes[0]:
                values = image[j, first : last + 1]
                _fan(width, sums, depth, planes, values, source, rays, spacing, scratch)
            for i in range(count if first > 0 or last < count - 1 else 0):
                if not first <= i <= last:
                    store_ray_direction(rays, 0, i, j, to_detector, to_ray, radius)
                    if major_axis(rays, 0) == planes[0]:
                        length = ray_length(rays[0, 0], rays[1, 0], rays[Z, 0], spacing)
                        _one_ray(sums, depth, planes, source, rays, image[j, i] * length)

    return kernel(run)
