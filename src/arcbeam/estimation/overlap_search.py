"""Searching for the height at which two parts of a tall object show the same features."""

from typing import NamedTuple

import numpy as np

from arcbeam.scans.stack import Block

#: Features are changes along z, after a blur of this many voxels. An outline that stays the same
#: in every slice says nothing about the height.
_BLUR = 1.3
#: The parts must share at least this many slices of features.
_MIN_SLICES = 3
#: They must be at least this fraction of their height apart. At the same height, ring artifacts
#: and cone-beam artifacts would match.
_MIN_SHIFT = 0.08
#: A weaker correlation is no match. Noise alone gives under 0.1.
_MIN_CORRELATION = 0.3
#: A match of few features may be chance, so its score is halved if it has only this many voxels.
_FEW_VOXELS = 150
#: The parts may be this fraction of their width apart sideways.
_MAX_SIDEWAYS = 0.1


class Features(NamedTuple):
    """What a coarse volume shows, each as ``[z, y, x]``."""

    changes: Block  #: zero where it is not `valid`
    valid: np.ndarray
    outline: Block  #: the mean of the slices, as ``[y, x]``


class Match(NamedTuple):
    """The second volume's voxel 0 is at this index of the first."""

    shift: tuple[int, int, int]
    score: float


def features_of(volume: Block, seen: np.ndarray) -> Features:
    from scipy import ndimage

    valid = ndimage.minimum_filter(seen, 5, mode="constant")
    changes = ndimage.gaussian_filter(volume, _BLUR, (1, 0, 0), mode="nearest") * valid
    return Features(changes, valid, (volume * valid).mean(axis=0))


def best_match(
    first: Features, second: Features, allowed: np.ndarray | None = None
) -> Match | None:
    """Return where two volumes with the same voxels and the same slice shape match best.

    `allowed` is the lowest and the highest shift along z that is searched.
    """
    sideways = {(0, 0), _sideways_shift(first.outline, second.outline)}
    found = (_match_along_z(first, second, shift, allowed) for shift in sorted(sideways))
    return max((one for one in found if one), key=lambda one: one.score, default=None)


def _sideways_shift(first: Block, second: Block) -> tuple[int, int]:
    from scipy import fft

    products = fft.irfft2(fft.rfft2(first) * fft.rfft2(second).conj(), first.shape)
    reach = int(_MAX_SIDEWAYS * min(first.shape))
    near = np.roll(products, (reach, reach), (0, 1))[: 2 * reach + 1, : 2 * reach + 1]
    y, x = np.unravel_index(near.argmax(), near.shape)
    return int(y) - reach, int(x) - reach


def _match_along_z(
    first: Features, second: Features, sideways: tuple[int, int], allowed: np.ndarray | None
) -> Match | None:
    one, one_valid = (values.reshape(len(values), -1) for values in first[:2])
    other, other_valid = (
        np.roll(values, sideways, (1, 2)).reshape(len(values), -1) for values in second[:2]
    )
    shifts = np.arange(1 - len(other), len(one))
    diagonals = np.subtract.outer(np.arange(len(one)), np.arange(len(other))) - shifts[0]

    def sums(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return the sum of the voxels' products, for each shift."""
        products = a.astype(np.float32, copy=False) @ b.astype(np.float32, copy=False).T
        return np.bincount(diagonals.ravel(), products.ravel())

    scale = max(np.abs(one).max(), np.abs(other).max(), 1e-30)
    one, other = one / scale, other / scale
    products = sums(one, other)
    energies = sums(one**2, other_valid) * sums(one_valid, other**2)
    correlations = products / np.sqrt(energies + 1e-12)
    voxels = products**2 / (sums(one**2, other**2) + 1e-12)
    slices = sums(*(valid.max(axis=1, keepdims=True) for valid in (one_valid, other_valid)))
    is_usable = (correlations >= _MIN_CORRELATION) & (slices >= _MIN_SLICES)
    is_usable &= np.abs(shifts + (len(other) - len(one)) / 2) >= _MIN_SHIFT * len(one)
    if allowed is not None:
        is_usable &= (allowed[0] <= shifts) & (shifts <= allowed[1])
    if not is_usable.any():
        return None
    scores = np.where(is_usable, correlations * voxels / (voxels + _FEW_VOXELS), 0)
    return Match((int(shifts[scores.argmax()]), *sideways), float(scores.max()))
