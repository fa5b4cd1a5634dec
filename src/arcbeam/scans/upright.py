"""Resample a detector in any pose onto one that is upright and still.

Filters run along rows and derivatives compare views, so every method starts from this.
"""

from dataclasses import replace

import numpy as np

from arcbeam.geometry import Geometry
from arcbeam.geometry.facing import facing
from arcbeam.geometry.orbit import Floats
from arcbeam.geometry.rays import maps_between, source_positions
from arcbeam.kernels.warping import warp
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Derived, Stack, Views

#: A map that moves no pixel by more than this share of one is left out.
_UNMOVED = 1e-4


def upright(scan: Scan, may_wander: bool = True) -> Scan:
    """A scan that no upright detector could have taken is returned as it is.

    To a sample that moves, the source seems to wander. Where it may not, the images are moved and
    scaled instead, which is right in the plane of the axis and nearly so before and behind it.
    """
    geometry = scan.geometry
    if geometry.sample_shifts is not None:
        target = upright(Scan(scan.stack, geometry.still)).geometry
        if target.is_posed:
            return scan
        target = _following(target, geometry) if may_wander else target
        moves = maps_between(target, geometry)
        return Scan(_resampled(scan.stack, moves, target.detector.shape), target)
    if geometry.is_posed:
        target, maps = facing(geometry)
        if maps is None:
            return scan
        return Scan(_resampled(scan.stack, maps, target.detector.shape), target)
    detector, shifts = geometry.detector, geometry.center_shifts
    if not detector.tilt_deg and shifts is None:
        return scan
    center = np.add(detector.center, 0 if shifts is None else shifts.mean(axis=0))
    tilt, pitch = np.radians(detector.tilt_deg), np.array(detector.pitch)
    turn = np.array([[np.cos(tilt), -np.sin(tilt)], [np.sin(tilt), np.cos(tilt)]])
    maps = np.tile(np.eye(3), (len(geometry), 1, 1))
    maps[:, :2, :2] = turn * pitch / pitch[:, None]
    maps[:, :2, 2] = detector.center - maps[0, :2, :2] @ center + (0 if shifts is None else shifts)
    level = replace(detector, center=tuple(center), tilt_deg=0.0)
    target = replace(geometry, detector=level, center_shifts=None)
    return Scan(_resampled(scan.stack, maps, detector.shape), target)


def _following(level: Geometry, moving: Geometry) -> Geometry:
    """The upright geometry `level`, with its source where that of `moving` is."""
    z, y, x = source_positions(moving).T
    ahead = np.degrees(np.angle((x + 1j * y) * np.exp(-1j * np.radians(level.angles_deg))))
    heights = level.heights + (level.orbit.feed or 0) * ahead / 360
    return replace(
        level,
        angles_deg=level.angles_deg + ahead,
        source_z=None if level.source_z is None else heights,
        wander=np.stack([np.hypot(x, y) - level.radius, z - heights], axis=1),
    )


def _resampled(stack: Stack, maps: Floats, shape: tuple[int, int]) -> Stack:
    maps = maps / maps[:, 2:, 2:]
    corners = _corners(slice(0, shape[0]), shape[1])
    if shape == stack.shape[1:] and np.abs(_through(maps, corners) - corners[:2]).max() < _UNMOVED:
        return stack
    return _Resampled(stack, maps, shape)


def _corners(rows: slice, width: int) -> Floats:
    return np.array([(r, c, 1.0) for r in (rows.start, rows.stop - 1) for c in (0, width - 1)]).T


def _through(maps: Floats, points: Floats) -> Floats:
    """``[view, (row, column), point]``."""
    mapped = maps @ points
    return mapped[:, :2] / mapped[:, 2:]


class _Resampled(Derived):
    token_name = "_Resampled"
    copies = 2

    def __init__(self, source: Stack, maps: Floats, shape: tuple[int, int]) -> None:
        super().__init__(source, maps, shape)
        self.shape = (source.shape[0], *shape)
        # The kernel is quick only where columns rise together, so a mirrored image is flipped.
        self.flips = bool(maps[:, 1, 1].mean() < 0)
        flip = [[1, 0, 0], [0, -1, source.shape[2] - 1], [0, 0, 1]]
        self.maps = flip @ maps if self.flips else maps

    def _rows_under(self, maps: Floats, rows: slice) -> slice:
        """With those that a cubic reaches."""
        reached = _through(maps, _corners(rows, self.shape[2]))[:, 0]
        height = self.source.shape[1]
        first = int(np.clip(np.floor(reached.min()) - 1, 0, height - 1))
        return slice(first, int(np.clip(np.floor(reached.max()) + 3, first + 1, height)))

    def source_part(self, views: int, rows: int) -> tuple[int, int]:
        rows = min(rows, self.shape[1])
        tops = np.linspace(0, self.shape[1] - rows, 3).astype(int)
        under = (self._rows_under(self.maps, slice(top, top + rows)) for top in tops)
        return views, max(part.stop - part.start for part in under) + 2

    def read(self, views: Views, rows: slice) -> Block:
        under = self._rows_under(self.maps[views], rows)
        images = self.source.read(views, under)
        images = np.require(images[:, :, ::-1] if self.flips else images, np.float32, ["C", "W"])
        into, out_of = np.eye(3), np.eye(3)
        into[0, 2], out_of[0, 2] = rows.start, -under.start
        out = np.empty((len(views), rows.stop - rows.start, self.shape[2]), np.float32)
        warp(out, images, out_of @ self.maps[views] @ into)
        return out
