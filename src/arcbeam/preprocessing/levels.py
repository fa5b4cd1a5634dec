"""Matching the gray levels of scans that are stitched together."""

import numpy as np

from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Derived, Stack, Views


class _Leveled(Derived):
    def __init__(self, source: Stack, gain: float, offset: float) -> None:
        super().__init__(source, gain, offset)
        self.gain = np.float32(gain)
        self.offset = np.float32(offset)

    def read(self, views: Views, rows: slice) -> Block:
        values = self.source.read(views, rows) + self.offset
        values *= self.gain
        return values


def leveled(scan: Scan, gain: float = 1, offset: float = 0) -> Scan:
    """Add an offset to the line integrals, and then multiply them by a gain."""
    if gain == 1 and not offset:
        return scan
    return Scan(_Leveled(scan.stack, gain, offset), scan.geometry)
