"""The noise of a scan, and its resolution by Fourier shell correlation (FSC).

The images of the even and of the odd views are a `Split`'s image plus and minus its noise. The
threshold is the half-bit curve of van Heel and Schatz (2005).
"""

from typing import NamedTuple

import numpy as np

from arcbeam.denoising.noise_sample import MEASURING, SAMPLE_VOXELS, Split, Splitter
from arcbeam.geometry.orbit import Floats
from arcbeam.methods.base.plan import Plan
from arcbeam.runtime.memory import limited_to, require_memory
from arcbeam.runtime.progress import Progress, silent

_SHELLS = 32
#: The sample fades out over this many voxels, because a cut edge correlates at every frequency.
_FADE = 6
#: The curve has crossed the threshold where it stays below it for this many shells. The spectrum of
#: a rotationally symmetric object has zeros, and a single shell may fall on one.
_SHELLS_BELOW = 3


class Quality(NamedTuple):
    """The measured noise and resolution of a scan."""

    method: str
    noise: float  #: the standard deviation in the object, in the volume's unit
    mean: float  #: the object's mean value
    voxel: float  #: the voxel size
    frequencies: Floats  #: in cycles per voxel
    correlation: Floats
    threshold: Floats

    @property
    def noise_fraction(self) -> float:
        return self.noise / self.mean if self.mean > 0 else np.inf

    @property
    def period(self) -> float | None:
        """The finest period that stands out from the noise, in voxels. None if all do."""
        excess = self.correlation - self.threshold
        lows = (at for at in range(len(excess)) if (excess[at : at + _SHELLS_BELOW] < 0).all())
        at = next(lows, None)
        if at is None:
            return None
        pair = [at, max(at - 1, 0)]
        return 1 / float(np.interp(0, excess[pair], self.frequencies[pair]))

    def in_words(self, unit: str = "mm") -> str:
        relative = f", or {self.noise_fraction:.1%} of the object's mean" if self.mean > 0 else ""
        period = self.period
        if period is None:
            resolution = f"noise hides no detail, down to 2 voxels ({2 * self.voxel:.3g} {unit})"
        else:
            resolution = f"a period of {period * self.voxel:.3g} {unit}, or {period:.1f} voxels"
        return (
            f"Noise by {self.method}: {self.noise:.3g}/{unit}{relative}.\n"
            f"Resolution by Fourier shell correlation: {resolution}."
        )


def quality_of(plan: Plan, progress: Progress = silent, voxels: int = SAMPLE_VOXELS) -> Quality:
    """Measure the image without denoising, on a sample of this many voxels inside the object."""
    with limited_to(plan.memory):
        splitter = Splitter(plan.algorithm, voxels)
        require_memory(splitter.peak_bytes(), MEASURING)
        split = splitter.split(progress)
    mean = float(split.image[split.solid].mean())
    voxel = min(split.grid.spacing[1:])
    return Quality(plan.method, split.level, mean, voxel, *_by_shell(split, voxel))


def _by_shell(split: Split, voxel: float) -> tuple[Floats, Floats, Floats]:
    """Return each shell's frequency, its correlation and its half-bit threshold."""
    from scipy import fft, ndimage

    shape = split.image.shape
    inward = ndimage.distance_transform_edt(np.pad(split.seen[0], 1))[1:-1, 1:-1]
    window = np.sin(np.pi / 2 * np.minimum(inward / _FADE, 1)) ** 2
    window = (window * np.hanning(shape[0] + 2)[1:-1, None, None]).astype(np.float32)
    axes = (fft.fftfreq(n, size / voxel) for n, size in zip(shape, split.grid.spacing, strict=True))
    radii = np.sqrt(sum(np.square(axis) for axis in np.ix_(*axes)))
    shells = np.minimum(radii * 2 * _SHELLS, _SHELLS).astype(int).ravel()

    def summed(values: Floats | None) -> Floats:
        return np.bincount(shells, values, _SHELLS + 1)[:_SHELLS].astype(float)

    level = np.average(split.image, weights=window).astype(np.float32)
    whole, noise = (
        summed(np.abs(fft.fftn(one * window)).ravel() ** 2)
        for one in (split.image - level, split.noise)
    )
    # Opposite frequencies are one measurement, and the window correlates neighboring ones.
    independent = summed(None) / 2 * np.mean(window**2) ** 2 / np.mean(window**4)
    kept = independent >= 1
    spread = 1 / np.sqrt(np.maximum(independent, 1))
    threshold = (0.2071 + 1.9102 * spread) / (1.2071 + 0.9102 * spread)
    correlation = (whole - noise) / np.maximum(whole + noise, np.finfo(float).tiny)
    return ((np.arange(_SHELLS) + 0.5) / (2 * _SHELLS))[kept], correlation[kept], threshold[kept]
