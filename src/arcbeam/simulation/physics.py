"""Physical effects for simulated scans: a polychromatic spectrum, and phase contrast."""

from collections.abc import Mapping

import numpy as np

from arcbeam.scans.stack import Block

_KEV = (30, 40, 50, 60, 80, 100, 150)
#: The density in g/cm³, and μ/ρ in cm²/g at those energies, from Hubbell and Seltzer's tables.
_MATERIALS = {
    "water": (1.0, (0.3756, 0.2683, 0.2269, 0.2059, 0.1837, 0.1707, 0.1505)),
    "bone": (1.92, (1.331, 0.6655, 0.4242, 0.3148, 0.2229, 0.1855, 0.1480)),
    "aluminium": (2.70, (1.128, 0.5685, 0.3681, 0.2778, 0.2018, 0.1704, 0.1378)),
    "titanium": (4.51, (4.972, 2.214, 1.213, 0.7661, 0.4052, 0.2721, 0.1649)),
    "iron": (7.87, (8.176, 3.629, 1.958, 1.205, 0.5952, 0.3717, 0.1964)),
}
#: The tube voltage in kV, and the thickness of its aluminum filter in mm.
_VOLTAGE = 120
_FILTER = 6
#: The number of pixels added on each side before the wave is propagated.
_MARGIN = 16


def attenuation(material: str, kev: float) -> float:
    """Return a material's linear attenuation coefficient at this energy, in 1/mm."""
    density, table = _MATERIALS[material]
    return density / 10 * float(np.exp(np.interp(np.log(kev), np.log(_KEV), np.log(table))))


def transmitted(paths: Mapping[str, Block]) -> Block:
    """Return the transmitted fraction of an X-ray tube's spectrum, which follows Kramers's law.

    `paths` gives the path lengths in mm through each material.
    """
    energies = np.arange(_KEV[0], _VOLTAGE, 10.0)
    filter_transmission = np.exp([-_FILTER * attenuation("aluminium", kev) for kev in energies])
    photons = (_VOLTAGE / energies - 1) * filter_transmission
    lines = (
        fraction * np.exp(-sum(attenuation(name, kev) * path for name, path in paths.items()))
        for kev, fraction in zip(energies, photons / photons.sum(), strict=True)
    )
    return np.asarray(sum(lines), np.float32)


def with_phase_contrast(lines: Block, delta_beta: float, fresnel_area: float) -> Block:
    """Return the intensity behind an object of one material, after Fresnel propagation.

    `lines` are its line integrals. `fresnel_area` is the wavelength times the propagation distance,
    in pixels².
    """
    from scipy import fft

    padded = np.pad(lines, ((0, 0), (_MARGIN,) * 2, (_MARGIN,) * 2), "edge")
    squares = fft.fftfreq(padded.shape[1])[:, None] ** 2 + fft.fftfreq(padded.shape[2]) ** 2
    propagator = np.exp(-1j * np.pi * fresnel_area * squares).astype(np.complex64)
    waves = fft.ifft2(fft.fft2(np.exp(-padded / 2 * (1 + 1j * delta_beta))) * propagator)
    return np.abs(waves[:, _MARGIN:-_MARGIN, _MARGIN:-_MARGIN]) ** 2
