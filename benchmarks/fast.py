"""Compare fast=True with the exact backprojection: python benchmarks/fast.py SCAN

SCAN comes from lab_scan.py. This measures one of its beads, and writes results/fast.png.
"""

import sys
from pathlib import Path

import numpy as np
from common import picture_table, table
from scipy import ndimage

import arcbeam as ab

VOXEL = 0.025
#: A bead is searched for near this height in mm, where the other benchmarks run too.
HEIGHT = 10
#: The voxel size of that search, in mm.
SEARCH_VOXEL = 0.15


def grid_around_a_bead(scan: ab.Scan) -> ab.Grid:
    """Return a small grid that is centered on a bead."""
    coarse = ab.Grid((25, 220, 220), SEARCH_VOXEL, (HEIGHT, 0, 0))
    binned = ab.corrections.bin_pixels(scan[::4], 6)
    density = ndimage.uniform_filter(ab.reconstruct(binned, "fdk", coarse).compute(), 5)
    labels, _ = ndimage.label(density > 0.9 * density.max())
    middle = ndimage.center_of_mass(density, labels, labels.flat[density.argmax()])
    return ab.Grid((96, 160, 160), VOXEL, tuple(np.multiply(middle, SEARCH_VOXEL) + coarse.origin))


def measures(volume: np.ndarray, exact: np.ndarray) -> tuple[float, ...]:
    """Return the bead's and the rod's means, the edge's slope in-plane and along z, and noise."""
    labels, _ = ndimage.label(exact > 0.04)
    bead = labels == labels[48, 80, 80]
    z, y, x = np.indices(exact.shape) - np.reshape(ndimage.center_of_mass(bead), (3, 1, 1, 1))
    far, radius = np.sqrt(z**2 + y**2 + x**2), (0.75 * bead.sum() / np.pi) ** (1 / 3)
    rod = (far > radius + 6) & (np.abs(ndimage.uniform_filter(exact, 7) - 0.02) < 0.001)
    slopes = []
    for toward in (np.abs(z) < 0.3 * far, np.abs(z) > 0.9 * far):
        shells = np.floor(3 * (far[toward] - radius + 3)).astype(int)  # thirds of a voxel
        profile = ndimage.mean(volume[toward], shells, np.arange(18))
        slopes.append(np.max(profile[:-3] - profile[3:]))
    return volume[far < radius - 4].mean(), volume[rod].mean(), *slopes, volume[rod].std()


if __name__ == "__main__":
    scan = ab.load(sys.argv[1])
    part = grid_around_a_bead(scan)
    # `fast` gets the whole field of view, because its blocks and groups depend on the grid.
    grid = ab.Grid((96, 1954, 1954), VOXEL, (part.center[0], 0, 0))
    y, x = (
        np.abs(own - at).argmin() for own, at in zip((grid.y, grid.x), part.center[1:], strict=True)
    )
    exact, fast = (
        ab.reconstruct(scan, "fdk", one, fast=is_fast).compute()
        for one, is_fast in ((grid[:, y - 80 : y + 80, x - 80 : x + 80], False), (grid, True))
    )
    fast = fast[:, y - 80 : y + 80, x - 80 : x + 80]
    names = ("bead's mean", "rod's mean", "edge in the slice", "edge along z", "noise")
    ratios = np.divide(measures(fast, exact), measures(exact, exact))
    table("fast over exact", names, [[f"{ratio:.4f}" for ratio in ratios]])
    volumes = {"exact": exact, "fast": fast, "difference × 5": 0.03 + 5 * (fast - exact)}
    planes = {"slice": np.s_[48, 32:128, 32:128], "vertical": np.s_[:, 80, 32:128]}
    rows = {plane: {n: v[at] for n, v in volumes.items()} for plane, at in planes.items()}
    Path("results").mkdir(exist_ok=True)
    picture_table(rows, (0, 0.065), Path("results/fast.png"), 2.6)
