"""Total variation, and the weight that best predicts one part of the noise from the other."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from dask.system import CPU_COUNT

from arcbeam.denoising.blocks import Reach, filtered
from arcbeam.kernels.variation import smooth_block
from arcbeam.methods.base.search import golden_section_minimum
from arcbeam.runtime.progress import Progress
from arcbeam.scans.stack import Block

#: Each step looks one voxel farther. So many come within a decibel of the converged image.
STEPS = 8
#: A step's length over the usual limit, and its momentum. The product is about the most that is
#: stable. The first step starts from nothing, so it may be twice as long.
_LENGTH, _MOMENTUM = 1.25, 0.7
#: Voxels that are so many times as far apart along one axis are not taken as neighbours there.
_TOO_FAR = 3
#: The search runs from and to these weights, in units of the noise, and tries so many.
_WEIGHTS, _TRIALS = (0.05, 4.0), 9
#: A trial's input has this much more of the noise, and its target as much less as cancels that.
_ADDED = 0.3


def axis_scales(spacing: Sequence[float], is_flat: bool) -> tuple[float, ...]:
    """What a difference between neighbours counts for along each axis. 0 if they are unrelated."""
    sizes = np.array([np.inf if is_flat else spacing[0], *spacing[1:]])
    scales = sizes.min() / sizes
    return tuple(np.where(scales * _TOO_FAR > 1, scales, 0).tolist())


def reach_of(scales: Sequence[float]) -> Reach:
    z, y, x = (STEPS if scale else 0 for scale in scales)
    return z, y, x


class Variation(NamedTuple):
    weight: float  #: in the volume's unit
    scales: tuple[float, ...]

    @property
    def reach(self) -> Reach:
        return reach_of(self.scales)

    def __call__(self, block: Block, strength: float) -> Block:
        shape = np.subtract(block.shape, 2 * np.array(self.reach))
        out, scales = np.empty(shape, np.float32), np.array(self.scales, np.float32)
        steps = np.full((STEPS, 2), (_LENGTH / (4 * scales @ scales), _MOMENTUM), np.float32)
        steps[0], steps[-1, 1] = (2 * steps[0, 0], 0), 0
        if not self.weight * strength:
            return block[tuple(slice(by, by + n) for by, n in zip(self.reach, shape, strict=True))]
        smooth_block(out, np.ascontiguousarray(block), scales, steps, self.weight * strength)
        return out

    def describe(self) -> str:
        return f"total variation of weight {self.weight:.3g}"


def tuned(
    image: Block, noise: Block, counts: np.ndarray, scales: tuple[float, ...], progress: Progress
) -> Variation:
    """`noise` is like the image's own, and independent of it. `counts` marks what is scored."""
    level = float(np.sqrt(np.mean(np.square(noise[counts]), dtype=float)))
    if not level:
        return Variation(0.0, scales)
    given, target = image + np.float32(_ADDED) * noise, (image - noise / np.float32(_ADDED))[counts]
    more_noise = np.hypot(1, _ADDED)

    def error(log_weight: float, progress: Progress) -> float:
        progress("Choosing the weight", 0)
        trial = Variation(level * more_noise * np.exp(log_weight), scales)
        return float(
            np.mean((filtered(given, trial, CPU_COUNT)[counts] - target) ** 2, dtype=float)
        )

    low, high = np.log(_WEIGHTS)
    best = golden_section_minimum(error, low, high, _TRIALS, progress)
    return Variation(level * float(np.exp(best)), scales)
