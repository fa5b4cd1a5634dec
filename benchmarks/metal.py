"""Implants in the clinical slices: python benchmarks/metal.py [FIRST_SLICE]

Every second slice gets one to three pieces of titanium or iron, the first of them in bone.
"""

import sys
import warnings
from collections.abc import Iterator

import numpy as np
from common import data_folder, table
from scipy import ndimage

import arcbeam as ab
from arcbeam.simulation.physics import attenuation, transmitted

GRID = ab.Grid((1, 512, 512), 0.75)
GEOMETRY = ab.Geometry(600, 1100, ab.Detector((1, 600), 1.3), np.arange(0, 360, 0.5))
PHOTONS = 1e6
BONE_HU = 1600
#: Distances from the metal, in mm.
BANDS = ((2, 5), (5, 10), (10, 20), (20, 500))


def scanned(seed: int | None, **fractions: np.ndarray) -> ab.Scan:
    """Return the scan as a clinical scanner gives it, with the water correction applied."""
    paths = {
        name: ab.project(fraction[None].astype(np.float32), GRID, GEOMETRY).compute().projections
        for name, fraction in fractions.items()
    }
    light = transmitted(paths)
    if seed is not None:
        light = np.random.default_rng(seed).poisson(PHOTONS * light).clip(0.5) / PHOTONS
    depths = np.arange(1000.0)
    lines = np.interp(-np.log(light), -np.log(transmitted({"water": depths})), depths)
    return ab.Scan((attenuation("water", 70) * lines).astype(np.float32), GEOMETRY)


def implants(hu: np.ndarray, seed: int) -> np.ndarray:
    random = np.random.default_rng(seed)
    metal = np.zeros(hu.shape, bool)
    deep = ndimage.binary_erosion(ndimage.gaussian_filter(hu, 2) > -200, iterations=14)
    for piece in range(random.integers(1, 4)):
        places = np.argwhere(deep & (hu > 250) if piece == 0 else deep)
        y, x = np.indices(hu.shape) - places[random.integers(len(places))][:, None, None]
        metal |= np.hypot(y / random.uniform(4, 12), x / random.uniform(4, 12)) < 1
    return metal


def cases(first: int) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield the plain, treated and true images, the distance to metal, and the slice in HU."""
    slices = np.load(data_folder() / "clinical" / "slices.npz")["hu"].astype(float)
    for seed in range(first, len(slices), 2):
        hu = np.where(np.hypot(GRID.y[:, None], GRID.x) < 188, slices[seed], -1000)
        bone = ((hu - 100) / (BONE_HU - 100)).clip(0, 1)
        tissue = {"water": (1 + hu / 1000).clip(0, 1.1) * (1 - bone), "bone": bone}
        metal = implants(hu, seed)
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always")
            without = scanned(seed, **tissue)
            assert ab.corrections.reduce_metal(without) is without and raised
        kind = ("titanium", "iron")[seed // 2 % 2]
        scan = scanned(
            seed, **{name: one * ~metal for name, one in tissue.items()}, **{kind: metal}
        )
        scans = scan, ab.corrections.reduce_metal(scan), scanned(None, **tissue)
        images = (ab.reconstruct(one, "fdk", GRID).compute()[0] for one in scans)
        yield *images, ndimage.distance_transform_edt(~metal) * GRID.spacing[1], hu


if __name__ == "__main__":
    warnings.simplefilter("ignore", ab.ArcbeamWarning)
    errors = []
    for plain, treated, truth, away, hu in cases(int(sys.argv[1]) if sys.argv[1:] else 1):
        regions = [(away > 2) & (hu > -500), (away > 2) & (hu > 250)]
        regions += [(low < away) & (away <= high) & (hu > -500) for low, high in BANDS]
        wrong = [
            ndimage.gaussian_filter((one - truth) * (away > 1), 1.5) for one in (plain, treated)
        ]
        errors.append(
            [[100 * np.sqrt(np.mean(w[r] ** 2)) / truth[r].mean() for r in regions] for w in wrong]
        )
    header = ("", "body", "bone", *(f"{low} to {high} mm" for low, high in BANDS))
    rows = [
        (f"{name}, {how.__name__}", *how(errors, axis=0)[at].tolist())
        for at, name in enumerate(("untreated", "metal"))
        for how in (np.median, np.max)
    ]
    table("Smoothed RMS error, in % of the mean there", header, rows)
