"""Seeded scans of objects that are easily mistaken for artifacts, on four kinds of scanner."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import arcbeam as ab
from arcbeam.simulation import Ellipsoid, Phantom
from arcbeam.simulation.faults import porous_rod

Random = np.random.Generator
#: Every object is within this number of mm of the rotation axis, and longer than the detector.
RADIUS, _LONG = 32, 3000
ROWS, COLUMNS, VIEWS, VOXEL = 40, 176, 300, 0.5
LAYOUTS = ("full", "short", "parallel", "offset")


def _rod(
    value: float, radius: float, at: Any = (0, 0), oval: float = 1, turn: float = 0
) -> Ellipsoid:
    return Ellipsoid(value, (0, *at), (_LONG, oval * radius, radius), turn)


def _near_axis(random: Random) -> np.ndarray:
    """Return a position near the rotation axis. Half of the positions are exactly on it."""
    return random.uniform(-2, 2, 2) * (random.random() < 0.5)


def _plate(random: Random) -> list[Ellipsoid]:
    return [
        _rod(0.04, 29, random.uniform(-2, 2, 2), random.uniform(0.04, 0.15), random.uniform(0, 180))
    ]


def _tube(
    random: Random, walls: tuple[float, float] = (4, 9), value: float = 0.04
) -> list[Ellipsoid]:
    at = _near_axis(random)
    return [_rod(value, 28, at), _rod(-value, 28 - random.uniform(*walls), at)]


def _roll(random: Random) -> list[Ellipsoid]:
    at, step = _near_axis(random), random.uniform(1.2, 2.5)
    return [_rod(0.03 * (-1) ** n, 28 - step * n, at) for n in range(2 * int(11 / step))]


def _graded(random: Random) -> list[Ellipsoid]:
    at, oval = _near_axis(random), random.choice([1, 0.75])
    return [
        _rod(0.03, 28, at, oval),
        *(_rod(-0.0005, r, at, oval) for r in np.sqrt(range(80, 700, 80))),
    ]


def _coated(random: Random) -> list[Ellipsoid]:
    at, oval = _near_axis(random), random.choice([1, 0.8])
    return [_rod(0.08, 27, at, oval), _rod(-0.06, 27 - random.uniform(0.7, 2), at, oval)]


def _wires(random: Random) -> list[Ellipsoid]:
    places = [(0, 0), *random.uniform(-20, 20, (6, 2))]
    return [_rod(0.3, random.uniform(0.4, 1), at) for at in places]


def _porous(random: Random, value: float = 0.03) -> list[Ellipsoid]:
    return list(porous_rod(RADIUS, value, int(random.integers(10**6)), pores=25).ellipsoids)


def _inserts(random: Random) -> list[Ellipsoid]:
    body, *pores = _porous(random)
    inserts = (replace(one, value=0.03 * random.uniform(-0.5, 1)) for one in pores)
    return [body, Ellipsoid(0.01, (0, 6, -5), (_LONG, 12, 9), 40), *inserts]


#: Each object's parts, and the unattenuated counts.
OBJECTS: dict[str, tuple[Callable[[Random], list[Ellipsoid]] | None, float]] = {
    "plate": (_plate, 3e4),
    "tube": (_tube, 3e4),
    "thin tube": (lambda random: _tube(random, (0.6, 1.2), 0.1), 3e4),
    "roll": (_roll, 3e4),
    "graded": (_graded, 3e4),
    "coated": (_coated, 3e4),
    "wires": (_wires, 3e4),
    "porous": (_porous, 3e4),
    "inserts": (_inserts, 3e4),
    "faint": (lambda random: _porous(random, 0.001), 5e4),
    "noisy": (_porous, 500),
    **({"clinical": (None, 5e4)} if os.environ.get("ARCBEAM_DATA") else {}),
}


def subject(name: str, random: Random) -> Callable[[ab.Geometry], np.ndarray]:
    """Return a function that projects the object. Each pixel is the mean of two rays."""
    if (parts := OBJECTS[name][0]) is not None:
        project = Phantom(tuple(parts(random))).project
    else:
        slices = np.load(Path(os.environ["ARCBEAM_DATA"], "clinical", "slices.npz"))["hu"]
        image = (1 + random.choice(slices) / 1000).clip(0).reshape(256, 2, 256, 2).mean(axis=(1, 3))
        grid = ab.Grid((3, 256, 256), (40, 2 * RADIUS / 256, 2 * RADIUS / 256))
        volume = np.tile(0.04 * image * (np.hypot(grid.y[:, None], grid.x) < RADIUS), (3, 1, 1))

        def project(geometry: ab.Geometry) -> ab.Scan:
            return ab.project(volume, grid, geometry)

    def line_integrals(geometry: ab.Geometry) -> np.ndarray:
        given = 0 if geometry.center_shifts is None else geometry.center_shifts
        shifts = (np.tile([0, by], (len(geometry), 1)) + given for by in (-0.25, 0.25))
        return sum(project(replace(geometry, center_shifts=s)).stack.read_all() for s in shifts) / 2

    return line_integrals


def scanner(layout: str, random: Random) -> tuple[ab.Geometry, dict[str, Any]]:
    """Return the geometry of an aligned scanner, and the settings that its owner would know."""
    columns, column = COLUMNS, (COLUMNS - 1) / 2
    if layout == "offset":
        columns, column = 112, random.uniform(18, 28)
    angular_range = {"short": random.choice([210, 225, 240, 270]), "parallel": 180}.get(layout, 360)
    angles, center = np.arange(VIEWS) * angular_range / VIEWS, ((ROWS - 1) / 2, column)
    if layout == "parallel":
        detector = ab.Detector((ROWS, columns), VOXEL, center)
        return ab.Geometry.parallel(detector, angles), {"parallel": True, "pitch": VOXEL}
    known = {"source_to_axis": 200, "source_to_detector": 400, "pitch": 2 * VOXEL}
    return ab.Geometry(200, 400, ab.Detector((ROWS, columns), 2 * VOXEL, center), angles), known
