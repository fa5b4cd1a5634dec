"""One rule for every decision: a rival wins only if it scores clearly better, and not by chance."""

from typing import NamedTuple

import numpy as np

from arcbeam.geometry.orbit import Floats

#: A score is taken in so many interleaved parts of the data, whose scatter shows what chance does.
PARTS = 16
#: A gain is beyond chance if it is so many times its standard error.
STANDARD_ERRORS = 3
#: The solver's own error moves a misfit by a few percent, so a rival must gain more than this.
LEAST_GAIN = 0.08
#: One with other evidence against it must gain the first, and one fitted to the score the second.
CLEAR_GAIN, DECISIVE_GAIN = 0.3, 0.6


class Score(NamedTuple):
    """A loss, of which less is better, in each part of the data."""

    parts: Floats
    power: int = 1  #: the parts hold the loss to this power, as it is summed

    @classmethod
    def of_squares(cls, squares: Floats) -> "Score":
        count = min(PARTS, len(squares))
        sums = np.bincount(np.arange(len(squares)) % count, squares)
        return cls(sums * count / len(squares), power=2)

    @property
    def value(self) -> float:
        return float(self.parts.mean() ** (1 / self.power))

    def gain_over(self, other: "Score") -> float:
        """The share of the other's loss that this one is rid of."""
        return 1 - self.value / other.value if other.value else 0.0

    def beats(self, other: "Score", least_gain: float = LEAST_GAIN) -> bool:
        """Both must be of the same parts. A gain under `least_gain` is not worth having."""
        sums = self.parts + other.parts
        # As shares, so that one part with a gross fault does not pass for scatter.
        gains = (other.parts - self.parts) / np.where(sums > 0, sums + sums.mean(), 1)
        error = gains.std() / np.sqrt(max(len(gains) - 1, 1))
        return bool(gains.mean() > STANDARD_ERRORS * error and self.gain_over(other) > least_gain)
