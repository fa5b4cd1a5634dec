"""Faults of single projections: zingers, and projections that are left out."""

from collections.abc import Sequence

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.kernels.zingers import replace_zingers
from arcbeam.preprocessing.correction import Applied, Correction
from arcbeam.scans.scan import Scan, select_views
from arcbeam.scans.stack import Block, Fault, Views


def remove_zingers(scan: Scan) -> Scan:
    """Replace zingers: bright spots where a photon struck the sensor itself.

    A zinger is at least 4% brighter than the pixels around it and than the same pixel in the
    projections before and after, and is well above the noise.

    Parameters
    ----------
    scan
        Line integrals, with the projections in the order in which they were taken.

    Returns
    -------
    Scan
    """
    if len(scan) < 3:
        raise ArcbeamError(
            "Removing zingers compares each projection with its neighbors, so it needs at least 3."
        )
    return Scan(_WithoutZingers(scan.stack), scan.geometry)


class _WithoutZingers(Correction):
    token_name = "_WithoutZingers"
    corrects = (Fault.ZINGERS,)
    # A zinger is found against the views just before and after, which downsampling leaves out.
    on_large_scan = Applied.BEFORE_BINNING
    in_preview = Applied.NEVER

    def source_part(self, views: int, rows: int) -> tuple[int, int]:
        # A view whose neighbors are not asked for brings two more.
        return 3 * views, rows + 2

    def read(self, views: Views, rows: slice) -> Block:
        count, height, width = self.shape
        # The first and the last view use their one neighbor twice.
        last = count - 1
        wanted = np.stack([views, np.abs(views - 1), last - np.abs(last - views - 1)], axis=1)
        needed, places = np.unique(wanted, return_inverse=True)
        top = max(rows.start - 1, 0)
        block = self.source.read(needed, slice(top, min(rows.stop + 1, height)))
        out = np.empty((len(views), rows.stop - rows.start, width), np.float32)
        block = np.require(block, np.float32, ["C", "W"])
        replace_zingers(out, block, places.reshape(wanted.shape), rows.start - top)
        return out


def skip_views(scan: Scan, views: Sequence[int]) -> Scan:
    """Leave out some projections, such as blank frames. Their neighbors cover their angles.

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
    return select_views(scan, views_without(len(scan), views))


def views_without(count: int, skipped: Sequence[int]) -> Views:
    """Return the numbers of the views that are not skipped."""
    outside = [view for view in skipped if not 0 <= view < count]
    if outside:
        raise ArcbeamError(
            f"There is no projection {outside[0]} to skip. They are counted from 0 to {count - 1}."
        )
    kept = np.setdiff1d(np.arange(count), skipped)
    if not kept.size:
        raise ArcbeamError(f"That skips all {count} projections. List only those to leave out.")
    return kept
