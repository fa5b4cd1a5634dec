"""Backprojection of a parallel beam by a non-uniform FFT (gridding), in O(N² log N).

By the Fourier slice theorem, a view's spectrum is a line through the slice's spectrum. The lines
are spread onto an oversampled grid with the "exponential of semicircle" kernel of Barnett, Magland
and af Klinteberg (2019). One inverse FFT then gives the slice, times the kernel's transform.

The views are filtered in the usual way beforehand. So the values are those of the direct sum, and
have none of the offset that sampling the ramp filter in the spectrum would cause.
"""

import math
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.orbit import Floats
from arcbeam.geometry.virtual_detector import is_sloping
from arcbeam.kernels.columns import Columns
from arcbeam.kernels.spreading import BORDER, GROUP, PHASES, WIDTH, spread
from arcbeam.kernels.vectors.simd import LANES, aligned
from arcbeam.runtime.threads import in_threads
from arcbeam.scans.stack import Block

Spectra = NDArray[np.complex64]

#: The spectrum has at least this many times as many cells as the slice has pixels, along each axis.
#: With the kernel's width, that keeps the error under 0.1% of the object's value.
_OVERSAMPLING = 1.25
_SHARPNESS = 0.97 * np.pi * WIDTH * (1 - 0.5 / _OVERSAMPLING)
#: These take as long as this many updates of the direct sum: transforming one sample of a view,
#: spreading it for a group of slices, and transforming one cell of the spectrum.
_SAMPLE_COST, _SPREADING_COST, _CELL_COST = 60, 1000, 60
#: A view's period exceeds what is needed by this many columns, as the spectrum's end makes it ring.
_SPARE_COLUMNS = 16
#: The last transform takes this many rows at once, which stay in the processor's cache.
_ROWS_AT_ONCE = 8
_SIGNS = np.array([[1, 1] * GROUP, [1, -1] * GROUP], np.float32)


def _kernel(cells: Floats) -> Floats:
    return np.exp(_SHARPNESS * (np.sqrt((1 - (cells / BORDER) ** 2).clip(0)) - 1))


@cache
def _weights() -> Block:
    cells = np.arange(1 - BORDER, BORDER + 1) - np.arange(PHASES)[:, None] / PHASES
    return _kernel(cells).astype(np.float32)


def _correction(pixels: int, period: int) -> Block:
    """Return 1 over the kernel's Fourier transform, for each pixel along one axis."""
    nodes, shares = np.polynomial.legendre.leggauss(8 * WIDTH)
    frequencies = (np.arange(pixels) - pixels // 2) / period
    waves = np.cos(2 * np.pi * BORDER * np.outer(frequencies, nodes))
    return np.asarray(1 / (BORDER * waves @ (shares * _kernel(BORDER * nodes))), np.float32)


class Gridding:
    """The sizes and the steps of the method, for the filtered views of a geometry and a grid.

    Voxels that are farther from the rotation axis than `needed_radius` get wrong values.
    """

    def __init__(self, geometry: Geometry, grid: Grid, needed_radius: float) -> None:
        from scipy import fft

        self.geometry = geometry
        self.grid = grid
        detector = geometry.detector
        # The FFT repeats each view, and no repetition may reach a voxel.
        reach = min(grid.radius, needed_radius) / detector.pitch[1]
        farthest_edge = max(detector.center[1] + 1, detector.shape[1] - detector.center[1])
        length = max(math.ceil(reach + farthest_edge), detector.shape[1] + 2) + _SPARE_COLUMNS
        self.length = 2 * fft.next_fast_len(-(-length // 2), real=True)
        height, width = (
            2 * fft.next_fast_len(max(math.ceil(_OVERSAMPLING * size / 2), WIDTH), real=True)
            for size in grid.shape[1:]
        )
        self.period = (height, width)
        self._shape = (height + 2 * BORDER, width // 2 + 1 + 2 * BORDER, LANES)

    @property
    def updates_per_slice(self) -> float:
        """The time of one slice, in updates of the direct sum."""
        samples = len(self.geometry) * self.length / 2
        spreading = _SPREADING_COST / min(self.grid.shape[0], GROUP)
        return samples * (_SAMPLE_COST + spreading) + _CELL_COST * math.prod(self.period)

    def slab_bytes(self, slices: int, threads: int) -> int:
        groups = -(-slices // GROUP)
        spectra = 4 * math.prod(self._shape) * groups
        # A group's spectrum is freed once its slices exist. Each FFT needs copies for a while.
        return (
            spectra
            + 4 * math.prod(self._shape) * min(threads, groups)
            + 4 * slices * math.prod(self.grid.shape[1:])
        )

    def new_spectrum(self) -> Block:
        """Return the empty spectrum of a group of slices."""
        return aligned(self._shape, zeros=True)

    def factors(self, angles: Floats, weights: Floats) -> Spectra:
        """Return the ``[view, frequency]`` factors that weight the views and center them."""
        detector = self.geometry.detector
        grid = self.grid
        y, x = grid.y[grid.shape[1] // 2], grid.x[grid.shape[2] // 2]
        # The filtered rows start with one column of zeros.
        columns = (
            detector.center[1] + 1 + (y * np.cos(angles) - x * np.sin(angles)) / detector.pitch[1]
        )
        frequencies = np.arange(self.length // 2 + 1) / self.length
        phases = (2 * np.pi * (np.outer(columns, frequencies) % 1)).astype(np.float32)
        # The direct sum interpolates linearly, which is this filter.
        response = np.sinc(frequencies) ** 2 / self.length
        response[[0, -1]] /= 2  # Every other frequency also stands for its negative.
        sizes = np.outer(weights, response).astype(np.float32)
        return np.asarray(sizes * np.cos(phases) + 1j * (sizes * np.sin(phases)), np.complex64)

    def add(
        self, spectrum: Block, data: Columns, rows: Floats, angles: Floats, factors: Spectra
    ) -> None:
        """Add filtered views to a group of slices, which lie at these `rows` of `data`."""
        from scipy import fft

        columns = self.geometry.shape[2] + 2
        lines = np.zeros((len(data), self.length, GROUP), np.float32)
        lines[:, :columns, : len(rows)] = _at_rows(data[:, :columns], rows)
        samples = fft.rfft(lines, axis=1)
        samples *= factors[:, :, None]
        cycles = np.c_[np.cos(angles), -np.sin(angles)] / (
            self.length * self.geometry.detector.pitch[1]
        )
        steps = cycles * self.grid.spacing[1:] * self.period
        spread(spectrum, samples.view(np.float32), steps, self.period, _weights(), _SIGNS)

    @cached_property
    def _corrections(self) -> list[Block]:
        return list(map(_correction, self.grid.shape[1:], self.period))

    def finish(self, spectrum: Block, out: Block) -> None:
        """Write a group's slices into `out`. This destroys the spectrum."""
        from scipy import fft

        height, width = out.shape[1:]
        half = _folded(spectrum.view(np.complex64))[:, :, : len(out)]
        half = fft.ifft(half, axis=0, norm="forward", overwrite_x=True)
        down, across = self._corrections
        left = width // 2
        for first in range(0, height, _ROWS_AT_ONCE):
            rows = np.arange(first, min(first + _ROWS_AT_ONCE, height))
            lines = fft.irfft(half[rows - height // 2].transpose(2, 0, 1), norm="forward")
            target = out[:, first : rows[-1] + 1]
            scale = down[rows, None] * across
            np.multiply(
                lines[:, :, self.period[1] - left :], scale[:, :left], out=target[:, :, :left]
            )
            np.multiply(lines[:, :, : width - left], scale[:, left:], out=target[:, :, left:])


class GriddedSlab:
    """The spectra of a slab's slices, in groups. Each thread works on one group at a time."""

    def __init__(self, gridding: Gridding, slices: int, threads: int) -> None:
        self._gridding = gridding
        self._slices = slices
        self._threads = threads
        self._spectra = {first: gridding.new_spectrum() for first in range(0, slices, GROUP)}

    def add(self, data: Columns, rows: Floats, angles: Floats, weights: Floats) -> None:
        """Add a batch of filtered views. `rows` has each slice's position in `data`."""
        factors = self._gridding.factors(angles, weights)

        def add_to(first: int) -> None:
            own_rows = rows[first : first + GROUP]
            self._gridding.add(self._spectra[first], data, own_rows, angles, factors)

        list(in_threads(add_to, list(self._spectra), self._threads))

    def finish(self) -> Block:
        """Return the slices. Each spectrum is freed as soon as it has been transformed."""
        out = np.empty((self._slices, *self._gridding.grid.shape[1:]), np.float32)

        def transform(first: int) -> None:
            self._gridding.finish(self._spectra.pop(first), out[first : first + GROUP])

        list(in_threads(transform, list(self._spectra), self._threads))
        return out


def _at_rows(data: Columns, rows: Floats) -> Block:
    """Interpolate ``[view, column, row]`` data linearly between its rows."""
    lows = rows.astype(int)
    parts = (rows - lows).astype(np.float32)
    if not parts.any() and (np.diff(lows) == 1).all():
        return data[:, :, lows[0] : lows[-1] + 1]
    below = data[:, :, lows]
    return below + parts * (data[:, :, lows + (parts > 0)] - below)


def _folded(cells: Spectra) -> Spectra:
    """Add the border to the cells that it stands for, and return those as `irfft` takes them."""
    cells[-2 * BORDER : -BORDER] += cells[:BORDER]
    cells[BORDER : 2 * BORDER] += cells[-BORDER:]
    cells = cells[BORDER:-BORDER]
    mirrored = -np.arange(len(cells))
    half = cells[:, BORDER:-BORDER]
    half[:, 1 : BORDER + 1] += cells[mirrored, :BORDER][:, ::-1].conj()
    half[:, -BORDER - 1 : -1] += cells[mirrored, -BORDER:][:, ::-1].conj()
    half[:, [0, -1]] *= 2  # `irfft` counts all other columns twice.
    return half


def gridding_if_quicker(
    geometry: Geometry, grid: Grid, needed_radius: float, updates: float
) -> Gridding | None:
    """Return the method if it suits the scan, and a slice takes less than so many `updates`."""
    if not geometry.is_parallel or is_sloping(geometry):
        return None
    gridding = Gridding(geometry, grid, needed_radius)
    return gridding if gridding.updates_per_slice < updates else None
