"""Measure what denoising gains and what it erases: python benchmarks/noise.py [FOLDER ...]

Each FOLDER holds a noisy `scan` and its noiseless `twin`, of the size that rods.py uses.
"""

import math
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import rods
from common import data_folder, hardware, picture_table, seconds, table
from scipy import ndimage

import arcbeam as ab
from arcbeam.simulation import Ellipsoid, add_noise
from arcbeam.volumes.execution import solve_here
from arcbeam.volumes.graph import plan_of

KINDS, SEED = ("tv", "learned"), 100
#: Diameters in voxels.
SIZES = ((1.5, 2), (2, 3), (3, 4), (4, 6))
Case = tuple[str, ab.Scan, ab.Scan, ab.Grid, np.ndarray]


def blurred_noise(scan: ab.Scan, photons: float) -> ab.Scan:
    """Add noise and blur it, as a scintillator does when it spreads each photon's light."""
    scan = add_noise(scan, photons, seed=SEED).compute() if photons else scan
    light = np.exp(-scan.projections)
    return ab.Scan(-np.log(ndimage.gaussian_filter(light, (0, 0.8, 0.8))), scan.geometry)


def cases() -> Iterator[Case]:
    """Yield each case's name, noisy scan, noiseless scan, grid and scored voxels."""
    where = rods.GRID, rods.SCORED
    for folder in map(Path, sys.argv[1:]):
        yield folder.name, *(ab.load(folder / one).compute() for one in ("scan", "twin")), *where
    clean = rods.scan_of(rods.rod_with(rods.balls(SEED)))
    for photons in (400, 10**6):
        yield f"Rod, {photons:,} photons", add_noise(clean, photons, seed=SEED), clean, *where
    yield "Rod, 90 views", add_noise(clean[::4], 1600, seed=SEED), clean[::4], *where
    yield "Rod, scintillator", blurred_noise(clean, 400), blurred_noise(clean, 0), *where
    values = np.load(data_folder() / "clinical" / "chest.npz")["hu"][:, ::2, ::2]
    grid = ab.Grid(values.shape, 1.4)
    inside = np.hypot(grid.y[:, None], grid.x) < 175
    geometry = ab.Geometry(1000, 1500, ab.Detector((64, 272), 2.1), np.arange(0, 360, 0.75))
    chest = ab.project(np.maximum(1 + values / 1000, 0) * 0.02 * inside, grid, geometry).compute()
    scored = (np.abs(grid.z) < 25)[:, None, None] & inside
    yield "Chest, 3,000 photons", add_noise(chest, 3000, seed=SEED), chest, grid, scored


def gains() -> Iterator[tuple[object, ...]]:
    """Yield a table row with each denoiser's gain in dB, for each case."""
    for name, scan, twin, grid, where in cases():
        scan = scan.compute()
        plain, truth = (ab.reconstruct(one, "fdk", grid).compute() for one in (scan, twin))

        def gain(image: np.ndarray) -> float:
            errors = (np.mean((one - truth)[where] ** 2) for one in (plain, image))  # noqa: B023
            return 10 * math.log10(next(errors) / next(errors))

        row = [name, max(gain(ndimage.gaussian_filter(plain, s)) for s in np.arange(0.2, 2, 0.1))]
        means = []
        for kind in KINDS:
            volume = ab.reconstruct(scan, "fdk", grid, denoise=kind)
            preparing = seconds(lambda: solve_here(plan_of(volume), lambda *_: None))  # noqa: B023
            image = volume.compute()
            row += [gain(image), round(preparing)]
            means.append(abs(image[where].mean() / plain[where].mean() - 1))
        yield *row, f"{max(means):.2%}"


def survivors(image: np.ndarray, balls: list[Ellipsoid]) -> Iterator[str]:
    """Yield the fractions of pores and of beads that stay visible, for each range of sizes.

    One counts as visible if its center keeps more than a third of its true contrast.
    """
    places = (np.array([ball.center for ball in balls]) - rods.GRID.origin) / rods.VOXEL
    values = np.array([ball.value for ball in balls])
    contrasts = (ndimage.map_coordinates(image, places.T, order=1) - rods.VALUE) / values
    sizes = np.array([2 * ball.semi_axes[0] / rods.VOXEL for ball in balls])
    for low, high in SIZES:
        own = (low <= sizes) & (sizes < high)
        yield " / ".join(
            f"{(contrasts[own & (way * values > 0)] > 1 / 3).mean():.0%}" for way in (-1, 1)
        )


def survival() -> Iterator[tuple[object, ...]]:
    """Yield a table row with the visible and the false pores of each image, and draw them."""
    balls = rods.balls(SEED, 1200, (0.015, 0.06))
    phantom = rods.rod_with(balls)
    clean = rods.scan_of(phantom)
    scan = add_noise(clean, 400, seed=SEED).compute()
    images = {"no noise": ab.reconstruct(clean, "fdk"), "plain": ab.reconstruct(scan, "fdk")}
    images |= {kind: ab.reconstruct(scan, "fdk", denoise=kind) for kind in KINDS}
    images = {name: image.compute() for name, image in images.items()}
    even = np.isclose(phantom.render(rods.GRID, 2).compute(), rods.VALUE)
    even = ndimage.binary_erosion(even, iterations=2) & rods.SCORED
    for name, image in images.items():
        invented = ndimage.label(even & (image < rods.VALUE * 2 / 3))[1]
        yield name, *survivors(image, [b for b in balls if abs(b.center[0]) < 0.48]), invented
    pictures = {name: image[36, 50:140, 50:140] for name, image in images.items()}
    Path("results").mkdir(exist_ok=True)
    picture_table({"": pictures}, (0.1, 0.65), Path("results/denoise.png"))


if __name__ == "__main__":
    print(hardware())
    header = ("scan", "best Gaussian", "tv", "s", "learned", "s", "means differ by")
    table("dB over fdk, and seconds to tune or train", header, gains())
    header = ("image", *(f"{low} to {high}" for low, high in SIZES), "pores invented")
    table("Pores / beads that survive, by diameter in voxels", header, survival())
