"""A simulated scan as a dataset that knows its truth."""

from dataclasses import replace

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.fitting.motion.steadying import held_in_place
from arcbeam.geometry import Detector, Geometry, Grid
from arcbeam.geometry.paths import along_path
from arcbeam.geometry.turns import covered_heights
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.scans.arrays import PrivateArray
from arcbeam.scans.scan import Scan
from arcbeam.settings.geometry import settings_of
from arcbeam.settings.keys import Settings
from arcbeam.simulation.faults import Faults, porous_rod
from arcbeam.simulation.noise import add_noise
from arcbeam.simulation.setup import Subject
from arcbeam.workflow.dataset import Dataset


def faulty_lab_scan() -> Dataset:
    """Its settings hold the two distances and the pitch, but not the axis, the span or the air."""
    stated = {"source_to_axis": 100, "source_to_detector": 400, "pitch": 0.4}
    detector = Detector((96, 256), stated["pitch"], center=(47.5, 133.8), tilt_deg=0.8)
    angles = -0.75 * np.arange(300)
    geometry = Geometry(stated["source_to_axis"], stated["source_to_detector"], detector, angles)
    rod = porous_rod(10, 0.1, seed=3, pores=60)
    faults = Faults(
        hardening=0.4,
        drift=0.1,
        gain_spread=0.01,
        broad_stripes=2,
        dead_pixels=0.001,
        zingers=0.0005,
        blank_views=2,
        border=6,
    )
    counts = faults.counts(rod.project(geometry).compute().projections)
    stored = StoredScan(
        PrivateArray(counts), Settings().updated(**stated), dtype=counts.dtype, truth=rod
    )
    return Dataset(stored, Settings())


def moving_scan() -> Dataset:
    """The rod creeps, jumps once and shakes. Its settings are those of a rod that stood still."""
    geometry = Geometry(100, 400, Detector((72, 192), 0.5), np.arange(240) * 1.5)
    t, random = np.linspace(0, 1, len(geometry))[:, None], np.random.default_rng(0)
    path = np.exp(-3 * t) * (5, -4, 3) + (t > 0.6) * (0, 5, 0) + random.normal(0, 0.4, (len(t), 3))
    rod = porous_rod(10, 0.1, seed=5, pores=90)
    moved = rod.project(along_path(geometry, held_in_place(path, geometry)))
    counts = Faults().counts(moved.compute().projections)
    stated = settings_of(geometry).updated(air=Faults().air)
    stored = StoredScan(PrivateArray(counts), stated, dtype=counts.dtype, truth=rod)
    return Dataset(stored, Settings()).updated(method="fdk")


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
