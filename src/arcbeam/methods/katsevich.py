"""Katsevich's exact formula for a helical scan, after Noo, Pack and Heuscher (2003).

The derivative of the projections is resampled onto κ-lines, filtered along them, and resampled back
onto the detector's rows. It is then backprojected over each voxel's π-interval.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from arcbeam.errors import ArcbeamError
from arcbeam.geometry.coverage import field_radius
from arcbeam.geometry.helical_turns import covered_heights
from arcbeam.geometry.orbit import TURN, Floats, Indices
from arcbeam.kernels.columns import Columns, Rows, new_columns
from arcbeam.kernels.rowwise import blend_pairs
from arcbeam.kernels.vectors.simd import padded
from arcbeam.methods.analytic.bands import Band, Raw
from arcbeam.methods.analytic.helical import require_slices_within
from arcbeam.methods.analytic.hilbert import Hilbert
from arcbeam.methods.base.algorithm import floats
from arcbeam.scans.stack import Block

#: A table for linear interpolation: the flat indices of two neighbors, and their weights.
Pairs = tuple[NDArray[np.uint32], Block]

#: κ-lines fan out toward the detector's sides, so there are more of them than rows.
_LINES_PER_ROW = 1.25
#: The bytes that one sample of a κ-line takes in the two tables, while they are built.
_PAIR_BYTES = 120
#: A κ-line's slope has a pole at ψ = π.
_LARGEST_PSI = 0.98 * np.pi


class Katsevich(Hilbert):
    def _set_up(self) -> None:
        feed = self.orbit.feed
        if feed is None:
            what = "circular" if self.orbit.planar else "not"
            others = "'arc' or 'fdk'" if self.orbit.planar else "'fdk' or 'bpf'"
            raise ArcbeamError(
                f"'katsevich' needs a helix of constant pitch, but this orbit is {what}. "
                f"Use {others}."
            )
        super()._set_up()
        self.rise = feed / TURN
        self._check_window(abs(feed))
        reach = self._reach(min(field_radius(self.geometry), self.grid.radius))
        low = self.orbit.heights.min() + reach
        high = self.orbit.heights.max() - reach
        # The slices of the default grid are always accepted, even with a very wide fan.
        covered = covered_heights(self.orbit)
        if covered is not None:
            low = min(low, covered[0])
            high = max(high, covered[1])
        if low > high:
            raise ArcbeamError(
                f"The helix spans {np.degrees(self.orbit.span):.4g}°, too little to cover any "
                "slice. Use more projections, or 'sart'."
            )
        require_slices_within(self, low, high, slack=abs(self.rise) * self.orbit.step)

    def _check_window(self, feed: float) -> None:
        """Raise unless the detector's rows hold the Tam-Danielsson window."""
        detector = self.geometry.detector
        window = self._window_edges()
        room = detector.w[[0, -1]] + np.array([-0.5, 0.5]) * detector.pitch[0]
        fit = min(room[0] / window[0], room[1] / window[1])
        if fit < 1:
            raise ArcbeamError(
                f"The pitch is too large for the detector: a feed of {feed:.4g} mm per turn "
                f"needs rows from {window[0]:.4g} to {window[1]:.4g} mm, and there are "
                f"{room[0]:.4g} to {room[1]:.4g} mm. Scan with a feed under "
                f"{max(feed * fit, 0):.4g} mm. Only 'sart' can use this scan."
            )

    def _reach(self, radius: float) -> float:
        """Return the largest height from a voxel within `radius` to a source of its π-interval."""
        ratio = radius / self.geometry.source_to_axis
        gamma = np.linspace(0, np.arcsin(ratio), 64)
        half_chord = np.sqrt(np.maximum(ratio**2 - np.sin(gamma) ** 2, 0)) / np.cos(gamma)
        return abs(self.rise) * float(((np.pi / 2 + gamma) * (1 + half_chord)).max())

    def _kappa(self, psi: Floats, u: Floats) -> Floats:
        """Return the height in mm of the κ-line ψ at the detector position `u`."""
        distance = self.geometry.source_to_detector
        slope = np.cos(psi) / np.sinc(psi / np.pi)
        ratio = u / distance
        if self.geometry.detector.curved:
            shape = psi * np.cos(ratio) + slope * np.sin(ratio)
        else:
            shape = psi + slope * ratio
        return self.geometry.magnification * self.rise * shape

    def _window_edges(self) -> tuple[float, float]:
        """Return the lowest and the highest point of the Tam-Danielsson window, in mm."""
        gamma = self.geometry.fan_angles
        u = self.geometry.detector.u
        edges = self._kappa(np.array([[-np.pi / 2], [np.pi / 2]]) - gamma, u)
        return float(edges.min()), float(edges.max())

    @cached_property
    def _psi(self) -> Floats:
        """The angle ψ of each κ-line. They are at most a row apart, and the middle one is 0."""
        limit = np.pi / 2 + np.abs(self.geometry.fan_angles).max()
        low, high = self._window_edges()
        count = int(np.ceil(max(-low, high) / self.geometry.detector.pitch[0] * _LINES_PER_ROW)) + 1
        # A view whose cell straddles the end of a π-interval lies just outside the window.
        limit = min(limit + self.orbit.step, _LARGEST_PSI)
        return np.linspace(-limit, limit, 2 * count + 1)

    @cached_property
    def _window(self) -> Band:
        """The detector rows that the κ-lines cross."""
        detector = self.geometry.detector
        lines = self._kappa(self._psi[:, None], self.derivative_u) / detector.pitch[0]
        start, stop = np.floor(detector.center[0] + np.array([lines.min(), lines.max()])) + (0, 2)
        return Band(max(int(start), 0), min(int(stop), detector.shape[0]))

    @cached_property
    def _onto_lines(self) -> Pairs:
        """The table that resamples the derivative onto the κ-lines, with the length correction."""
        detector = self.geometry.detector
        window = self._window
        lines = self._kappa(self._psi[:, None], self.derivative_u)
        row = detector.center[0] + lines / detector.pitch[0] - window.start
        rows = window.stop - window.start
        columns = len(self.derivative_u)
        index, weights = _pairs(row, rows, columns, np.arange(columns))
        return index, weights * self.lengths[window.start : window.stop].ravel()[index]

    @cached_property
    def _onto_rows(self) -> Pairs:
        """The table back onto rows. A pixel takes the κ-line of least ``|ψ|`` through it."""
        detector = self.geometry.detector
        window = self._window
        count = len(self._psi)
        handedness = np.sign(self.rise)
        middle = count // 2
        w = handedness * (
            np.arange(padded(window.stop - window.start)) + window.start - detector.center[0]
        )
        lines = handedness * self._kappa(self._psi, detector.u[:, None]) / detector.pitch[0]
        found = np.empty((len(lines), len(w)))
        for column, heights in enumerate(lines):
            turns = np.flatnonzero(np.diff(heights) <= 0)
            first = max(turns[turns < middle], default=-1) + 1
            last = min(turns[turns >= middle], default=count - 1)
            found[column] = np.interp(w, heights[first : last + 1], np.arange(first, last + 1))
        return _pairs(found, count, 1, (np.arange(len(lines))[:, None] + 1) * padded(count))

    def table_bytes(self) -> int:
        return super().table_bytes() + _PAIR_BYTES * len(self._psi) * self.geometry.shape[2]

    def slab_bytes(self, slices: int) -> int:
        lines = 8 * self.batch_size * padded(len(self._psi)) * self.geometry.shape[2]
        return super().slab_bytes(slices) + lines

    def views_for(self, z: Floats, slice_weights: Floats | None) -> Indices:
        reach = self._reach(self.grid.radius) + abs(self.rise) * self.orbit.step
        heights = self.orbit.heights
        return np.flatnonzero((heights >= z[0] - reach) & (heights <= z[-1] + reach))

    def band(self, batch: Indices, z: Floats) -> Band:
        return self._window

    def filter_into(self, out: Columns, raw: Raw, batch: Indices, band: Band) -> None:
        views = len(batch)
        columns = self.geometry.shape[2]
        count = len(self._psi)
        lines = np.empty((views, count, len(self.derivative_u)), np.float32)
        derivative = self.derivative(raw, batch, band)
        blend_pairs(lines.reshape(views, -1), derivative.reshape(views, -1), *self._onto_lines)
        ones = np.ones((max(views, count), lines.shape[2]), np.float32)
        along = new_columns(views, columns, count)
        self.convolution(along, Rows.of(lines), 0, ones, ones, ones)
        for view in range(views):
            inside = out[view, 1 : columns + 1].reshape(1, -1)
            blend_pairs(inside, along[view].reshape(1, -1), *self._onto_rows)

    def _filtered_rows(self, raw: Raw, batch: Indices, band: Band) -> Block:
        window = self._window
        inside = super()._filtered_rows(self.read(batch, window), batch, window)
        around = ((0, 0), (window.start, self.geometry.shape[1] - window.stop), (0, 0))
        return np.pad(inside, around)[:, band.start : band.stop]


def _pairs(position: Floats, count: int, stride: int, offset: Indices) -> Pairs:
    """Return the table that interpolates at `position` among `count` samples `stride` apart."""
    position = position.clip(0, count - 1)
    low = np.floor(position)
    index = np.stack([low, np.minimum(low + 1, count - 1)]) * stride + offset
    weights = np.stack([low + 1 - position, position - low])
    return index.reshape(2, -1).astype(np.uint32), floats(weights.reshape(2, -1))
