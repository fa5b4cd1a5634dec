"""Joseph's projection onto a detector in any pose.

The rays to one line of pixels are a flat fan, which cuts each plane of voxels in a straight line
that is nearly upright. So neighbouring rays pass between the same few columns of voxels, which are
sampled as for an upright detector. Volumes and positions are as in `projection`, with axes in the
order ``(y, x, z)``.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.rays import Z, aim, fan_in, major_axis, planes_crossed, ray_length
from arcbeam.kernels.vectors.forms import register_width
from arcbeam.kernels.vectors.sampling import along_column, picked, registers_needed
from arcbeam.kernels.vectors.simd import (
    LANES,
    Lanes,
    Pointer,
    advance,
    clip,
    if_less,
    inline,
    kernel,
    load,
    pointer,
    splat,
    store,
    truncate,
)

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]

#: What is noted for each ray: its height at the middle plane, its rise per plane, and its sum.
_HEIGHT, _RISE, _SUM = range(3)


def project_fans(
    out: Floats,
    volume: Floats,
    source: Doubles,
    to_detector: Doubles,
    to_ray: Doubles,
    radius: float,
    spacing: Doubles,
) -> None:
    """Fill one image. Each row of `out` is a fan, and should be a line of pixels that rises.

    `to_detector` takes a pixel's two indices and 1 to ``(w, u)`` in mm. `to_ray` takes
    ``(w, u, 1)`` to its ray in voxels, or on a cylinder of `radius`, ``(w, r sin γ, r cos γ)``.
    """
    _by_fans(register_width(None))(out, volume, source, to_detector, to_ray, radius, spacing)


@inline
def _one_ray(volume: Floats, source: Doubles, rays: Doubles, lane: int) -> float:
    """Per unit of the ray's own length, along whichever axis it runs most."""
    major = major_axis(rays, lane)
    first, last = planes_crossed(volume.shape, source, rays, lane, major)
    if first > last:
        return 0.0
    data, shape, a, b = pointer(volume), volume.shape, (major + 1) % 3, (major + 2) % 3
    strides, per_plane, total = (shape[1] * shape[2], shape[2], 1), 1 / rays[major, lane], 0.0
    p_step, q_step = rays[a, lane] * per_plane, rays[b, lane] * per_plane
    p_start, q_start = source[a] - source[major] * p_step, source[b] - source[major] * q_step
    for plane in range(math.ceil(first), math.floor(last) + 1):
        p, q = p_start + plane * p_step, q_start + plane * q_step
        i, j = min(int(p), shape[a] - 2), min(int(q), shape[b] - 2)
        near = plane * strides[major] + i * strides[a] + j * strides[b]
        far = near + strides[a]
        low = data[near] + (q - j) * (data[near + strides[b]] - data[near])
        high = data[far] + (q - j) * (data[far + strides[b]] - data[far])
        total += low + (p - i) * (high - low)
    return total * abs(per_plane)


@inline
def _gap(notes: Floats, ray: int) -> tuple[float, float]:
    """From a ray to the next, in height and in rise."""
    return notes[_HEIGHT, ray + 1] - notes[_HEIGHT, ray], notes[_RISE, ray + 1] - notes[_RISE, ray]


@inline
def _column(width: int, registers: int, column: Pointer, height: Lanes) -> Lanes:
    if registers:
        return along_column(width, registers, column, height)
    below = picked(0, column, height)
    return below + (height - truncate(height)) * (picked(0, advance(column, 1), height) - below)


@inline
def _sample(
    width: int,
    registers: int,
    notes: Floats,
    plane: Pointer,
    shape: tuple[int, int, int],
    line: tuple[np.float32, np.float32, np.float32],
    count: int,
) -> None:
    """Add one plane of voxels to the rays' sums.

    `shape` is its columns, their stride and their top row. `line` is how far it is beyond the
    middle plane, and `at` and `lean`: the fan cuts row z at ``at + lean * z`` across.
    """
    size, lanes = notes.shape[1], pointer(notes)
    columns, stride, top = shape
    planes_on, at, lean = line
    for ray in range(0, count, LANES):
        low = lanes[_HEIGHT * size + ray] + lanes[_RISE * size + ray] * planes_on
        end = ray + LANES - 1
        high = lanes[_HEIGHT * size + end] + lanes[_RISE * size + end] * planes_on
        one, other = at + lean * low, at + lean * high
        if high <= 0 or low >= top or max(one, other) <= 0 or min(one, other) >= columns - 1:
            continue
        height = load(lanes, _HEIGHT * size + ray) + load(lanes, _RISE * size + ray) * planes_on
        first, last = max(int(min(one, other)), 0), min(int(max(one, other)) + 1, columns - 1)
        off = height * lean + (at - np.float32(first))
        height, total = clip(height, 0, top), load(lanes, _SUM * size + ray)
        is_inside = min(one, other) >= 0 and max(one, other) <= columns - 1
        if is_inside and first < last <= first + 2:
            left = _column(width, registers, advance(plane, first * stride), height)
            right = _column(width, registers, advance(plane, (first + 1) * stride), height)
            slope = right - left
            if last == first + 2:
                beyond = _column(width, registers, advance(plane, last * stride), height)
                slope = if_less(off, 1, slope, beyond - right)
            total += right + (off - 1) * slope
        else:
            for column in range(first, last + 1):
                nearness = 1 - if_less(off, 0, 0 - off, off)
                value = _column(width, registers, advance(plane, column * stride), height)
                total += if_less(nearness, 0, splat(0), nearness) * value
                off -= 1
        store(lanes, _SUM * size + ray, total)


@inline
def _walk(
    width: int,
    volume: Floats,
    source: Doubles,
    rays: Doubles,
    major: int,
    notes: Floats,
    count: int,
) -> None:
    """`rays` holds the fan's two outer ones, and `notes` the `count` from one to the other."""
    minor, middle, top = 1 - major, volume.shape[major] // 2, volume.shape[Z] - 1
    strides, last = (volume.shape[1] * volume.shape[2], volume.shape[2]), count - 1
    a, b = rays[minor, 0] / rays[major, 0], rays[minor, 1] / rays[major, 1]
    c, d = rays[Z, 0] / rays[major, 0], rays[Z, 1] / rays[major, 1]
    lean = (b - a) / (d - c)
    # The gaps between rays grow or shrink steadily, so the widest is at one end.
    gaps = _gap(notes, 0), _gap(notes, last - 1)
    for plane in range(1, volume.shape[major] - 1):
        ahead, on = plane - source[major], np.float32(plane - middle)
        lowest, highest = source[Z] + ahead * c, source[Z] + ahead * d
        left, right = source[minor] + ahead * a, source[minor] + ahead * b
        misses = (
            max(left, right) <= -1
            or min(left, right) >= volume.shape[minor]
            or highest <= 0
            or lowest >= top
        )
        if misses or ahead * rays[major, 0] <= 0:
            continue
        voxels = advance(pointer(volume), plane * strides[major])
        shape = volume.shape[minor], strides[minor], top
        cut = on, np.float32(left - lean * lowest), np.float32(lean)
        registers = registers_needed(
            width, max(gaps[0][0] + on * gaps[0][1], gaps[1][0] + on * gaps[1][1])
        )
        if not registers:
            _sample(width, 0, notes, voxels, shape, cut, count)
        elif registers == 1:
            _sample(width, 1, notes, voxels, shape, cut, count)
        elif registers == 2:
            _sample(width, 2, notes, voxels, shape, cut, count)
        else:
            _sample(width, 4, notes, voxels, shape, cut, count)


@inline
def _fan(
    width: int,
    out: Floats,
    volume: Floats,
    source: Doubles,
    rays: Doubles,
    major: int,
    spacing: Doubles,
    notes: Floats,
) -> None:
    """`out` is for the rays from the first of `rays` to the second."""
    count = len(out)
    y, x, z, along = rays[0, 0], rays[1, 0], rays[Z, 0], rays[major, 0]
    dy, dx = (rays[0, 1] - y) / (count - 1), (rays[1, 1] - x) / (count - 1)
    dz, onward = (rays[Z, 1] - z) / (count - 1), dx if major else dy
    ahead = volume.shape[major] // 2 - source[major]
    for i in range(count):
        per_plane = 1 / (along + i * onward)
        rise = (z + i * dz) * per_plane
        notes[_HEIGHT, i], notes[_RISE, i] = source[Z] + ahead * rise, rise
        out[i] = ray_length(y + i * dy, x + i * dx, z + i * dz, spacing) * abs(per_plane)
    for note in (_HEIGHT, _RISE):
        notes[note, count:] = notes[note, count - 1]
    notes[_SUM] = 0
    _walk(width, volume, source, rays, major, notes, count)
    for i in range(count):
        out[i] *= notes[_SUM, i]


@cache
def _by_fans(width: int) -> Callable[..., None]:
    # Only plain values are closed over: anything else would defeat Numba's disk cache.
    def run(
        out: Floats,
        volume: Floats,
        source: Doubles,
        to_detector: Doubles,
        to_ray: Doubles,
        radius: float,
        spacing: Doubles,
    ) -> None:
        count, rays = out.shape[1], np.empty((3, 2))
        notes = np.empty((_SUM + 1, -(-count // LANES) * LANES), np.float32)
        for j in range(len(out)):
            major, first, last = fan_in(rays, count, j, to_detector, to_ray, radius)
            if first < last:
                _fan(width, out[j, first : last + 1], volume, source, rays, major, spacing, notes)
            for i in range(count):
                if not first <= i <= last:
                    aim(rays, 0, i, j, to_detector, to_ray, radius)
                    length = ray_length(rays[0, 0], rays[1, 0], rays[Z, 0], spacing)
                    out[j, i] = _one_ray(volume, source, rays, 0) * length

    return kernel(run)
