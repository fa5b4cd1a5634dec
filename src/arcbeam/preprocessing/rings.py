"""Ring artifact removal by a median filter of the mean projection."""

import math

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.preprocessing.correction import Applied, Binning
from arcbeam.preprocessing.per_pixel import PerPixel
from arcbeam.runtime.threads import in_threads
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Fault, Stack, Views


def remove_rings(scan: Scan, width: int = 11) -> Scan:
    """Subtract the difference between the mean projection and its running median along rows.

    This removes ring artifacts up to about half of `width` pixels wide. It also removes a real
    feature that thin, if it is a circle about the rotation axis.

    Parameters
    ----------
    scan
        Line integrals.
    width
        The width of the running median in pixels, from 3 to 501.

    Returns
    -------
    Scan
    """
    if not isinstance(width, int | np.integer) or not 3 <= width <= 501:
        raise ArcbeamError(f"The ring filter's width must be 3 to 501 pixels, not {width!r}.")
    return Scan(_RingFiltered(scan.stack, int(width) | 1), scan.geometry)


class _RingFiltered(PerPixel):
    """Projections with each pixel's offset subtracted."""

    token_name = "_Deringed"
    corrects = (Fault.RINGS,)
    # At full resolution it would read every view of the scan.
    on_large_scan = Applied.AFTER_ROW_BINNING
    in_preview = Applied.NEVER
    # The slab's other threads only wait in the meantime.
    readers = 2

    def __init__(self, source: Stack, width: int) -> None:
        super().__init__(source, width)
        self.width = width

    def reapply(self, small: Scan, binning: Binning) -> Scan:
        # The widest ring that the filter removes may straddle the border between two bins.
        widest_ring = math.ceil((self.width // 2 - 1) / binning[1]) + 1
        return remove_rings(small, 2 * widest_ring + 1)

    def measure(self, rows: slice) -> Block:
        from scipy import ndimage

        def sum_of(views: Views) -> np.ndarray:
            return self.source.read(views, rows).sum(axis=0, dtype=np.float64)

        total = np.zeros((rows.stop - rows.start, self.shape[2]))
        for part in in_threads(sum_of, self.source.batches(len(total)), self.readers):
            total += part
        # NaN is left in place, so that the reconstruction can report the view that holds it.
        mean = total / self.shape[0]
        known = np.nan_to_num(mean, posinf=0, neginf=0)
        trend = ndimage.median_filter(known, (1, self.width), mode="nearest")
        return np.where(np.isfinite(mean), known - trend, 0).astype(np.float32)

    def read(self, views: Views, rows: slice) -> Block:
        return self.source.read(views, rows) - self.pixel_map(rows)
