"""Resample a tilted or shifting detector onto one that is upright and still.

Filters run along rows and derivatives compare views, so every method starts from this.
"""

from dataclasses import replace

import numpy as np

from arcbeam.geometry import Detector, Geometry
from arcbeam.kernels.rowwise import warp
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Derived, Views


def upright(scan: Scan) -> Scan:
    geometry = scan.geometry
    detector, shifts = geometry.detector, geometry.center_shifts
    if not detector.tilt_deg and shifts is None:
        return scan
    center = np.add(detector.center, 0 if shifts is None else shifts.mean(axis=0))
    target = replace(detector, center=tuple(center), tilt_deg=0.0)
    moved = replace(geometry, detector=target, center_shifts=None)
    if not detector.tilt_deg and shifts is not None and not np.ptp(shifts, axis=0).any():
        return Scan(scan.stack, moved)
    return Scan(_Resampled(scan, target), moved)


class _Resampled(Derived):
    def __init__(self, scan: Scan, target: Detector) -> None:
        geometry: Geometry = scan.geometry
        super().__init__(scan.stack, geometry, repr(target))
        detector, tilt = geometry.detector, np.radians(geometry.detector.tilt_deg)
        turn = np.array([[np.cos(tilt), -np.sin(tilt)], [np.sin(tilt), np.cos(tilt)]])
        self.matrix = turn * np.array(target.pitch) / np.array(detector.pitch)[:, None]
        shifts = geometry.center_shifts
        self.offsets = np.zeros((len(geometry), 2)) if shifts is None else shifts.copy()
        self.offsets += np.array(detector.center) - self.matrix @ target.center

    def source_part(self, views: int, rows: int) -> tuple[int, int]:
        slant = abs(self.matrix[0, 1]) * self.shape[2] + np.ptp(self.offsets[:, 0])
        return views, rows + int(slant) + 5  # with the rows that a cubic reaches

    def read(self, views: Views, rows: slice) -> Block:
        _, height, width = self.shape
        offsets = self.offsets[views] + self.matrix[:, 0] * rows.start
        corners = [(r, c) for r in (0, rows.stop - rows.start - 1) for c in (0, width - 1)]
        reached = offsets[:, :1] + np.array(corners) @ self.matrix[0]
        first = int(np.clip(np.floor(reached.min()) - 1, 0, height - 1))
        stop = int(np.clip(np.floor(reached.max()) + 3, first + 1, height))
        images = np.require(self.source.read(views, slice(first, stop)), np.float32, ["C", "W"])
        out = np.empty((len(views), rows.stop - rows.start, width), np.float32)
        warp(out, images, self.matrix, (offsets - (first, 0)).astype(np.float32))
        return out
