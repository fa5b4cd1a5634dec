"""The arc-weighted formula of Wang et al., section III."""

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
        orbit, radius = self.orbit, self.geometry.source_to_axis
        offsets = orbit.start + np.pi, orbit.stop - np.pi
        return None if orbit.closed else Chords(orbit.start, orbit.stop, *offsets, radius)
