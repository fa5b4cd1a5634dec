"""Candidates for rotationally symmetric objects, whose conjugate rays have no detail to match.

Each function returns proposals for `choose`, and changes nothing.
"""

import numpy as np

from arcbeam.estimation.center.angular_range import RangeStatus
from arcbeam.estimation.center.candidate import Candidate
from arcbeam.estimation.center.centroids import Centroids
from arcbeam.estimation.center.choice import Estimate, Proposal, beats_its_neighbors
from arcbeam.estimation.center.codes import AMBIGUOUS_WARNING
from arcbeam.estimation.center.grid_search import column_limits
from arcbeam.estimation.center.scores import ReprojectionErrors
from arcbeam.estimation.center.search_data import SearchData
from arcbeam.estimation.scores import CLEAR_GAIN
from arcbeam.estimation.volume_fit import is_untruncated
from arcbeam.scans.stack import Block

#: The reprojection error seldom distinguishes angular ranges that are closer than this.
_SAME_RANGE_DEG = 2.5
#: The centroid of a rotationally symmetric object distinguishes those that are this close.
_SAME_RANGE_BY_CENTROID_DEG = 0.5
#: A center is worth proposing if it is this number of the small scan's pixels from the current one.
_SAME_CENTER = 0.4
#: The margin for a candidate that the outline supports.
_SUPPORTED_GAIN = 0.03
#: The outline is the median of the rows within this distance of the central one.
_OUTLINE_ROWS = 8
#: The step in pixels with which the mean projection's center of symmetry is found.
_MIRROR_STEP = 0.05


def mirror_proposals(data: SearchData, current: Estimate) -> list[Proposal]:
    """Propose the column about which the mean projection of a 360° scan is symmetric.

    A tube or a rod on an offset (half-fan) detector needs this.
    """
    if not data.small.geometry.orbit.closed:
        return []
    column, is_sharp = _center_of_symmetry(_outline(data).mean(axis=0, dtype=float))
    candidate = current.candidate._replace(column=column, scale=1.0)
    if _is_same(candidate, current.candidate, _SAME_RANGE_DEG):
        return []
    estimate = _from_outline(data, current, candidate)
    if not is_sharp:
        estimate = estimate._replace(warning=AMBIGUOUS_WARNING)
    return [Proposal(estimate, _SUPPORTED_GAIN)]


def centroid_proposals(
    data: SearchData, errors: ReprojectionErrors, current: Estimate
) -> list[Proposal]:
    """Propose the center and the angular range with which the centroid moves as a point does.

    A short scan of a tube or a rod beside the rotation axis needs this. Any angular range explains
    such a scan about equally well, so the centroid's range is favored.
    """
    centroids = _centroids(data)
    if centroids is None:
        return []
    scale = current.candidate.scale
    shows_range = False
    if current.range_status is not RangeStatus.GIVEN:
        best = centroids.best_scale()
        if centroids.follows_a_point(best):
            scale = best
            shows_range = centroids.is_rotationally_symmetric()
    column, _ = centroids.deviations(scale)
    candidate = current.candidate._replace(column=column, scale=scale)
    tolerance = _SAME_RANGE_BY_CENTROID_DEG if shows_range else _SAME_RANGE_DEG
    first, last = current.limits
    if not first < column < last or _is_same(candidate, current.candidate, tolerance):
        return []
    estimate = _from_outline(data, current, candidate)
    if not beats_its_neighbors(errors, estimate.candidate):
        estimate = estimate._replace(warning=AMBIGUOUS_WARNING)
    if shows_range and abs(candidate.range_deg - current.candidate.range_deg) > tolerance:
        estimate = estimate._replace(range_status=RangeStatus.FROM_CENTROID)
        return [Proposal(estimate, CLEAR_GAIN, is_favored=True)]
    return [Proposal(estimate, _SUPPORTED_GAIN)]


def usual_range_proposals(
    data: SearchData, errors: ReprojectionErrors, current: Estimate
) -> list[Proposal]:
    """Propose 180° or 360°, because a nearly symmetric object fits any range about equally well.

    A centered tube or rod needs this.
    """
    if current.range_status is not RangeStatus.FITTED:
        return []
    found = current.candidate
    others = [one for one in (360, 180) if abs(found.range_deg - one) > _SAME_RANGE_DEG]
    is_usual_already = len(others) == 1
    if is_usual_already and not data.geometry.is_parallel:
        return []  # In a cone beam, the search has already distinguished the two.
    best = min(map(found.with_range, others), key=lambda one: errors.of(one).value)
    return [Proposal(current.with_candidate(best), is_favored=not is_usual_already)]


def hides_range(data: SearchData) -> bool:
    """Return whether the object is rotationally symmetric, and its centroid shows no range.

    That is the case for a tube whose wall is thinner than a pixel.
    """
    centroids = _centroids(data)
    if centroids is None or not centroids.is_rotationally_symmetric():
        return False
    return not centroids.follows_a_point(centroids.best_scale())


def _outline(data: SearchData) -> Block:
    """Return the sinogram of the median of the central rows."""
    row = data.small_row
    reach = min(row, data.small.geometry.shape[1] - 1 - row, _OUTLINE_ROWS)
    return np.median(data.small.stack.read_all(slice(row - reach, row + reach + 1)), axis=1)


def _centroids(data: SearchData) -> Centroids | None:
    """Return the centroids of the outline, or None if it is truncated."""
    outline = _outline(data)
    if not is_untruncated(outline[:, None]):
        return None
    return Centroids(outline, data.small.geometry)


def _center_of_symmetry(profile: np.ndarray) -> tuple[float, bool]:
    """Return the column about which a profile is most symmetric, and whether that is sharp."""
    columns = np.arange(len(profile))

    def asymmetry(center: float) -> float:
        offsets = np.arange(0.5, min(center, columns[-1] - center))
        left = np.interp(center - offsets, columns, profile)
        right = np.interp(center + offsets, columns, profile)
        # A few stripes would dominate a sum of squares.
        return float(np.mean(np.abs(left - right)) / (np.std([left, right]) + 1e-30))

    first, last = column_limits(len(profile), 2 * np.pi)
    rough = min(np.arange(first, last, 10 * _MIRROR_STEP), key=asymmetry)
    center = float(min(rough + _MIRROR_STEP * np.arange(-10, 11), key=asymmetry))
    beside = min(asymmetry(center - 0.5), asymmetry(center + 0.5))
    return center, asymmetry(center) < (1 - CLEAR_GAIN) * beside


def _is_same(candidate: Candidate, other: Candidate, tolerance_deg: float) -> bool:
    is_same_range = abs(candidate.range_deg - other.range_deg) <= tolerance_deg
    return is_same_range and abs(candidate.column - other.column) <= _SAME_CENTER


def _from_outline(data: SearchData, current: Estimate, candidate: Candidate) -> Estimate:
    """Return the estimate for a candidate from the outline. Its direction counts as unknown."""
    is_given = current.range_status is RangeStatus.GIVEN
    status = RangeStatus.GIVEN if is_given else RangeStatus.FITTED
    return Estimate(candidate, status, column_limits(data.small.geometry.shape[2], 2 * np.pi))
