"""Total-variation (TV) denoising, and the choice of its weight without a clean image.

Each trial denoises the image plus some extra noise. It is scored against the image minus as much of
that noise as makes the noise in the two uncorrelated.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from dask.system import CPU_COUNT

from arcbeam.denoising.blocks import Reach, filtered
from arcbeam.kernels.total_variation import denoise_tv_block
from arcbeam.methods.base.golden_section import golden_section_minimum
from arcbeam.runtime.progress import Progress
from arcbeam.scans.stack import Block

#: Each step reaches one voxel farther. This many come within 1 dB of the converged image.
STEPS = 8
#: The step size as a multiple of the usual limit, and the momentum. Together they are about the
#: largest that is stable. The first step starts from zero, so it may be twice as long.
_LENGTH, _MOMENTUM = 1.25, 0.7
#: Voxels are not neighbors along an axis whose spacing is this many times the smallest.
_TOO_FAR = 3
#: The range of weights that is searched, in units of the noise, and the number of trials.
_WEIGHTS, _TRIALS = (0.05, 4.0), 9
#: The amount of extra noise in a trial's input. Its target has 1 / `_ADDED` of that noise less.
_ADDED = 0.3


def axis_scales(spacing: Sequence[float], is_flat: bool) -> tuple[float, ...]:
    """Return the weight of differences along z, y and x. It is 0 if neighbors are unrelated."""
    sizes = np.array([np.inf if is_flat else spacing[0], *spacing[1:]])
    scales = sizes.min() / sizes
    return tuple(np.where(scales * _TOO_FAR > 1, scales, 0).tolist())


def reach_of(scales: Sequence[float]) -> Reach:
    z, y, x = (STEPS if scale else 0 for scale in scales)
    return z, y, x


class Variation(NamedTuple):
    """A `Denoiser` that minimizes total variation."""

    weight: float  #: in the volume's unit
    scales: tuple[float, ...]  #: from `axis_scales`

    @property
    def reach(self) -> Reach:
        return reach_of(self.scales)

    def __call__(self, block: Block, strength: float) -> Block:
        shape = np.subtract(block.shape, 2 * np.array(self.reach))
        out = np.empty(shape, np.float32)
        scales = np.array(self.scales, np.float32)
        steps = np.full((STEPS, 2), (_LENGTH / (4 * scales @ scales), _MOMENTUM), np.float32)
        steps[0] = (2 * steps[0, 0], 0)
        steps[-1, 1] = 0
        if not self.weight * strength:
            return block[tuple(slice(by, by + n) for by, n in zip(self.reach, shape, strict=True))]
        denoise_tv_block(out, np.ascontiguousarray(block), scales, steps, self.weight * strength)
        return out

    def describe(self) -> str:
        return f"total variation of weight {self.weight:.3g}"


def tuned(
    image: Block, noise: Block, scored: np.ndarray, scales: tuple[float, ...], progress: Progress
) -> Variation:
    """Return the denoiser with the best weight, as scored on the voxels in `scored`.

    `noise` has the statistics of the image's own noise, and is independent of it.
    """
    level = float(np.sqrt(np.mean(np.square(noise[scored]), dtype=float)))
    if not level:
        return Variation(0.0, scales)
    given = image + np.float32(_ADDED) * noise
    target = (image - noise / np.float32(_ADDED))[scored]
    more_noise = np.hypot(1, _ADDED)

    def error(log_weight: float, progress: Progress) -> float:
        progress("Choosing the weight", 0)
        trial = Variation(level * more_noise * np.exp(log_weight), scales)
        return float(
            np.mean((filtered(given, trial, CPU_COUNT)[scored] - target) ** 2, dtype=float)
        )

    low, high = np.log(_WEIGHTS)
    best = golden_section_minimum(error, low, high, _TRIALS, progress)
    return Variation(level * float(np.exp(best)), scales)
