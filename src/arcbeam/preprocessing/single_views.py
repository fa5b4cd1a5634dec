"""Faults of single views: zingers, and views that are not to be used."""

from collections.abc import Sequence

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.kernels.zingers import remove_hits
from arcbeam.preprocessing.correction import Applied, Correction
from arcbeam.scans.scan import Scan, some_views
from arcbeam.scans.stack import Block, Views


def remove_zingers(scan: Scan) -> Scan:
    """Replace bright hits, as of a photon that struck the sensor itself.

    A hit is at least 4% brighter than the pixels about it, and than the same pixel in the views
    before and after, and well beyond the noise.

    Parameters
    ----------
    scan
        Line integrals, with the views in the order that they were taken.

    Returns
    -------
    Scan
    """
    if len(scan) < 3:
        raise ArcbeamError("Zingers are told by the views before and after, so give at least 3.")
    return Scan(_WithoutZingers(scan.stack), scan.geometry)


class _WithoutZingers(Correction):
    token_name = "_WithoutZingers"
    mends = ("zingers",)
    # A zinger is found against the views just before and after, which downsampling leaves out.
    on_large_scan = Applied.BEFORE_BINNING
    in_preview = Applied.NEVER

    def source_part(self, views: int, rows: int) -> tuple[int, int]:
        return 3 * views, rows + 2  # views that are not in a run each bring two neighbours

    def read(self, views: Views, rows: slice) -> Block:
        count, height, width = self.shape
        # An end view has its one neighbour twice.
        last = count - 1
        wanted = np.stack([views, np.abs(views - 1), last - np.abs(last - views - 1)], axis=1)
        needed, places = np.unique(wanted, return_inverse=True)
        top = max(rows.start - 1, 0)
        block = self.source.read(needed, slice(top, min(rows.stop + 1, height)))
        out = np.empty((len(views), rows.stop - rows.start, width), np.float32)
        block = np.require(block, np.float32, ["C", "W"])
        remove_hits(out, block, places.reshape(wanted.shape), rows.start - top)
        return out


def skip_views(scan: Scan, views: Sequence[int]) -> Scan:
    """Leave out some views, such as blank frames. Their neighbours take over their angles.

    Parameters
    ----------
    scan
        Counts or line integrals.
    views
        Their numbers, counted from 0.

    Returns
    -------
    Scan
    """
    return some_views(scan, views_without(len(scan), views))


def views_without(count: int, skipped: Sequence[int]) -> Views:
    if outside := [view for view in skipped if not 0 <= view < count]:
        raise ArcbeamError(
            f"There is no view {outside[0]} to skip: they are counted from 0 to {count - 1}."
        )
    kept = np.setdiff1d(np.arange(count), skipped)
    if not kept.size:
        raise ArcbeamError(f"That skips all {count} views. List only those to leave out.")
    return kept
