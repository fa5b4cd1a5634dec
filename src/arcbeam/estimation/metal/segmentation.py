"""Segmentation of the voxels that are dense enough to be metal."""

import numpy as np

from arcbeam.scans.stack import Block

#: Metal is at least this number of times as dense as the body. Bone and glass reach three times.
_CONTRAST = 4.5
#: A part that holds most of the mass needs this contrast, because flesh is five times as dense as
#: lung.
_DOMINANT_CONTRAST = 8
#: Within a box of this size, a value under this fraction of the peak is its blur or its streaks.
_BLOOM_VOXELS = 7
_BLOOM = 0.35
#: Anywhere, a value under this fraction of the densest piece may be a streak.
_STREAK = 0.12
#: No body is searched for below this fraction of the dense part's value, where there is only haze.
_FAINTEST_BODY = 1 / 40
#: A body has at least this fraction of the dense part's volume.
_MIN_BODY_FRACTION = 0.1


def median_by_mass(values: Block) -> float:
    """Return the value below which half of all the attenuation lies.

    Air and its noise have almost no weight in it.
    """
    values = values.ravel()[:: 1 + values.size // 2**20]
    values = np.sort(values[values > 0])
    mass = np.cumsum(values, dtype=float)
    return float(values[np.searchsorted(mass, mass[-1] / 2)]) if len(values) else 0.0


def segment_dense(smooth: Block) -> np.ndarray:
    """Return a mask of the candidates for metal in a smoothed volume."""
    from scipy import ndimage

    body = median_by_mass(smooth)
    peak = float(smooth.max())
    # The metal may hold most of the mass, and then the median is the metal's own value.
    if peak < _DOMINANT_CONTRAST * body:
        body = min(_lighter_body(smooth, peak), body)
    floor = max(_CONTRAST * body, _STREAK * peak)
    if not 0 < floor < peak:
        return np.zeros(smooth.shape, bool)
    peaks = ndimage.maximum_filter(smooth, _BLOOM_VOXELS)
    return (peaks > floor) & (smooth > np.maximum(_BLOOM * peaks, floor / 2))


def _lighter_body(smooth: Block, peak: float) -> float:
    """Return the value of a far lighter material that is more than blur, or else infinity."""
    from scipy import ndimage

    is_dense = smooth > _BLOOM * peak
    if not is_dense.any():
        return np.inf
    dense = float(np.median(smooth[is_dense]))
    lighter = ~ndimage.maximum_filter(is_dense, _BLOOM_VOXELS) & (smooth > _FAINTEST_BODY * dense)
    lighter = ndimage.minimum_filter(lighter, 3)
    value = median_by_mass(smooth[lighter])
    is_body = (
        lighter.sum() > _MIN_BODY_FRACTION * is_dense.sum() and _DOMINANT_CONTRAST * value < dense
    )
    return value if is_body else np.inf
