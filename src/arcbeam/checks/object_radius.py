"""Whether the projections show that the object reaches beyond a radius from the rotation axis."""

import numpy as np

from arcbeam.checks.grades import MODERATE, SLIGHT
from arcbeam.checks.lighting import ends_of
from arcbeam.checks.ranks import median
from arcbeam.checks.survey import Survey
from arcbeam.geometry import Geometry
from arcbeam.geometry.orbit import Floats
from arcbeam.geometry.rays import aims_of, ray_directions, source_positions


def object_exceeds_radius(survey: Survey, geometry: Geometry, radius: float) -> bool:
    """Return whether the object reaches farther than `radius`, in mm, from the z axis.

    `geometry` is that of the surveyed projections, whose rows must not have been extrapolated. The
    answer is False where the projections cannot tell, as for a radius beyond the detector's edge.
    """
    rows = np.flatnonzero(survey.object_rows)
    if not (survey.has_object and rows.size and survey.line_integrals.shape[2] > 2):
        return False
    distances = _ray_distances(survey, geometry, rows)
    # One binned pixel of margin allows for blur, and for the width of the pixel itself.
    margin = float(np.median(np.abs(np.diff(distances, axis=2))))

    # A ray that passes the axis at more than the radius, and is attenuated, proves the point.
    threshold = survey.scale.threshold(MODERATE / 2)
    if survey.has_uneven_air:
        threshold += float(median(survey.row_ends.reshape(2, -1), axis=1).max())
    is_attenuated = (survey.attenuation_above_air[:, rows] > threshold) & survey.usable[rows]
    is_outside = (is_attenuated & (distances > radius + margin)).any(axis=2)
    # A single projection may be a bad frame.
    if is_outside.any(axis=1).sum() >= 2 and is_outside.mean() > SLIGHT:
        return True

    # So does truncation, at an edge of the detector that is about as far out as the radius.
    starts, stops = ends_of(survey.usable[rows])
    for side, columns in enumerate((starts, stops - 1)):
        edge_distance = np.median(distances[:, np.arange(len(rows)), columns])
        if survey.truncated_fractions[side] > MODERATE and edge_distance + 2 * margin > radius:
            return True
    return False


def _ray_distances(survey: Survey, geometry: Geometry, rows: np.ndarray) -> Floats:
    """Return the distance in mm of each sampled ray from the z axis, as ``[view, row, column]``."""
    aims = aims_of(geometry)
    sources = source_positions(geometry)
    columns = (np.arange(survey.line_integrals.shape[2]) + 0.5) * survey.binning - 0.5
    distances = []
    for view in survey.views:
        _, along_y, along_x = ray_directions(aims, view, survey.rows[rows], columns)
        _, source_y, source_x = sources[view]
        moment = np.abs(source_x * along_y - source_y * along_x)
        distances.append(moment / np.maximum(np.hypot(along_x, along_y), 1e-12))
    return np.stack(distances)
