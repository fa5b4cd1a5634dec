"""The arc-weighted formula of Wang et al., section III."""

from functools import cached_property

from arcbeam.geometry.coverage import chord_ends
from arcbeam.kernels.backprojection.tiles import Tiles
from arcbeam.methods.analytic.hilbert import Hilbert


class Arc(Hilbert):
    serves_wander = True

    def _check(self) -> None:
        self.require_circle()
        super()._check()
        if self.orbit.closed:
            self.scale /= 2  # ϖ is ½ everywhere

    @cached_property
    def tiles(self) -> Tiles:
        y, x = self.grid.y, self.grid.x
        return Tiles(y, x, () if self.orbit.closed else chord_ends(self.geometry, y[:, None], x))
