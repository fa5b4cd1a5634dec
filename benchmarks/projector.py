"""Time the forward projector in each kind of geometry, relative to the ideal circle."""

from dataclasses import replace

import numpy as np
from common import best_of, circle, cube, hardware, table

import arcbeam as ab


def geometries(side: int) -> dict[str, ab.Geometry]:
    ideal = circle(24, side)

    def turned(**keys: float) -> ab.Geometry:
        return replace(ideal, detector=replace(ideal.detector, **keys))

    shifts = np.random.default_rng(0).normal(0, 2, (len(ideal), 2))
    shaken = ideal.to_vectors() + np.random.default_rng(0).normal(0, 0.01, (len(ideal), 12))
    return {
        "ideal": ideal,
        "shifts": replace(ideal, center_shifts=shifts),
        "tilt 1°": turned(tilt_deg=1),
        "tilt, slant and nod 3°": turned(tilt_deg=3, slant_deg=3, nod_deg=3),
        "a pose for each view": ab.Geometry.from_vectors(shaken, (side, side)),
        "tilt 15°": turned(tilt_deg=15),
        "laminography 30°": replace(ideal, axis_tilt_deg=30),
        "laminography 60°": replace(ideal, axis_tilt_deg=60),
    }


if __name__ == "__main__":
    ratios: dict[str, list[str]] = {}
    for side in (SIDES := (64, 128, 256)):
        grid = cube(side)
        values = np.random.default_rng(0).random(grid.shape, "f4")
        scans = {name: ab.project(values, grid, one) for name, one in geometries(side).items()}
        times = best_of({name: scan.stack.read_all for name, scan in scans.items()})
        for name, seconds in times.items():
            ratios.setdefault(name, []).append(f"{seconds / times['ideal']:.1f}")
    header = ["Geometry", *(f"{side}³" for side in SIDES)]
    table(f"One core of {hardware()}", header, ([name, *row] for name, row in ratios.items()))
