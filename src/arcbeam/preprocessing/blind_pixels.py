"""Interpolation over blind pixels: those in a user's mask, and the gaps between modules."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from arcbeam.checks.illumination import Mask
from arcbeam.checks.interpolation import Interpolation
from arcbeam.checks.module_gaps import GAP_FILLING, gaps_of, max_gap_width
from arcbeam.errors import ArcbeamError
from arcbeam.preprocessing.correction import Applied, Correction
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Derived, Stack, Views


def interpolate_pixels(scan: Scan, mask: ArrayLike) -> Scan:
    """Interpolate over the pixels that a mask marks as dead, in every projection.

    Each is interpolated along its row or its column, whichever has live pixels nearer to it.

    Parameters
    ----------
    scan
        Counts or line integrals.
    mask
        An image of the detector's shape that is true, or not zero, for each dead pixel.

    Returns
    -------
    Scan

    Examples
    --------
    >>> geometry = ab.Geometry(150, 300, ab.Detector((1, 4), 1.0), [0])
    >>> scan = ab.corrections.interpolate_pixels(ab.Scan([[1, 0, 0, 4]], geometry), [0, 1, 1, 0])
    >>> scan.compute().projections.tolist()
    [[[1.0, 2.0, 3.0, 4.0]]]
    """
    blind = np.atleast_2d(mask) != 0
    shape = scan.geometry.detector.shape
    if blind.shape != shape:
        raise ArcbeamError(f"The mask has shape {blind.shape}, but the projections have {shape}.")
    return Scan(without_blind_pixels(scan.stack, blind), scan.geometry)


def without_blind_pixels(stack: Stack, blind: Mask | None) -> Stack:
    """Return the stack with these pixels interpolated."""
    if blind is None or not blind.any():
        return stack
    if blind.all():
        raise ArcbeamError("The mask marks every pixel as dead. Give 0 for the live pixels.")
    return _MaskFilled(stack, blind)


def without_gaps(stack: Stack) -> Stack:
    """Return the stack with the gaps between its modules interpolated. Nothing is read yet."""
    if GAP_FILLING in stack.applied_steps:
        return stack
    return _GapsFilled(stack)


def fills_any_pixel(stack: Stack) -> bool:
    """Return whether a step of the stack interpolates over blind pixels, and there are any."""
    while isinstance(stack, Derived):
        if isinstance(stack, _Filled) and stack.interpolation.changes(slice(0, stack.shape[1])):
            return True
        stack = stack.source
    return False


class _Filled(Correction):
    """Projections with their blind pixels interpolated."""

    # Binning would spread a blind pixel's value over its whole bin.
    on_large_scan = in_preview = Applied.BEFORE_BINNING
    interpolation: Interpolation
    #: A read takes at most this number of further rows on each side.
    reach: int

    def peak_bytes(self, views: int, rows: int) -> int:
        filling = self.source.pass_bytes(rows + 2 * self.reach) + self.block_bytes(views, rows)
        return max(self.source.peak_bytes(views, rows), filling)

    def read(self, views: Views, rows: slice) -> Block:
        if not self.interpolation.changes(rows):
            return self.source.read(views, rows)
        needed = self.interpolation.needed_rows(rows)
        out = np.empty((len(views), rows.stop - rows.start, self.shape[2]), np.float32)
        step = self.source.batch_views(needed.stop - needed.start)
        for first in range(0, len(views), step):
            images = np.array(self.source.read(views[first : first + step], needed))
            out[first : first + step] = self.interpolation.fill(images, rows)
        return out


class _MaskFilled(_Filled):
    token_name = "_MaskFilled"

    def __init__(self, source: Stack, blind: Mask) -> None:
        super().__init__(source, blind)
        self.interpolation = Interpolation(blind)
        self.reach = self.interpolation.reach


class _GapsFilled(_Filled):
    token_name = "_GapsFilled"
    applies = (GAP_FILLING,)

    def __init__(self, source: Stack) -> None:
        super().__init__(source)
        self.reach = max_gap_width(self.shape[1])

    @cached_property
    def interpolation(self) -> Interpolation:  # type: ignore[override]
        return Interpolation(gaps_of(self.source))
