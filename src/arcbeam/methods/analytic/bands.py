"""The band of detector rows that a slab needs, and the mapping of its voxels onto that band."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from arcbeam.geometry.acquisition import Geometry
from arcbeam.geometry.grid import Grid
from arcbeam.kernels.backprojection.views import Frame
from arcbeam.kernels.columns import Rows
from arcbeam.scans.stack import Block, Views


class Band(NamedTuple):
    """The detector rows ``start:stop``. Rows -1 and ``n`` are outside the detector, and zero."""

    start: int
    stop: int

    def within(self, rows: int, margin: int = 0) -> slice:
        """Return the rows that exist on the detector, with a margin. The result is never empty."""
        first = min(max(self.start - margin, 0), rows - 1)
        return slice(first, min(max(self.stop + margin, first + 1), rows))


@dataclass(frozen=True)
class Raw:
    """Unfiltered projections. ``block[i]`` is the view ``views[i]``, from `first_row` on."""

    block: Block
    views: Views
    first_row: int

    def pick(self, views: Views, rows: slice) -> Rows:
        places = np.searchsorted(self.views, views)
        return Rows(self.block, places, rows.start - self.first_row, rows.stop - self.first_row)


def frame_of(geometry: Geometry, grid: Grid, band: Band, power: int, rise: float = 0) -> Frame:
    """Return the constants with which the backprojection kernel maps voxels onto a band."""
    detector = geometry.detector
    distance = geometry.distance
    # Every voxel of a fan-beam slice falls on the one row.
    cone = detector.shape[0] > 1
    level, row_scale = (detector.center[0], distance / detector.pitch[0]) if cone else (0, 0)
    return Frame(
        radius=geometry.radius,
        column_center=detector.center[1] + 1,
        column_scale=distance / detector.pitch[1],
        last_column=detector.shape[1] + 1,
        row_center=level - band.start,
        row_scale=row_scale,
        last_row=band.stop - band.start - 1,
        slice_step=grid.spacing[0],
        rise=rise,
        curved=detector.curved,
        power=power,
        parallel=geometry.is_parallel,
    )
