"""Spreading samples of a real image's spectrum onto a grid, for a non-uniform FFT.

All slices of a scan have their samples at the same frequencies. So each vector holds one sample of
eight slices, and the weights are computed once for all of them. A general library cannot do that.
"""

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.vectors.simd import LANES, kernel, load, pointer, store

Floats = NDArray[np.float32]

#: The number of slices in a vector, which holds a real and an imaginary part for each.
GROUP = LANES // 2
#: Each sample is spread over this many cells along each axis.
WIDTH = 6
#: The grid has this many extra cells on each side, so that no index needs to wrap around.
BORDER = WIDTH // 2
#: The kernel is tabulated at this many positions between two cells.
PHASES = 4096


@kernel
def spread(
    grid: Floats,
    samples: Floats,
    steps: NDArray[np.float64],
    period: tuple[int, int],
    weights: Floats,
    signs: Floats,
) -> None:
    """Add samples on lines through the origin to the half of the spectrum in which x is positive.

    `grid` is ``[y, x, lane]`` with its border, and `samples` is ``[line, sample, lane]``. `steps`
    has the ``(y, x)`` cells from one sample of a line to the next. `period` is the size of the
    whole spectrum. `weights` is ``[phase, cell]``. `signs` has a vector of ones, and then one that
    conjugates.
    """
    lines, count, _ = samples.shape
    target, source, stride = pointer(grid), pointer(samples), grid.shape[1] * LANES
    # Neighboring lines share most of their cells, so they advance together.
    for sample in range(count):
        for line in range(lines):
            y, x = sample * steps[line, 0], sample * steps[line, 1]
            x -= period[1] * np.floor(x / period[1] + 0.5)
            is_mirrored = x < 0
            if is_mirrored:
                y, x = -y, -x
            y -= period[0] * np.floor(y / period[0])
            value = load(source, (line * count + sample) * LANES)
            value = value * load(pointer(signs), LANES if is_mirrored else 0)
            row, down = divmod(np.uintp(y * PHASES + 0.5), np.uintp(PHASES))
            column, across = divmod(np.uintp(x * PHASES + 0.5), np.uintp(PHASES))
            if row == period[0]:
                row = np.uintp(0)
            first = (np.intp(row) + 1) * stride + (np.intp(column) + 1) * LANES
            for j in range(WIDTH):
                in_row = value * weights[down, j]
                for i in range(WIDTH):
                    at = first + j * stride + i * LANES
                    store(target, at, load(target, at) + in_row * weights[across, i])
