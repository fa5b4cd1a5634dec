"""Sinogram inpainting for metal artifact reduction (MAR), one detector row at a time."""

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.vectors.simd import inline, kernel

Floats = NDArray[np.float32]
#: Each end of a gap is averaged over at most this number of pixels, to reduce noise.
_FOOTING = 2


@inline
def _footing(line: Floats, model: Floats, trace: Floats, start: int, way: int) -> float:
    """Return the mean of data minus model from `start` on, or NaN if that pixel is not measured."""
    total, count, at = 0.0, 0, start
    while count < _FOOTING and 0 <= at < len(line) and trace[at] <= 0:
        total, count, at = total + line[at] - model[at], count + 1, at + way
    return total / count if count else np.nan


@kernel
def bridge_rows(images: Floats, models: Floats, traces: Floats, added: float) -> None:
    """Replace the pixels in the metal trace, which is where `traces` is above zero.

    `models` are the projections of the prior image. A pixel gets the model, plus a linear
    interpolation of the residual on both sides of the trace, plus `added` times the trace.
    """
    width = images.shape[2]
    for view in range(len(images)):
        for row in range(images.shape[1]):
            line, model, trace = images[view, row], models[view, row], traces[view, row]
            start = 0
            while start < width:
                stop = start
                while stop < width and trace[stop] > 0:
                    stop += 1
                if stop > start:
                    left = _footing(line, model, trace, start - 1, -1)
                    right = _footing(line, model, trace, stop, 1)
                    left = left if start > 0 else right if stop < width else 0.0
                    right = right if stop < width else left
                    slope = (right - left) / (stop - start + 1)
                    for at in range(start, stop):
                        line[at] = model[at] + left + slope * (at - start + 1) + added * trace[at]
                start = stop + 1
