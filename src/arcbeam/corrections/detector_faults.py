"""Pixels that are wrong in every view: dead and hot ones, and the small errors that make rings.

Both are found by looking across views, a strip of rows at a time and only when needed.
"""

import threading
from abc import abstractmethod
from functools import cached_property

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.runtime.memory import ArrayCache
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Derived, Stack, Views

_STRIP = 16
_strips, _STRIPS_BYTES = ArrayCache(), 64 * 2**20
_measuring = threading.RLock()


class _PerPixel(Derived):
    """A correction that needs one number for each pixel."""

    @abstractmethod
    def measure(self, rows: slice) -> Block: ...

    @cached_property
    def _name(self) -> str:
        """Of the data as they are when they are first measured."""
        return self.afresh().name

    def peak_bytes(self, views: int, rows: int) -> int:
        strips = rows + 2 * _STRIP
        measuring = self.source.pass_bytes(strips) + 12 * self.block_bytes(1, strips)
        sampling = self.source.peak_bytes(15, _STRIP) + 4 * self.block_bytes(15, _STRIP)
        return super().peak_bytes(views, rows) + max(measuring, sampling)

    def numbers(self, rows: slice) -> Block:
        wanted = range(rows.start // _STRIP, -(-rows.stop // _STRIP))
        with _measuring:
            found = {strip: _strips.get((self._name, strip)) for strip in wanted}
            if lacking := [strip for strip in wanted if found[strip] is None]:
                first, stop = lacking[0] * _STRIP, min((lacking[-1] + 1) * _STRIP, self.shape[1])
                measured = self.measure(slice(first, stop))
                for strip in lacking:
                    found[strip] = part = measured[strip * _STRIP - first :][:_STRIP].copy()
                    _strips.put((self._name, strip), part, _STRIPS_BYTES)
        whole = np.concatenate([part for part in found.values() if part is not None])
        return whole[rows.start % _STRIP :][: rows.stop - rows.start]


def remove_rings(scan: Scan, width: int = 11) -> Scan:
    """Subtract what each pixel's mean over the views has above its row's running median.

    Rings up to about half of `width` pixels wide go. So does a real feature that thin if it
    is a circle about the axis.

    Parameters
    ----------
    scan
        Line integrals.
    width
        Of the running median, in pixels, from 3 to 501.

    Returns
    -------
    Scan
    """
    if not isinstance(width, int | np.integer) or not 3 <= width <= 501:
        raise ArcbeamError(f"The ring filter's width must be 3 to 501 pixels, not {width!r}.")
    return Scan(_Deringed(scan.stack, int(width) | 1), scan.geometry)


class _Deringed(_PerPixel):
    def __init__(self, source: Stack, width: int) -> None:
        super().__init__(source, width)
        self.width = width

    def measure(self, rows: slice) -> Block:
        from scipy import ndimage

        total = np.zeros((rows.stop - rows.start, self.shape[2]))
        for views in self.source.batches(len(total)):
            total += self.source.read(views, rows).sum(axis=0, dtype=np.float64)
        # NaN is left for reconstruction to name in the view that holds it.
        mean = total / self.shape[0]
        known = np.nan_to_num(mean, posinf=0, neginf=0)
        trend = ndimage.median_filter(known, (1, self.width), mode="nearest")
        return np.where(np.isfinite(mean), known - trend, 0).astype(np.float32)

    def read(self, views: Views, rows: slice) -> Block:
        return self.source.read(views, rows) - self.numbers(rows)


def repair_pixels(scan: Scan, threshold: float = 8.0) -> Scan:
    """Interpolate along the row over dead and hot pixels, and over any NaN or infinity.

    Parameters
    ----------
    scan
        Counts or line integrals.
    threshold
        A pixel is bad if, in most views, it stands out from the median of its five neighbours
        in the row by so many times what is usual.

    Returns
    -------
    Scan
    """
    if not threshold > 0:
        raise ArcbeamError(f"The bad-pixel threshold must be positive, not {threshold!r}.")
    return Scan(_Repaired(scan.stack, threshold), scan.geometry)


class _Repaired(_PerPixel):
    def __init__(self, source: Stack, threshold: float) -> None:
        super().__init__(source, threshold)
        self.threshold = threshold

    def measure(self, rows: slice) -> Block:
        from scipy import ndimage

        views = np.unique(np.linspace(0, self.shape[0] - 1, 15).astype(np.intp))
        bad = []
        for top in range(rows.start, rows.stop, _STRIP):
            block = self.source.read(views, slice(top, min(top + _STRIP, rows.stop)))
            block = np.nan_to_num(block, posinf=0, neginf=0)
            smooth = ndimage.median_filter(block, (1, 1, 5), mode="mirror")
            noise = np.median(np.abs(np.diff(block, axis=2)), axis=(0, 2))
            # Without noise to go by, a pixel must stand out against the row's own contrast.
            usual = np.maximum(noise, 0.005 * np.ptp(smooth, axis=(0, 2)))[:, None]
            bad.append(np.abs(np.median(block - smooth, axis=0)) > self.threshold * usual)
        return np.concatenate(bad).astype(np.float32)

    def read(self, views: Views, rows: slice) -> Block:
        block = np.array(self.source.read(views, rows))
        fixed = self.numbers(rows) > 0
        for row in np.flatnonzero(fixed.any(axis=1)):
            _bridge(block[:, row], fixed[row])
        for view, row in np.argwhere(~np.isfinite(block).all(axis=2)):
            _bridge(block[view, row, None], ~np.isfinite(block[view, row]))
        return block


def _bridge(lines: Block, bad: np.ndarray) -> None:
    good = np.flatnonzero(~bad)
    if not good.size:
        return  # nothing to go by: reconstruction will name the NaN
    position = np.interp(np.flatnonzero(bad), good, np.arange(len(good)))
    low, part = position.astype(int), position % 1
    lines[:, bad] = lines[:, good[low]] * (1 - part) + lines[:, good[low + (part > 0)]] * part
