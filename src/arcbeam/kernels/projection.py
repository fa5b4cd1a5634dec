"""Forward projection by Joseph's method: one linear sample for each plane a ray crosses.

Volumes are laid out ``[y, x, z]`` inside a border of zeros, and positions count in that layout.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.columns import Columns
from arcbeam.kernels.vectors.forms import register_width
from arcbeam.kernels.vectors.sampling import (
    SLACK,
    ColumnPair,
    RowWalk,
    column_adder,
    registers_needed,
)
from arcbeam.kernels.vectors.simd import advance, aligned, kernel, pointer

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]

#: A source's position is (z, y, x), and an in-plane direction is (y, x).
_Z, _Y = 0, 1
_add = column_adder()


def bordered(shape: tuple[int, int, int]) -> Floats:
    """Zeros for a ``(z, y, x)`` volume."""
    z, y, x = shape
    size = (y + 2) * (x + 2) * (z + 2)
    return aligned((size + SLACK,), zeros=True)[:size].reshape(y + 2, x + 2, z + 2)


def interior(volume: Floats) -> Floats:
    """A ``[z, y, x]`` view of a bordered volume."""
    return volume[1:-1, 1:-1, 1:-1].transpose(2, 0, 1)


def project_columns(
    out: Columns,
    volume: Floats,
    sources: Doubles,
    directions: Doubles,
    rows: tuple[float, float],
    lengths: Floats,
    form: str | None = None,
) -> None:
    """Project onto upright detector columns, whose rays share one path in the x-y plane.

    A ray is ``sources[view] + t * (rows[0] + row * rows[1], *directions[view, column])``, and
    ``lengths[column, row]`` is its length in mm per unit of ``t``.
    """
    _by_columns(register_width(form))(out, volume, sources, directions, *rows, lengths)


@cache
def _by_columns(width: int) -> Callable[..., None]:
    def run(
        out: Columns,
        volume: Floats,
        sources: Doubles,
        directions: Doubles,
        first_slope: float,
        slope_step: float,
        lengths: Floats,
    ) -> None:
        strides = volume.shape[1] * volume.shape[2], volume.shape[2]
        top = np.float32(volume.shape[2] - 1)
        for v in range(len(out)):
            for c in range(directions.shape[1]):
                line = out[v, c + 1]
                line[:] = 0
                major = 0 if abs(directions[v, c, 0]) > abs(directions[v, c, 1]) else 1
                minor = 1 - major
                per_plane = 1 / directions[v, c, major]
                for plane in range(1, volume.shape[major] - 1):
                    t = (plane - sources[v, _Y + major]) * per_plane
                    across = sources[v, _Y + minor] + t * directions[v, c, minor]
                    if t <= 0 or not 0 < across < volume.shape[minor] - 1:
                        continue
                    whole = int(across)
                    data = advance(pointer(volume), plane * strides[major] + whole * strides[minor])
                    right, step = np.float32(across - whole), np.float32(t * slope_step)
                    pair = ColumnPair(data, strides[minor], np.float32(1) - right, right)
                    walk = RowWalk(np.float32(sources[v, _Z] + t * first_slope), step, top)
                    registers = registers_needed(width, step)
                    _add(width, registers, (pointer(line), np.intp(0), len(line), pair, walk, None))
                scale = np.float32(abs(per_plane))
                for r in range(len(line)):
                    line[r] *= lengths[c, r] * scale

    return kernel(run)


@kernel
def project_slice(
    out: Floats, volume: Floats, sources: Doubles, directions: Doubles, lengths: Floats
) -> None:
    """As `project_columns`, onto ``out[view, column]``, for level rays and a one-slice volume."""
    data, strides = advance(pointer(volume), 1), (volume.shape[1] * 3, 3)
    for v in range(len(out)):
        within = max(1 - abs(sources[v, _Z] - 1), 0)
        for c in range(out.shape[1]):
            major = 0 if abs(directions[v, c, 0]) > abs(directions[v, c, 1]) else 1
            minor = 1 - major
            per_plane, start = 1 / directions[v, c, major], sources[v, _Y + major]
            slope, limit = directions[v, c, minor] * per_plane, volume.shape[minor] - 1
            origin, stride, total = sources[v, _Y + minor] - start * slope, strides[minor], 0.0
            for plane in range(1, volume.shape[major] - 1):
                across = origin + plane * slope
                if 0 < across < limit and (plane - start) * per_plane > 0:
                    whole = int(across)
                    at = plane * strides[major] + whole * stride
                    total += data[at] + (across - whole) * (data[at + stride] - data[at])
            out[v, c] = total * abs(per_plane) * lengths[c] * within
