"""The adjoints of `project_columns` and `project_slice`, for an upright detector."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.projection import major_of
from arcbeam.kernels.vectors.sampling import SLACK, pair_at, registers_needed
from arcbeam.kernels.vectors.simd import (
    LANES,
    Lanes,
    Pointer,
    advance,
    clip,
    if_less,
    inline,
    kernel,
    lane_numbers,
    load,
    magnitude,
    pointer,
    splat,
    store,
    truncate,
)

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
#: An axis, and the start and stop of a range of planes along it.
Planes = tuple[int, int, int]

#: A source's position is (z, y, x), and an in-plane direction is (y, x).
_Z, _Y = 0, 1


@inline
def hat(offset: Lanes) -> Lanes:
    """Return the weight of linear interpolation for a sample at this offset."""
    near = 1 - magnitude(offset)
    return if_less(0, near, near, 0)


@inline
def _add_line(
    width: int,
    registers: int,
    columns: tuple[Pointer, Pointer, np.float32],
    depth: int,
    line: Pointer,
    rays: tuple[int, np.float32, np.float32],
) -> None:
    """Add the rays of one detector column to the two voxel columns that they pass between.

    `rays` is their number, the height of the first, and their spacing. In `line`, their values must
    be followed by zeros.
    """
    (left, right, fraction), (count, first, step) = columns, rays
    per_voxel = np.float32(1) / step
    pairs = min(math.ceil(per_voxel), count // 2 + 1)
    low, high = max(int(first), 0), min(int(first + count * step + 2), depth)
    for at in range(low // LANES * LANES, high, LANES):
        above = lane_numbers() + (np.float32(at) - first)
        ray, total = truncate(clip((above - 1) * per_voxel + 1, 0, count)), splat(0)
        off = ray * step - above
        for pair in range(pairs):
            one, other = pair_at(width, registers, advance(line, 2 * pair), ray)
            total += one * hat(off) + other * hat(off + step)
            off += step + step
        moved = total * fraction
        store(left, at, load(left, at) + (total - moved))
        store(right, at, load(right, at) + moved)


@cache
def by_columns(width: int) -> Callable[..., None]:
    """Return the adjoint kernel for registers of `width` floats.

    The kernel's `images` are ``[view, column, row]``. The arguments after them are those of
    `project_columns`.
    """

    def run(
        sums: Floats,
        depth: int,
        planes: Planes,
        images: Floats,
        sources: Doubles,
        directions: Doubles,
        slopes: tuple[float, float],
        lengths: Floats,
    ) -> None:
        (major, start, stop), count = planes, images.shape[2]
        strides, minor = (sums.shape[1] * sums.shape[2], sums.shape[2]), 1 - major
        line = np.zeros(2 * count + SLACK, np.float32)
        for v in range(len(images)):
            for c in range(images.shape[1]):
                if major_of(directions, v, c) != major:
                    continue
                per_plane = 1 / directions[v, c, major]
                for r in range(count):
                    line[r] = images[v, c, r] * lengths[c, r] * np.float32(abs(per_plane))
                for plane in range(start, stop):
                    t = (plane - sources[v, _Y + major]) * per_plane
                    across = sources[v, _Y + minor] + t * directions[v, c, minor]
                    if t <= 0 or not 0 < across < sums.shape[minor] - 1:
                        continue
                    whole = int(across)
                    left = advance(pointer(sums), plane * strides[major] + whole * strides[minor])
                    columns = left, advance(left, strides[minor]), np.float32(across - whole)
                    step = np.float32(t * slopes[1])
                    rays = count, np.float32(sources[v, _Z] + t * slopes[0]), step
                    registers = registers_needed(width, 1 / step)
                    if not registers:
                        _add_line(width, 0, columns, depth, pointer(line), rays)
                    elif registers <= 2:
                        _add_line(width, 2, columns, depth, pointer(line), rays)
                    else:
                        _add_line(width, 4, columns, depth, pointer(line), rays)

    return kernel(run)


@kernel
def spread_slice(
    sums: Floats,
    planes: Planes,
    lines: Floats,
    sources: Doubles,
    directions: Doubles,
    lengths: Floats,
) -> None:
    """Apply the adjoint of `project_slice`.

    `lines` is ``[view, column]``, and `sums` is one bordered ``[y, x]`` slice.
    """
    (major, start, stop), data, strides = planes, pointer(sums), (sums.shape[1], 1)
    minor = 1 - major
    limit, stride = sums.shape[minor] - 1, strides[minor]
    for v in range(len(lines)):
        within, source = max(1 - abs(sources[v, _Z] - 1), 0), sources[v, _Y + major]
        for c in range(lines.shape[1]):
            if major_of(directions, v, c) != major:
                continue
            per_plane = 1 / directions[v, c, major]
            slope = directions[v, c, minor] * per_plane
            origin = sources[v, _Y + minor] - source * slope
            value = np.float32(lines[v, c] * abs(per_plane) * lengths[c] * within)
            for plane in range(start, stop):
                across = origin + plane * slope
                if 0 < across < limit and (plane - source) * per_plane > 0:
                    whole = int(across)
                    at, moved = plane * strides[major] + whole * stride, np.float32(across - whole)
                    data[at] += value - value * moved
                    data[at + stride] += value * moved
