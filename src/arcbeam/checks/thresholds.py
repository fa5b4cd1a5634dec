"""The thresholds that the data checks and the automatic setup share.

A rule uses one of these where it can, so that few numbers are left that could be tuned to one scan.
Each is a fraction of a whole: of the largest line integral, of the intensity, or of the rows.
"""

from typing import NamedTuple

#: An effect of this size hardly shows in an image.
SLIGHT = 0.02
#: An effect of this size is easy to see.
MODERATE = 0.1
LARGE = 0.2
MOST = 0.5
#: A value is clearly above another, or above the noise, if it is this many times as large.
CLEAR_FACTOR = 3


class SignalScale(NamedTuple):
    """The signal and the noise of some line integrals."""

    max_attenuation: float  #: The object's largest line integral.
    noise: float  #: The standard deviation of one value.

    def threshold(self, fraction: float) -> float:
        """Return the smallest difference that is this fraction of the signal, beyond the noise."""
        return fraction * self.max_attenuation + CLEAR_FACTOR * self.noise
