"""Feldkamp, Davis and Kress's filtered backprojection."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from arcbeam.geometry import Geometry
from arcbeam.geometry.coverage import is_half_fan, is_offset
from arcbeam.geometry.orbit import Floats, Indices, Orbit
from arcbeam.geometry.rays import row_heights
from arcbeam.geometry.turns import turn_shares
from arcbeam.kernels.columns import Columns, Rows
from arcbeam.kernels.fft import Convolution
from arcbeam.methods.analytic import redundancy
from arcbeam.methods.analytic.bands import Band, Raw
from arcbeam.methods.analytic.filters import obliquity, ramp_taps
from arcbeam.methods.analytic.helical import check_centred_turns
from arcbeam.methods.analytic.streaming import Streaming
from arcbeam.methods.base.algorithm import floats
from arcbeam.scans.stack import Block


class Fdk(Streaming):
    power, neighbours = 2, 0

    def _set_up(self) -> None:
        super()._set_up()
        self.scale = self.geometry.radius
        self.has_gap = self.orbit.planar and not self.orbit.closed and is_half_fan(self.geometry)
        if self.has_gap:  # the views beside it stand for the missing ones
            self.orbit = Orbit.of(self.geometry.angles_deg, self.geometry.heights, close=True)
        self.whole_turns = self.orbit.closed or not self.orbit.planar
        if not self.orbit.planar:
            self._diagnostics += check_centred_turns(self)

    @cached_property
    def _added_columns(self) -> tuple[int, int]:
        """A half-fan row's filtered values reach as far on its narrow side as on its wide one."""
        if not (self.whole_turns and is_offset(self.geometry)):
            return 0, 0
        detector = self.geometry.detector
        lean = detector.shape[1] - 1 - 2 * detector.center[1]
        return max(int(lean), 0), max(int(-lean), 0)

    @cached_property
    def filtered_geometry(self) -> Geometry:
        detector, added = self.geometry.detector, self._added_columns
        shape = (detector.shape[0], detector.shape[1] + sum(added))
        center = (detector.center[0], detector.center[1] + added[0])
        return replace(self.geometry, detector=replace(detector, shape=shape, center=center))

    @cached_property
    def convolution(self) -> Convolution:
        window, cutoff = self.options["window"], self.options["cutoff"]
        columns = self.filtered_geometry.shape[2]
        return Convolution(ramp_taps(self.geometry, columns, window, cutoff))

    @cached_property
    def pixel_weights(self) -> Block:
        geometry = self.filtered_geometry
        detector, gamma = geometry.detector, geometry.fan_angles
        weights = obliquity(geometry, detector.u, row_heights(geometry))
        if detector.curved:
            weights *= np.cos(gamma)
        if self.whole_turns and not self.has_gap:
            weights *= redundancy.half_fan(self.geometry, gamma)
        return floats(weights)

    @property
    def copies(self) -> int:
        return 2 if any(self._added_columns) else 0

    def slice_weights(self, z: Floats) -> Floats | None:
        return None if self.orbit.planar else turn_shares(self.orbit, z)

    def filter_into(self, out: Columns, raw: Raw, batch: Indices, band: Band) -> None:
        rows = band.within(self.geometry.shape[1])
        data = raw.pick(self.orbit.views[batch], rows)
        if any(self._added_columns):
            data = Rows.of(np.pad(data.copy(), ((0, 0), (0, 0), self._added_columns)))
        before = ones = np.ones((len(batch), data.block.shape[2]), np.float32)
        angles = self.orbit.angles[batch, None]
        if self.has_gap:
            gamma = self.filtered_geometry.fan_angles
            before = floats(redundancy.across_a_gap(self.geometry, angles, gamma))
        elif not self.whole_turns:
            before = floats(redundancy.parker(self.orbit, angles, self.geometry.fan_angles))
        if self.geometry.wander is not None:
            # A ray's weight goes with how fast the source moves across it.
            slopes = np.tan(self.filtered_geometry.fan_angles)
            speeds = self.path[0][batch, None] + self.wander_rates[batch, :1] * slopes
            before = floats(before * speeds / self.geometry.radius)
        self.convolution(out, data, rows.start - band.start, self.pixel_weights[rows], before, ones)
