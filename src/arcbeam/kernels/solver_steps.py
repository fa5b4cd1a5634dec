"""The voxel-wise steps of the iterative solver, on bordered ``[y, x, z]`` volumes."""

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.backprojection.tiles import SIDE, THIN
from arcbeam.kernels.vectors.simd import LANES, kernel

Floats = NDArray[np.float32]


@kernel
def add_sums(
    volume: Floats, sums: Floats, gains: Floats, corners: NDArray[np.intp], floor: float
) -> None:
    """Add the tiles' sums times their gains, clamp the voxels at `floor`, and clear the sums."""
    height, width, slices = volume.shape[0] - 2, volume.shape[1] - 2, volume.shape[2] - 2
    lowest = np.float32(floor)
    for tile in range(len(corners)):
        for pixel in range(LANES):
            y, x = corners[tile, 0] + pixel // SIDE, corners[tile, 1] + pixel % SIDE
            if y >= height or x >= width:
                continue
            column = volume[y + 1, x + 1, 1:]
            if slices <= THIN:
                for z in range(slices):
                    column[z] = max(
                        column[z] + sums[tile, z, pixel] * gains[tile, z, pixel], lowest
                    )
            else:
                total, gain = sums[tile, pixel], gains[tile, pixel]
                for z in range(slices):
                    column[z] = max(column[z] + total[z] * gain[z], lowest)
    sums[:] = 0


@kernel
def apply_momentum(volume: Floats, previous: Floats, fraction: np.float32) -> None:
    """Apply momentum to a flat array: extrapolate by a fraction of the change since `previous`.

    `previous` is overwritten with the values before the extrapolation.
    """
    for at in range(len(volume)):
        value = volume[at]
        volume[at], previous[at] = value + fraction * (value - previous[at]), value


@kernel
def ascend_dual(dual: Floats, out: Floats, weight: float, rows: tuple[int, int]) -> None:
    """Do the dual half of a total variation (TV) denoising step, by projected gradient ascent.

    The steps converge to ``argmin ½|out - image|² + weight * TV(out)``. `dual` is ``[3, y, x, z]``
    and is kept from call to call. `out` must hold the previous result.
    """
    ny, nx, nz = out.shape
    rate = np.float32(1 / (8 if nz == 3 else 12))
    limit, tiny = np.float32(weight), np.float32(1e-30)
    for y in range(rows[0] + 1, rows[1] + 1):
        for x in range(1, nx - 1):
            # Differences stop at the last voxel, so the border of zeros does not darken the faces.
            here, down, right = out[y, x], out[min(y + 1, ny - 2), x], out[y, min(x + 1, nx - 2)]
            p, q, r = dual[0, y, x], dual[1, y, x], dual[2, y, x]
            for k in range(nz - 2):
                z = k + 1
                a = p[z] + rate * (down[z] - here[z])
                b = q[z] + rate * (right[z] - here[z])
                c = r[z] + (rate if z < nz - 2 else np.float32(0)) * (here[z + 1] - here[z])
                shrink = limit / max(np.sqrt(a * a + b * b + c * c), limit + tiny)
                p[z], q[z], r[z] = a * shrink, b * shrink, c * shrink


@kernel
def add_divergence(image: Floats, dual: Floats, out: Floats, rows: tuple[int, int]) -> None:
    """Do the primal half of the step of `ascend_dual`: add the dual's divergence to `image`."""
    _, nx, nz = out.shape
    for y in range(rows[0] + 1, rows[1] + 1):
        for x in range(1, nx - 1):
            p, q, r = dual[0, y, x], dual[1, y, x], dual[2, y, x]
            up, left, start, line = dual[0, y - 1, x], dual[1, y, x - 1], image[y, x], out[y, x]
            for k in range(nz - 2):
                z = k + 1
                line[z] = start[z] + (p[z] - up[z]) + (q[z] - left[z]) + (r[z] - r[k])
