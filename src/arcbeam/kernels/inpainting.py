"""Sinogram inpainting for metal artifact reduction (MAR), one detector row at a time."""

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.vectors.simd import inline, kernel

Floats = NDArray[np.float32]
#: Each end of a gap is averaged over at most this number of pixels, to reduce noise.
_EDGE_PIXELS = 2


@inline
def _mean_residual(line: Floats, model: Floats, trace: Floats, start: int, direction: int) -> float:
    """Return the mean of data minus model from `start` on, or NaN if that pixel is not measured."""
    total, count, at = 0.0, 0, start
    while count < _EDGE_PIXELS and 0 <= at < len(line) and trace[at] <= 0:
        total, count, at = total + line[at] - model[at], count + 1, at + direction
    return total / count if count else np.nan


@kernel
def inpaint_rows(images: Floats, models: Floats, traces: Floats, added: float) -> None:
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
                    left = _mean_residual(line, model, trace, start - 1, -1)
                    right = _mean_residual(line, model, trace, stop, 1)
                    left = left if start > 0 else right if stop < width else 0.0
                    right = right if stop < width else left
                    slope = (right - left) / (stop - start + 1)
                    for at in range(start, stop):
                        line[at] = model[at] + left + slope * (at - start + 1) + added * trace[at]
                start = stop + 1
