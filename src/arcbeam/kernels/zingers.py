"""Zinger removal. A zinger is a pixel that is far brighter than its neighbors in space and time.

The data are line integrals, so a bright pixel has a low value. Nearly all pixels are ruled out by
one vectorized comparison with the neighboring views, so very few need a median.
"""

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.vectors.simd import inline, summing_kernel

Floats = NDArray[np.float32]

#: A zinger is brighter than its neighbors by at least 4%, and by these numbers of standard
#: deviations of the row's noise and of the local noise, which is larger behind the object.
_MIN_CONTRAST, _ROW_DEVIATIONS, _LOCAL_DEVIATIONS = 0.04, 3.0, 4.5
#: A zinger may overflow to zero counts. Its line integral then exceeds its neighbors' by this much.
DROPOUT = 4.0
#: For Gaussian noise, these convert the median absolute deviation and the mean absolute second
#: difference to a standard deviation.
_PER_MEDIAN, _PER_SECOND_DIFFERENCE = 1.4826, 0.51
#: The window reaches this number of columns to each side, and one row up and down.
_REACH = 3
_WINDOW = 3 * (2 * _REACH + 1)


@inline
def _median(values: Floats, count: int) -> float:
    """Return the median of the first `count` values, which are sorted in place."""
    for i in range(1, count):
        value, j = values[i], i
        while j and values[j - 1] > value:
            values[j] = values[j - 1]
            j -= 1
        values[j] = value
    return values[count // 2]


@inline
def _robust_deviation(values: Floats, count: int, middle: float) -> float:
    """Estimate the standard deviation from the median absolute deviation, in place."""
    for i in range(count):
        values[i] = abs(values[i] - middle)
    return _PER_MEDIAN * _median(values, count)


@summing_kernel
def replace_zingers(out: Floats, block: Floats, views: NDArray[np.intp], lead: int) -> None:
    """Copy the views to `out`, with their zingers replaced.

    `views` holds the indices in `block` of each view and its two neighbors. Output row 0 is the
    block's row `lead`.
    """
    rows, columns = block.shape[1:]
    near, change = np.empty(_WINDOW, np.float32), np.empty(_WINDOW, np.float32)
    for v in range(len(out)):
        own, before, after = block[views[v, 0]], block[views[v, 1]], block[views[v, 2]]
        for r in range(lead, lead + out.shape[1]):
            line, earlier, later, result = own[r], before[r], after[r], out[v, r - lead]
            roughness = np.float32(0)
            for c in range(columns - 2):
                roughness += min(abs(line[c] - 2 * line[c + 1] + line[c + 2]), np.float32(1))
            threshold = np.float32(
                max(_MIN_CONTRAST, _ROW_DEVIATIONS * _PER_SECOND_DIFFERENCE * roughness / columns)
            )
            suspects = 0
            for c in range(columns):
                result[c] = line[c]
                suspects += line[c] < min(earlier[c], later[c]) - threshold
                suspects += line[c] > max(earlier[c], later[c]) + np.float32(DROPOUT)
            if not suspects:
                continue
            for c in range(columns):
                brightest = min(earlier[c], later[c])
                dropped = line[c] > max(earlier[c], later[c]) + DROPOUT
                if not (dropped or line[c] < brightest - threshold):
                    continue
                count, left = 0, max(min(c - _REACH, columns - 2 * _REACH - 1), 0)
                for i in range(max(r - 1, 0), min(r + 2, rows)):
                    for j in range(left, min(left + 2 * _REACH + 1, columns)):
                        near[count] = own[i, j]
                        change[count] = own[i, j] - (before[i, j] + after[i, j]) / 2
                        count += 1
                middle, moved = _median(near, count), _median(change, count)
                # An edge inflates the spread in space or in time, but seldom both.
                noise = min(
                    _robust_deviation(near, count, middle), _robust_deviation(change, count, moved)
                )
                margin = max(threshold, _LOCAL_DEVIATIONS * noise)
                if line[c] < min(brightest, middle) - margin or (
                    dropped and line[c] > middle + max(DROPOUT, 2 * margin)
                ):
                    near[0], near[1] = middle, (earlier[c] + later[c]) / 2 + moved
                    near[2] = (line[max(c - 1, 0)] + line[min(c + 1, columns - 1)]) / 2
                    result[c] = _median(near, 3)
