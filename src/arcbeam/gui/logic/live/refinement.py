"""Progressive refinement: the pictures that a layer shows in turn, from fastest to sharpest."""

import math
from typing import NamedTuple

from arcbeam.gui.logic.live.lazy_image import LazyImage
from arcbeam.gui.logic.live.regions import (
    INTERPOLATION_STEP,
    PictureSpec,
    Region,
    covering_tiles,
    replace_spans,
    whole_axis,
)

#: A picture's pixel may be this many screen pixels wide. Steps are integers, so a value a little
#: above 1 saves much work.
_MAX_SCREEN_PIXELS = 1.34
#: A plane with more voxels than this is slow enough to be worth interpolating.
_LARGE_PLANE = 768**2
#: The largest number of voxels at each level of the 3D view.
VOLUME_SIZES = (64**3, 128**3, 256**3)
#: The approximate side of a picture that cuts across the chunks of an array with no sampler.
_SIDE_ACROSS_CHUNKS = 512
#: The largest number of slices in a coarse picture of a thick slice.
_MAX_COARSE_SLICES = 6


class Viewport(NamedTuple):
    """The part of a layer that the canvas shows, in the layer's indices."""

    slices: Region  #: Only its spans along the axes that are not displayed are used.
    axes: tuple[int, ...]  #: The displayed axes.
    reduction: str = "mean"
    #: The visible interval of each displayed axis. If it is empty, everything is visible.
    bounds: tuple[tuple[float, float], ...] = ()
    zoom: float = 1.0  #: Screen pixels per voxel.


def slice_viewport(lazy: LazyImage, *index: int) -> Viewport:
    """Return the viewport of one whole plane along the last two axes."""
    slices = (*(range(at, at + 1) for at in index), *map(range, lazy.array.shape[-2:]))
    return Viewport(slices, (len(index), len(index) + 1))


def refinement_levels(lazy: LazyImage, viewport: Viewport) -> tuple[PictureSpec, ...]:
    """Return the pictures to show for this viewport, with the fastest first."""
    sizes = [lazy.array.shape[axis] for axis in viewport.axes]
    if len(sizes) == 3:
        return _volume_levels(lazy, viewport, sizes)
    if lazy.sampler is None:
        is_one_chunk = viewport.axes[0] == lazy.array.ndim - 2
        step = 1 if is_one_chunk else math.ceil(max(sizes) / _SIDE_ACROSS_CHUNKS)
        return (_whole_picture(viewport, sizes, step),)
    coarse_step = lazy.sampler.coarse_step(viewport.axes)
    if not coarse_step:
        return (_whole_picture(viewport, sizes, 1),)
    return (
        _whole_picture(viewport, sizes, coarse_step, coarse=True),
        _sharp_picture(viewport, sizes, coarse_step),
    )


def _volume_levels(
    lazy: LazyImage, viewport: Viewport, sizes: list[int]
) -> tuple[PictureSpec, ...]:
    steps = [math.ceil((math.prod(sizes) / voxels) ** (1 / 3) - 1e-9) for voxels in VOLUME_SIZES]
    if lazy.sampler is None:
        steps = steps[-1:]
    return tuple(
        _whole_picture(viewport, sizes, step, coarse=step > 1) for step in dict.fromkeys(steps)
    )


def _whole_picture(
    viewport: Viewport, sizes: list[int], step: int, coarse: bool = False
) -> PictureSpec:
    """Return the picture of the whole extent of the displayed axes."""
    slices = viewport.slices
    if coarse and viewport.reduction != "sum":  # A sum of fewer slices would be too low.
        slices = tuple(
            span[:: max(math.ceil(len(span) / _MAX_COARSE_SLICES), 1)] for span in slices
        )
    region = replace_spans(slices, viewport.axes, [whole_axis(size, step) for size in sizes])
    return PictureSpec(region, viewport.axes, viewport.reduction, coarse)


def _sharp_picture(viewport: Viewport, sizes: list[int], coarse_step: int) -> PictureSpec:
    """Return the picture of the visible tiles, at about the screen's resolution."""
    # Its pixels must not be larger than those of the coarse picture that it replaces.
    step = min(max(int(_MAX_SCREEN_PIXELS / viewport.zoom), 1), coarse_step)
    bounds = viewport.bounds or [(0, size) for size in sizes]
    spans = [covering_tiles(size, step, *ends) for size, ends in zip(sizes, bounds, strict=True)]
    region = replace_spans(viewport.slices, viewport.axes, spans)
    # When the step is almost 2, the screen shows only half of the voxels. Interpolate the rest.
    is_finer_than_screen = step == 1 and INTERPOLATION_STEP * viewport.zoom <= _MAX_SCREEN_PIXELS
    is_one_plane = math.prod(map(len, region)) == math.prod(map(len, spans))
    interpolated = is_finer_than_screen and is_one_plane and math.prod(sizes) > _LARGE_PLANE
    return PictureSpec(
        region, viewport.axes, viewport.reduction, tiled=True, interpolated=interpolated
    )
