"""A quick test of the given center of rotation, on the sample that the data checks read anyway.

The centroid of an untruncated projection moves about the center of rotation as a point does.
"""

import numpy as np

from arcbeam.checks.stats import central_object_row, projection_stats
from arcbeam.checks.thresholds import SLIGHT
from arcbeam.estimation.alignment import has_conjugate_rays
from arcbeam.estimation.center.centroids import Centroids
from arcbeam.geometry.coverage import axis_columns
from arcbeam.scans.scan import Scan

_MIN_VIEWS = 12
_ROWS = 8
#: The air at each end of a row is measured over this number of binned pixels.
_AIR_PIXELS = 3
#: An uneven beam biases the centroid, so a smaller error than this is not reported. It is given as
#: (pixels, fraction of the width), of which the larger applies.
_MIN_ERROR = (1.0, 0.005)
#: The error must exceed that by this many times the centroids' own scatter about their path.
_SCATTER_FACTOR = 4


def clear_center_error(scan: Scan) -> float | None:
    """Return by about how many pixels the center is wrong, if a few projections clearly show it."""
    geometry = scan.geometry
    has_shifts = geometry.center_shifts is not None or geometry.sample_shifts is not None
    is_plain = not (geometry.is_posed or has_shifts or "extension" in scan.stack.applied_steps)
    if not (is_plain and len(scan) >= _MIN_VIEWS and has_conjugate_rays(geometry)):
        return None
    stats = projection_stats(scan.stack)
    if not (stats.is_logged and stats.has_object and stats.has_air and stats.illuminated.all()):
        return None
    if max(stats.truncated_fractions) > SLIGHT or stats.has_uneven_air:
        return None

    distances = np.abs(stats.rows - central_object_row(scan.stack, geometry))
    rows = np.argsort(distances)[:_ROWS]
    lines = stats.line_integrals[:, rows].mean(axis=1)
    left = lines[:, :_AIR_PIXELS].mean(axis=1)
    right = lines[:, -_AIR_PIXELS:].mean(axis=1)
    lines = lines - np.linspace(left, right, lines.shape[1], axis=1)
    centroids = Centroids(np.repeat(lines, stats.binning, axis=1), geometry[stats.views])
    column, deviations = centroids.deviations(1)
    error = abs(column - float(axis_columns(geometry)[stats.rows[rows]].mean()))

    pixels, fraction = _MIN_ERROR
    tolerance = max(pixels, fraction * geometry.shape[2]) + _SCATTER_FACTOR * deviations.std()
    # A difference between the two sides' air may be a faint part of the object instead.
    tolerance += abs(np.mean(left - right)) / np.abs(lines).mean() * geometry.shape[2] / 12
    return error if error > tolerance else None
