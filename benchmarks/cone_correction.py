"""The error of the analytic methods in a cone of ±20°, without and with `cone_correction`.

    python benchmarks/cone_correction.py [COLUMNS [SEED]]

The objects are seven stacked discs, and a flat part on a holder. An error is the RMS difference
from the truth, as a fraction of it: 1.5 mm inside the object and within 30 mm of the midplane, with
no smoothing. With more than 256 columns, only `fdk` runs, and only on one vertical plane.
"""

import sys
import time

import numpy as np
from common import table
from scipy import ndimage

import arcbeam as ab
from arcbeam.simulation import Ellipsoid, Phantom, add_noise

VALUE = 0.02
#: The width of the detector, and the distance that is kept from the object's surface, in mm.
DETECTOR, CLEARANCE = 187.2, 1.5


def objects(seed: int) -> dict[str, Phantom]:
    rng = np.random.default_rng(seed)
    z, y, x = rng.uniform(-1, 1, 3)
    radius = rng.uniform(28, 31)
    discs = [Ellipsoid(VALUE, (z + 9 * k, y, x), (3.2, radius, radius)) for k in range(-3, 4)]
    height = rng.uniform(16, 20)
    part = Ellipsoid(VALUE, (height, 0, 0), (8, rng.uniform(22, 30), 32))
    holder = Ellipsoid(VALUE, (height - 38, 0, 2), (28, 9, 9))
    return {"discs": Phantom(discs), "part": Phantom([part, holder])}


def error(volume: np.ndarray, truth: np.ndarray, voxel: float) -> str:
    depth = ndimage.distance_transform_edt(np.pad(truth.squeeze() > 0, 1))
    inside = depth[(slice(1, -1),) * depth.ndim] > CLEARANCE / voxel
    return f"{np.sqrt(np.mean((volume - truth).squeeze()[inside] ** 2)) / VALUE:.1%}"


def main(columns: int = 144, seed: int = 1) -> None:
    detector = ab.Detector((columns, columns), DETECTOR / columns)
    geometry = ab.Geometry(130, 260, detector, np.arange(240) * 1.5)
    is_large = columns > 256
    voxel = DETECTOR / columns / 2 if is_large else 0.75
    side = round(72 / voxel)
    grid = ab.Grid((round(60 / voxel), 1 if is_large else side, side), voxel)
    rows = []
    for name, phantom in objects(seed).items():
        scan = add_noise(phantom.project(geometry), 40_000 * max(columns / 144, 1) ** 3).compute()
        truth = phantom.render(grid).compute()
        runs = {"fdk": (scan, "fdk")}
        if not is_large:
            runs |= {method: (scan, method) for method in ("arc", "bpf")}
            runs["noo, 224°"] = (scan[:150], "noo")
            runs["fdk, half-fan"] = (ab.corrections.crop(scan, columns=(62, columns)), "fdk")
        for label, (used, method) in runs.items():
            plain = ab.reconstruct(used, method, grid).compute()
            start = time.perf_counter()
            corrected = ab.reconstruct(used, method, grid, cone_correction=True).compute()
            seconds = time.perf_counter() - start
            errors = [error(one, truth, voxel) for one in (plain, corrected)]
            rows.append((name, label, *errors, round(seconds)))
    table(f"{columns} columns", ("object", "method", "plain", "corrected", "s"), rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
