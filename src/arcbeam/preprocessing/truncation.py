"""Truncation correction: extrapolating rows that end before the object does.

A row either fades to zero by a squared cosine, or continues as the projection of a cylinder.
"""

from dataclasses import replace

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Geometry
from arcbeam.geometry.coverage import is_half_fan, narrow_side
from arcbeam.geometry.frames import in_axis_frame
from arcbeam.geometry.sweep_stitching import stitching_of
from arcbeam.geometry.sweeps import sweeps_of
from arcbeam.preprocessing.correction import Applied, Binning, Correction
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Stack, Views
from arcbeam.scans.upright import upright

#: The slope at a row's end is fitted over this fraction of the row, and at least this number of
#: pixels.
_FITTED_FRACTION = 0.05
_MIN_FITTED = 5


def extend_rows(scan: Scan, fraction: float = 0.25, fit: bool = False) -> Scan:
    """Widen the detector on each side, fading each row's last values to zero.

    This removes the bright rim of an object that is wider than the field of view. The narrow side
    of a half-fan scan is left alone, because the conjugate rays measure it. Sweeps with different
    detector offsets are stitched first.

    Parameters
    ----------
    scan
        Line integrals.
    fraction
        What is added on each side, as a fraction of the detector's width, up to 2.
    fit
        Continue each row as the projection of a cylinder about the axis, with the row's value
        and slope at its end. `fraction` is then the most that is added.

    Returns
    -------
    Scan
        With a wider detector.
    """
    if not 0 < fraction <= 2:
        raise ArcbeamError(f"Rows can be extended by a fraction up to 2, not {fraction!r}.")
    scan = _with_sweeps_stitched(scan)
    geometry = scan.geometry
    detector = scan.geometry.detector
    left = right = max(1, round(fraction * detector.shape[1]))
    if is_half_fan(geometry):
        if narrow_side(geometry):
            right = 0
        else:
            left = 0
    return _extended(scan, left, right, fit)


def _with_sweeps_stitched(scan: Scan) -> Scan:
    """Join any sweeps first, because a row must not be extrapolated where another measures it."""
    if sweeps_of(in_axis_frame(scan.geometry)) is None:
        return scan
    stitching = stitching_of(scan.geometry)
    if stitching is None or not stitching.is_complete:
        raise ArcbeamError(
            "The rows of these sweeps cannot be extended, because the sweeps do not join into "
            "whole projections about the z axis. Leave out `extend` and `extend_fit`."
        )
    return upright(scan)


def _extended(scan: Scan, left: int, right: int, fit: bool) -> Scan:
    if fit:
        stack: Stack = _CylinderExtension(scan.stack, left, right, scan.geometry.axis_column)
    else:
        stack = _FadingExtension(scan.stack, left, right)
    return Scan(stack, _widened(scan.geometry, left, right))


def _widened(geometry: Geometry, left: int, right: int) -> Geometry:
    detector = geometry.detector
    wider = replace(
        detector,
        shape=(detector.shape[0], detector.shape[1] + left + right),
        center=(detector.center[0], detector.center[1] + left),
    )
    return replace(geometry, detector=wider)


class _Extension(Correction):
    """Rows with `left` and `right` columns added."""

    applies = ("extension",)
    # What is added is smooth, so it can be made from binned rows.
    on_large_scan = in_preview = Applied.AFTER_BINNING
    is_tied_to_detector = True

    def __init__(self, source: Stack, left: int, right: int, *settings: object) -> None:
        super().__init__(source, left, right, *settings)
        self.shape = (*source.shape[:2], source.shape[2] + left + right)
        self.left = left
        self.right = right

    def source_geometry(self, geometry: Geometry) -> Geometry:
        return _widened(geometry, -self.left, -self.right)

    def reapply(self, small: Scan, binning: Binning) -> Scan:
        """Extend the binned rows to the width that binning the extended rows would give."""
        added = self.shape[2] // binning[1] - small.geometry.shape[2]
        left = round(added * self.left / (self.left + self.right))
        if not added:
            return small
        return _extended(small, left, added - left, fit=isinstance(self, _CylinderExtension))


class _CylinderExtension(_Extension):
    """Rows that continue as the projection of a cylinder about the rotation axis.

    That has ``p² = a (R² − u²)``, so p² and its slope at the row's end give the radius R.
    """

    token_name = "_Continued"
    copies = 3

    def __init__(self, source: Stack, left: int, right: int, axis: float) -> None:
        super().__init__(source, left, right, axis)
        self.axis = axis

    def read(self, views: Views, rows: slice) -> Block:
        block = self.source.read(views, rows)
        left = _cylinder_tail(block[..., ::-1], self.axis, self.left)
        right = _cylinder_tail(block, block.shape[2] - 1 - self.axis, self.right)
        return np.concatenate([left[..., ::-1], block, right], axis=2)


def _cylinder_tail(block: Block, end: float, added: int) -> Block:
    """Return `added` columns to follow the last one, which is `end` pixels from the axis."""
    width = block.shape[2]
    count = min(max(_MIN_FITTED, round(_FITTED_FRACTION * width)), width)
    end = max(end, count)
    # p² is a straight line in u², which is measured from its value in the last column.
    along = ((end + np.arange(1 - count, 1)) ** 2 - end**2).astype(np.float32)
    squares = np.maximum(block[..., -count:], 0) ** 2
    centered = along - along.mean()
    fall = -(squares * (centered / (centered @ centered))).sum(axis=2, keepdims=True)
    last = np.minimum(
        squares.mean(axis=2, keepdims=True) + fall * along.mean(),
        squares[..., -2:].max(axis=2, keepdims=True),  # a row that ends in air stays there
    ).clip(0)
    onward = ((end + np.arange(1, added + 1)) ** 2 - end**2).astype(np.float32)
    fall = np.maximum(fall, last / np.float32((end + added) ** 2 - end**2 or 1))
    return np.sqrt(np.maximum(last - fall * onward, 0))


class _FadingExtension(_Extension):
    """Rows that fade from their last values to zero."""

    token_name = "_Extended"
    copies = 2

    def __init__(self, source: Stack, left: int, right: int) -> None:
        super().__init__(source, left, right)
        self.fades = [
            np.cos(np.linspace(0, np.pi / 2, n + 1, dtype=np.float32)[1:]) ** 2
            for n in (left, right)
        ]

    def read(self, views: Views, rows: slice) -> Block:
        block = self.source.read(views, rows)
        first, last = (block[:, :, s].mean(axis=2, keepdims=True) for s in (np.s_[:2], np.s_[-2:]))
        return np.concatenate([first * self.fades[0][::-1], block, last * self.fades[1]], axis=2)
