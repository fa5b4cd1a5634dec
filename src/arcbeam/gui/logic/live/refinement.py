"""The pictures that a layer goes through, from the quickest to the one that the screen deserves."""

import math
from typing import NamedTuple

from arcbeam.gui.logic.live.lazy_image import LazyImage
from arcbeam.gui.logic.live.regions import (
    SHRUNK,
    PictureSpec,
    Region,
    in_tiles,
    replaced,
    whole_axis,
)

#: A picture's pixel may cover so many of the screen's. As steps are whole, this saves much work.
_COARSEST_PIXEL = 1.34
#: A plane of more voxels than this is slow enough to be shrunk.
_LARGE_PLANE = 768**2
#: The 3D view goes through volumes of at most so many voxels.
VOLUME_SIZES = (64**3, 128**3, 256**3)
#: An array that can only be cut along its chunks is shown across them at about this size.
_ACROSS_CHUNKS = 512
#: A coarse picture of a thick slice takes at most so many of its slices.
_COARSE_SLICES = 6


class Viewport(NamedTuple):
    """What the canvas shows of a layer, in the layer's indices."""

    slices: Region  #: along each axis that is not shown
    axes: tuple[int, ...]
    reduction: str = "mean"
    window: tuple[tuple[float, float], ...] = ()  #: for each shown axis. Empty for all of it
    zoom: float = 1.0  #: the screen's pixels for each voxel


def slice_viewport(lazy: LazyImage, *index: int) -> Viewport:
    """All of one plane along the last two axes."""
    slices = (*(range(at, at + 1) for at in index), *map(range, lazy.array.shape[-2:]))
    return Viewport(slices, (len(index), len(index) + 1))


def refinement_levels(lazy: LazyImage, sight: Viewport) -> tuple[PictureSpec, ...]:
    sizes = [lazy.array.shape[axis] for axis in sight.axes]

    def whole(step: int, rough: bool = False) -> PictureSpec:
        slices = sight.slices
        if rough and sight.reduction != "sum":  # which would come out too low
            slices = tuple(span[:: max(-(-len(span) // _COARSE_SLICES), 1)] for span in slices)
        region = replaced(slices, sight.axes, [whole_axis(size, step) for size in sizes])
        return PictureSpec(region, sight.axes, sight.reduction, rough)

    if len(sizes) == 3:
        steps = [math.ceil((math.prod(sizes) / most) ** (1 / 3) - 1e-9) for most in VOLUME_SIZES]
        steps = list(dict.fromkeys(steps if lazy.sampler else steps[-1:]))
        return tuple(whole(step, rough=step > 1) for step in steps)
    if lazy.sampler is None:
        is_chunk = sight.axes[0] == lazy.array.ndim - 2
        return (whole(1 if is_chunk else math.ceil(max(sizes) / _ACROSS_CHUNKS)),)
    if not (coarse := lazy.sampler.coarse_step(sight.axes)):
        return (whole(1),)
    # Never in larger pixels than the coarse picture, which it would then blur.
    step = min(max(int(_COARSEST_PIXEL / sight.zoom), 1), coarse)
    window = sight.window or [(0, size) for size in sizes]
    spans = [in_tiles(size, step, *ends) for size, ends in zip(sizes, window, strict=True)]
    region = replaced(sight.slices, sight.axes, spans)
    # Just short of a step of two, the screen shows half of the voxels, so the rest are not made.
    is_one_plane = math.prod(map(len, region)) == math.prod(map(len, spans))
    is_finer = step == 1 and SHRUNK * sight.zoom <= _COARSEST_PIXEL
    shrunk = is_finer and is_one_plane and math.prod(sizes) > _LARGE_PLANE
    sharp = PictureSpec(region, sight.axes, sight.reduction, tiled=True, shrunk=shrunk)
    return whole(coarse, rough=True), sharp
