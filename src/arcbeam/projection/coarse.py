"""Fast projection of a coarse volume onto a fine detector, by interpolating between rays."""

from dataclasses import replace

import numpy as np

from arcbeam.geometry import Geometry, Grid
from arcbeam.kernels.rowwise import upsample_into
from arcbeam.projection.projector import Projector
from arcbeam.scans.stack import Block, Views


def project_coarsely(
    volume: Block, grid: Grid, geometry: Geometry, views: Views, rows: slice, every: int
) -> Block:
    """Trace a ray to one pixel in `every`, along both axes, and interpolate the others.

    `volume` must have the layout of `kernels.projection.bordered`.
    """
    if every == 1:
        return Projector(geometry, grid, rows)(volume, views)
    detector = geometry.detector
    steps = np.array([every if detector.shape[0] > 1 else 1, every])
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
    projector = Projector(geometry, grid, slice(first, last + 1))
    out = np.empty((len(views), rows.stop - rows.start, detector.shape[1]), np.float32)
    coarse = np.ascontiguousarray(projector(volume, views))
    upsample_into(out, coarse, rows.start - first * steps[0], *steps)
    return out
