"""The prior image for sinogram inpainting: the object without metal and streaks.

Volumes here are in units of the body's value.
"""

import numpy as np
from dask.system import CPU_COUNT

from arcbeam.denoising.blocks import filtered
from arcbeam.denoising.total_variation import Variation, axis_scales
from arcbeam.geometry import Grid
from arcbeam.scans.stack import Block

#: Between these values, a voxel's class changes from air to the body.
_AIR = (0.35, 0.75)
#: Between these values, it changes from the body to a dense material that keeps its value.
_DENSE = (1.1, 1.25)
#: The strength of the streaks is their RMS over this number of voxels.
_STREAK_VOXELS = 17
#: At this strength, half of the untreated volume's detail is used.
_TOLERATED = 0.2
#: Detail is what a blur of this number of voxels removes.
_DETAIL = 3
#: The weight of total variation before the voxels are classified, and in the last round.
_WEIGHT = 0.12
_LAST_WEIGHT = 0.04


def blurred(volume: Block, by: float) -> Block:
    from scipy import ndimage

    return ndimage.gaussian_filter(volume, by, mode="nearest", truncate=2.5)


def prior_image(treated: Block, lost: Block, grid: Grid, is_last: bool) -> Block:
    """Return the prior image for the next round.

    `lost` is the untreated volume minus the treated one, so it holds streaks and smeared edges.
    Where the streaks are weak, those edges are restored, as in the frequency split of Meyer et al.
    """
    from scipy import ndimage

    streaks = ndimage.uniform_filter(lost * lost, _STREAK_VOXELS, mode="nearest") / _TOLERATED**2
    volume = treated + (lost - blurred(lost, _DETAIL)) / (1 + streaks * streaks)
    scales = axis_scales(grid.spacing, grid.shape[0] == 1)
    volume = filtered(volume, Variation(_LAST_WEIGHT if is_last else _WEIGHT, scales), CPU_COUNT)
    # In the last round, faint structure is more likely to be the object than a streak.
    if is_last:
        return volume.clip(0)
    return _ramp(volume, _AIR) + _ramp(volume, _DENSE) * (volume - 1)


def _ramp(volume: Block, ends: tuple[float, float]) -> Block:
    """Return a ramp that goes from 0 to 1 between these two values."""
    return np.clip((volume - ends[0]) / (ends[1] - ends[0]), 0, 1)
