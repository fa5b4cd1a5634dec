"""Scores, and the one rule for comparing them: a candidate must win clearly, and not by chance."""

from typing import NamedTuple

import numpy as np

from arcbeam.geometry.orbit import Floats

#: A score is computed on this number of interleaved parts of the data. Their scatter shows the
#: effect of chance.
PARTS = 16
#: A gain is significant if it is this number of times its standard error.
STANDARD_ERRORS = 3
#: The solver's own error changes a reprojection error by a few percent, so a candidate must gain
#: more than this.
MIN_GAIN = 0.08
#: A candidate with other evidence against it must gain this much.
CLEAR_GAIN = 0.3
#: A candidate that was fitted to the score itself must gain this much.
DECISIVE_GAIN = 0.6


class Score(NamedTuple):
    """A loss in each part of the data. Less is better."""

    parts: Floats
    #: The parts hold the loss raised to this power, which is the form in which it is summed.
    power: int = 1

    @classmethod
    def of_squares(cls, squares: Floats) -> "Score":
        """Return the root-mean-square score of these squared errors."""
        count = min(PARTS, len(squares))
        sums = np.bincount(np.arange(len(squares)) % count, squares)
        return cls(sums * count / len(squares), power=2)

    @property
    def value(self) -> float:
        return float(self.parts.mean() ** (1 / self.power))

    def gain_over(self, other: "Score") -> float:
        """Return the fraction of the other's loss that this one removes."""
        return 1 - self.value / other.value if other.value else 0.0

    def beats(self, other: "Score", least_gain: float = MIN_GAIN) -> bool:
        """Return whether this is significantly better, by more than `least_gain`.

        Both scores must be of the same parts of the data.
        """
        sums = self.parts + other.parts
        # Gains are relative, so that one part with a gross fault is not taken for scatter.
        gains = (other.parts - self.parts) / np.where(sums > 0, sums + sums.mean(), 1)
        error = gains.std() / np.sqrt(max(len(gains) - 1, 1))
        return bool(gains.mean() > STANDARD_ERRORS * error and self.gain_over(other) > least_gain)
