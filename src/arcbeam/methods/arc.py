"""The arc-weighted formula of Wang et al. (section III), for a circular arc of any length.

Its redundancy weight ϖ is applied during backprojection. For each pixel, it depends on the two
chords from the ends of the arc through that pixel.
"""

import numpy as np

from arcbeam.kernels.backprojection.planes import Chords
from arcbeam.methods.analytic.hilbert import Hilbert
from arcbeam.methods.base.validation import require_circular_orbit


class Arc(Hilbert):
    def _set_up(self) -> None:
        require_circular_orbit(self.method, self.geometry)
        super()._set_up()
        if self.orbit.closed:
            self.scale /= 2  # ϖ is ½ everywhere

    @property
    def chords(self) -> Chords | None:
        orbit = self.orbit
        if orbit.closed:
            return None
        offsets = orbit.start + np.pi, orbit.stop - np.pi
        return Chords(orbit.start, orbit.stop, *offsets, self.geometry.source_to_axis)
