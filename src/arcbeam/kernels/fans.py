"""Joseph's projection onto a detector in any pose.

The rays to one line of pixels are a flat fan, which cuts each plane of voxels in a straight line
that is nearly upright. So the voxels are first blended along that line, and then sampled where the
rays cross it, as for an upright detector. Volumes and positions are as in `projection`, with axes
in the order ``(y, x, z)``.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.vectors.forms import register_width
from arcbeam.kernels.vectors.sampling import SLACK, along_column, picked, registers_needed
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

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]

_Z = 2
#: Fewer rays than this are quicker to follow one by one.
_FEWEST_RAYS = 3
#: A fan keeps to one axis's planes though its outer rays move so many voxels across for each.
_MOST_SIDESTEP = 1.1
#: A fan that leans by more voxels across for each one up gains little from being blended.
_MOST_LEAN = 0.5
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
def _aim(
    rays: Doubles, lane: int, i: int, j: int, to_detector: Doubles, to_ray: Doubles, radius: float
) -> None:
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
def _planes(
    volume: Floats, source: Doubles, rays: Doubles, lane: int, major: int
) -> tuple[float, float]:
    """The first and last plane at which a ray is in the volume and ahead of the source."""
    first, last = 1.0, volume.shape[major] - 2.0
    if rays[major, lane] > 0:
        first = max(first, source[major] + 1e-9)
    else:
        last = min(last, source[major] - 1e-9)
    for axis in ((major + 1) % 3, (major + 2) % 3):
        step = rays[axis, lane] / rays[major, lane]
        first, last = _within(
            source[axis] - source[major] * step, step, volume.shape[axis], first, last
        )
    return first, last


@inline
def _one_ray(volume: Floats, source: Doubles, rays: Doubles, lane: int) -> float:
    """Per unit of the ray's own length, along whichever axis it runs most."""
    major = 0 if abs(rays[0, lane]) > abs(rays[1, lane]) else 1
    major = _Z if abs(rays[_Z, lane]) > abs(rays[major, lane]) else major
    first, last = _planes(volume, source, rays, lane, major)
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
def _is_level(rays: Doubles, major: int) -> bool:
    """Whether the first of `rays` skips no voxel between that axis's planes."""
    along = abs(rays[major, 0])
    return abs(rays[1 - major, 0]) <= _MOST_SIDESTEP * along and abs(rays[_Z, 0]) <= along


@inline
def _is_upright(rays: Doubles, major: int) -> bool:
    """Whether the second ray is above the first, and little beside it."""
    first, second = 1 / abs(rays[major, 0]), 1 / abs(rays[major, 1])
    up = rays[_Z, 1] * second - rays[_Z, 0] * first
    beside = abs(rays[1 - major, 1] * second - rays[1 - major, 0] * first)
    return beside < _MOST_LEAN * up and rays[major, 0] * rays[major, 1] > 0


@inline
def _gap(notes: Floats, ray: int) -> tuple[float, float]:
    """From a ray to the next, in height and in rise."""
    return notes[_HEIGHT, ray + 1] - notes[_HEIGHT, ray], notes[_RISE, ray + 1] - notes[_RISE, ray]


@inline
def _length(y: float, x: float, z: float, spacing: Doubles) -> float:
    return math.sqrt((y * spacing[0]) ** 2 + (x * spacing[1]) ** 2 + (z * spacing[_Z]) ** 2)


@inline
def _blend(
    line: Pointer, plane: Pointer, shape: tuple[int, int], at: float, lean: float, rows: range
) -> None:
    """Fill these rows of `line` from a plane of voxels, where row z is ``at + lean * z`` across."""
    (columns, stride), slope = shape, lane_numbers() * np.float32(lean)
    low, high = min(lean, 0) * (LANES - 1), max(lean, 0) * (LANES - 1)
    for z in rows:
        across = at + lean * z
        first, last = (
            max(math.floor(across + low), 0),
            min(math.floor(across + high) + 1, columns - 1),
        )
        total, off = splat(0), slope + np.float32(across - first)
        if last == first + 1 and across + low >= 0 and across + high < columns - 1:
            left = load(plane, first * stride + z)
            total = left + off * (load(plane, last * stride + z) - left)
        else:
            for column in range(first, last + 1):
                nearness = 1 - if_less(off, 0, 0 - off, off)
                total += if_less(nearness, 0, splat(0), nearness) * load(plane, column * stride + z)
                off -= 1
        store(line, z, total)


def _sampler(width: int, registers: int) -> Callable[..., None]:
    @inline
    def sample(notes: Floats, line: Pointer, planes_on: np.float32, top: int, count: int) -> None:
        size, lanes = notes.shape[1], pointer(notes)
        for ray in range(0, count, LANES):
            height = load(lanes, _HEIGHT * size + ray) + load(lanes, _RISE * size + ray) * planes_on
            height = clip(height, 0, top)
            if registers:
                value = along_column(width, registers, line, height)
            else:
                below = picked(0, line, height)
                value = below + (height - truncate(height)) * (
                    picked(0, advance(line, 1), height) - below
                )
            store(lanes, _SUM * size + ray, load(lanes, _SUM * size + ray) + value)

    return sample


@cache
def _by_fans(width: int) -> Callable[..., None]:
    gathered, narrow, wide = (_sampler(width, registers) for registers in (0, 2, 4))

    @inline
    def walk(
        volume: Floats,
        source: Doubles,
        rays: Doubles,
        major: int,
        notes: Floats,
        line: Floats,
        count: int,
    ) -> None:
        """`rays` holds the fan's two outer ones, and `notes` the `count` from one to the other."""
        minor, middle, top = 1 - major, volume.shape[major] // 2, volume.shape[_Z] - 1
        strides, last = (volume.shape[1] * volume.shape[2], volume.shape[2]), count - 1
        a, b = rays[minor, 0] / rays[major, 0], rays[minor, 1] / rays[major, 1]
        c, d = rays[_Z, 0] / rays[major, 0], rays[_Z, 1] / rays[major, 1]
        lean = (b - a) / (d - c)
        # The gaps between rays grow or shrink steadily, so the widest is at one end.
        gaps = _gap(notes, 0), _gap(notes, last - 1)
        for plane in range(1, volume.shape[major] - 1):
            ahead, on = plane - source[major], np.float32(plane - middle)
            lowest, highest = source[_Z] + ahead * c, source[_Z] + ahead * d
            left, right = source[minor] + ahead * a, source[minor] + ahead * b
            misses = (
                max(left, right) <= -1
                or min(left, right) >= volume.shape[minor]
                or highest <= 0
                or lowest >= top
            )
            if misses or ahead * rays[major, 0] <= 0:
                continue
            rows = range(max(int(lowest) - 1, 0), min(int(highest) + 3, top + 1), LANES)
            voxels, shape = (
                advance(pointer(volume), plane * strides[major]),
                (volume.shape[minor], strides[minor]),
            )
            _blend(pointer(line), voxels, shape, left - lean * lowest, lean, rows)
            registers = registers_needed(
                width, max(gaps[0][0] + on * gaps[0][1], gaps[1][0] + on * gaps[1][1])
            )
            if not registers:
                gathered(notes, pointer(line), on, top, count)
            elif registers <= 2:
                narrow(notes, pointer(line), on, top, count)
            else:
                wide(notes, pointer(line), on, top, count)

    @inline
    def fan(
        out: Floats,
        volume: Floats,
        source: Doubles,
        rays: Doubles,
        major: int,
        spacing: Doubles,
        notes: Floats,
        line: Floats,
    ) -> None:
        """`out` is for the rays from the first of `rays` to the second."""
        count = len(out)
        y, x, z, along = rays[0, 0], rays[1, 0], rays[_Z, 0], rays[major, 0]
        dy, dx = (rays[0, 1] - y) / (count - 1), (rays[1, 1] - x) / (count - 1)
        dz, onward = (rays[_Z, 1] - z) / (count - 1), dx if major else dy
        ahead = volume.shape[major] // 2 - source[major]
        for i in range(count):
            per_plane = 1 / (along + i * onward)
            rise = (z + i * dz) * per_plane
            notes[_HEIGHT, i], notes[_RISE, i] = source[_Z] + ahead * rise, rise
            out[i] = _length(y + i * dy, x + i * dx, z + i * dz, spacing) * abs(per_plane)
        for note in (_HEIGHT, _RISE):
            notes[note, count:] = notes[note, count - 1]
        notes[_SUM] = 0
        walk(volume, source, rays, major, notes, line, count)
        for i in range(count):
            out[i] *= notes[_SUM, i]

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
        line = np.zeros(volume.shape[_Z] + LANES + SLACK, np.float32)
        # On a cylinder, only an upright line of pixels makes a flat fan.
        is_flat = not (radius and to_detector[1, 0])
        for j in range(len(out)):
            _aim(rays, 0, count // 2, j, to_detector, to_ray, radius)
            major, first, last = 0 if abs(rays[0, 0]) > abs(rays[1, 0]) else 1, 0, count - 1
            while first <= last:
                _aim(rays, 0, last, j, to_detector, to_ray, radius)
                if _is_level(rays, major):
                    break
                last -= 1
            while first < last:
                _aim(rays, 0, first, j, to_detector, to_ray, radius)
                if _is_level(rays, major):
                    break
                first += 1
            _aim(rays, 1, last, j, to_detector, to_ray, radius)
            if is_flat and last + 1 - first >= _FEWEST_RAYS and _is_upright(rays, major):
                fan(out[j, first : last + 1], volume, source, rays, major, spacing, notes, line)
            else:
                first = count
            for i in range(count):
                if not first <= i <= last:
                    _aim(rays, 0, i, j, to_detector, to_ray, radius)
                    length = _length(rays[0, 0], rays[1, 0], rays[_Z, 0], spacing)
                    out[j, i] = _one_ray(volume, source, rays, 0) * length

    return kernel(run)
