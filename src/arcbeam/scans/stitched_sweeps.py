"""Stitching sweeps with different detector offsets into projections of one large detector."""

import numpy as np

from arcbeam.geometry.orbit import Floats
from arcbeam.geometry.sweep_stitching import SweepStitching
from arcbeam.scans.stack import Block, Derived, Stack, Views

#: A view passes into its partners over this fraction of the detector, and at least two pixels, so
#: that a small difference between the sweeps draws no sharp ring.
_BLEND_FRACTION = 0.02
_MIN_BLEND_PIXELS = 2
#: A pixel that no sweep measures takes the nearest edge, through weights of at most this size.
_OUTSIDE_WEIGHT = 1e-6


class StitchedSweeps(Derived):
    """Views on the virtual detector, each completed from the other sweeps.

    A view keeps what it measured itself, so that no detail is lost where sweeps overlap.
    """

    token_name = "StitchedSweeps"
    #: The weights of one view take about this number of images.
    _WORK_IMAGES = 10

    def __init__(self, resampled: Stack, stitching: SweepStitching, maps: Floats) -> None:
        """`maps` lead from the pixels of `resampled` to those of the real detector."""
        super().__init__(resampled, maps, [tuple(one) for one in stitching.partners])
        self.maps = (maps / maps[:, 2:, 2:]).astype(np.float32)
        self.sweeps = stitching.sweeps
        self.partners = stitching.partners
        self.real_shape = stitching.shape

    def peak_bytes(self, views: int, rows: int) -> int:
        # The sums and their weights are held while up to two partners of each view are read.
        held = self.block_bytes(2 * views, rows) + self._WORK_IMAGES * self.block_bytes(1, rows)
        return self.block_bytes(views, rows) + held + self.source.peak_bytes(2 * views, rows)

    def read(self, views: Views, rows: slice) -> Block:
        own = np.stack([self._weights(view, rows) for view in views])
        sums = self.source.read(views, rows) * own
        totals = own.copy()
        for label, partners in enumerate(self.partners):
            is_wanted = np.isfinite(partners.distances[views]) & (
                self.sweeps.labels[views] != label
            )
            if not is_wanted.any():
                continue
            wanted = views[is_wanted]
            needed = np.union1d(partners.before[wanted], partners.after[wanted])
            images = self.source.read(needed, rows)
            for at, view in zip(np.flatnonzero(is_wanted), wanted, strict=True):
                pair = partners.before[view], partners.after[view]
                before, after = (images[index] for index in np.searchsorted(needed, pair))
                weights = self._weights(pair[0], rows) * (1 - own[at])
                sums[at] += weights * (before + float(partners.fractions[view]) * (after - before))
                totals[at] += weights
        sums /= totals
        return np.asarray(sums, np.float32)

    def _weights(self, view: int, rows: slice) -> Block:
        """Return weights that are 1 where a view's detector is, and fall to 0 at its edges."""
        row = np.arange(rows.start, rows.stop, dtype=np.float32)[:, None]
        column = np.arange(self.shape[2], dtype=np.float32)
        *positions, scale = (a * row + (b * column + c) for a, b, c in self.maps[view])
        depth = np.full(scale.shape, np.inf, np.float32)
        for axis in (0, 1) if self.sweeps.is_vertical else (1,):
            size = self.real_shape[axis]
            inside = size / 2 - np.abs(positions[axis] / scale - (size - 1) / 2)
            np.minimum(depth, inside / max(_BLEND_FRACTION * size, _MIN_BLEND_PIXELS), out=depth)
        outside = _OUTSIDE_WEIGHT / (1 - np.minimum(depth, 0)) ** 4
        return np.asarray(np.clip(depth, outside, 1), np.float32)
