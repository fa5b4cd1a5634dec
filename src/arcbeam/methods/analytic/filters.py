"""The ramp filter and the Hilbert filter as convolution taps, with their apodization windows."""

from collections.abc import Callable

import numpy as np

from arcbeam.geometry import Geometry
from arcbeam.geometry.orbit import Floats

#: The gain of each window as a function of frequency, where 1 is the cutoff.
WINDOWS: dict[str, Callable[[Floats], Floats]] = {
    "ramp": np.ones_like,
    "shepp-logan": lambda f: np.sinc(f / 2),
    "cosine": lambda f: np.cos(np.pi * f / 2),
    "hamming": lambda f: 0.54 + 0.46 * np.cos(np.pi * f),
    "hann": lambda f: 0.5 + 0.5 * np.cos(np.pi * f),
}


def window_gain(window: str, frequency: Floats) -> Floats:
    return np.where(frequency <= 1, WINDOWS[window](frequency), 0)


def ramp_taps(geometry: Geometry, columns: int, window: str, cutoff: float) -> Floats:
    """Return the band-limited ramp. It is sampled in space, so a uniform object keeps its value."""
    n = _offsets(columns)
    step = _step(geometry)
    taps = np.where(n % 2 == 1, -1 / (np.pi * np.maximum(np.abs(n), 1)) ** 2, 0)
    taps[0] = 1 / 4
    taps = _shaped(taps, columns, lambda f: window_gain(window, f / cutoff))
    return taps * _curvature(geometry, np.arange(1.0 - columns, columns)) ** 2 / step


def hilbert_taps(geometry: Geometry, window: str, cutoff: float, staggered: bool) -> Floats:
    """Return the Hilbert filter of Wang et al. (eq. 49), or that for staggered samples.

    Staggered samples lie halfway between columns. Their filter also compensates for the loss of
    high frequencies in a two-point difference, so that the two together respond exactly as the ramp
    does.
    """
    columns = geometry.detector.shape[1] + 1  # the derivative reaches a column beyond each end
    n = _offsets(columns)
    shift = 0.5 if staggered else 0.0
    taps = 1 / (n - shift) if staggered else 2 * (n % 2) / np.where(n, n, 1)
    taps = _shaped(taps, columns, lambda f: window_gain(window, f / cutoff) / np.sinc(f * shift))
    return taps * _curvature(geometry, np.arange(1 - columns, columns) - shift) / np.pi


def obliquity(geometry: Geometry, u: Floats, w: Floats) -> Floats:
    """Return the ``[row, column]`` length correction of Wang et al. (eq. 34 and 40).

    It is the source-to-detector distance divided by the distance from the source to the pixel.
    """
    distance = geometry.distance
    across = np.zeros_like(u) if geometry.detector.curved else u
    lengths = distance**2 + across**2 + w[:, None] ** 2
    return np.divide(distance, np.sqrt(lengths, out=lengths), out=lengths)


def _step(geometry: Geometry) -> float:
    """Return the angle between columns at the middle of the fan, in radians."""
    return geometry.detector.pitch[1] / geometry.distance


def _offsets(columns: int) -> Floats:
    """Return the taps' offsets in FFT order. They reach so far that a window meets no end."""
    size = 1 << (8 * columns).bit_length()
    return np.fft.fftfreq(size, 1 / size)


def _shaped(taps: Floats, columns: int, gain: Callable[[Floats], Floats]) -> Floats:
    """Return the central taps, after their spectrum has been multiplied by `gain`."""
    shaped = np.fft.irfft(np.fft.rfft(taps) * gain(2 * np.fft.rfftfreq(len(taps))))
    return np.roll(shaped, columns - 1)[: 2 * columns - 1]


def _curvature(geometry: Geometry, offsets: Floats) -> Floats:
    """Return γ / sin γ, which adapts a filter to a curved detector. It is 1 on a flat one."""
    if not geometry.detector.curved:
        return np.ones(len(offsets))
    return 1 / np.sinc(offsets * _step(geometry) / np.pi)
