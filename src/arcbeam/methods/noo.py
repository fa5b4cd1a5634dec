"""Noo's formula for super-short scans, in the form of eq. 3-12 of Wang et al.

Smooth redundancy weights are applied to the rays after the Hilbert filter.
"""

import numpy as np

from arcbeam.geometry.orbit import Indices
from arcbeam.methods.analytic import redundancy
from arcbeam.methods.analytic.hilbert import Hilbert
from arcbeam.methods.base.algorithm import floats
from arcbeam.methods.base.validation import require_circular_orbit
from arcbeam.scans.stack import Block


class Noo(Hilbert):
    def _set_up(self) -> None:
        require_circular_orbit(self.method, self.geometry)
        super()._set_up()

    def ray_weights(self, batch: Indices) -> Block:
        angles = self.orbit.angles[batch, None]
        taper = np.radians(self.options["taper_deg"])
        return floats(redundancy.noo(self.orbit, angles, self.geometry.fan_angles, taper))
