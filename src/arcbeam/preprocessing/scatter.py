"""Scatter correction by kernel superposition.

The scatter in a projection is modeled as ``a · G ∗ (P · −ln P) + c``, as a fraction of the open
beam. P is the transmission without scatter, G is a wide Gaussian, and c is a constant part. A ray
scatters in proportion to the material that it crosses, and to the fraction that gets through.
"""

from functools import cached_property
from numbers import Real
from typing import NamedTuple

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.kernels.volume_resampling import add_upsampled
from arcbeam.preprocessing.correction import Applied, Binning, Correction
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Stack, Views

DEFAULT_WIDTH = 0.3
#: Scatter is so smooth that this number of cells along the detector's longer side resolves it.
_CELLS = 32
#: A cell is the mean of about this number of pixels along each side.
_SAMPLES = 4
#: P is found from the measured values in this number of steps.
_STEPS = 6
#: At least this fraction of each measured value is kept, so that no line integral is infinite.
_MIN_KEPT = 0.1
_DARKEST = 1e-6


class ScatterModel(NamedTuple):
    amplitude: float = 0.0
    width: float = DEFAULT_WIDTH  #: σ of the Gaussian, as a fraction of the detector's width
    constant: float = 0.0

    @property
    def is_zero(self) -> bool:
        return not (self.amplitude or self.constant)


def remove_scatter(
    scan: Scan, amplitude: float = 0.0, width: float = DEFAULT_WIDTH, constant: float = 0.0
) -> Scan:
    """Subtract scattered radiation, which causes cupping and lowers all values.

    Parameters
    ----------
    scan
        Line integrals on the whole detector, before any correction of beam hardening.
    amplitude
        The strength of the scatter from the object. Values from 0.1 to 1 are usual for water.
    width
        The standard deviation of the Gaussian kernel, as a fraction of the detector's width.
    constant
        A part that is the same in every pixel, as a fraction of the open beam.

    Returns
    -------
    Scan
    """
    model = ScatterModel(amplitude, width, constant)
    is_finite = all(isinstance(value, Real) and np.isfinite(value) for value in model)
    if not (is_finite and amplitude >= 0 and width > 0 and 0 <= constant < 1):
        raise ArcbeamError(
            "Scatter needs an amplitude of 0 or more, a width above 0 and a constant from 0 to "
            f"under 1, not {amplitude!r}, {width!r} and {constant!r}."
        )
    if model.is_zero:
        return scan
    pitch = scan.geometry.detector.pitch
    return Scan(_Descattered(scan.stack, model, pitch[0] / pitch[1]), scan.geometry)


class _Descattered(Correction):
    """Line integrals without their scatter. `aspect` is a pixel's height over its width."""

    token_name = "_Descattered"
    applies = ("scatter",)
    copies = 2
    # The logarithm of a mean is not the mean of the logarithms, where a bin holds an edge.
    on_large_scan = Applied.IN_ORDER
    in_preview = Applied.AFTER_BINNING
    # Scatter comes from the whole projection, also from the part that a later step crops.
    is_tied_to_detector = True

    def __init__(self, source: Stack, model: ScatterModel, aspect: float) -> None:
        super().__init__(source, tuple(map(float, model)), float(aspect))
        self.model = model
        self.aspect = aspect
        _, height, width = source.shape
        cell = max(height * aspect, width) / _CELLS
        #: The numbers of cells along the rows and along the columns.
        self.cells = tuple(
            int(np.clip(round(length / cell), 1, count))
            for length, count in ((height * aspect, height), (width, width))
        )

    def reapply(self, small: Scan, binning: Binning) -> Scan:
        return remove_scatter(small, *self.model)

    def peak_bytes(self, views: int, rows: int) -> int:
        return super().peak_bytes(views, rows) + self.source.peak_bytes(1, self.shape[1])

    def read(self, views: Views, rows: slice) -> Block:
        _, height, width = self.shape
        scatter = self._scatter(self._transmission_in_cells(views))
        measured = np.exp(-self.source.read(views, rows), order="C")
        primary = measured.copy()
        y = _positions_in_cells(height, self.cells[0])[rows]
        x = _positions_in_cells(width, self.cells[1])
        add_upsampled(primary, -scatter, np.arange(len(views), dtype=np.float32), y, x)
        measured *= np.float32(_MIN_KEPT)
        np.maximum(primary, measured, out=primary)
        with np.errstate(divide="ignore"):
            np.log(primary, out=primary)
        # The flat field holds the constant part too, so the open beam is that much weaker.
        return np.subtract(np.float32(np.log1p(-self.model.constant)), primary, out=primary)

    def _scatter(self, measured: Block) -> Block:
        """Return the scatter in each cell, as ``[view, row, column]``."""
        amplitude, _, constant = self.model
        scatter = np.full_like(measured, constant)
        down, across = self._kernel
        for step in range(_STEPS if amplitude else 0):
            primary = np.maximum(measured - scatter, _MIN_KEPT * measured).clip(_DARKEST, 1)
            estimate = amplitude * (down @ (-primary * np.log(primary)) @ across) + constant
            # Behind a thick object, whole steps would overshoot.
            scatter = estimate if step == 0 else (scatter + 2 * estimate) / 3
        return np.ascontiguousarray(scatter, np.float32)

    @cached_property
    def _kernel(self) -> tuple[Block, Block]:
        """The Gaussian along each axis, as a matrix. Over the whole detector, its sum is 1."""
        _, height, width = self.shape
        matrices = []
        for length, cells in zip((height * self.aspect / width, 1), self.cells, strict=True):
            positions = (np.arange(cells) + 0.5) * length / cells / self.model.width
            matrix = np.exp(-((positions[:, None] - positions) ** 2) / 2)
            matrices.append(np.asarray(matrix / matrix.sum(axis=1).max(), np.float32))
        return matrices[0], matrices[1]

    @cached_property
    def _known_cells(self) -> Block:
        """The transmission of each view that has been read, and NaN for the others.

        It does not depend on the model, so trying another amplitude reads no projection again.
        """
        shape = (self.shape[0], *self.cells)
        inputs = (self.source.without_cache().name, shape)
        return self.estimates.get("scatter", inputs, lambda: np.full(shape, np.nan, np.float32))

    def _transmission_in_cells(self, views: Views) -> Block:
        known = self._known_cells
        _, height, width = self.shape
        for view in views[np.isnan(known[views]).any(axis=(1, 2))]:
            sampled = np.ix_(_samples(height, self.cells[0]), _samples(width, self.cells[1]))
            # A zinger or a dead pixel must not brighten a whole cell.
            lines = np.nan_to_num(self.source.image(int(view))[sampled]).clip(-1)
            shape = (self.cells[0], _SAMPLES, self.cells[1], _SAMPLES)
            known[view] = np.exp(-lines).reshape(shape).mean(axis=(1, 3))
        return known[views]


def _samples(pixels: int, cells: int) -> np.ndarray:
    """Return the pixels that are averaged into cells, `_SAMPLES` for each."""
    count = cells * _SAMPLES
    return ((np.arange(count) + 0.5) * pixels / count).astype(int)


def _positions_in_cells(pixels: int, cells: int) -> Block:
    """Return the position of each pixel, counted in cells from the center of the first."""
    positions = (np.arange(pixels) + 0.5) * cells / pixels - 0.5
    return positions.clip(0, cells - 1).astype(np.float32)
