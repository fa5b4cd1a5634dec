"""The angular range that a user types, and the angle step that the settings store.

A scanner may stop one step before the end of its range, or take a last projection at the end.
"""

import math

#: An angular range that is a multiple of this many degrees is probably the one that was set.
_ROUND_DEGREES = 5


def number_of_steps(projections: int, includes_end: bool) -> int:
    return max(projections - 1, 1) if includes_end else projections


def seems_to_include_end(step: float, projections: int, otherwise: bool = False) -> bool:
    """Whether the last projection is at the end of the range, judged by which range is round."""
    is_round_with_end = _is_round(step * number_of_steps(projections, True))
    is_round_without_end = _is_round(step * projections)
    if is_round_with_end == is_round_without_end:
        return otherwise
    return is_round_with_end


def angular_range(step: float, projections: int) -> float:
    """Return the range in degrees. It is negative if the angles decrease."""
    return step * number_of_steps(projections, seems_to_include_end(step, projections))


def _is_round(degrees: float) -> bool:
    return abs(math.remainder(degrees, _ROUND_DEGREES)) < 0.005
