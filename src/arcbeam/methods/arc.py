"""The arc-weighted formula of Wang et al., section III."""

import numpy as np

from arcbeam.kernels.backprojection.planes import Chords
from arcbeam.methods.analytic.hilbert import Hilbert


class Arc(Hilbert):
    serves_wander = True

    def _check(self) -> None:
        self.require_circle()
        super()._check()
        if self.orbit.closed:
            self.scale /= 2  # ϖ is ½ everywhere

    @property
    def chords(self) -> Chords | None:
        orbit, radius = self.orbit, self.geometry.source_to_axis
        offsets = orbit.start + np.pi, orbit.stop - np.pi
        return None if orbit.closed else Chords(orbit.start, orbit.stop, *offsets, radius)
