"""Finding bad projections, such as blank frames, that do not fit with the others."""

import numpy as np

from arcbeam.checks.stats import central_object_row
from arcbeam.estimation.misfit import reproject
from arcbeam.preprocessing.downsample import read_downsampled, rows_about, views_for
from arcbeam.preprocessing.resampling import crop
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Views

#: The number of detector rows that are read.
_ROWS = 4
#: This many have less noise, so that the change over one small step shows.
_QUIET_ROWS = 16
#: A view is compared with the median of this number of views around it, so runs of less than half
#: that length are found.
_NEIGHBORHOOD = 11
#: A view is an outlier if it differs by this fraction from its neighbors or from the reprojection.
_OUTLIER_FRACTION = 0.5
#: Suspects are tested in groups of at most this fraction of the views, so that they cannot dominate
#: the fit.
_MAX_TESTED_FRACTION = 0.1


def coarse_rows(scan: Scan, count: int = _ROWS) -> Scan:
    """Return the median of `count` coarse rows of every view, with its minimum subtracted.

    A dark frame then looks the same as a blank one.
    """
    band = crop(
        scan,
        rows=rows_about(
            central_object_row(scan.stack, scan.geometry), count, scan.geometry.shape[1]
        ),
    )
    small = read_downsampled(band, views=np.arange(len(scan)))
    # The median is taken across the rows. Along them, it would remove the edge of a thin plate.
    lines = small.stack.read_all()
    lines = np.repeat(np.median(lines, axis=1, keepdims=True), lines.shape[1], axis=1)
    return Scan(lines - lines.min(axis=(1, 2), keepdims=True), small.geometry)


def rows_to_confirm(scan: Scan) -> Scan:
    """Return the data in which `unexplained` tests the suspects.

    On a helix the object passes through the rows, so a few rows may be empty in a good view.
    """
    if scan.geometry.orbit.planar:
        return coarse_rows(scan)
    small = read_downsampled(scan, views=np.arange(len(scan)))
    images = small.stack.read_all()
    images -= images.min(axis=(1, 2), keepdims=True)
    return Scan(images, small.geometry)


def coarse_sinogram(scan: Scan) -> Block:
    """Return one coarse row of every view as ``[view, column]``, without the slow corrections."""
    uncorrected = Scan(scan.stack.without_fault_corrections(), scan.geometry)
    return np.asarray(coarse_rows(uncorrected, _QUIET_ROWS).stack.read_all().mean(axis=1))


def suspects(lines: Scan) -> Views:
    """Return the views that differ from their neighbors or are nearly empty.

    The view along a plate's edge is among them, so `unexplained` must confirm them.
    """
    from scipy import ndimage

    values = lines.stack.read_all().mean(axis=1)
    if len(values) < 2 * _NEIGHBORHOOD:
        return np.empty(0, np.intp)
    usual = np.median(_deviations(values))
    apart = _deviations(values - ndimage.median_filter(values, (_NEIGHBORHOOD, 1), mode="mirror"))
    steps = np.median(_deviations(np.diff(values, axis=0)))
    return np.flatnonzero(
        (apart > _OUTLIER_FRACTION * usual + 2 * steps)
        | (_deviations(values) < _OUTLIER_FRACTION**2 * usual)
    )


def unexplained(lines: Scan, tried: Views) -> Views:
    """Return those of the `tried` views that no volume explains together with the others."""
    others = np.setdiff1d(np.arange(len(lines)), tried)
    others = others[views_for(lines.geometry[others])]
    values = lines.stack.read_all()
    # A frame of noise may have far larger values than the object, and would spoil the volume.
    values[tried] = np.minimum(values[tried], 4 * values[others].max())
    groups = -(-len(tried) // max(round(_MAX_TESTED_FRACTION * len(others)), 1))
    # Beyond the object's ends, a helix has views of only noise, which no volume explains.
    least = 0.0
    if not lines.geometry.orbit.planar:
        least = _OUTLIER_FRACTION * float(np.median(_deviations(values[others])))
    found = []
    for group in (tried[first::groups] for first in range(groups)):
        views = np.concatenate([group, others])
        fit = reproject(Scan(values[views], lines.geometry[views]))
        contrast = np.maximum(_deviations(fit.data), _deviations(fit.model)).clip(least)
        residuals = _deviations(fit.residual) / (contrast + 1e-30)
        found += group[residuals[: len(group)] > _OUTLIER_FRACTION + np.median(residuals)].tolist()
    return np.array(sorted(found), np.intp)


def _deviations(views: Block) -> np.ndarray:
    """Return the standard deviation of each view."""
    return np.asarray(views.reshape(len(views), -1).std(axis=1))
