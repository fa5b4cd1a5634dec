"""Backprojection in two steps, after Basu and Bresler, with far fewer updates.

Near a point, a few neighbouring views look alike. So for each block of pixels and group of views:

1. The views go onto a vertical plane through the block's middle, which faces their mean source.
2. That plane goes into the block, as if it were one detector seen from there.

Both steps are the direct kernel's columns along z. Between them the plane is sharpened by as much
as the second will blur it. That blur depends on where a voxel falls between the plane's samples,
so each group's samples are shifted by another fraction, and every voxel gets the same on average.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.backprojection.thick import Queue, add_view, finish
from arcbeam.kernels.backprojection.tiles import Tiles
from arcbeam.kernels.backprojection.views import (
    EDGES,
    HEIGHT,
    Frame,
    Located,
    Sources,
    X,
    Y,
    in_single_precision,
    is_left_out,
    keep,
    locate,
    seen_from,
    view_table,
)
from arcbeam.kernels.columns import Columns
from arcbeam.kernels.vectors.forms import register_width
from arcbeam.kernels.vectors.sampling import SLACK
from arcbeam.kernels.vectors.simd import (
    LANES,
    Lanes,
    Pointer,
    advance,
    arctan,
    clip,
    if_less,
    inline,
    kernel,
    lane_numbers,
    load,
    pointer,
    splat,
    sqrt,
    store,
    truncate,
)
from arcbeam.kernels.vectors.ways import blank_notes

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Indices = NDArray[np.intp]

#: A group's slots: its mean source, with the slab's first slice so far above it, and its shifts.
_SOURCE_X, _SOURCE_Y, _ABOVE, _SHIFT_ACROSS, _SHIFT_UP = range(5)
#: Multiples of these spread evenly over 0 to 1, in pairs too.
_SHIFTS = (0.7548776662, 0.5698402910)
#: Samples of a plane beyond those that are interpolated between: one to sharpen by, and one spare.
MARGIN = 2
#: Linear interpolation blurs with a variance of 1/6 sample². Taking 1/12 of the second difference
#: would undo that for long waves; a little more also keeps an edge as steep.
_SHARPEN_ACROSS, _SHARPEN_UP = 0.12, 0.15


class Planes(NamedTuple):
    """How the planes are sampled, in mm."""

    across: float
    up: float
    bottom: float  #: of the slab's first slice above the volume's, to which the samples are tied


class Chords(NamedTuple):
    """A pixel's two chord ends are these offsets less twice its fan angle from these sources."""

    first_source: float
    second_source: float
    first_offset: float
    second_offset: float
    radius: float  #: infinite for a parallel beam


class _Plane(NamedTuple):
    """One block's plane for one group."""

    toward_x: float  #: the unit vector to the source
    toward_y: float
    nearness: float  #: one over the distance to it
    left: float  #: the first column, in samples from the block's middle
    columns: int
    low: float  #: the first row, in samples from the slab's first slice
    rows: int


def backproject_factorised(
    sums: Floats,
    slices: int,
    tiles: Tiles,
    data: Columns,
    sources: Sources,
    frame: Frame,
    groups: Indices,
    planes: Planes,
    chords: Chords | None,
    piece: tuple[int, int] = (0, 1),
    form: str | None = None,
) -> None:
    """As `backproject`, into sums that run along z, for one of so many pieces of the slice.

    `groups` numbers each view's, rising.
    """
    numbers, starts = np.unique(groups, return_index=True)
    views, radii = (
        view_table(sources, frame),
        frame.radius if sources.radii is None else sources.radii,
    )
    places = [radii * np.cos(sources.angles), radii * np.sin(sources.angles), sources.heights]
    means = np.add.reduceat(np.transpose(places), starts) / np.diff([*starts, len(groups)])[:, None]
    # Across, shifts that rose evenly would beat with the views' own motion, and draw blotches.
    shifts = np.transpose([numbers**2, numbers]) * _SHIFTS % 1
    if frame.parallel:  # rows do not mix, so there is nothing to even out
        shifts[:, 1] = 0
    table = np.concatenate([means, shifts], axis=1)
    # Blocks that follow each other along the rays read the same columns.
    middles, heading = tiles.bounds.mean(axis=1), means[:, :2].mean(axis=0)
    distance = np.hypot(*heading)
    along, across = middles @ heading / distance, middles @ (-heading[1], heading[0]) / distance
    side = np.ptp(tiles.bounds[0], axis=0).max() + planes.across
    order = np.lexsort((along, np.floor(across / (1 - along / distance) / side)))
    order = np.array_split(order[tiles.is_needed[order]], piece[1])[piece[0]]
    _by_planes(register_width(form))(
        sums,
        slices,
        (tiles.points, tiles.blocks, tiles.bounds, order),
        (data, views, np.append(starts, len(groups)), table),
        in_single_precision(frame),
        Planes._make(map(float, planes)),
        Chords._make(map(float, chords or (0, 0, np.nan, np.nan, 0))),
    )


@inline
def _plane_for(bounds: Floats, group: Doubles, slices: int, frame: Frame, planes: Planes) -> _Plane:
    x, y = (bounds[0, 0] + bounds[1, 0]) / 2, (bounds[0, 1] + bounds[1, 1]) / 2
    distance = np.hypot(group[_SOURCE_X] - x, group[_SOURCE_Y] - y)
    cos, sin = (group[_SOURCE_X] - x) / distance, (group[_SOURCE_Y] - y) / distance
    nearness = 0.0 if frame.parallel else 1 / distance
    half_x, half_y = bounds[1, 0] - x, bounds[1, 1] - y
    deep = nearness * (abs(cos) * half_x + abs(sin) * half_y)
    reach = (abs(sin) * half_x + abs(cos) * half_y) / (1 - deep) / planes.across
    left = np.floor(-reach - group[_SHIFT_ACROSS]) - 1 + group[_SHIFT_ACROSS]
    # Seen from the source, a voxel before the plane lands farther from the source's height.
    thickness, least, most = (slices - 1) * frame.slice_step, 1 / (1 + deep) - 1, 1 / (1 - deep) - 1
    first, last = group[_ABOVE], group[_ABOVE] + thickness
    lowest, highest = min(first * least, first * most), thickness + max(last * least, last * most)
    origin = group[_SHIFT_UP] - planes.bottom / planes.up
    low = np.floor(lowest / planes.up - origin + 1e-6) - MARGIN + origin
    rows = int(highest / planes.up - low) + 1 + MARGIN
    return _Plane(cos, sin, nearness, left, int(reach - left) + 3, low, rows)


@inline
def _chord_end(x: Lanes, y: Lanes, cos: float, sin: float, offset: float, radius: float) -> Lanes:
    if radius == np.inf:
        return splat(offset)
    depth, across = seen_from(x, y, cos, sin, radius)
    return offset - 4 * arctan(across / (sqrt(depth * depth + across * across) + depth))


@inline
def _sharpen(plane: Pointer, raw: Pointer, where: _Plane, stride: int, up: float) -> None:
    """All but the outermost samples. `raw` has a column of zeros before it."""
    middle = np.float32(1 + 2 * _SHARPEN_ACROSS + 2 * up)
    for column in range(1, where.columns - 1):
        for at in range(column * stride, column * stride + where.rows, LANES):
            beside = load(raw, at - stride) + load(raw, at + stride)
            above_and_below = load(raw, at - 1) + load(raw, at + 1)
            value = load(raw, at) * middle - beside * _SHARPEN_ACROSS - above_and_below * up
            store(plane, at, value)


@inline
def _on_plane(
    x: Lanes, y: Lanes, where: _Plane, above: float, frame: Frame, planes: Planes
) -> Located:
    """Where pixels fall, given from the block's middle."""
    before = (x * where.toward_x + y * where.toward_y) * where.nearness
    growth = before / (1 - before)
    ratio = growth + 1
    position = (y * where.toward_x - x * where.toward_y) * ratio * (1 / planes.across) - where.left
    weight = ratio * ratio if frame.power == 2 else ratio
    column = truncate(position)
    right = (position - column) * weight
    row = growth * (above / planes.up) - where.low
    return Located(column, weight - right, right, row, ratio * (frame.slice_step / planes.up))


@cache
def _by_planes(width: int) -> Callable[..., None]:
    def run(
        sums: Floats,
        slices: int,
        tiling: tuple[Floats, Indices, Floats, Indices],
        batch: tuple[Columns, Floats, Indices, Doubles],
        frame: Frame,
        planes: Planes,
        chords: Chords,
    ) -> None:
        (points, blocks, bounds, order), (data, views, starts, groups) = tiling, batch
        columns = stride = 0
        for block in order:
            for group in groups:
                where = _plane_for(bounds[block], group, slices, frame, planes)
                columns, stride = max(columns, where.columns), max(stride, where.rows)
        columns, stride = (columns // LANES + 1) * LANES, (stride // LANES + 1) * LANES
        # The planes follow the raw one, so that reading past the end of any stays in bounds.
        room = np.zeros((len(groups) + 1) * columns * stride + SLACK + LANES, np.float32)
        skip = -np.intp(room.ctypes.data) // 4 % LANES
        scratch = np.zeros(4 * LANES + views.shape[1], np.float32)
        queue = Queue(blank_notes(), blank_notes(), blank_notes())
        placed = [_plane_for(bounds[0], group, slices, frame, planes) for group in groups]
        has_chords, sharpen_up = (
            not np.isnan(chords.first_offset),
            0.0 if frame.parallel else _SHARPEN_UP,
        )
        first_cos, first_sin = np.cos(chords.first_source), np.sin(chords.first_source)
        second_cos, second_sin = np.cos(chords.second_source), np.sin(chords.second_source)
        stretch = np.float32(planes.up / frame.slice_step)
        for block in order:
            raw, here = advance(pointer(room), skip), pointer(scratch)
            view = advance(here, 4 * LANES)
            middle_x = (bounds[block, 0, 0] + bounds[block, 1, 0]) / 2
            middle_y = (bounds[block, 0, 1] + bounds[block, 1, 1]) / 2
            for g in range(len(groups)):
                where = placed[g] = _plane_for(bounds[block], groups[g], slices, frame, planes)
                room[skip : skip + where.columns * stride] = 0
                for first in range(0, where.columns, LANES):
                    lanes = lane_numbers() + first
                    beside = (clip(lanes, 0, where.columns) + where.left) * planes.across
                    x, y = middle_x - beside * where.toward_y, middle_y + beside * where.toward_x
                    ends = x, y
                    if has_chords:
                        ends = (
                            _chord_end(
                                x, y, first_cos, first_sin, chords.first_offset, chords.radius
                            ),
                            _chord_end(
                                x, y, second_cos, second_sin, chords.second_offset, chords.radius
                            ),
                        )
                    keep(here, np.intp(0), (x, y, ends[0], ends[1]))
                    counts = if_less(lanes, where.columns, 1, 0)
                    for v in range(starts[g], starts[g + 1]):
                        for slot in range(EDGES):
                            view[slot] = views[v, slot]
                        view[HEIGHT] += where.low * planes.up
                        at = locate(here, has_chords, view, frame)
                        at = Located(
                            at.column,
                            at.left * counts,
                            at.right * counts,
                            at.row,
                            at.step * stretch,
                        )
                        image = advance(pointer(data), v * data.shape[1] * data.shape[2])
                        total, top = advance(raw, first * stride), frame.last_row
                        queue = add_view(
                            width, total, stride, where.rows, image, data.shape[2], top, at, queue
                        )
                finish(width, queue)
                _sharpen(advance(raw, (g + 1) * columns * stride), raw, where, stride, sharpen_up)
            for tile in range(blocks[block], blocks[block + 1]):
                own = advance(pointer(points), tile * points.shape[1] * LANES)
                if is_left_out(own):
                    continue
                x, y, height = load(own, X) - middle_x, load(own, Y) - middle_y, sums.shape[2]
                total = advance(pointer(sums), tile * LANES * height)
                for g in range(len(groups)):
                    at = _on_plane(x, y, placed[g], groups[g, _ABOVE], frame, planes)
                    plane, last = advance(raw, (g + 1) * columns * stride), np.float32(stride - 1)
                    queue = add_view(width, total, height, slices, plane, stride, last, at, queue)
            finish(width, queue)

    return kernel(run)
