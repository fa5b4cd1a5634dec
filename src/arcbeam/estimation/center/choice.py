"""The choice between estimates of the center of rotation, by their reprojection error."""

from collections.abc import Iterable
from typing import NamedTuple

from arcbeam.diagnostics import Diagnostic
from arcbeam.estimation.center.angular_range import RangeStatus
from arcbeam.estimation.center.candidate import Candidate
from arcbeam.estimation.center.scores import ReprojectionErrors
from arcbeam.estimation.scores import MIN_GAIN

#: Two centers are different answers if they are this number of the small scan's pixels apart.
DIFFERENT_CENTER = 4


class Estimate(NamedTuple):
    """A candidate, in the pixels of the small scan, with what is known about it."""

    candidate: Candidate
    range_status: RangeStatus
    #: The first and last column in which its center was searched.
    limits: tuple[float, float]
    #: As in `Alignment`. It is 1 while the direction of rotation is unknown.
    direction_confidence: float = 1.0
    #: Why the center may be wrong.
    warning: Diagnostic | None = None

    def with_candidate(self, candidate: Candidate) -> "Estimate":
        return self._replace(candidate=candidate)


class Proposal(NamedTuple):
    """An estimate that may replace the current one."""

    estimate: Estimate
    #: The fraction by which it must lower the reprojection error.
    margin: float = MIN_GAIN
    #: If it has other evidence on its side, the current estimate must gain the margin instead.
    is_favored: bool = False


def choose(
    errors: ReprojectionErrors, current: Estimate, proposals: Iterable[Proposal]
) -> Estimate:
    """Compare each proposal in turn with the best estimate so far, and return the winner."""
    for proposal in proposals:
        current_error = errors.of(current.candidate)
        proposed_error = errors.of(proposal.estimate.candidate)
        if proposal.is_favored:
            wins = not current_error.beats(proposed_error, proposal.margin)
        else:
            wins = proposed_error.beats(current_error, proposal.margin)
        if wins:
            current = proposal.estimate
    return current


def beats_its_neighbors(errors: ReprojectionErrors, candidate: Candidate) -> bool:
    """Return whether a different center on either side has a clearly larger error."""
    neighbors = (candidate.shifted(side * DIFFERENT_CENTER) for side in (-1, 1))
    return all(errors.is_better(candidate, neighbor) for neighbor in neighbors)
