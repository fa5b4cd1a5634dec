"""Comparison of conjugate rays, which measure the same line from opposite sides.

Their mismatch scores a candidate for the center of rotation. Sinograms are ``[band, column, view]``
with evenly spaced views. The conjugates of one column are then one other column, a fixed number of
views later.
"""

import math

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.vectors.simd import summing_kernel

#: The sums for each candidate and band. The first two are the squared differences and the squared
#: values after the mean over the views is removed. The next two are the same with the mean. The
#: last is the number of pairs.
TURNING_GAP, TURNING_SIZE, WHOLE_GAP, WHOLE_SIZE, PAIRS = range(5)
#: A pair is kept if it misses the end of the arc by less than this fraction of a step.
_SLACK = 0.05


@summing_kernel
def compare_conjugate_rays(
    sums: NDArray[np.float64],
    sinograms: NDArray[np.float32],
    valid_columns: NDArray[np.intp],
    candidates: NDArray[np.float64],
    per_column: float,
    curved: bool,
    half_turn: float,
    rim: float,
) -> None:
    """Add up the mismatch of conjugate rays for each of the `candidates`.

    A candidate is a center of rotation, as a column, and a signed angular step in radians.
    `valid_columns` is each band's first and last usable column. `per_column` is the pixel size
    divided by the source-to-detector distance. `half_turn` is π, or less for a shorter arc. Pairs
    fade out over `rim` columns at the ends, so that the sums are continuous in the center of
    rotation.
    """
    views = sinograms.shape[2]
    for g in range(len(candidates)):
        axis, step = candidates[g, 0], candidates[g, 1]
        for b in range(len(sinograms)):
            total, lines = sums[g, b], sinograms[b]
            room = min(axis - valid_columns[b, 0], valid_columns[b, 1] - axis)
            reach = int(room + 0.499)
            for k in range(-reach, reach):
                offset = k + 0.5
                gamma = offset * per_column if curved else math.atan(offset * per_column)
                later = (half_turn - 2 * gamma * math.copysign(1, step)) / abs(step)
                if later > views - 1 + _SLACK or later < 0:
                    continue
                later = min(later, views - 1.0001)
                skip, late = int(later), np.float32(later % 1)
                here, there = int(axis + offset), int(axis - offset)
                p, q = np.float32((axis + offset) % 1), np.float32((axis - offset) % 1)
                a0, a1 = lines[here], lines[here + 1]
                b0, b1 = lines[there, skip:], lines[there + 1, skip:]
                count = views - 1 - skip
                sum_a = sum_b = squares = gaps = np.float32(0)
                for v in range(count):
                    one = a0[v] + p * (a1[v] - a0[v])
                    early = b0[v] + q * (b1[v] - b0[v])
                    other = early + late * (b0[v + 1] + q * (b1[v + 1] - b0[v + 1]) - early)
                    sum_a += one
                    sum_b += other
                    squares += one * one + other * other
                    gaps += (one - other) * (one - other)
                weight = min((room - abs(offset)) / min(rim, room / 2), 1)
                total[TURNING_GAP] += weight * max(gaps - (sum_a - sum_b) ** 2 / count, 0)
                total[TURNING_SIZE] += weight * max(squares - (sum_a**2 + sum_b**2) / count, 0)
                total[WHOLE_GAP] += weight * gaps
                total[WHOLE_SIZE] += weight * squares
                total[PAIRS] += weight * count
