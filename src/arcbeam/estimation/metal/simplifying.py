"""The volume whose rays stand in for those behind metal: the object, without streaks.

Volumes here are in units of the body's value.
"""

import numpy as np
from dask.system import CPU_COUNT

from arcbeam.denoising.blocks import filtered
from arcbeam.denoising.variation import Variation, axis_scales
from arcbeam.geometry import Grid
from arcbeam.scans.stack import Block

#: Values rise from air to the body between these two, and from the body to their own between those.
_AIR, _DENSE = (0.35, 0.75), (1.1, 1.25)
#: Half of the untreated detail is taken where the streaks, over so many voxels, have this RMS.
_STREAK_VOXELS, _TOLERATED = 17, 0.2
#: Detail is what a blur of so many voxels takes away.
_DETAIL = 3
#: The weight of total variation before values are put in classes, and in the last round.
_WEIGHT, _LAST_WEIGHT = 0.12, 0.04


def blurred(volume: Block, by: float) -> Block:
    from scipy import ndimage

    return ndimage.gaussian_filter(volume, by, mode="nearest", truncate=2.5)


def simplified(treated: Block, lost: Block, grid: Grid, is_last: bool) -> Block:
    """`lost` is the untreated volume less the treated one: streaks, and smeared edges.

    Where the streaks are weak those edges are taken back, as in Meyer et al.'s frequency split.
    """
    from scipy import ndimage

    streaks = ndimage.uniform_filter(lost * lost, _STREAK_VOXELS, mode="nearest") / _TOLERATED**2
    volume = treated + (lost - blurred(lost, _DETAIL)) / (1 + streaks * streaks)
    scales = axis_scales(grid.spacing, grid.shape[0] == 1)
    volume = filtered(volume, Variation(_LAST_WEIGHT if is_last else _WEIGHT, scales), CPU_COUNT)
    if is_last:  # by now faint structure is more likely the object's than a streak
        return volume.clip(0)
    return _rising(volume, _AIR) + _rising(volume, _DENSE) * (volume - 1)


def _rising(volume: Block, ends: tuple[float, float]) -> Block:
    return np.clip((volume - ends[0]) / (ends[1] - ends[0]), 0, 1)
