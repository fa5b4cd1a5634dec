"""Row-by-row operations on projections: derivative, rebinning, binning and upsampling."""

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.vectors.simd import kernel

Floats = NDArray[np.float32]
Indices = NDArray[np.intp]

#: The columns of the `views` argument of `differentiate`.
_OWN, _BEFORE, _AFTER = range(3)


@kernel
def differentiate(
    out: Floats,
    block: Floats,
    views: Indices,
    per_angle: Floats,
    lift: Floats,
    lead: int,
    per_column: Floats,
    per_row: Floats,
    w: Floats,
    staggered: bool,
) -> None:
    """Differentiate along the orbit at constant ray direction (Wang et al., eq. 33 and 45).

    `views` holds the indices in `block` of each view and its two neighbors. Output row 0 is the
    block's row `lead`. Differences are central, and one-sided at the borders. If `staggered`, they
    are taken between adjacent columns, and belong half a column further on.

    `lift` is the image's motion in rows per radian that a vertical wander of the source causes. It
    is subtracted.

    A row is extended with zeros, as for a ramp filter. The step down to them is part of the
    derivative, so `out` and `per_column` have one more column on each side than the data.
    """
    last_row, n = block.shape[1] - 1, block.shape[2]
    half = np.float32(0.5)
    # Column j of `out` is index j + 1 in these two arrays, and column j - 1 of the data.
    here, rest = np.zeros(n + 4, np.float32), np.zeros(n + 4, np.float32)
    for v in range(len(out)):
        for r in range(out.shape[1]):
            row = r + lead
            up, down = min(row + 1, last_row), max(row - 1, 0)
            image, line = block[views[v, _OWN]], out[v, r]
            own, above, below = image[row], image[up], image[down]
            before, after = block[views[v, _BEFORE], row], block[views[v, _AFTER], row]
            along, apart = per_angle[v], np.float32(max(up - down, 1))
            rise, lifted = w[r] / apart, lift[v] / apart
            for j in range(n):
                sweep = (above[j] - below[j]) * (per_row[j] * rise - lifted)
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
    """Interpolate each output between two pixels of a flattened image.

    ``out[v, i]`` is the sum of ``weights[k, i] * images[v, index[k, i]]`` for k = 0 and 1.
    """
    for v in range(len(out)):
        image, line = images[v], out[v]
        for i in range(len(line)):
            line[i] = weights[0, i] * image[index[0, i]] + weights[1, i] * image[index[1, i]]


@kernel
def bin_into(out: Floats, images: Floats, down: int, across: int) -> None:
    """Write the means of blocks of `down` by `across` pixels to `out`."""
    width, fraction = out.shape[2], np.float32(1 / (down * across))
    total = np.empty(width * across, np.float32)
    for v in range(len(out)):
        for r in range(out.shape[1]):
            total[:] = 0
            for i in range(down):
                line = images[v, r * down + i]
                for c in range(len(total)):
                    total[c] += line[c]
            result = out[v, r]
            if across == 2:  # A constant step can be vectorized.
                for c in range(width):
                    result[c] = (total[2 * c] + total[2 * c + 1]) * fraction
                continue
            for c in range(width):
                value = np.float32(0)
                for j in range(across):
                    value += total[np.uintp(c * across + j)]
                result[c] = value * fraction


@kernel
def upsample_into(out: Floats, images: Floats, skipped: int, down: int, across: int) -> None:
    """Upsample by linear interpolation.

    Pixel ``(r, c)`` of `images` goes to ``(r * down - skipped, c * across)``.
    """
    columns = images.shape[2]
    line = np.empty(columns + 1, np.float32)
    for view in range(len(out)):
        for row in range(out.shape[1]):
            below, rest = divmod(row + skipped, down)
            low, high = images[view, below], images[view, min(below + 1, images.shape[1] - 1)]
            part, target = np.float32(rest / down), out[view, row]
            for c in range(columns):
                line[c] = low[c] + part * (high[c] - low[c])
            line[columns] = line[columns - 1]
            for between in range(across):
                part = np.float32(between / across)
                for c in range((len(target) - between + across - 1) // across):
                    target[c * across + between] = line[c] + part * (line[c + 1] - line[c])
