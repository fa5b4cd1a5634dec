"""The angular range that a user types, and the angle step that the settings store.

A scanner may stop one step before the end of its range, or take a last projection at the end.
"""

import math

#: An angular range that is a multiple of this many degrees is probably the one that was set.
_ROUND_DEGREES = 5


class RangeReadings:
    """Converts one scan's range and step, and recalls how the user meant each range."""

    def __init__(self) -> None:
        self._includes_end: dict[float, bool] = {}  # By step, so that it follows Undo.

    def step_for(self, degrees: float, projections: int, includes_end: bool) -> float:
        step = degrees / _number_of_steps(projections, includes_end)
        self._includes_end[step] = includes_end
        return step

    def includes_end(self, step: float, projections: int) -> bool:
        """Whether the last projection is at the end: as the user said, or if that looks round."""
        if step in self._includes_end:
            return self._includes_end[step]
        is_round_with_end = _is_round(step * _number_of_steps(projections, True))
        return is_round_with_end and not _is_round(step * projections)

    def range_of(self, step: float, projections: int) -> float:
        """Return the range in degrees. It is negative if the angles decrease."""
        return step * _number_of_steps(projections, self.includes_end(step, projections))


def _number_of_steps(projections: int, includes_end: bool) -> int:
    return max(projections - 1, 1) if includes_end else projections


def _is_round(degrees: float) -> bool:
    return abs(math.remainder(degrees, _ROUND_DEGREES)) < 0.005
