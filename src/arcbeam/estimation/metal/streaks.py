"""Whether dense parts cause streaks, which sets metal apart from a dense object or bone."""

import numpy as np

from arcbeam.estimation.coarse import CoarseReconstructor
from arcbeam.estimation.metal.prior_image import blurred
from arcbeam.scans.arrays import PrivateArray
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block

#: Streaks count if they reach this fraction of the body's value, and this fraction of the metal's.
_OF_BODY = 0.025
_OF_METAL = 0.003
#: A dense part with most of the mass may be the object itself in a light holder. Its streaks must
#: reach this fraction of its value.
_OF_DOMINANT = 0.01
#: Streaks are measured after this blur, in voxels.
_BLUR = 1.5
#: The variance of the noise is subtracted this many times, because it is itself only an estimate.
_NOISE_ALLOWANCE = 1.5


def least_streaks(body: float, metal: float, is_dominant: bool) -> float:
    """Return the RMS from which streaks count, in 1/mm."""
    return max(_OF_BODY * body, (_OF_DOMINANT if is_dominant else _OF_METAL) * metal)


def noise_volume(small: Scan, coarse: CoarseReconstructor) -> Block:
    """Return a volume with the noise of a scan, and without its object.

    Its projections are the differences between each view and its two neighbors.
    """
    values = small.stack.read_all()
    orbit = small.geometry.orbit
    before, after = np.empty((2, len(values)), np.intp)
    before[orbit.views] = orbit.before
    after[orbit.views] = orbit.after
    values -= (values[before] + values[after]) / 2
    # Random signs keep neighbors from canceling. A difference has 1.5 times a view's variance.
    signs = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), len(values))
    values *= signs[:, None, None] / np.sqrt(np.float32(1.5))
    return coarse.volume(Scan(PrivateArray(values), small.geometry))


def streak_strength(
    plain: Block, treated: Block, prior: Block, noise: Block, where: np.ndarray
) -> float:
    """Return the RMS by which the plain volume is farther from the prior than the treated one.

    That may include the treatment's own error, so it is capped at the plain volume's standard
    deviation. The treatment also removes the noise of the replaced rays, which is no streak.
    """
    if not where.any():
        return 0.0
    before, after = (np.mean(blurred(one - prior, _BLUR)[where] ** 2) for one in (plain, treated))
    variance = min(before - after, blurred(plain, _BLUR)[where].var())
    variance -= _NOISE_ALLOWANCE * blurred(noise, _BLUR)[where].var()
    return float(np.sqrt(max(variance, 0)))
