"""The layers of the denoising network. Its 16 channels are the lanes of one SIMD vector."""

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.vectors.simd import (
    LANES,
    Lanes,
    advance,
    if_less,
    inline,
    kernel,
    load,
    pointer,
    store,
    summing_kernel,
)

Floats = NDArray[np.float32]
#: The number of pixels that share each load of the weights. Their sums just fit in the registers of
#: AVX2.
_PIXELS = 6


@inline
def _leaky_relu(value: Lanes, leak: float) -> Lanes:
    return if_less(value, 0, value * leak, value)


@kernel
def layer_into(
    out: Floats,
    inputs: Floats,
    strides: tuple[int, int, int],
    weights: Floats,
    biases: Floats,
    dilation: int,
    leak: float,
) -> None:
    """Apply a 3×3 convolution without padding, followed by a leaky ReLU.

    `out` is ``[y, x, 16]`` and at least six pixels wide. `weights` is ``[3, 3, channel, 16]``.
    `strides` are the input's strides along y, x and the channels, in floats.
    """
    (height, width, _), (down, across, onward) = out.shape, strides
    for y in range(height):
        for first in range(0, width, _PIXELS):
            x, taps = min(first, width - _PIXELS), pointer(weights)
            a = b = c = d = e = f = load(pointer(biases), 0)
            for tap in range(9):
                start = (y + tap // 3 * dilation) * down + (x + tap % 3 * dilation) * across
                at = advance(pointer(inputs), start)
                for _ in range(weights.shape[2]):
                    weight = load(taps, 0)
                    a, b = a + weight * at[0], b + weight * at[across]
                    c, d = c + weight * at[2 * across], d + weight * at[3 * across]
                    e, f = e + weight * at[4 * across], f + weight * at[5 * across]
                    at, taps = advance(at, onward), advance(taps, LANES)
            target = advance(pointer(out), (y * width + x) * LANES)
            for index, value in enumerate((a, b, c, d, e, f)):
                store(target, index * LANES, _leaky_relu(value, leak))


@summing_kernel
def mix_into(out: Floats, channels: Floats, mix: Floats) -> None:
    """Subtract a weighted sum of each pixel's channels from `out`."""
    for y in range(out.shape[0]):
        for x in range(out.shape[1]):
            total = np.float32(0)
            for channel in range(LANES):
                total += channels[y, x, channel] * mix[channel]
            out[y, x] -= total
