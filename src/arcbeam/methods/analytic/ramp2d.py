"""The 2D ramp filter of `bpf`, for a backprojection that falls off as 1/r and never ends.

Cutting the backprojection off shifts every value, and a fine grid wide enough would be slow.
So it is filtered in three parts, whose sum it is:

1. a smooth bump that carries the 1/r tail and has a closed form;
2. what remains of a coarse backprojection out to twice the field of view, continued outward;
3. what remains of the fine one, which is detail alone and needs only a narrow margin.
"""

import numpy as np
from scipy import fft, sparse

from arcbeam.geometry import Grid
from arcbeam.geometry.orbit import TURN, Floats
from arcbeam.kernels.matmul import product
from arcbeam.methods.analytic.filters import window_gain
from arcbeam.methods.base.algorithm import floats
from arcbeam.runtime.threads import in_threads
from arcbeam.scans.stack import Block

#: A grid holds the whole object if it has this width, and at most this offset, in field radii.
_WHOLE_WIDTH, _WHOLE_OFFSET = 1.6, 0.2
#: The coarse samples per field radius, if the grid holds the whole object and if it holds a part.
_COARSE_SAMPLES, _REGION_SAMPLES = 16, 96
#: Within this fraction of the orbit's radius, no point lies near or behind the source.
_INSIDE_ORBIT = 0.9


class RampGrids:
    """The positions at which the three parts are sampled.

    This object is small, so the memory of the filter is known before the filter is built. `field`
    and `orbit` are radii, and `pixel` is the detector pixel size at the rotation axis.
    """

    def __init__(self, grid: Grid, field: float, orbit: float, pixel: float) -> None:
        self.field = field
        self.pixel = pixel
        self.spacing = grid.spacing[1:]
        spacing = self.spacing
        widths = [n * step for n, step in zip(grid.shape[1:], spacing, strict=True)]
        # Around a region of interest the coarse grid has to stand in for the object itself.
        is_centered = np.hypot(*grid.center[1:]) <= _WHOLE_OFFSET * field
        whole = is_centered and min(widths) >= _WHOLE_WIDTH * field
        step = max(
            field / (_COARSE_SAMPLES if whole else _REGION_SAMPLES), 2 * max(pixel, *spacing)
        )
        farthest = max(_INSIDE_ORBIT * orbit, grid.radius)
        self.reach = min(max(2 * field, grid.radius + 4 * step), farthest)
        # With a longer step no sample would lie on the rim, where the tail is measured.
        step = min(step, self.reach)
        self.step = step
        self.half = int(self.reach / step) + 1
        self.coarse_axes = (np.arange(-self.half, self.half + 1) * step,) * 2
        size = fft.next_fast_len(4 * self.half, real=True)
        self.wide = (np.arange(size) - size // 2) * step

        self.margins = margins = [int(np.ceil(3 * step / s)) for s in spacing]
        sizes = [
            fft.next_fast_len(n + 2 * m, real=True)
            for n, m in zip(grid.shape[1:], margins, strict=True)
        ]
        starts = [(n - m) // 2 for n, m in zip(sizes, grid.shape[1:], strict=True)]
        self.crop = tuple(slice(s, s + n) for s, n in zip(starts, grid.shape[1:], strict=True))
        self.fine_axes = tuple(
            origin + (np.arange(n) - start) * s
            for origin, n, start, s in zip(grid.origin[1:], sizes, starts, spacing, strict=True)
        )

    @property
    def table_bytes(self) -> int:
        height, width = map(len, self.fine_axes)
        wide = len(self.wide)
        return 72 * wide**2 + 56 * height * width + 48 * wide * max(height, width)

    @property
    def filtering_bytes(self) -> int:
        """The memory that filtering one slice takes."""
        return 24 * (len(self.wide) ** 2 + len(self.fine_axes[0]) * len(self.fine_axes[1]))


class Ramp2D:
    """The filter's tables for one grid. Calling it filters a slab."""

    def __init__(self, grids: RampGrids, window: str, cutoff: float) -> None:
        y, x = grids.fine_axes
        wide = grids.wide
        step = grids.step
        spacing = grids.spacing
        sizes = [len(y), len(x)]
        margins = grids.margins
        self.crop = grids.crop
        self.fade = floats(np.outer(*(_fade(n, m) for n, m in zip(sizes, margins, strict=True))))
        self.up = [floats(_fourier_interpolation(wide, axis)) for axis in (y, x)]

        def frequencies(shape: list[int], steps: tuple[float, ...]) -> tuple[Floats, Floats]:
            """Return the radial frequencies in cycles per mm, and the window's gain at each."""
            down = fft.fftfreq(shape[0], steps[0])
            across = fft.rfftfreq(shape[1], steps[1])
            rho = np.hypot(down[:, None], across)
            return rho, window_gain(window, 2 * rho * max(grids.pixel, *spacing) / cutoff)

        rho, passed = frequencies(sizes, spacing)
        self.fine_gain = floats(rho * passed)
        rho, passed = frequencies([len(wide)] * 2, (step, step))
        self.coarse_gain = floats(rho * passed)

        softness = 0.5 * grids.field + step
        self.bump_coarse = _bump(*grids.coarse_axes, softness)[0]
        self.bump_fine, filtered = _bump(y, x, softness)
        # The closed form has no window, so what the window would remove is subtracted here.
        taken = _filter(_bump(wide, wide, softness)[1], floats(1 - passed))
        self.bump_filtered = (filtered - _interpolate(self.up[0], taken, self.up[1]))[self.crop]
        self.extend, ring = _continuation(wide, grids.half, grids.reach)
        self.mass = floats(ring / (ring * self.bump_coarse.ravel()).sum())

    def __call__(self, fine: Block, coarse: Block, threads: int = 1) -> Block:
        """Filter a slab, from its backprojections onto `fine_axes` and `coarse_axes`."""
        up_y, up_x = self.up
        rows, columns = self.crop
        out = np.empty((len(fine), *self.bump_filtered.shape), np.float32)

        def fill(z: int) -> None:
            mass = (self.mass * coarse[z].ravel()).sum()
            smooth = self.extend @ (coarse[z] - mass * self.bump_coarse).ravel()
            smooth = smooth.reshape(up_y.shape[1], -1)
            detail = (
                fine[z] - _interpolate(up_y, smooth, up_x) - mass * self.bump_fine
            ) * self.fade
            out[z] = _filter(detail, self.fine_gain)[self.crop] + mass * self.bump_filtered
            out[z] += _interpolate(up_y[rows], _filter(smooth, self.coarse_gain), up_x[columns])

        list(in_threads(fill, range(len(fine)), threads))
        return out


def _bump(y: Floats, x: Floats, a: float) -> tuple[Block, Block]:
    """Return a smooth bump with a pure 1/r tail, and its ramp-filtered form.

    ``1 / sqrt(r² + a²)`` filters to ``a / (2π (r² + a²)^1.5)``. The second term is a multiple
    of its derivative in ``a``, and cancels the 1/r³ part of its tail.
    """
    square = y[:, None] ** 2 + x**2 + a**2
    bump = square**-0.5 + a**2 / 2 * square**-1.5
    return floats(bump), floats(a / (2 * TURN) * (square + 3 * a**2) * square**-2.5)


def _interpolate(down: Block, image: Block, across: Block) -> Block:
    """Apply one interpolation matrix down an image's columns, and another across its rows."""
    return product(product(down, image), across.T)


def _filter(image: Block, gain: Block) -> Block:
    return fft.irfft2(fft.rfft2(image) * gain, image.shape)


def _fade(size: int, margin: int) -> Floats:
    """Return weights that rise smoothly from 0 to 1 over `margin` samples at each end."""
    inward = np.minimum(np.arange(size), np.arange(size)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(inward / margin, 1)) ** 2


def _fourier_interpolation(samples: Floats, points: Floats) -> Floats:
    """Return the matrix that takes periodic samples to their band-limited values at `points`."""
    frequency = fft.fftfreq(len(samples), samples[1] - samples[0])
    waves = np.exp(2j * np.pi * np.outer(points - samples[0], frequency))
    return fft.fft(waves, axis=1).real / len(samples)


def _continuation(wide: Floats, half: int, reach: float) -> tuple[sparse.csr_array, Floats]:
    """Return the matrix from the coarse grid to the wide one, and weights that average the rim.

    Beyond `reach`, values fall as 1/r², like the dipole that the bump leaves, and fade out.
    """
    step = wide[1] - wide[0]
    side = 2 * half + 1
    weights = np.empty((len(wide), len(wide), 4), np.float32)
    index = np.empty(weights.shape, np.int32)
    rim = np.empty(weights.shape[:2], np.float32)
    # The whole grid would be large in double precision, so this goes line by line.
    for line, y in enumerate(wide):
        radius = np.hypot(y, wide)
        shrink = reach / np.maximum(radius, reach)
        edge = np.clip((wide[-1] - radius) / (0.5 * (wide[-1] - reach)), 0, 1)
        scale = shrink**2 * np.sin(np.pi / 2 * edge) ** 2
        row, column = (p[:, None] / step + half for p in (y * shrink, wide * shrink))
        rows = np.minimum(row.astype(int), side - 2) + (0, 0, 1, 1)
        columns = np.minimum(column.astype(int), side - 2) + (0, 1, 0, 1)
        weights[line] = scale[:, None] * (1 - np.abs(row - rows)) * (1 - np.abs(column - columns))
        index[line] = rows * side + columns
        rim[line] = (radius > reach) & (edge == 1)
    starts = np.arange(0, weights.size + 1, 4, dtype=np.int32)
    matrix = sparse.csr_array((weights.ravel(), index.ravel(), starts), (rim.size, side**2))
    return matrix, matrix.T @ rim.ravel()
