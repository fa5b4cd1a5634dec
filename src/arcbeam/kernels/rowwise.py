"""Loops over projections that come before the convolution, and one that comes after."""

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.simd import inline, kernel

Floats = NDArray[np.float32]
Indices = NDArray[np.intp]

#: The columns of `differentiate`'s views.
_OWN, _BEFORE, _AFTER = range(3)


@kernel
def differentiate(
    out: Floats,
    block: Floats,
    views: Indices,
    per_angle: Floats,
    lead: int,
    per_column: Floats,
    per_row: Floats,
    w: Floats,
    staggered: bool,
) -> None:
    """The derivative along the orbit at constant ray direction (Wang, eq. 33 and 45).

    `views` holds each view's place in `block`, and its two neighbours'. Output row 0 is the
    block's row `lead`. Differences are centred, and one-sided at the borders. If `staggered`,
    they are taken between adjacent columns and belong half a column further on.

    A row continues with zeros, as it does for a ramp filter. The step down to them is part of the
    derivative, so `out` and `per_column` have one more column on each side than the data.
    """
    last_row, n = block.shape[1] - 1, block.shape[2]
    half = np.float32(0.5)
    # Column j of `out` is j + 1 in these, and j - 1 in the data.
    here, rest = np.zeros(n + 4, np.float32), np.zeros(n + 4, np.float32)
    for v in range(len(out)):
        for r in range(out.shape[1]):
            row = r + lead
            up, down = min(row + 1, last_row), max(row - 1, 0)
            image, line = block[views[v, _OWN]], out[v, r]
            own, above, below = image[row], image[up], image[down]
            before, after = block[views[v, _BEFORE], row], block[views[v, _AFTER], row]
            along, rise = per_angle[v], w[r] / np.float32(max(up - down, 1))
            for j in range(n):
                sweep = (above[j] - below[j]) * per_row[j] * rise
                rest[j + 2] = (after[j] - before[j]) * along + sweep
                here[j + 2] = own[j]
            if staggered:
                for j in range(n + 2):
                    slope = (here[j + 2] - here[j + 1]) * per_column[j]
                    line[j] = (rest[j + 1] + rest[j + 2]) * half + slope
            else:
                for j in range(n + 2):
                    line[j] = rest[j + 1] + (here[j + 2] - here[j]) * half * per_column[j]


@kernel
def blend_pairs(out: Floats, images: Floats, index: NDArray[np.uint32], weights: Floats) -> None:
    """``out[v, i] = weights[0, i] * images[v, index[0, i]] + weights[1, i] * ...[1, i]]``."""
    for v in range(len(out)):
        image, line = images[v], out[v]
        for i in range(len(line)):
            line[i] = weights[0, i] * image[index[0, i]] + weights[1, i] * image[index[1, i]]


@inline
def _cubic(a: float, b: float, c: float, d: float, t: float) -> float | np.float32:
    """Catmull-Rom between `b` and `c`."""
    half, bend = np.float32(0.5), b - c
    third = d - a + bend + bend + bend
    return b + half * t * (c - a + t * (a - b - bend - third + t * third))


@inline
def _sample_line(line: Floats, whole: int, part: float) -> float | np.float32:
    last = len(line) - 1
    a, b = line[np.uintp(max(whole - 1, 0))], line[np.uintp(whole)]
    c, d = line[np.uintp(min(whole + 1, last))], line[np.uintp(min(whole + 2, last))]
    return _cubic(a, b, c, d, part)


@kernel
def warp(out: Floats, images: Floats, matrix: NDArray[np.float64], offsets: Floats) -> None:
    """Resample: pixel ``p`` of view ``v`` comes from ``matrix @ p + offsets[v]``, bicubically."""
    last_row, last_column = images.shape[1] - 1, images.shape[2] - 1
    down, across = matrix[0, 1], matrix[1, 1] - 1
    for v in range(len(out)):
        image = images[v]
        for r in range(out.shape[1]):
            line, c = out[v, r], 0
            while c < len(line):
                exact = matrix[0, 0] * r + down * c + offsets[v, 0]
                row = min(max(exact, 0), last_row)
                column = matrix[1, 0] * r + matrix[1, 1] * c + offsets[v, 1]
                column = min(max(column, 0), last_column)
                i, j = int(row), int(column)
                p, q = np.float32(row - i), np.float32(column - j)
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
                # A small turn keeps to the same four rows for a long run, which vectorises.
                is_inside = 0 <= exact < last_row or not down
                leeway = _steps_within(p, down) if is_inside else abs((row - exact) / down)
                run = min(leeway + 1, _steps_within(q, across) + 1, last_column - 1 - j)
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


@inline
def _steps_within(part: float, step: float) -> float:
    """How many steps a fraction can take and stay from 0 to 1."""
    return (1 - part if step > 0 else part) / abs(step) if step else np.inf
