"""Write a scan of a lab scanner's size: python benchmarks/lab_scan.py FOLDER [VIEWS [SIDE [PINS]]]

By default it is 1,440 TIFFs of 2000², 11.5 GB: noisy counts of a rod with beads in it. Up to three
steel pins run through the whole rod.
"""

import sys
from pathlib import Path

import numpy as np
import tifffile

import arcbeam as ab
from arcbeam.geometry.rays import projection_matrices
from arcbeam.settings.geometry import settings_of
from arcbeam.settings.toml_file import FILE_NAME, to_toml
from arcbeam.simulation import Ellipsoid, Phantom

AIR, ROD, BEAD, BEADS = 50_000, 0.02, 0.04, 400
#: The attenuation of steel, and the y, x and radius of each pin.
STEEL, PINS = 0.4, ((9, 3, 1.5), (-6, -8, 1.0), (-4, 10, 0.5))


def write(folder: Path, views: int = 1440, side: int = 2000, pins: int = 0) -> None:
    detector = ab.Detector((side, side), 400 / side)
    geometry = ab.Geometry(100, 800, detector, np.arange(views) * 360 / views)
    rng = np.random.default_rng(0)
    rod = Phantom([Ellipsoid(ROD, (0, 0, 0), (1e5, 20, 20))]).project(geometry[:1]).compute()
    centers = np.c_[rng.uniform(-1, 1, (BEADS, 3)) * (13, 13, 18), np.ones(BEADS)]
    radii = rng.uniform(0.05, 1, BEADS)
    noise = rng.standard_normal((2 * side, side), np.float32)
    steel = [Ellipsoid(STEEL, (0, y, x), (1e5, radius, radius)) for y, x, radius in PINS[:pins]]
    fan = ab.Geometry(100, 800, ab.Detector((1, side), 400 / side), geometry.angles_deg)
    in_steel = Phantom(steel).project(fan).compute().projections if pins else np.zeros(fan.shape)
    stretch = np.hypot(1, detector.w[:, None] / np.hypot(800, detector.u)).astype(np.float32)
    folder.mkdir(parents=True)
    for view, matrix in enumerate(projection_matrices(geometry)):
        projection = rod.projections[0] + stretch * in_steel[view].astype(np.float32)
        seen = centers @ matrix.T
        # A bead is so small that its projection is a circle.
        for (*at, depth), radius in zip(seen, radii, strict=True):
            at, pixel = np.divide(at, depth), depth * detector.pitch[0]
            reach = np.array([-1, 1]) * (radius / pixel + 1)
            ends = np.clip(at[:, None] + reach, 0, side).astype(int)
            near = tuple(slice(*pair) for pair in ends)
            rows, columns = np.ogrid[near]
            miss = ((rows - at[0]) ** 2 + (columns - at[1]) ** 2) * pixel**2
            projection[near] += 2 * BEAD * np.sqrt(np.maximum(radius**2 - miss, 0))
        counts = AIR * np.exp(-projection)
        counts += np.sqrt(counts) * np.roll(noise[rng.integers(side) :][:side], rng.integers(side))
        tifffile.imwrite(folder / f"rod_{view:04}.tif", counts.astype(np.uint16))
    (folder / FILE_NAME).write_text(to_toml(settings_of(geometry).updated(air=AIR), folder))


if __name__ == "__main__":
    write(Path(sys.argv[1]), *map(int, sys.argv[2:]))
