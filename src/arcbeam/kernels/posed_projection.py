"""Forward projection by Joseph's method onto a detector in any pose.

Rays are sorted by their *heading*: the axis and sign of their main direction. They cross the planes
of voxels along that axis in bundles of 16. Volumes and positions are as in `projection`, with the
axes ``(y, x, z)``.
"""

import math

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.rays import Z, major_axis, ray_length, store_ray_direction
from arcbeam.kernels.vectors.planes import (
    OFFSET_FLOATS,
    around_offsets,
    prefetch_offset,
    store_offsets,
)
from arcbeam.kernels.vectors.points import bilinear
from arcbeam.kernels.vectors.simd import (
    LANES,
    Lanes,
    Pointer,
    advance,
    if_less,
    inline,
    kernel,
    largest,
    load,
    pointer,
    splat,
    store,
    truncate,
)

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]

#: The scratch rows. For each ray they hold the column where it cuts the middle plane and its change
#: per plane, the same for the row, the ray's sum, and its length from plane to plane.
_COLUMN, _ACROSS, _ROW, _ALONG, _SUM, _LENGTH = range(6)
#: Rays run forward or backward along one of three axes.
_HEADINGS = 6
#: About this number of rays cross this number of planes together, while those voxels are cached.
_RAYS_PER_BATCH, _PLANES_PER_BATCH = 4096, 8
#: Voxels are prefetched this number of planes ahead. Along z, that is one cache line.
_PLANES_AHEAD = LANES
#: The layout of a bundle's intersection with one plane: the interpolation fractions between columns
#: and between rows, and the memory offsets. The next plane's follow.
_RIGHT, _UP, _OFFSETS_AT, _CUT = 0, LANES, 2 * LANES, 2 * LANES + OFFSET_FLOATS


@inline
def _other_axes(major: int) -> tuple[int, int]:
    """Return the axes of a plane's columns and rows."""
    return (0, 1) if major == Z else (1 - major, Z)


@inline
def _reach(start: Lanes, step: Lanes, top: int) -> tuple[Lanes, Lanes]:
    """Return the range of planes in which ``start + plane * step`` is between 0 and `top`."""
    per_step = 1 / if_less(step * step, 1e-24, 1e-12, step)
    one, other = (0 - start) * per_step, (top - start) * per_step
    return if_less(one, other, one, other), if_less(one, other, other, one)


@inline
def _plane_range(bundle: Pointer, size: int, tops: tuple[int, int]) -> tuple[float, float]:
    """Return the first and last plane, from the middle one, where any ray is inside the volume."""
    a, b = _reach(load(bundle, _COLUMN * size), load(bundle, _ACROSS * size), tops[0])
    c, d = _reach(load(bundle, _ROW * size), load(bundle, _ALONG * size), tops[1])
    first, last = if_less(a, c, c, a), if_less(b, d, b, d)
    return (
        -largest(if_less(first, last, 0 - first, -np.inf)),
        largest(if_less(first, last, last, -np.inf)),
    )


@inline
def _clamp_to_border(position: Lanes, top: np.float32) -> Lanes:
    """Move outside positions to 0, the border of zeros, where the next voxel can still be read."""
    position = if_less(0, position, position, 0)
    return if_less(position, top, position, 0)


@inline
def _store_cuts(
    cuts: Pointer,
    bundle: Pointer,
    size: int,
    strides: tuple[int, int],
    tops: tuple[int, int],
    planes: tuple[int, int],
) -> None:
    """Store where a bundle cuts a range of planes.

    `strides` and `tops` are the strides and the last indices of a plane's columns and rows.
    """
    start, across = load(bundle, _COLUMN * size), load(bundle, _ACROSS * size)
    height, along = load(bundle, _ROW * size), load(bundle, _ALONG * size)
    plane = splat(planes[0])
    for n in range(planes[1] - planes[0]):
        column = _clamp_to_border(start + plane * across, np.float32(tops[0]))
        row = _clamp_to_border(height + plane * along, np.float32(tops[1]))
        store(cuts, n * _CUT + _RIGHT, column - truncate(column))
        store(cuts, n * _CUT + _UP, row - truncate(row))
        store_offsets(advance(cuts, n * _CUT + _OFFSETS_AT), column, row, strides[0], strides[1])
        plane += 1


@inline
def _sum_planes(
    cuts: Pointer,
    count: int,
    voxels: Pointer,
    strides: tuple[int, int, int | None],
    ahead: int,
) -> Lanes:
    """Sum a bundle's samples over `count` planes, from `voxels` on.

    `strides` are those of the planes, the columns and the rows.
    """
    total = splat(0)
    for n in range(count):
        plane, places = advance(voxels, n * strides[0]), advance(cuts, n * _CUT + _OFFSETS_AT)
        for lane in (n, n + LANES - _PLANES_PER_BATCH):
            prefetch_offset(advance(plane, ahead), places, lane)
        right, up = load(cuts, n * _CUT + _RIGHT), load(cuts, n * _CUT + _UP)
        total += bilinear(
            around_offsets(plane, places, strides[1], strides[2]), 1 - right, right, up
        )
    return total


@inline
def _ranges(
    scratch: Floats, count: int, tops: tuple[int, int], first: float, last: float
) -> NDArray[np.intp]:
    """Return each bundle's start and stop plane, within `first` to `last`."""
    ranges = np.zeros((-(-count // LANES), 2), np.intp)
    for n in range(len(ranges)):
        enters, leaves = _plane_range(advance(pointer(scratch), n * LANES), scratch.shape[1], tops)
        enters, leaves = max(enters, first), min(leaves, last)
        if enters <= leaves:
            ranges[n, 0], ranges[n, 1] = math.ceil(enters), math.floor(leaves) + 1
    return ranges


@inline
def _trace_rays(
    volume: Floats, source: Doubles, heading: int, scratch: Floats, count: int, cuts: Floats
) -> None:
    """Sum the `count` rays in `scratch`, which all have the same heading."""
    major, size, shape = heading // 2, scratch.shape[1], volume.shape
    (a, b), middle = _other_axes(major), shape[major] // 2
    strides, tops = (shape[1] * shape[2], shape[2], 1), (shape[a] - 1, shape[b] - 1)
    per_plane, per_column, per_row = strides[major], strides[a], strides[b]
    first, last = 1.0 - middle, shape[major] - 2.0 - middle
    if heading % 2:  # Only voxels ahead of the source count.
        last = min(last, source[major] - middle - 1e-9)
    else:
        first = max(first, source[major] - middle + 1e-9)
    for field in range(len(scratch)):
        scratch[field, count : count + LANES] = scratch[field, count - 1]
    ranges = _ranges(scratch, count, tops, first, last)
    for near in range(1 - middle, shape[major] - 1 - middle, _PLANES_PER_BATCH):
        for n in range(len(ranges)):
            start, stop = max(ranges[n, 0], near), min(ranges[n, 1], near + _PLANES_PER_BATCH)
            if start >= stop:
                continue
            bundle = advance(pointer(scratch), n * LANES)
            _store_cuts(pointer(cuts), bundle, size, (per_column, per_row), tops, (start, stop))
            ahead = (
                _PLANES_AHEAD * per_plane
                + int(_PLANES_AHEAD * bundle[_ACROSS * size]) * per_column
                + int(_PLANES_AHEAD * bundle[_ALONG * size]) * per_row
            )
            voxels = advance(pointer(volume), (middle + start) * per_plane)
            if major == Z:
                total = _sum_planes(
                    pointer(cuts), stop - start, voxels, (1, per_column, per_row), ahead
                )
            else:
                total = _sum_planes(
                    pointer(cuts), stop - start, voxels, (per_plane, per_column, None), ahead
                )
            store(bundle, _SUM * size, load(bundle, _SUM * size) + total)


@inline
def _store_ray(
    scratch: Floats,
    n: int,
    ray: Doubles,
    major: int,
    source: Doubles,
    middle: int,
    spacing: Doubles,
) -> None:
    """Store the parameters of ray `n` in the scratch rows."""
    (a, b), per_plane, ahead = _other_axes(major), 1 / ray[major, 0], middle - source[major]
    across, along = ray[a, 0] * per_plane, ray[b, 0] * per_plane
    scratch[_COLUMN, n], scratch[_ACROSS, n] = source[a] + ahead * across, across
    scratch[_ROW, n], scratch[_ALONG, n] = source[b] + ahead * along, along
    length = ray_length(ray[0, 0], ray[1, 0], ray[Z, 0], spacing) * abs(per_plane)
    scratch[_SUM, n], scratch[_LENGTH, n] = 0, length


@kernel
def project_bundles(
    out: Floats,
    volume: Floats,
    source: Doubles,
    to_detector: Doubles,
    to_ray: Doubles,
    radius: float,
    spacing: Doubles,
) -> None:
    """Project one view into `out`. It is fastest if each row of `out` rises along z.

    `to_detector` maps a pixel's two indices and 1 to ``(w, u)`` in mm. `to_ray` maps ``(w, u, 1)``
    to the pixel's ray in voxels. On a curved detector of `radius` r, it takes
    ``(w, r sin γ, r cos γ)``.
    """
    width, values, ray = out.shape[1], pointer(out), np.empty((3, 1))
    lines = min(max(_RAYS_PER_BATCH // width, 1), len(out))
    scratch = np.empty((_HEADINGS, _LENGTH + 1, lines * width + LANES), np.float32)
    pixels = np.empty((_HEADINGS, lines * width), np.intp)
    cuts = np.empty(_PLANES_PER_BATCH * _CUT, np.float32)
    for start in range(0, len(out), lines):
        counts = np.zeros(_HEADINGS, np.intp)
        for j in range(start, min(start + lines, len(out))):
            for i in range(width):
                store_ray_direction(ray, 0, i, j, to_detector, to_ray, radius)
                major = major_axis(ray, 0)
                heading, middle = 2 * major + (ray[major, 0] < 0), volume.shape[major] // 2
                _store_ray(scratch[heading], counts[heading], ray, major, source, middle, spacing)
                pixels[heading, counts[heading]] = j * width + i
                counts[heading] += 1
        for heading in np.flatnonzero(counts):
            _trace_rays(volume, source, heading, scratch[heading], counts[heading], cuts)
            for n in range(counts[heading]):
                values[pixels[heading, n]] = (
                    scratch[heading, _SUM, n] * scratch[heading, _LENGTH, n]
                )
