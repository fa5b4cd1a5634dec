"""Projections of a coarse volume onto a fine detector, for about what coarse ones cost."""

from dataclasses import replace

import numpy as np

from arcbeam.geometry import Geometry, Grid
from arcbeam.kernels.rowwise import enlarge_into
from arcbeam.projection.projector import Projector
from arcbeam.scans.stack import Block, Views


def projected_coarsely(
    volume: Block, grid: Grid, geometry: Geometry, views: Views, rows: slice, every: int
) -> Block:
    """Rays go to every so many pixels, and the rest is interpolated. `volume` is bordered."""
    if every == 1:
        return Projector(geometry, grid, rows)(volume, views)
    detector = geometry.detector
    by = np.array([every if detector.shape[0] > 1 else 1, every])
    sparse = replace(
        detector,
        shape=tuple(-(-(np.array(detector.shape) - 1) // by) + 1),
        pitch=tuple(by * detector.pitch),
        center=tuple(detector.center / by),
    )
    shifts = None if geometry.center_shifts is None else geometry.center_shifts / by
    first, last = rows.start // by[0], -(-(rows.stop - 1) // by[0])
    geometry = replace(geometry, detector=sparse, center_shifts=shifts)
    projector = Projector(geometry, grid, slice(first, last + 1))
    out = np.empty((len(views), rows.stop - rows.start, detector.shape[1]), np.float32)
    coarse = np.ascontiguousarray(projector(volume, views))
    enlarge_into(out, coarse, rows.start - first * by[0], *by)
    return out
