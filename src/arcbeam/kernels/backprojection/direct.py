"""Voxel-driven backprojection.

All voxels of a column along z share one detector column, one distance weight and one weight ϖ, and
their detector row is linear in z. So the geometry is computed once per column and view, a tile at a
time, and the loop along z only interpolates.
"""

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.backprojection.parallel import backproject_parallel
from arcbeam.kernels.backprojection.thick import along_z, along_z_weighted
from arcbeam.kernels.backprojection.thin import across_tiles
from arcbeam.kernels.backprojection.tiles import THIN, Tiles
from arcbeam.kernels.backprojection.views import (
    FIRST,
    LAST,
    Frame,
    Sources,
    chord_fractions,
    in_single_precision,
    view_table,
)
from arcbeam.kernels.columns import Columns
from arcbeam.kernels.vectors.instruction_sets import register_width
from arcbeam.kernels.vectors.simd import padded

Floats = NDArray[np.float32]
#: With a smaller slope, parallel rays stay in one row across any realistic volume.
_MIN_SLOPE = 1e-5


def backproject(
    sums: Floats,
    slices: int,
    tiles: Tiles,
    data: Columns,
    sources: Sources,
    frame: Frame,
    *,
    part: slice = slice(None),
    instruction_set: str | None = None,
) -> None:
    """Backproject the views in `data` and add them to `sums`, for the tiles in `part`."""
    if frame.parallel:
        sources, frame = _sheared(sources, frame)
    if frame.parallel and not frame.shear:
        _parallel(
            sums[part], slices, tiles, tiles.points[part], data, sources, frame, instruction_set
        )
        return
    views, width, slice_weights = (
        view_table(sources, frame),
        register_width(instruction_set),
        sources.slice_weights,
    )
    weighted = slice_weights is not None or frame.rise != 0
    table = np.zeros((len(data) if weighted else 0, padded(slices)), np.float32)
    table[:, :slices] = 1 if slice_weights is None else slice_weights
    if weighted:
        views[:, FIRST] = np.argmax(table != 0, axis=1)
        views[:, LAST] = table.shape[1] - np.argmax(table[:, ::-1] != 0, axis=1)
    sums, points, frame = sums[part], tiles.points[part], in_single_precision(frame)
    if slices <= THIN:
        across_tiles(width, slices == 1 and not weighted)(sums, points, data, views, table, frame)
    elif weighted:
        along_z_weighted(width)(sums, points, data, views, table, frame)
    else:
        along_z(width)(sums, slices, points, data, views, frame)


def _sheared(sources: Sources, frame: Frame) -> tuple[Sources, Frame]:
    """Describe sloping parallel rays by a shear, as their source is too high for float32."""
    per_mm, slope = frame.row_scale / frame.radius, float(sources.heights.mean()) / frame.radius
    if abs(slope) < _MIN_SLOPE or not per_mm:
        return sources, frame
    heights = sources.heights + frame.row_center / per_mm
    return sources._replace(heights=heights), frame._replace(row_center=0, shear=slope * per_mm)


def _parallel(
    sums: Floats,
    slices: int,
    tiles: Tiles,
    points: Floats,
    data: Columns,
    sources: Sources,
    frame: Frame,
    instruction_set: str | None,
) -> None:
    """Backproject horizontal parallel rays. All pixels then share one depth and one ϖ."""
    weights = sources.weights / frame.radius**frame.power
    if points.shape[1] > 2 and len(points):
        first, second = points[0, 2:, 0].astype(float)
        weights = (
            weights * sum(chord_fractions(first, second, sources.low, sources.high, np.clip)) / 2
        )
    scale, center = frame.column_scale / frame.radius, np.full(len(data), frame.column_center)
    views = np.stack([-scale * np.sin(sources.angles), scale * np.cos(sources.angles), center], 1)
    heights = sources.heights[0] + frame.slice_step * np.arange(slices)
    rows = np.round(frame.row_center + heights * frame.row_scale / frame.radius, 4)
    rows, columns = rows.clip(0, frame.last_row), int(frame.last_column) + 1
    backproject_parallel(
        sums, points, tiles.offsets, data, views, weights, rows, columns, instruction_set
    )
