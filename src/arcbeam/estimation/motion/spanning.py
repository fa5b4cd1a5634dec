"""The span of a sample that moved, whose opposite rays do not match at any span.

For each span, the views are shifted until their centroid moves as a point would. What the misfit
then finds is down to the span.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from arcbeam.checks.survey import middle_row
from arcbeam.estimation.center.angular_range import usual_range_deg, with_angles_scaled
from arcbeam.estimation.center.outlines import Centroids
from arcbeam.estimation.comparing import Score
from arcbeam.estimation.misfit import explain
from arcbeam.estimation.modelling import is_wholly_seen
from arcbeam.estimation.verdict import LEAST_SHIFT
from arcbeam.geometry.paths import along_path
from arcbeam.preprocessing.downsample import (
    band_of,
    binning_for,
    despeckle,
    read_downsampled,
    views_for,
)
from arcbeam.scans.scan import Scan

#: Spans are swept in the first step, and the best is then held against those the second away.
_SWEEP_DEG, _FINE_DEG = 15, 5


def span_despite_motion(scan: Scan, given_deg: float, ways: Sequence[int]) -> float:
    """Signed, and the given one unless another fits clearly better. `scan` has one turn's angles.

    `ways` are the directions to try, as 1 and -1. Without the whole shadow in view, a span that is
    near a whole turn is only rounded to that, as views that moved cannot tell them apart.
    """
    geometry = scan.geometry
    if not geometry.orbit.planar:
        return given_deg
    band = band_of(despeckle(scan), middle_row(scan.stack, geometry))
    small = read_downsampled(band, views=views_for(geometry))
    if not is_wholly_seen(small.projections):
        turn = float(np.copysign(360, given_deg))
        return turn if abs(given_deg - turn) < _FINE_DEG else given_deg
    centroids = Centroids(small.projections.mean(axis=1), small.geometry)
    straying = centroids.straying(centroids.best_scale()).value * binning_for(band.geometry)[1]
    if straying < LEAST_SHIFT:  # so no motion has misled the given span
        return given_deg

    @cache
    def misfit(span_deg: float) -> Score:
        return explain(_steadied(small, centroids, span_deg / 360)).score

    def best(spans: Sequence[float]) -> float:
        least = min(spans, key=lambda span: misfit(span).value)
        return least if misfit(least).beats(misfit(spans[0])) else spans[0]

    if centroids.is_round():  # shifts alone make up for any span
        usual = usual_range_deg(geometry)
        return best([float(np.copysign(usual, given_deg)), *(way * usual for way in ways)])
    swept = [way * span for way in ways for span in range(360, 179, -_SWEEP_DEG)]
    rough = min(swept, key=lambda span: misfit(span).value)
    return best([given_deg, best([rough, rough - _FINE_DEG, rough + _FINE_DEG])])


def _steadied(small: Scan, centroids: Centroids, scale: float) -> Scan:
    axis, strays = centroids.strays(scale)
    turned = with_angles_scaled(small.geometry, scale)
    sideways = axis - turned.detector.center[1] + strays
    return Scan(small.stack, along_path(turned, np.outer(sideways, (0, 1))))
