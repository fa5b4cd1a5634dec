"""A simulated scan as a dataset that knows its truth."""

from dataclasses import replace

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.turns import covered_heights
from arcbeam.scans.arrays import PrivateArray
from arcbeam.scans.scan import Scan
from arcbeam.simulation.noise import add_noise
from arcbeam.simulation.setup import Subject
from arcbeam.workflow.dataset import Dataset


def simulate(
    subject: Subject, geometry: Geometry, photons: float = 0, variance: float = 0, seed: int = 0
) -> Dataset:
    """A scan in memory with its truth. With no `photons` there is no noise."""
    if variance and not photons:
        raise ArcbeamError("Gaussian noise is added to counts, so give photons too.")
    scan = subject.truth.project(geometry).compute()
    if photons:
        scan = add_noise(scan, photons, variance=variance, seed=seed).compute()
    grid = subject.grid
    if geometry.shape[1] == 1:
        grid = Grid((1, *grid.shape[1:]), grid.spacing, (geometry.heights[0], *grid.center[1:]))
    elif (covered := covered_heights(geometry.orbit)) is not None:
        slack = grid.spacing[0] / 2
        inside = np.flatnonzero((grid.z >= covered[0] - slack) & (grid.z <= covered[1] + slack))
        grid = grid.slab(inside[0], inside[-1] + 1) if inside.size else grid
    scan = Scan(PrivateArray(scan.projections), geometry)
    dataset = Dataset.of(
        scan, grid_shape=grid.shape, voxel_size=grid.spacing, grid_center=grid.center
    )
    return replace(
        dataset, source=replace(dataset.source, truth=subject.truth, window=subject.window)
    )
