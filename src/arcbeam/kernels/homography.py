"""Bicubic resampling of images through a homography.

Under a small rotation, a long run of output pixels reads the same four rows and consecutive
columns. Each such run is one vectorized loop over plain slices.
"""

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.vectors.simd import inline, kernel

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]

#: Over a run of this length, the map is linear to 0.01 pixel if the detector is out of plane by a
#: few degrees.
_STRAIGHT_RUN = 32


@inline
def _cubic(a: float, b: float, c: float, d: float, t: float) -> float | np.float32:
    """Interpolate between `b` and `c` with a Catmull-Rom spline."""
    half, bend = np.float32(0.5), b - c
    third = d - a + bend + bend + bend
    return b + half * t * (c - a + t * (a - b - bend - third + t * third))


@inline
def _sample_line(line: Floats, whole: int, part: float) -> float | np.float32:
    """Interpolate a line at ``whole + part``, repeating its end values."""
    last = len(line) - 1
    a, b = line[np.uintp(max(whole - 1, 0))], line[np.uintp(whole)]
    c, d = line[np.uintp(min(whole + 1, last))], line[np.uintp(min(whole + 2, last))]
    return _cubic(a, b, c, d, part)


@inline
def _mapped(m: Doubles, r: int, c: int) -> tuple[float, float]:
    """Return the row and column to which the homography `m` maps a pixel."""
    near = 1 / (m[2, 0] * r + m[2, 1] * c + m[2, 2])
    row, column = m[0, 0] * r + m[0, 1] * c + m[0, 2], m[1, 0] * r + m[1, 1] * c + m[1, 2]
    return row * near, column * near


@inline
def _steps_within(part: float, step: float) -> float:
    """Return the number of steps for which a fraction stays between 0 and 1."""
    return (1 - part if step > 0 else part) / abs(step) if step else np.inf


@kernel
def warp(out: Floats, images: Floats, maps: Doubles) -> None:
    """Sample output pixel ``(r, c)`` of view ``v`` at ``maps[v] @ (r, c, 1)``. Edges repeat."""
    last_row, last_column = images.shape[1] - 1, images.shape[2] - 1
    for v in range(len(out)):
        image, m = images[v], maps[v]
        longest = _STRAIGHT_RUN if m[2, 1] else out.shape[2]
        for r in range(out.shape[1]):
            line, c = out[v, r], 0
            while c < len(line):
                exact, column = _mapped(m, r, c)
                row, within = min(max(exact, 0), last_row), min(max(column, 0), last_column)
                i, j = int(row), int(within)
                p, q = np.float32(row - i), np.float32(within - j)
                above, upper = image[max(i - 1, 0)], image[i]
                lower, below = image[min(i + 1, last_row)], image[min(i + 2, last_row)]
                if not 1 <= j <= last_column - 2:
                    line[c] = _cubic(
                        _sample_line(above, j, q),
                        _sample_line(upper, j, q),
                        _sample_line(lower, j, q),
                        _sample_line(below, j, q),
                        p,
                    )
                    c += 1
                    continue
                end_row, end_column = _mapped(m, r, c + longest)
                down, across = (end_row - exact) / longest, (end_column - column) / longest - 1
                is_inside = 0 <= exact < last_row or not down
                leeway = _steps_within(p, down) if is_inside else abs((row - exact) / down)
                run = min(leeway + 1, _steps_within(q, across) + 1, last_column - 1 - j, longest)
                count = min(int(run), len(line) - c)
                dp, dq = np.float32(down if is_inside else 0), np.float32(across)
                a, b, d, e = above[j - 1 :], upper[j - 1 :], lower[j - 1 :], below[j - 1 :]
                result = line[c:]
                for k in range(count):
                    s, t = p + np.float32(k) * dp, q + np.float32(k) * dq
                    result[k] = _cubic(
                        _cubic(a[k], b[k], d[k], e[k], s),
                        _cubic(a[k + 1], b[k + 1], d[k + 1], e[k + 1], s),
                        _cubic(a[k + 2], b[k + 2], d[k + 2], e[k + 2], s),
                        _cubic(a[k + 3], b[k + 3], d[k + 3], e[k + 3], s),
                        t,
                    )
                c += count
