"""The one scale on which a survey, and `auto`, say how much of something there is.

A rule picks a grade where it can, so that few figures are left that could be tuned to a case.
"""

from typing import NamedTuple

#: Shares of a whole, such as of the deepest shadow, the light, or the rows and views. What is
#: faint hardly shows in an image, and what is marked is plain to see.
FAINT, MARKED, MUCH, MOST = 0.02, 0.1, 0.2, 0.5
#: One thing is clearly more than another, or than the noise, if it is so many times as much.
CLEARLY = 3


class Scale(NamedTuple):
    """Of some line integrals."""

    depth: float  #: the object's deepest shadow
    noise: float

    def level(self, grade: float) -> float:
        """The least difference that is of this grade, and no chance."""
        return grade * self.depth + CLEARLY * self.noise
