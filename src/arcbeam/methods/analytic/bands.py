"""The detector rows that a slab needs, and how its voxels map onto them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from arcbeam.geometry.acquisition import Geometry
from arcbeam.geometry.grid import Grid
from arcbeam.kernels.backprojection.views import Frame
from arcbeam.kernels.columns import Rows
from arcbeam.scans.stack import Block, Views


class Band(NamedTuple):
    """Detector rows ``start:stop``. Rows -1 and ``n``, beside the detector, are zero."""

    start: int
    stop: int

    def within(self, rows: int, margin: int = 0) -> slice:
        """The rows that exist, with a margin. Never empty."""
        first = min(max(self.start - margin, 0), rows - 1)
        return slice(first, min(max(self.stop + margin, first + 1), rows))


@dataclass(frozen=True)
class Raw:
    """Projections that were read: ``block[i]`` is view ``views[i]``, from `first_row` on."""

    block: Block
    views: Views
    first_row: int

    def pick(self, views: Views, rows: slice) -> Rows:
        places = np.searchsorted(self.views, views)
        return Rows(self.block, places, rows.start - self.first_row, rows.stop - self.first_row)


def frame_of(geometry: Geometry, grid: Grid, band: Band, power: int, rise: float = 0) -> Frame:
    detector, distance = geometry.detector, geometry.distance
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
