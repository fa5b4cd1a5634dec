"""Fast projection of a coarse volume onto a fine detector, by interpolating between rays."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from arcbeam.geometry import Geometry, Grid
from arcbeam.kernels.rowwise import upsample_into
from arcbeam.projection.projector import Projector
from arcbeam.scans.stack import Block, Views


def project_coarsely(
    volumes: Sequence[tuple[Block, Grid]],
    geometry: Geometry,
    views: Views,
    rows: slice,
    every: tuple[int, int],
    wanted: np.ndarray | None = None,
) -> Block:
    """Project the sum of some volumes, each with the layout of `kernels.projection.bordered`.

    A ray is traced to one pixel in `every`, along each axis. The others are interpolated.
    `wanted` is a ``[view, column]`` mask of the columns that are needed.
    """
    detector = geometry.detector
    steps = np.array([every[0] if detector.shape[0] > 1 else 1, every[1]])
    if (steps == 1).all():
        return _sum_of_projections(volumes, geometry, views, rows, wanted)
    sparse_detector = replace(
        detector,
        shape=tuple(-(-(np.array(detector.shape) - 1) // steps) + 1),
        pitch=tuple(steps * detector.pitch),
        center=tuple(detector.center / steps),
    )
    shifts = None if geometry.center_shifts is None else geometry.center_shifts / steps
    first = rows.start // steps[0]
    last = -(-(rows.stop - 1) // steps[0])
    geometry = replace(geometry, detector=sparse_detector, center_shifts=shifts)
    if wanted is not None:  # A column is interpolated from the traced ones on both its sides.
        view, column = np.nonzero(wanted)
        wanted = np.zeros((len(views), sparse_detector.shape[1]), bool)
        wanted[view, column // steps[1]] = True
        wanted[view, -(-column // steps[1])] = True
    coarse = _sum_of_projections(volumes, geometry, views, slice(first, last + 1), wanted)
    out = np.empty((len(views), rows.stop - rows.start, detector.shape[1]), np.float32)
    upsample_into(out, coarse, rows.start - first * steps[0], *steps)
    return out


def _sum_of_projections(
    volumes: Sequence[tuple[Block, Grid]],
    geometry: Geometry,
    views: Views,
    rows: slice,
    wanted: np.ndarray | None,
) -> Block:
    # With only these views, a projector need not work out the rays of all the others.
    geometry = geometry[views]
    views = np.arange(len(views))
    each = (Projector(geometry, grid, rows)(volume, views, wanted) for volume, grid in volumes)
    total = next(each)
    for projections in each:
        total += projections
    return np.ascontiguousarray(total)
