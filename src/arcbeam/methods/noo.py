"""Noo's super-short-scan formula, as eq. 3-12 of Wang et al. give it."""

import numpy as np

from arcbeam.geometry.orbit import Indices
from arcbeam.methods.analytic import redundancy
from arcbeam.methods.analytic.hilbert import Hilbert
from arcbeam.methods.base.plan import floats
from arcbeam.scans.stack import Block


class Noo(Hilbert):
    serves_wander = True

    def _check(self) -> None:
        self.require_circle()
        super()._check()

    def ray_weights(self, batch: Indices) -> Block:
        angles, taper = self.orbit.angles[batch, None], np.radians(self.settings["taper_deg"])
        return floats(redundancy.noo(self.orbit, angles, self.geometry.fan_angles, taper))
