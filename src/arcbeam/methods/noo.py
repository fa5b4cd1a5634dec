"""Noo's super-short-scan formula, as eq. 3-12 of Wang et al. give it."""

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
        angles, taper = self.orbit.angles[batch, None], np.radians(self.options["taper_deg"])
        return floats(redundancy.noo(self.orbit, angles, self.geometry.fan_angles, taper))
