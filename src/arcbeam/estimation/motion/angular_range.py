"""The angular range of a scan whose sample moved, so that its conjugate rays never match.

For each candidate range, the views are shifted until their centroid moves as a point would. The
reprojection error that remains is then due to the range.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from arcbeam.checks.stats import central_object_row
from arcbeam.estimation.center.angular_range import usual_range_deg, with_angles_scaled
from arcbeam.estimation.center.centroids import Centroids
from arcbeam.estimation.consistency import MIN_SHIFT
from arcbeam.estimation.misfit import reproject
from arcbeam.estimation.scores import Score
from arcbeam.estimation.volume_fit import is_untruncated
from arcbeam.geometry.motion import with_motion_path
from arcbeam.preprocessing.downsample import (
    band_of,
    binning_for,
    despeckle,
    read_downsampled,
    views_for,
)
from arcbeam.scans.scan import Scan

#: The step of the search over all ranges.
_SWEEP_DEG = 15
#: The best range is then compared with those this far to each side.
_FINE_DEG = 5


def angular_range_despite_motion(scan: Scan, given_deg: float, directions: Sequence[int]) -> float:
    """Return the signed angular range: the given one, unless another fits clearly better.

    `scan` has the angles of one turn. `directions` are the directions to try, as 1 and -1. If the
    projections are truncated, a range near a full turn is only rounded to that, because moved views
    cannot tell the two apart.
    """
    geometry = scan.geometry
    if not geometry.orbit.planar:
        return given_deg
    band = band_of(despeckle(scan), central_object_row(scan.stack, geometry))
    small = read_downsampled(band, views=views_for(geometry))
    if not is_untruncated(small.projections):
        turn = float(np.copysign(360, given_deg))
        return turn if abs(given_deg - turn) < _FINE_DEG else given_deg
    centroids = Centroids(small.projections.mean(axis=1), small.geometry)
    rms_deviation = (
        centroids.rms_deviation(centroids.best_scale()).value * binning_for(band.geometry)[1]
    )
    # The motion is too small to have biased the given range.
    if rms_deviation < MIN_SHIFT:
        return given_deg

    @cache
    def misfit(span_deg: float) -> Score:
        return reproject(_with_centroids_aligned(small, centroids, span_deg / 360)).score

    def best(spans: Sequence[float]) -> float:
        least = min(spans, key=lambda span: misfit(span).value)
        return least if misfit(least).beats(misfit(spans[0])) else spans[0]

    # For a rotationally symmetric object, shifts alone can make up for any range.
    if centroids.is_rotationally_symmetric():
        usual = usual_range_deg(geometry)
        return best(
            [float(np.copysign(usual, given_deg)), *(direction * usual for direction in directions)]
        )
    swept = [direction * span for direction in directions for span in range(360, 179, -_SWEEP_DEG)]
    rough = min(swept, key=lambda span: misfit(span).value)
    return best([given_deg, best([rough, rough - _FINE_DEG, rough + _FINE_DEG])])


def _with_centroids_aligned(small: Scan, centroids: Centroids, scale: float) -> Scan:
    """Return the scan with scaled angles, and each view shifted onto the centroid's sinusoid."""
    axis, deviations = centroids.deviations(scale)
    turned = with_angles_scaled(small.geometry, scale)
    sideways = axis - turned.detector.center[1] + deviations
    return Scan(small.stack, with_motion_path(turned, np.outer(sideways, (0, 1))))
