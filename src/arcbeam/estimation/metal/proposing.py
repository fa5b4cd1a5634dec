"""The voxels that are dense enough to be metal."""

import numpy as np

from arcbeam.scans.stack import Block

#: Metal is at least so many times as dense as the body. Bone and glass beads are up to three.
_CONTRAST = 4.5
#: What holds most of the mass must be so many times as dense, as flesh is five times lung.
_DOMINANT_CONTRAST = 8
#: Within a box of so many voxels, what is under this share of the peak is its blur or its streaks.
_BLOOM_VOXELS, _BLOOM = 7, 0.35
#: Anywhere, what is under this share of the densest piece may be a streak.
_STREAK = 0.12
#: A body is not sought below this share of the dense part's value, where there is only haze.
_FAINTEST_BODY = 1 / 40
#: It has at least this share of the dense part's volume.
_LEAST_BODY = 0.1


def median_by_mass(values: Block) -> float:
    """Half of all the attenuation is in lighter voxels. Air and its noise count next to nothing."""
    values = values.ravel()[:: 1 + values.size // 2**20]
    values = np.sort(values[values > 0])
    mass = np.cumsum(values, dtype=float)
    return float(values[np.searchsorted(mass, mass[-1] / 2)]) if len(values) else 0.0


def proposed(smooth: Block) -> np.ndarray:
    from scipy import ndimage

    body, peak = median_by_mass(smooth), float(smooth.max())
    if peak < _DOMINANT_CONTRAST * body:  # metal may hold most of the mass, and so the median
        body = min(_lighter_body(smooth, peak), body)
    floor = max(_CONTRAST * body, _STREAK * peak)
    if not 0 < floor < peak:
        return np.zeros(smooth.shape, bool)
    peaks = ndimage.maximum_filter(smooth, _BLOOM_VOXELS)
    return (peaks > floor) & (smooth > np.maximum(_BLOOM * peaks, floor / 2))


def _lighter_body(smooth: Block, peak: float) -> float:
    """The value of a far lighter material, if there is a fair amount that is no mere blur."""
    from scipy import ndimage

    is_dense = smooth > _BLOOM * peak
    if not is_dense.any():
        return np.inf
    dense = float(np.median(smooth[is_dense]))
    lighter = ~ndimage.maximum_filter(is_dense, _BLOOM_VOXELS) & (smooth > _FAINTEST_BODY * dense)
    lighter = ndimage.minimum_filter(lighter, 3)
    value = median_by_mass(smooth[lighter])
    is_body = lighter.sum() > _LEAST_BODY * is_dense.sum() and _DOMINANT_CONTRAST * value < dense
    return value if is_body else np.inf
