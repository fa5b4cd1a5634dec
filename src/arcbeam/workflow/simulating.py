"""A simulated scan as a dataset that knows its truth."""

from dataclasses import replace

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.estimation.motion.steadying import held_in_place
from arcbeam.geometry import Detector, Geometry, Grid
from arcbeam.geometry.paths import along_path
from arcbeam.geometry.turns import covered_heights
from arcbeam.preprocessing.phase import MM_KEV
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.scans.arrays import PrivateArray
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block
from arcbeam.settings.geometry import settings_of
from arcbeam.settings.keys import Settings
from arcbeam.simulation.ellipsoids import Ellipsoid, Phantom
from arcbeam.simulation.faults import Faults, porous_rod
from arcbeam.simulation.noise import add_noise
from arcbeam.simulation.physics import attenuation, transmitted, with_fringes
from arcbeam.simulation.setup import Subject
from arcbeam.workflow.dataset import Dataset

#: The truth of a scan with a spectrum is at this energy.
_MEAN_KEV = 60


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
    return Dataset.from_stored(stored)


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
    return Dataset.from_stored(stored).updated(method="fdk")


def metal_scan() -> Dataset:
    """Three steel pins in a rod that absorbs as water does, in the beam of a 120 kV tube."""
    geometry = Geometry(200, 400, Detector((40, 192), 0.9), np.arange(360.0))
    places = ((12, 14, 3.5), (-18, 4, 2.5), (6, -19, 3))
    pins = Phantom(tuple(Ellipsoid(1, (0, y, x), (1e3, size, size)) for y, x, size in places))
    rod = porous_rod(42, 1, seed=2, pores=70)
    water, iron = (_finely(one, geometry) for one in (rod, pins))
    light = transmitted({"water": (water - iron).clip(0), "iron": iron})
    parts = (
        replace(one, value=one.value * attenuation(material, _MEAN_KEV))
        for material, phantom in (("water", rod), ("iron", pins))
        for one in phantom.ellipsoids
    )
    dataset = _of_light(light, geometry, Phantom(tuple(parts)))
    return replace(dataset, source=replace(dataset.source, window=(0.0, 0.04)))


def phase_scan() -> Dataset:
    """A faint rod whose δ/β is 600, 20 mm before the detector in a parallel beam of 20 keV."""
    pixel, delta_beta, beam = 0.002, 600, {"energy_kev": 20, "propagation_distance": 20}
    geometry = Geometry.parallel(Detector((48, 192), pixel), np.arange(240) * 0.75)
    rod = porous_rod(0.17, 0.07, seed=4, pores=90)
    fine = rod.project(_finer(geometry)).compute().projections
    area = MM_KEV / beam["energy_kev"] * beam["propagation_distance"] / (pixel / 2) ** 2
    light = _halved(with_fringes(fine, delta_beta, area))
    return _of_light(light, geometry, rod, **beam)


def _finer(geometry: Geometry) -> Geometry:
    rows, columns = geometry.detector.shape
    return replace(
        geometry, detector=Detector((2 * rows, 2 * columns), geometry.detector.pitch[0] / 2)
    )


def _halved(images: Block) -> Block:
    views, rows, columns = images.shape
    return images.reshape(views, rows // 2, 2, columns // 2, 2).mean(axis=(2, 4))


def _finely(phantom: Phantom, geometry: Geometry) -> Block:
    return _halved(phantom.project(_finer(geometry)).compute().projections)


def _of_light(light: Block, geometry: Geometry, truth: Phantom, **keys: float) -> Dataset:
    air = Faults().air
    counts = np.random.default_rng(0).poisson(air * light).astype(np.uint16)
    stated = settings_of(geometry).updated(air=air, **keys)
    stored = StoredScan(PrivateArray(counts), stated, dtype=counts.dtype, truth=truth)
    return Dataset.from_stored(stored).updated(method="fdk")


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
