"""Fitting the small shift and rotation between two reconstructions of the same voxels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from arcbeam.geometry import Grid
from arcbeam.geometry.orbit import Floats
from arcbeam.methods.base.placed import Pose
from arcbeam.scans.stack import Block

#: The blurs of successive rounds, in voxels. The first is wide enough to catch a distant match.
_BLURS = (2.0, 1.0)
_ITERATIONS = 12
_CONVERGED_VOXELS = 0.003
#: Only this many voxels of each patch are compared, where its gradient is largest.
_MAX_VOXELS = 40_000
#: A motion is determined if it changes both reconstructions alike, with at least this correlation.
#: Their noise is independent, so noise alone gives 0.
_MIN_CORRELATION = 0.3
#: The height is determined if this much of a shift along z is among the determined motions.
_MOSTLY = 0.7
#: Voxels above this fraction of the high values belong to the object.
_OBJECT = 0.3


class Patch(NamedTuple):
    """The same box of voxels from two parts."""

    grid: Grid
    first: Block
    second: Block
    seen: np.ndarray  #: the voxels that both parts see fully


class OverlapFit(NamedTuple):
    correction: Pose  #: moves the second part onto the first
    gain: float  #: scales the second part's values to the first's
    has_height: bool  #: whether the features determine the shift along z


def fit_overlap(patches: Sequence[Patch]) -> OverlapFit:
    """Fit by Gauss-Newton steps. Any motion that the features do not determine is left at zero."""
    voxel = patches[0].grid.spacing[2]
    reach = max(patch.grid.radius for patch in patches)
    # In these units, each of the four terms moves some voxel by about 1 mm.
    terms = np.zeros(4)
    gain = _gain(patches, terms, reach)
    has_height = False
    for blur in _BLURS:
        samples = [_Samples(patch, blur, reach) for patch in patches]
        for _ in range(_ITERATIONS):
            first, second, differences = map(
                np.concatenate, zip(*(one.compare(terms, gain) for one in samples), strict=True)
            )
            directions = _determined_motions(first, second)
            if not directions.size:
                break
            shared = directions.T @ _cross_products(first, second) @ directions
            pull = directions.T @ ((first + second).T @ differences) / 2
            step = directions @ np.linalg.solve(shared, pull)
            terms += step / max(np.abs(step).max() / (blur * voxel), 1)
            has_height = bool(np.linalg.norm(np.linalg.qr(directions)[0][0]) > _MOSTLY)
            if np.abs(step).max() < _CONVERGED_VOXELS * voxel:
                break
        gain = _gain(patches, terms, reach)
    z, y, x, turn = terms.tolist()
    return OverlapFit(Pose(z, y, x, float(np.degrees(turn / reach))), gain, has_height)


def _cross_products(first: Floats, second: Floats) -> Floats:
    products = first.T @ second
    return (products + products.T) / 2


def _determined_motions(first: Floats, second: Floats) -> Floats:
    """Return the combinations of the four terms that the features determine, one in each column."""
    from scipy import linalg

    own = (first.T @ first + second.T @ second) / 2
    if not own.any():
        return np.empty((4, 0))
    # Without this, a motion that changes nothing but rounding errors could count as determined.
    own += 1e-4 * np.trace(own) * np.eye(4)
    correlations, directions = linalg.eigh(_cross_products(first, second), own)
    return np.asarray(directions[:, correlations > _MIN_CORRELATION])


def _moved_indices(grid: Grid, indices: Floats, terms: Floats, reach: float) -> Floats:
    """Return the ``[axis, voxel]`` indices in the second part that the terms move onto these."""
    _, y, x = (indices.T * grid.spacing + grid.origin).T
    turn = terms[3] / reach
    shifts = terms[:3, None] + turn * np.array([0 * y, x, -y])
    return indices - shifts / np.array(grid.spacing)[:, None]


def _gain(patches: Sequence[Patch], terms: Floats, reach: float) -> float:
    """Return the ratio of the object's mean values."""
    from scipy import ndimage

    pairs = []
    for patch in patches:
        inside = np.argwhere(ndimage.minimum_filter(patch.seen, 5, mode="constant"))
        indices = inside[:: max(len(inside) // (10 * _MAX_VOXELS), 1)].T
        moved = _moved_indices(patch.grid, indices.astype(float), terms, reach)
        # Interpolation blurs only the second. That matters little if both are blurred already.
        first, second = (ndimage.gaussian_filter(one, (0.7, 2, 2)) for one in patch[1:3])
        second = ndimage.map_coordinates(second, moved, order=1, mode="nearest")
        pairs.append([first[tuple(indices)], second])
    values = np.concatenate(pairs, axis=1).astype(float)
    if not values.size:
        return 1.0
    both = values.sum(axis=0)
    first, second = values[:, both > _OBJECT * np.quantile(both, 0.99)].sum(axis=1)
    # If the overlap holds only air, its high values are noise, which the parts do not share.
    has_object = np.corrcoef(values)[0, 1] > _MIN_CORRELATION or both.mean() > 3 * both.std()
    return float(first / second) if has_object and min(first, second) > 0 else 1.0


class _Samples:
    """The voxels of a patch that show the most, after a blur."""

    def __init__(self, patch: Patch, blur: float, reach: float) -> None:
        from scipy import ndimage

        self.grid = patch.grid
        self.reach = reach
        self.first, self.second = (
            _with_gradient(values, blur, patch.grid) for values in (patch.first, patch.second)
        )
        inside = ndimage.minimum_filter(patch.seen, 2 * round(blur) + 3, mode="constant")
        slopes = np.abs(self.first[1:]) + np.abs(self.second[1:])
        # Half are chosen for z alone, as an outline that is the same in all slices is far steeper.
        chosen = [np.flatnonzero(inside)]
        if len(chosen[0]) > _MAX_VOXELS:
            scores = (slopes[0][inside], slopes.sum(axis=0)[inside])
            count = _MAX_VOXELS // 2
            chosen = [chosen[0][np.argpartition(-one, count)[:count]] for one in scores]
        self.indices = np.array(np.unravel_index(np.unique(chosen), inside.shape))

    def compare(self, terms: Floats, gain: float) -> tuple[Floats, Floats, Floats]:
        """Return how each part changes with the terms, and the second minus the first."""
        from scipy import ndimage

        moved = _moved_indices(self.grid, self.indices.astype(float), terms, self.reach)
        first = self.first[:, *self.indices]
        second = gain * np.array(
            [ndimage.map_coordinates(one, moved, order=1, mode="nearest") for one in self.second]
        )
        _, y, x = (self.indices.T * self.grid.spacing + self.grid.origin).T

        def changes(values: Floats) -> Floats:
            return np.c_[values[1:].T, (values[2] * x - values[3] * y) / self.reach].astype(float)

        return changes(first), changes(second), second[0] - first[0]


def _with_gradient(values: Block, blur: float, grid: Grid) -> Block:
    """Return the blurred values, and then their slopes along z, y and x."""
    from scipy import ndimage

    smooth = ndimage.gaussian_filter(values, blur, mode="nearest", truncate=3)
    return np.array([smooth, *np.gradient(smooth, *grid.spacing)], np.float32)
