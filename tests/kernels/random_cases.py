"""Seeded random scans and grids for the kernels' edge cases: few rows, odd sizes, wide fans."""

from typing import NamedTuple

import numpy as np

import arcbeam as ab
from arcbeam.geometry.coverage import field_radius
from arcbeam.simulation import Ellipsoid, Phantom

KINDS = ("flat", "curved", "parallel", "posed", "wander", "helix")


class Case(NamedTuple):
    scan: ab.Scan
    grid: ab.Grid
    method: str
    fast: bool


class Dice:
    """A seeded source of random choices."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def signed(self, limit, count=None):
        """Return uniform numbers within ±`limit`."""
        return self.rng.uniform(-limit, limit, count)

    def scale(self, low, high):
        """Return a number whose logarithm is uniform."""
        return float(low * (high / low) ** self.rng.random())


def _angles(dice, views):
    """Return even, jittered, golden-ratio or repeated angles."""
    angular_range = dice.pick(360, 360, 720, 250, 181)
    fractions = np.arange(views) / views
    uneven = (fractions + dice.signed(0.3 / views, views), np.arange(views) * 0.618034 % 1)
    fractions = dice.pick(fractions, fractions, *uneven, fractions[::3].repeat(3)[:views])
    return dice.pick(1, -1) * angular_range * fractions + dice.pick(0, dice.signed(720))


def _geometry(dice, kind, views, shape):
    rows, columns = shape
    radius = dice.scale(5, 2000)
    distance = radius * dice.pick(1, 2, dice.scale(1, 30))
    half_fan = np.radians(dice.pick(0.3, 10, 25, 45, 60))
    across = 2 * distance / columns * (half_fan if kind == "curved" else np.tan(half_fan))
    pitch = (across * dice.pick(1, 1, dice.scale(0.2, 5)), across)
    offset = (
        dice.pick(0, 0.5, dice.signed(rows)) * (rows > 1),
        dice.pick(0, dice.signed(0.42)) * (columns - 1),
    )
    center = np.subtract(shape, 1) / 2 + offset
    is_misaligned = kind == "posed" and rows > 1
    tilts = {name: is_misaligned * dice.signed(4) for name in ("tilt_deg", "slant_deg", "nod_deg")}
    detector = ab.Detector(shape, pitch, center, curved=kind == "curved", **tilts)
    if kind == "parallel":
        return ab.Geometry.parallel(detector, _angles(dice, views))
    if kind == "helix":
        circles = ab.Geometry(radius, distance, detector, np.arange(3 * views) * 360 / views)
        return circles.with_helix(dice.pick(0.3, -0.8) * rows * pitch[0] / circles.magnification)
    geometry = ab.Geometry(radius, distance, detector, _angles(dice, views))
    if kind != "wander":
        return geometry
    vectors = geometry.to_vectors().reshape(-1, 4, 3)
    waves = np.sin(np.outer(np.radians(geometry.angles_deg), (1, 2, 3)) + dice.signed(3, 3))
    vectors[:, :2] += (radius * dice.pick(0.001, 0.03) * waves * (1, 1, rows > 1))[:, None]
    return ab.Geometry.from_vectors(vectors.reshape(-1, 12), shape, parallel=False)


def _grid(dice, geometry, fast):
    """Return a random grid. Some grids are scaled so that they almost touch the source."""
    (_, rows, columns), detector = geometry.shape, geometry.detector
    pixel = np.array(detector.pitch)[[0, 1, 1]] / geometry.magnification
    is_fan = rows == 1 and geometry.orbit.planar
    sides = (8, 17, 33, 65) if fast else (1, 2, 5, 15, 17, 33)
    slices = (
        1 if is_fan else dice.pick(*(7, 17, 33, 70) if fast else (1, 2, 6, 7, 16, 17, 130, 270))
    )
    sizes = [dice.pick(1, 0.5, dice.scale(0.05, 1.2 if fast else 20)) for _ in "zyx"]
    spacing = pixel * dice.pick(sizes, sizes[:1] * 3)
    away = [dice.pick(0, 0, 1, 10) * (not is_fan), *[dice.pick(0, 0, 1, 3)] * 2]
    center = dice.signed(0.5, 3) * away * pixel * (rows, columns, columns)
    grid = ab.Grid((slices, dice.pick(*sides), dice.pick(*sides)), spacing, center)
    if (
        geometry.is_parallel
        or not grid.radius
        or (grid.radius < geometry.radius and dice.rng.random() > 0.1)
    ):
        return grid
    shrink = np.array([1, *[geometry.radius * dice.pick(0.7, 0.99, 0.9999) / grid.radius] * 2])
    return ab.Grid(grid.shape, spacing * shrink, center * shrink)


def random_case(seed):
    """Return a random case. It raises `ArcbeamError` if the drawn geometry is invalid."""
    dice, fast = Dice(seed), seed % 4 == 0
    kind = dice.pick(*KINDS[: -1 if fast else None])
    if fast:
        geometry = _geometry(
            dice, kind, dice.pick(360, 721), (dice.pick(2, 17, 33), dice.pick(33, 65))
        )
        field = field_radius(geometry)
        layers = [(50 * field, 0.8 * field * k, 0.7 * field * k) for k in np.linspace(0.6, 1, 12)]
        phantom = Phantom([Ellipsoid(0.02 / 12, (0, 0.1 * field, 0), axes, 20) for axes in layers])
        values = phantom.project(geometry).compute().projections
    else:
        shape = dice.pick(1, 2, 3, 15, 16, 17, 33, 130), dice.pick(2, 3, 15, 17, 48, 65)
        geometry = _geometry(dice, kind, dice.pick(3, 7, 16, 17, 65), shape)
        values = 0.5 + dice.rng.random(geometry.shape, "f4")
    methods = (
        ("fdk", "katsevich", "bpf") if kind == "helix" else ("fdk", "fdk", "arc", "noo", "bpf")
    )
    method = dice.pick(*methods[: -1 if fast else None])
    return Case(ab.Scan(values, geometry), _grid(dice, geometry, fast), method, fast)
