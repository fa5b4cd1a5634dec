"""Photon and detector noise."""

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Derived, Stack, Views

#: So many rows of a view have a random stream of their own, so that any part reads alone.
_STREAM_ROWS = 8


def add_noise(
    scan: Scan,
    photons: float = 1e6,
    *,
    variance: float = 0.0,
    mean: float = 0.0,
    seed: int = 0,
    scale: float | None = None,
) -> Scan:
    """A lazy noisy scan, by eq. 52 of Wang et al. It depends on `seed`, never on chunking.

    Counts are ``Poisson(photons * exp(-g / scale)) + Normal(mean, variance)``, kept at 1 or
    more.

    Parameters
    ----------
    scan
        Line integrals, ``g``.
    photons
        Counts per pixel in air.
    variance
        Of the Gaussian noise, in counts².
    mean
        Of the Gaussian noise, in counts.
    seed
        The same seed gives the same noise.
    scale
        The line integral that leaves 1/e of the photons: 1 is Beer's law. None is the paper's
        choice, the scan's largest line integral, which takes one pass over it now.

    Returns
    -------
    Scan
        Noisy line integrals.
    """
    if not 1 <= photons <= 1e15 or variance < 0 or seed < 0:
        raise ArcbeamError(
            "photons must be from 1 to 1e15, and variance and seed must not be negative."
        )
    if scale is None:
        scale = float(scan.stack.to_dask().max().compute()) or 1.0
    if not scale > 0:
        raise ArcbeamError(f"The line integrals' scale must be positive, not {scale}.")
    return Scan(_Noisy(scan.stack, photons, mean, variance, seed, scale), scan.geometry)


class _Noisy(Derived):
    copies = 7  # three of them doubles

    def __init__(
        self, source: Stack, photons: float, mean: float, variance: float, seed: int, scale: float
    ) -> None:
        super().__init__(source, photons, mean, variance, seed, scale)
        self.photons, self.gaussian = photons, (mean, np.sqrt(variance))
        self.seed, self.scale = seed, scale

    def peak_bytes(self, views: int, rows: int) -> int:
        return super().peak_bytes(views, rows + 2 * _STREAM_ROWS)

    def read(self, views: Views, rows: slice) -> Block:
        first = rows.start - rows.start % _STREAM_ROWS
        stop = min(rows.stop + -rows.stop % _STREAM_ROWS, self.shape[1])
        counts = self.source.read(views, slice(first, stop)).astype(np.float64)
        counts = self.photons * np.exp(-counts / self.scale)
        for image, view in zip(counts, views, strict=True):
            for top in range(first, stop, _STREAM_ROWS):
                random = np.random.default_rng([self.seed, int(view), top])
                strip = image[top - first : top - first + _STREAM_ROWS]
                strip[:] = random.poisson(strip) + random.normal(*self.gaussian, strip.shape)
        counts = counts[:, rows.start - first : rows.stop - first].clip(1)
        return (self.scale * np.log(self.photons / counts)).astype(np.float32)
