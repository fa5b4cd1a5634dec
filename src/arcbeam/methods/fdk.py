"""The Feldkamp-Davis-Kress (FDK) filtered backprojection (1984).

A short scan gets Parker weights, and an offset (half-fan) detector gets half-fan weights. On a
helix, each slice is reconstructed from the turn that is centered on it.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from arcbeam.geometry import Geometry
from arcbeam.geometry.coverage import is_half_fan, is_offset
from arcbeam.geometry.helical_turns import turn_fractions
from arcbeam.geometry.orbit import Floats, Indices, Orbit
from arcbeam.geometry.rays import row_heights
from arcbeam.kernels.columns import Columns, Rows
from arcbeam.kernels.fft import Convolution
from arcbeam.methods.analytic import redundancy
from arcbeam.methods.analytic.bands import Band, Raw
from arcbeam.methods.analytic.filters import obliquity, ramp_taps
from arcbeam.methods.analytic.helical import check_centered_turns
from arcbeam.methods.analytic.streaming import Streaming
from arcbeam.methods.base.algorithm import floats
from arcbeam.scans.stack import Block


class Fdk(Streaming):
    power, neighbors = 2, 0

    def _set_up(self) -> None:
        super()._set_up()
        self.scale = self.geometry.radius
        self.has_gap = self.orbit.planar and not self.orbit.closed and is_half_fan(self.geometry)
        # The views on both sides of the gap stand in for the missing ones.
        if self.has_gap:
            self.orbit = Orbit.of(self.geometry.angles_deg, self.geometry.heights, close=True)
        self.whole_turns = self.orbit.closed or not self.orbit.planar
        if not self.orbit.planar:
            self._diagnostics += check_centered_turns(self)

    @cached_property
    def _padding_columns(self) -> tuple[int, int]:
        """The zero columns that are added before and after each row of a half-fan scan.

        The filtered row is needed as far out on the narrow side as on the wide side.
        """
        if not (self.whole_turns and is_offset(self.geometry)):
            return 0, 0
        detector = self.geometry.detector
        asymmetry = detector.shape[1] - 1 - 2 * detector.center[1]
        return max(int(asymmetry), 0), max(int(-asymmetry), 0)

    @cached_property
    def filtered_geometry(self) -> Geometry:
        detector = self.geometry.detector
        added = self._padding_columns
        shape = (detector.shape[0], detector.shape[1] + sum(added))
        center = (detector.center[0], detector.center[1] + added[0])
        return replace(self.geometry, detector=replace(detector, shape=shape, center=center))

    @cached_property
    def convolution(self) -> Convolution:
        window = self.options["window"]
        cutoff = self.options["cutoff"]
        columns = self.filtered_geometry.shape[2]
        return Convolution(ramp_taps(self.geometry, columns, window, cutoff))

    @cached_property
    def pixel_weights(self) -> Block:
        geometry = self.filtered_geometry
        detector = geometry.detector
        gamma = geometry.fan_angles
        weights = obliquity(geometry, detector.u, row_heights(geometry))
        if detector.curved:
            weights *= np.cos(gamma)
        if self.whole_turns and not self.has_gap:
            weights *= redundancy.half_fan(self.geometry, gamma)
        return floats(weights)

    @property
    def copies(self) -> int:
        return 2 if any(self._padding_columns) else 0

    def slice_weights(self, z: Floats) -> Floats | None:
        return None if self.orbit.planar else turn_fractions(self.orbit, z)

    def filter_into(self, out: Columns, raw: Raw, batch: Indices, band: Band) -> None:
        rows = band.within(self.geometry.shape[1])
        data = raw.pick(self.orbit.views[batch], rows)
        if any(self._padding_columns):
            data = Rows.of(np.pad(data.copy(), ((0, 0), (0, 0), self._padding_columns)))
        ray_weights = ones = np.ones((len(batch), data.block.shape[2]), np.float32)
        angles = self.orbit.angles[batch, None]
        if self.has_gap:
            gamma = self.filtered_geometry.fan_angles
            ray_weights = floats(redundancy.across_a_gap(self.geometry, angles, gamma))
        elif not self.whole_turns:
            ray_weights = floats(redundancy.parker(self.orbit, angles, self.geometry.fan_angles))
        if self.geometry.wander is not None:
            # A ray's weight is proportional to the speed at which the source moves across it.
            slopes = np.tan(self.filtered_geometry.fan_angles)
            speeds = self.path[0][batch, None] + self.wander_rates[batch, :1] * slopes
            ray_weights = floats(ray_weights * speeds / self.geometry.radius)
        self.convolution(
            out, data, rows.start - band.start, self.pixel_weights[rows], ray_weights, ones
        )
