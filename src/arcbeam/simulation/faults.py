"""The counts that a real detector would give, with the faults that lab scans have."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from arcbeam.scans.stack import Block
from arcbeam.simulation.ellipsoids import Ellipsoid, Phantom

_FULL_SCALE = 2**16 - 1
#: The beam is two lines: a share of soft photons, attenuated so many times as much as the hard.
_SOFT_SHARE = 0.5
#: A collimator lets this share of the beam through.
_LEAK = 0.02


@dataclass(frozen=True)
class Faults:
    air: float = 40_000  #: counts, and so the noise
    hardening: float = 0.0  #: from 0 to 1: how unlike the beam's two lines are attenuated
    drift: float = 0.0  #: the share by which the source fades during the scan
    gain_spread: float = 0.0  #: of single pixels
    broad_stripes: int = 0
    dead_pixels: float = 0.0  #: as a share of all
    flickering_columns: int = 0
    zingers: float = 0.0  #: as a share of all pixels
    blank_views: int = 0
    border: int = 0  #: collimated columns on each side

    def transmission(self, line_integrals: Block) -> Block:
        soft, hard = (np.exp(-line_integrals * (1 + way * self.hardening)) for way in (1, -1))
        return np.asarray(_SOFT_SHARE * soft + (1 - _SOFT_SHARE) * hard)

    def counts(self, line_integrals: Block, seed: int = 0) -> NDArray[np.uint16]:
        random = np.random.default_rng(seed)
        views, rows, columns = line_integrals.shape
        light = self.air * self.transmission(line_integrals)
        light *= np.linspace(1, 1 - self.drift, views)[:, None, None]
        gain = random.normal(1, self.gain_spread, (rows, columns))
        for start in random.integers(columns // 8, columns - columns // 8, self.broad_stripes):
            gain[:, start : start + random.integers(3, 7)] *= 1 + random.choice([-0.03, 0.03])
        if self.border:
            gain[:, : self.border] *= _LEAK
            gain[:, -self.border :] *= _LEAK
        counts = random.poisson(light * gain)
        counts[:, random.random((rows, columns)) < self.dead_pixels] = 0
        for column in random.integers(columns // 8, columns // 2 - 8, self.flickering_columns):
            first = random.integers(views // 2)
            counts[first : first + views // 3, :, column] = 0
        counts[random.random(counts.shape) < self.zingers] = _FULL_SCALE
        counts[random.choice(views, self.blank_views, replace=False)] = 0
        return np.minimum(counts, _FULL_SCALE).astype(np.uint16)


def porous_rod(radius: float, value: float, seed: int = 0, pores: int = 40) -> Phantom:
    """One material, a little oval and off the axis, with round pores that do not touch."""
    random = np.random.default_rng(seed)
    middle = np.array([0, *random.uniform(-0.08, 0.08, 2)]) * radius
    parts = [Ellipsoid(value, tuple(middle), (10 * radius, 0.82 * radius, 0.9 * radius), 20)]
    placed: list[tuple[np.ndarray, float]] = []
    while len(placed) < pores:
        size = radius * random.uniform(0.03, 0.12)
        at = random.uniform(-0.7, 0.7, 3) * radius
        at[0] *= len(placed) / pores  # the first ones lie near the middle slice
        is_apart = all(
            np.linalg.norm(at - other) > size + its + radius / 30 for other, its in placed
        )
        if is_apart and np.hypot(*at[1:]) + size < 0.75 * radius:
            placed.append((at, size))
            parts.append(Ellipsoid(-value, tuple(at + middle), (size, size, size)))
    return Phantom(tuple(parts))
