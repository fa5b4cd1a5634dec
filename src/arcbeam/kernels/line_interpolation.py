"""Lanczos interpolation across two axes of a volume, of whole lines along its third axis."""

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.vectors.simd import LANES, kernel, load, pointer, splat, store

Floats = NDArray[np.float32]
Positions = NDArray[np.floating]

#: A value depends on this many samples on each side. With fewer, edges would be wider.
REACH = 3
_TAPS = 2 * REACH
#: Positions are rounded to this many steps between two samples.
_PHASES = 4096


def _weights() -> Floats:
    distances = np.arange(_PHASES)[:, None] / _PHASES - np.arange(1 - REACH, REACH + 1)
    weights = np.sinc(distances) * np.sinc(distances / REACH)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)


_WEIGHTS = _weights()


def interpolated_lines(values: Floats, first: Positions, second: Positions) -> Floats:
    """Return ``values[first, second, :]`` at fractional indices.

    `values` must be contiguous, with lines that are a whole number of vectors long. A position
    that is nearer than `REACH` to its edge gives zeros.
    """
    out = np.empty((*first.shape, values.shape[2]), np.float32)
    steps = (np.rint(one * _PHASES).astype(np.intp).ravel() for one in (first, second))
    _interpolate(out.reshape(-1), values, *steps, _WEIGHTS)
    return out


@kernel
def _interpolate(
    out: Floats, values: Floats, first: NDArray[np.intp], second: NDArray[np.intp], weights: Floats
) -> None:
    height, width, length = values.shape
    source, target = pointer(values), pointer(out)
    for line in range(len(first)):
        top = first[line] // _PHASES + 1 - REACH
        left = second[line] // _PHASES + 1 - REACH
        if top < 0 or left < 0 or top + _TAPS > height or left + _TAPS > width:
            out[line * length : (line + 1) * length] = 0
            continue
        down, across = first[line] % _PHASES, second[line] % _PHASES
        for start in range(0, length, LANES):
            total = splat(0)
            for j in range(_TAPS):
                place = ((top + j) * width + left) * length + start
                row = splat(0)
                for i in range(_TAPS):
                    row = row + load(source, place + i * length) * weights[across, i]
                total = total + row * weights[down, j]
            store(target, line * length + start, total)
