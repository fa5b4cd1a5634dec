"""The filter that `arc`, `noo` and `katsevich` share: a derivative, then a Hilbert transform."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from arcbeam.geometry.orbit import TURN, Floats, Indices
from arcbeam.geometry.rays import row_heights
from arcbeam.kernels.columns import Columns, Rows
from arcbeam.kernels.fft import Convolution
from arcbeam.kernels.rowwise import differentiate
from arcbeam.methods.analytic.bands import Band, Raw
from arcbeam.methods.analytic.filters import hilbert_taps, obliquity
from arcbeam.methods.analytic.streaming import Streaming
from arcbeam.methods.base.algorithm import floats
from arcbeam.scans.stack import Block, Stack


class Hilbert(Streaming):
    power = 1
    scale = 1 / TURN

    @property
    def staggered(self) -> bool:
        """Whether the derivative is sampled halfway between columns, which is sharper."""
        return bool(self.options["derivative"] == "sharp")

    @property
    def derivative_u(self) -> Floats:
        """The derivative's positions along a row in mm, with one column beyond each end."""
        detector = self.geometry.detector
        columns = np.arange(-1, detector.shape[1] + 1) + (0.5 if self.staggered else 0.0)
        return (columns - detector.center[1]) * detector.pitch[1]

    @cached_property
    def convolution(self) -> Convolution:
        window = self.options["window"]
        cutoff = self.options["cutoff"]
        return Convolution(hilbert_taps(self.geometry, window, cutoff, self.staggered), margin=1)

    @cached_property
    def lengths(self) -> Block:
        """The ``[row, column]`` length correction at the derivative's samples."""
        return floats(obliquity(self.geometry, self.derivative_u, row_heights(self.geometry)))

    def _with_neighbors(self, batch: Indices) -> Indices:
        """Return each view of the batch with the view before it and the view after it."""
        orbit = self.orbit
        return np.stack([orbit.views[batch], orbit.before[batch], orbit.after[batch]], axis=1)

    def read(self, batch: Indices, band: Band) -> Raw:
        rows = band.within(self.geometry.shape[1], margin=1)
        return self.read_rows(self._with_neighbors(batch), rows)

    def derivative(self, raw: Raw, batch: Indices, band: Band) -> Block:
        """Return eq. 33 or 39 of Wang et al., on those rows of the band that exist."""
        detector = self.geometry.detector
        distance = self.geometry.distance
        rows = band.within(detector.shape[0])
        picked = raw.pick(self._with_neighbors(batch), rows)
        # These are the speeds, in mm per radian, of a ray of fixed direction over the detector.
        if detector.curved:
            across = np.full_like(self.derivative_u, distance)
            up = np.zeros(detector.shape[1])
        else:
            across = distance + self.derivative_u**2 / distance
            up = detector.u / distance
        out = np.empty((len(batch), rows.stop - rows.start, len(across)), np.float32)
        differentiate(
            out,
            picked.block,
            picked.views,
            floats(0.5 / (self.orbit.high[batch] - self.orbit.low[batch])),
            floats(self.wander_rates[batch, 1] * self.geometry.magnification / detector.pitch[0]),
            picked.start,
            floats(across / detector.pitch[1]),
            floats(up / detector.pitch[0]),
            floats(detector.w[rows]),
            self.staggered,
        )
        return out

    def ray_weights(self, batch: Indices) -> Block:
        """Return the ``[view, column]`` weights that are applied after filtering."""
        return np.ones((len(batch), self.geometry.shape[2]), np.float32)

    def filter_into(self, out: Columns, raw: Raw, batch: Indices, band: Band) -> None:
        rows = band.within(self.geometry.shape[1])
        after = self.ray_weights(batch)
        self.convolution(
            out,
            Rows.of(self.derivative(raw, batch, band)),
            rows.start - band.start,
            self.lengths[rows],
            np.ones((len(batch), len(self.derivative_u)), np.float32),
            after,
        )

    def stages(self) -> dict[str, Callable[[], Stack]]:
        derivative = partial(self._stage, "derivative", self._derivative_on_the_detector)
        return {"derivative": derivative, **super().stages()}

    def _derivative_on_the_detector(self, raw: Raw, batch: Indices, band: Band) -> Block:
        return self.derivative(raw, batch, band)[:, :, 1:-1]
