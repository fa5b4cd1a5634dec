"""Replace the rays through metal by those of a simplified volume, after Meyer et al. (2010)."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from dask.base import tokenize

from arcbeam.geometry import Geometry, Grid
from arcbeam.kernels.bridging import bridge_rows
from arcbeam.kernels.projection import bordered, interior
from arcbeam.kernels.vectors.simd import padded
from arcbeam.preprocessing.correction import Applied, Binning, Correction
from arcbeam.projection.coarsely import projected_coarsely
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Stack, Views


class Voxels:
    """A volume as the projector takes it."""

    def __init__(self, values: Block, grid: Grid) -> None:
        self.grid, self.bordered = grid, bordered(grid.shape)
        self.values[:] = values

    def __reduce__(self) -> tuple[Any, ...]:
        return Voxels, (self.values, self.grid)  # the border's slack would be lost

    @property
    def values(self) -> Block:
        return interior(self.bordered)

    @cached_property
    def name(self) -> str:
        return tokenize(self.bordered, repr(self.grid))

    def projected(self, geometry: Geometry, views: Views, rows: slice) -> Block:
        pixel = geometry.detector.pitch[1] / geometry.magnification
        every = max(int(self.grid.spacing[2] / pixel + 0.05), 1)
        lines = projected_coarsely(self.bordered, self.grid, geometry, views, rows, every)
        return np.ascontiguousarray(lines)


def replaced(scan: Scan, metal: Voxels, simple: Voxels | None, put_back: bool = True) -> Scan:
    """`metal` is what that adds to `simple`. Rays through any voxel of it above 0 are replaced."""
    return Scan(_Replaced(scan.stack, scan.geometry, metal, simple, put_back), scan.geometry)


def _is_same(first: Geometry, second: Geometry) -> bool:
    """Compare two geometries, but for the rounding that undoing an extension leaves."""
    if not np.allclose(first.detector.center, second.detector.center, rtol=0, atol=1e-6):
        return False
    detector = replace(first.detector, center=second.detector.center)
    return replace(first, detector=detector) == second


class _Replaced(Correction):
    token_name = "_Replaced"
    mends = ("metal",)
    # Its volumes are coarse, and can be projected onto any detector.
    on_large_scan = in_preview = Applied.AFTER_BINNING
    is_tied_to_detector = True

    def __init__(
        self,
        source: Stack,
        geometry: Geometry,
        metal: Voxels,
        simple: Voxels | None,
        put_back: bool,
    ) -> None:
        super().__init__(source, geometry, metal.name, simple and simple.name, put_back)
        self.geometry, self.metal, self.simple, self.put_back = geometry, metal, simple, put_back

    def can_be_postponed(self, geometry: Geometry) -> bool:
        """In another geometry, the metal's trace would be in the wrong place."""
        return _is_same(geometry, self.geometry)

    def reapply(self, small: Scan, binning: Binning) -> Scan:
        return replaced(small, self.metal, self.simple, self.put_back)

    def peak_bytes(self, views: int, rows: int) -> int:
        held = sum(one.bordered.nbytes for one in (self.metal, self.simple) if one)
        return super().peak_bytes(views, rows) + 4 * self.block_bytes(views, padded(rows)) + held

    def read(self, views: Views, rows: slice) -> Block:
        out = np.array(self.source.read(views, rows), np.float32, order="C")
        traces = self.metal.projected(self.geometry, views, rows)
        if traces.any():
            models = (
                self.simple.projected(self.geometry, views, rows) if self.simple else 0 * traces
            )
            bridge_rows(out, models, traces, float(self.put_back))
        return out
