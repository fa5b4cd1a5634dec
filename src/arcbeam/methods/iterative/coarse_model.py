"""A coarse iterative reconstruction, which stands in for the data that a scan lacks.

`arc-completed` takes its missing views from it, and the cone-beam correction starts from it.
"""

from functools import cached_property

import numpy as np
from dask.base import tokenize

from arcbeam.kernels.projection import interior
from arcbeam.methods.base.solving import SOLVING, Solve, shared_solve
from arcbeam.methods.base.source import PicklesWithoutCaches
from arcbeam.methods.iterative.levels import coarsened, domain_of, levels_for, solve_levels
from arcbeam.methods.iterative.solver import solver_bytes
from arcbeam.projection.voxels import Voxels
from arcbeam.runtime.progress import Progress
from arcbeam.scans import bad_values
from arcbeam.scans.scan import Scan


class CoarseModel(PicklesWithoutCaches):
    """It depends on the scan alone, so all plans of a scan share one solve.

    `given` is the user's scan, and `upright` is the same scan on an upright detector.
    """

    def __init__(self, given: Scan, upright: Scan, memory: int) -> None:
        self.given = given
        self.upright = upright
        self.memory = memory
        self.levels = levels_for(upright.geometry)

    @cached_property
    def scan(self) -> Scan:
        """The downsampled scan that it is fitted to."""
        return coarsened(self.upright, self.levels[-1][0])

    @cached_property
    def solve(self) -> Solve:
        """Its result is the model, as `Voxels`."""
        inputs = tokenize(self.upright.geometry, self.given.geometry)
        stack = self.given.stack
        return shared_solve(stack, "coarse model", inputs, SOLVING, self._solved, self.memory)

    def read(self, downsampled: Scan) -> Scan:
        """Return a copy of the scan in memory. A NaN is reported by its place in the files."""
        values = downsampled.stack.read_all()
        if not np.isfinite(values).all():
            bad_values.find_bad_value(self.given.stack)
        return Scan(values, downsampled.geometry)

    def _solved(self, progress: Progress) -> Voxels:
        solver = solve_levels(self.read(self.scan), self.levels, True, progress)
        return Voxels(interior(solver.volume), solver.grid)

    def peak_bytes(self) -> int:
        geometry = self.scan.geometry
        solving = solver_bytes(geometry, domain_of(geometry), tv=1.0)
        return solving + self.scan.stack.pass_bytes(geometry.shape[1])
