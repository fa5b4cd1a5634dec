"""A small rod with pores and beads, in a cone beam with 360 projections of 72×192 pixels."""

from dataclasses import replace

import numpy as np

import arcbeam as ab
from arcbeam.simulation import Ellipsoid, Phantom

GEOMETRY = ab.Geometry(20, 80, ab.Detector((72, 192), 0.08), np.arange(360.0))
VOXEL, RADIUS, VALUE = 0.02, 1.6, 0.4
GRID = ab.default_grid(GEOMETRY)
#: The voxels that are scored: clear of the cones, and up to just outside the rod.
SCORED = (np.abs(GRID.z) < 0.48)[:, None, None] & (np.hypot(GRID.y[:, None], GRID.x) < 1.7)


def balls(seed: int, count: int = 110, radii: tuple[float, float] = (0.03, 0.2)) -> list[Ellipsoid]:
    """Return random pores and beads that do not touch.

    Three in ten are beads, which are 1.5 times as dense as the rod.
    """
    random, found = np.random.default_rng(seed), list[Ellipsoid]()
    while len(found) < count:
        size = float(np.exp(random.uniform(*np.log(radii))))
        at = random.uniform(-1, 1, 3) * (0.85, RADIUS, RADIUS)
        gaps = (np.linalg.norm(at - one.center) - one.semi_axes[0] - size for one in found)
        if np.hypot(*at[1:]) + size < RADIUS - 0.1 and min(gaps, default=1) > 2 * VOXEL:
            value = VALUE / 2 if random.random() < 0.3 else -VALUE
            found.append(Ellipsoid(value, tuple(at), (size,) * 3))
    return found


def rod_with(parts: list[Ellipsoid]) -> Phantom:
    return Phantom([Ellipsoid(VALUE, (0, 0, 0), (1e3, RADIUS, RADIUS)), *parts])


def scan_of(phantom: Phantom, geometry: ab.Geometry = GEOMETRY) -> ab.Scan:
    """Return the phantom's line integrals. Each pixel is the mean of four rays."""
    detector = geometry.detector
    fine = ab.Detector(tuple(2 * n for n in detector.shape), detector.pitch[0] / 2)
    lines = phantom.project(replace(geometry, detector=fine)).compute()
    return ab.corrections.bin_pixels(lines, 2).compute()
