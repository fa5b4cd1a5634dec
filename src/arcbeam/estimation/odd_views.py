"""Views that do not belong in their place, such as blank frames."""

import numpy as np

from arcbeam.checks.survey import middle_row
from arcbeam.estimation.misfit import explain
from arcbeam.preprocessing.downsample import read_downsampled, rows_about, views_for
from arcbeam.preprocessing.resampling import crop
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Views

_ROWS = 4
#: A view is held against the median of so many about it, so runs of under half are found.
_AROUND = 11
#: A view is unlike another, or unexplained, if they differ by this share.
_UNLIKE = 0.5
#: Suspects are tried in runs of at most this share of the views, so that they cannot outvote them.
_MOST_TRIED = 0.1


def lines_of(scan: Scan) -> Scan:
    """One coarse line of every view, less its own least value: a dark frame is as a blank one."""
    band = crop(
        scan, rows=rows_about(middle_row(scan.stack, scan.geometry), _ROWS, scan.geometry.shape[1])
    )
    small = read_downsampled(band, views=np.arange(len(scan)))
    # A median along the rows would take a thin plate's edge for bad pixels.
    lines = small.stack.read_all()
    lines = np.repeat(np.median(lines, axis=1, keepdims=True), lines.shape[1], axis=1)
    return Scan(lines - lines.min(axis=(1, 2), keepdims=True), small.geometry)


def suspects(lines: Scan) -> Views:
    """Those unlike their neighbours, or with next to nothing in them. A plate's edge is too."""
    from scipy import ndimage

    values = lines.stack.read_all().mean(axis=1)
    if len(values) < 2 * _AROUND:
        return np.empty(0, np.intp)
    usual = np.median(_sizes(values))
    apart = _sizes(values - ndimage.median_filter(values, (_AROUND, 1), mode="mirror"))
    steps = np.median(_sizes(np.diff(values, axis=0)))
    return np.flatnonzero(
        (apart > _UNLIKE * usual + 2 * steps) | (_sizes(values) < _UNLIKE**2 * usual)
    )


def unexplained(lines: Scan, tried: Views) -> Views:
    """Those of `tried` that no volume explains along with the other views."""
    others = np.setdiff1d(np.arange(len(lines)), tried)
    others = others[views_for(lines.geometry[others])]
    values = lines.stack.read_all()
    # A frame of noise may be far deeper than the object, and would spoil the volume.
    values[tried] = np.minimum(values[tried], 4 * values[others].max())
    runs, found = -(-len(tried) // max(round(_MOST_TRIED * len(others)), 1)), []
    for run in (tried[first::runs] for first in range(runs)):
        views = np.concatenate([run, others])
        fit = explain(Scan(values[views], lines.geometry[views]))
        left = _sizes(fit.residual) / (np.maximum(_sizes(fit.data), _sizes(fit.model)) + 1e-30)
        found += run[left[: len(run)] > _UNLIKE + np.median(left)].tolist()
    return np.array(sorted(found), np.intp)


def _sizes(views: Block) -> np.ndarray:
    return np.asarray(views.reshape(len(views), -1).std(axis=1))
