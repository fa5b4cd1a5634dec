"""Segmentation of the voxels that are dense enough to be metal."""

from typing import NamedTuple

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
#: Noise does not raise a part that is too light for metal to this multiple of the floor.
_CLEARLY_ABOVE = 1.5
#: A thin part is narrower than this number of voxels, and exceeds its surroundings by this fraction
#: of the body's value. Only this number of them are looked at.
_THIN_VOXELS = 5
_THIN_EXCESS = 0.5
_MAX_SUSPECTS = 8


def median_by_mass(values: Block) -> float:
    """Return the value below which half of all the attenuation lies.

    Air and its noise have almost no weight in it.
    """
    values = values.ravel()[:: 1 + values.size // 2**20]
    values = np.sort(values[values > 0])
    mass = np.cumsum(values, dtype=float)
    return float(values[np.searchsorted(mass, mass[-1] / 2)]) if len(values) else 0.0


class Levels(NamedTuple):
    """The values that decide what is metal, in 1/mm."""

    body: float  #: the typical value of the rest of the object
    floor: float  #: Metal is denser than this.


def levels_of(smooth: Block) -> Levels:
    """Find the levels in a smoothed volume of the whole object."""
    body = median_by_mass(smooth)
    peak = float(smooth.max())
    # The metal may hold most of the mass, and then the median is the metal's own value.
    if peak < _DOMINANT_CONTRAST * body:
        body = min(_lighter_body(smooth, peak), body)
    return Levels(body, max(_CONTRAST * body, _STREAK * peak))


def segment_dense(smooth: Block, levels: Levels) -> np.ndarray:
    """Return a mask of the pieces of metal in a smoothed volume, or in a part of one."""
    from scipy import ndimage

    body, floor = levels
    if not 0 < floor < smooth.max():
        return np.zeros(smooth.shape, bool)
    peaks = ndimage.maximum_filter(smooth, _BLOOM_VOXELS)
    seeds = (peaks > floor) & (smooth > np.maximum(_BLOOM * peaks, floor / 2))
    # Near the floor, noise decides which voxels of a piece are seeds. So each piece is completed
    # out to halfway between the floor and the body, and is then taken or left as a whole.
    is_faint = (peaks <= floor) & (smooth > (floor + body) / 2)
    pieces, _ = ndimage.label(seeds | is_faint)
    metal = np.zeros(smooth.shape, bool)
    boxes = ndimage.find_objects(pieces)
    for number in np.unique(pieces[seeds]):
        box = boxes[number - 1]
        piece = pieces[box] == number
        core = piece & seeds[box]
        if _value_of(piece, smooth[box]) > floor:
            metal[box] |= piece
        elif smooth[box][core].max() > _CLEARLY_ABOVE * floor:  # It is metal that touches bone.
            metal[box] |= core
    return metal


def _value_of(piece: np.ndarray, values: Block) -> float:
    """Return the median inside a piece, or its peak if it is too thin to have an inside."""
    from scipy import ndimage

    inside = ndimage.binary_erosion(piece, np.ones((1, 5, 5)))
    return float(np.median(values[inside]) if inside.any() else values[piece].max())


def thin_suspects(smooth: Block, levels: Levels, known: np.ndarray) -> np.ndarray:
    """Return a mask of the brightest thin parts that are not near the `known` metal.

    A wire that is thinner than a voxel looks far less dense than it is. Finer voxels must decide.
    """
    from scipy import ndimage

    excess = smooth - ndimage.grey_opening(smooth, _THIN_VOXELS)
    excess[ndimage.maximum_filter(known, _BLOOM_VOXELS)] = 0
    pieces, count = ndimage.label(excess > _THIN_EXCESS * levels.body)
    is_thin = pieces > 0
    strengths = np.zeros(count + 1)
    np.maximum.at(strengths, pieces[is_thin], excess[is_thin])
    return is_thin & np.isin(pieces, np.argsort(strengths)[-_MAX_SUSPECTS:])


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
