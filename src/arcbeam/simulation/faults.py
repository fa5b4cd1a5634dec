"""Simulated detector counts, with the defects that cause artifacts in laboratory scans."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from arcbeam.scans.stack import Block
from arcbeam.simulation.ellipsoids import Ellipsoid, Phantom

_FULL_SCALE = 2**16 - 1
#: The spectrum has two energies. This is the fraction of the photons that have the lower one.
_SOFT_FRACTION = 0.5
#: The fraction of the beam that passes through a collimator.
_COLLIMATOR_LEAK = 0.02


@dataclass(frozen=True)
class Faults:
    """The defects of a simulated scanner. By default there is only photon noise."""

    air: float = 40_000  #: The unattenuated intensity I₀ in counts, which sets the noise.
    hardening: float = 0.0  #: From 0 to 1: how much the attenuation of the two energies differs.
    drift: float = 0.0  #: The fraction by which the intensity falls during the scan.
    gain_spread: float = 0.0  #: The standard deviation of the pixels' gains.
    broad_stripes: int = 0  #: The number of bands of columns whose gain is 3% off.
    dead_pixels: float = 0.0  #: As a fraction of all pixels.
    flickering_columns: int = 0
    zingers: float = 0.0  #: As a fraction of all pixels.
    blank_views: int = 0
    border: int = 0  #: The number of collimated columns on each side.

    def transmission(self, line_integrals: Block) -> Block:
        """Return the transmitted fraction of the beam, with beam hardening."""
        soft, hard = (np.exp(-line_integrals * (1 + sign * self.hardening)) for sign in (1, -1))
        return np.asarray(_SOFT_FRACTION * soft + (1 - _SOFT_FRACTION) * hard)

    def counts(self, line_integrals: Block, seed: int = 0) -> NDArray[np.uint16]:
        """Return the 16-bit detector counts for these line integrals."""
        random = np.random.default_rng(seed)
        views, rows, columns = line_integrals.shape
        intensity = self.air * self.transmission(line_integrals)
        intensity *= np.linspace(1, 1 - self.drift, views)[:, None, None]
        gain = random.normal(1, self.gain_spread, (rows, columns))
        for start in random.integers(columns // 8, columns - columns // 8, self.broad_stripes):
            gain[:, start : start + random.integers(3, 7)] *= 1 + random.choice([-0.03, 0.03])
        if self.border:
            gain[:, : self.border] *= _COLLIMATOR_LEAK
            gain[:, -self.border :] *= _COLLIMATOR_LEAK
        counts = random.poisson(intensity * gain)
        counts[:, random.random((rows, columns)) < self.dead_pixels] = 0
        for column in random.integers(columns // 8, columns // 2 - 8, self.flickering_columns):
            first = random.integers(views // 2)
            counts[first : first + views // 3, :, column] = 0
        counts[random.random(counts.shape) < self.zingers] = _FULL_SCALE
        counts[random.choice(views, self.blank_views, replace=False)] = 0
        return np.minimum(counts, _FULL_SCALE).astype(np.uint16)


def porous_rod(radius: float, value: float, seed: int = 0, pores: int = 40) -> Phantom:
    """Return a slightly oval, off-center rod of one material, with separate spherical pores."""
    random = np.random.default_rng(seed)
    middle = np.array([0, *random.uniform(-0.08, 0.08, 2)]) * radius
    parts = [Ellipsoid(value, tuple(middle), (10 * radius, 0.82 * radius, 0.9 * radius), 20)]
    placed: list[tuple[np.ndarray, float]] = []
    while len(placed) < pores:
        size = radius * random.uniform(0.03, 0.12)
        position = random.uniform(-0.7, 0.7, 3) * radius
        position[0] *= len(placed) / pores  # The first pores lie near the middle slice.
        is_apart = all(
            np.linalg.norm(position - other) > size + other_size + radius / 30
            for other, other_size in placed
        )
        if is_apart and np.hypot(*position[1:]) + size < 0.75 * radius:
            placed.append((position, size))
            parts.append(Ellipsoid(-value, tuple(position + middle), (size, size, size)))
    return Phantom(tuple(parts))
