"""Resampling the projections of a detector in any pose onto an upright, fixed detector.

Filters run along rows and derivatives compare views, so every method starts from this. Sweeps with
different detector offsets are stitched on the way.
"""

from dataclasses import replace

import numpy as np

from arcbeam.geometry import Geometry
from arcbeam.geometry.orbit import Floats
from arcbeam.geometry.rays import maps_between, source_positions
from arcbeam.geometry.sweep_stitching import stitching_of
from arcbeam.geometry.virtual_detector import fit_virtual_detector
from arcbeam.kernels.homography import warp
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Derived, Stack, Views
from arcbeam.scans.stitched_sweeps import StitchedSweeps

#: A mapping that moves no pixel by more than this fraction of a pixel is skipped.
_NEGLIGIBLE_SHIFT = 1e-4


def upright(scan: Scan, may_wander: bool = True) -> Scan:
    """Return the scan on an upright detector, or unchanged if no such detector fits its poses.

    Seen from a moving sample, the source leaves its orbit. If `may_wander` is false, the images are
    shifted and scaled instead. That is exact in the plane of the rotation axis, and nearly so
    before and behind it.
    """
    geometry = scan.geometry
    if geometry.sample_shifts is not None:
        target = upright(Scan(scan.stack, geometry.without_motion)).geometry
        if target.is_posed:
            return scan
        if may_wander:
            target = _with_source_path(target, geometry)
        return _on_detector(scan, target, maps_between(target, geometry))
    is_shifted = geometry.detector.tilt_deg or geometry.center_shifts is not None
    if not (geometry.is_posed or is_shifted):
        return scan
    target, maps = fit_virtual_detector(geometry)
    return scan if maps is None else _on_detector(scan, target, maps)


def _on_detector(scan: Scan, target: Geometry, maps: Floats) -> Scan:
    """Resample a scan onto the detector of `target`. `maps` lead from that to the scan's own."""
    stack = _resampled(scan.stack, maps, target.detector.shape)
    stitching = stitching_of(scan.geometry)
    if stitching is not None:
        stack = StitchedSweeps(stack, stitching, maps)
    return Scan(stack, target)


def _with_source_path(untilted: Geometry, moving: Geometry) -> Geometry:
    """Return the upright geometry `untilted`, with its source at the positions in `moving`."""
    z, y, x = source_positions(moving).T
    ahead = np.degrees(np.angle((x + 1j * y) * np.exp(-1j * np.radians(untilted.angles_deg))))
    heights = untilted.heights + (untilted.orbit.feed or 0) * ahead / 360
    return replace(
        untilted,
        angles_deg=untilted.angles_deg + ahead,
        source_z=None if untilted.source_z is None else heights,
        wander=np.stack([np.hypot(x, y) - untilted.radius, z - heights], axis=1),
    )


def _resampled(stack: Stack, maps: Floats, shape: tuple[int, int]) -> Stack:
    """Return the stack warped by one homography for each view, unless no pixel moves."""
    maps = maps / maps[:, 2:, 2:]
    corners = _corners(slice(0, shape[0]), shape[1])
    if (
        shape == stack.shape[1:]
        and np.abs(_apply_maps(maps, corners) - corners[:2]).max() < _NEGLIGIBLE_SHIFT
    ):
        return stack
    return _Resampled(stack, maps, shape)


def _corners(rows: slice, width: int) -> Floats:
    """Return the four corners of these rows, as columns ``(row, column, 1)``."""
    return np.array([(r, c, 1.0) for r in (rows.start, rows.stop - 1) for c in (0, width - 1)]).T


def _apply_maps(maps: Floats, points: Floats) -> Floats:
    """Map points by each view's homography, to ``[view, (row, column), point]``."""
    mapped = maps @ points
    return mapped[:, :2] / mapped[:, 2:]


class _Resampled(Derived):
    """Projections warped by a homography for each view, from output pixel to source pixel."""

    token_name = "_Resampled"
    copies = 2

    def __init__(self, source: Stack, maps: Floats, shape: tuple[int, int]) -> None:
        super().__init__(source, maps, shape)
        self.shape = (source.shape[0], *shape)
        # The kernel is quick only where columns rise together, so a mirrored image is flipped.
        self.flips = bool(maps[:, 1, 1].mean() < 0)
        flip = [[1, 0, 0], [0, -1, source.shape[2] - 1], [0, 0, 1]]
        self.maps = flip @ maps if self.flips else maps

    def _source_rows(self, maps: Floats, rows: slice) -> slice:
        """Return the source rows that cubic interpolation needs for these output rows."""
        reached = _apply_maps(maps, _corners(rows, self.shape[2]))[:, 0]
        height = self.source.shape[1]
        first = int(np.clip(np.floor(reached.min()) - 1, 0, height - 1))
        return slice(first, int(np.clip(np.floor(reached.max()) + 3, first + 1, height)))

    def source_part(self, views: int, rows: int) -> tuple[int, int]:
        rows = min(rows, self.shape[1])
        tops = np.linspace(0, self.shape[1] - rows, 3).astype(int)
        source_rows = (self._source_rows(self.maps, slice(top, top + rows)) for top in tops)
        return views, max(part.stop - part.start for part in source_rows) + 2

    def read(self, views: Views, rows: slice) -> Block:
        source_rows = self._source_rows(self.maps[views], rows)
        images = self.source.read(views, source_rows)
        if self.flips:
            images = images[:, :, ::-1]
        images = np.require(images, np.float32, ["C", "W"])
        into = np.eye(3)
        out_of = np.eye(3)
        into[0, 2] = rows.start
        out_of[0, 2] = -source_rows.start
        out = np.empty((len(views), rows.stop - rows.start, self.shape[2]), np.float32)
        warp(out, images, out_of @ self.maps[views] @ into)
        return out
