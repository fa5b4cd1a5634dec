"""Total variation (TV) denoising by Beck and Teboulle's fast gradient projection.

A fixed number of iterations run in one sweep over a block. Each iteration runs one plane behind the
one before it, so only a few planes are held at a time, and they stay in the cache.
"""

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.vectors.simd import (
    LANES,
    Pointer,
    advance,
    if_less,
    inline,
    kernel,
    load,
    pointer,
    sqrt,
    store,
)

Floats = NDArray[np.float32]
Scales = tuple[np.float32, np.float32, np.float32]

#: The fields of each plane: the input, the denoised values, three components of the dual, and three
#: of the dual with momentum.
_INPUT, _SMOOTH, _DUAL, _MOMENTUM, FIELDS = 0, 1, 2, 5, 8


@inline
def _update_primal(
    here: Pointer, before: Pointer, size: int, width: int, span: tuple[int, int], by: Scales
) -> None:
    """Compute a plane's denoised values: the input plus the divergence of the dual."""
    for at in range(span[0], span[1], LANES):
        y, z, x = _MOMENTUM * size + at, (_MOMENTUM + 1) * size + at, (_MOMENTUM + 2) * size + at
        total = load(here, _INPUT * size + at) + (load(here, y) - load(before, y)) * by[0]
        total += (load(here, z) - load(here, z - width)) * by[1]
        total += (load(here, x) - load(here, x - 1)) * by[2]
        store(here, _SMOOTH * size + at, total)


@inline
def _update_dual(
    here: Pointer,
    after: Pointer,
    size: int,
    width: int,
    span: tuple[int, int],
    rates: Scales,
    weight: np.float32,
    momentum: np.float32,
) -> None:
    """Update a plane's dual: a gradient step, a projection onto the ball, and momentum."""
    smooth, dual, ahead = (
        advance(here, _SMOOTH * size),
        advance(here, _DUAL * size),
        advance(here, _MOMENTUM * size),
    )
    for at in range(span[0], span[1], LANES):
        value = load(smooth, at)
        y = load(ahead, at) + (load(after, _SMOOTH * size + at) - value) * rates[0]
        z = load(ahead, size + at) + (load(smooth, at + width) - value) * rates[1]
        x = load(ahead, 2 * size + at) + (load(smooth, at + 1) - value) * rates[2]
        length = sqrt(y * y + z * z + x * x)
        shrink = weight / if_less(weight, length, length, weight)
        y, z, x = y * shrink, z * shrink, x * shrink
        store(ahead, at, y + (y - load(dual, at)) * momentum)
        store(ahead, size + at, z + (z - load(dual, size + at)) * momentum)
        store(ahead, 2 * size + at, x + (x - load(dual, 2 * size + at)) * momentum)
        store(dual, at, y)
        store(dual, size + at, z)
        store(dual, 2 * size + at, x)


@kernel
def denoise_tv_block(
    out: Floats, block: Floats, scales: Floats, steps: Floats, weight: float
) -> None:
    """Denoise `block` into `out`. Both are ``[z, y, x]``.

    `block` is larger by one voxel on each side for each iteration. `scales` multiply the
    differences along each axis, and an axis whose scale is 0 needs no margin. Each row of `steps`
    is an iteration's step size and momentum. `weight` must be above 0.
    """
    depth, height, width = block.shape
    top, first, left = (
        (depth - out.shape[0]) // 2,
        (height - out.shape[1]) // 2,
        (width - out.shape[2]) // 2,
    )
    count, by = len(steps), (scales[1], scales[0], scales[2])
    # Each plane has a spare row at each end. Their contents affect only the margin.
    size = ((depth + 2) * width // LANES + 3) * LANES
    held = count + 2
    ring = np.zeros((held, FIELDS, size), np.float32)
    for front in range(height + count):
        if front < height:
            ring[front % held] = 0
            for z in range(depth):
                line, given = ring[front % held, _INPUT, (z + 1) * width :], block[z, front]
                for x in range(width):
                    line[x] = given[x]
        for step in range(count + 1):
            y = front - step
            # Later iterations need less of the margin.
            if not min(step, first) <= y < height - min(step, first):
                continue
            spare = min(step, top)
            span = ((spare + 1) * width, (depth - spare + 1) * width)
            here, before = pointer(ring[y % held]), pointer(ring[(y + held - 1) % held])
            _update_primal(here, before, size, width, span, by)
            if step < count and y > 0:
                length = steps[step, 0]
                rates = (length * by[0], length * by[1], length * by[2])
                _update_dual(
                    before, here, size, width, span, rates, np.float32(weight), steps[step, 1]
                )
        done = front - count - first
        if 0 <= done < out.shape[1]:
            for z in range(len(out)):
                line = ring[(front - count) % held, _SMOOTH, (z + top + 1) * width + left :]
                target = out[z, done]
                for x in range(len(target)):
                    target[x] = line[x]
