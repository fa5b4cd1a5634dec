"""Sinogram inpainting: the metal's trace is filled from a prior image (Meyer et al., 2010)."""

from dataclasses import replace

import numpy as np

from arcbeam.geometry import Geometry
from arcbeam.kernels.inpainting import inpaint_rows
from arcbeam.kernels.vectors.simd import padded
from arcbeam.preprocessing.correction import Applied, Binning, Correction
from arcbeam.projection.voxels import Voxels
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Fault, Stack, Views


def inpaint_metal(scan: Scan, metal: Voxels, prior: Voxels | None, put_back: bool = True) -> Scan:
    """Replace the rays through any voxel of `metal` that is above 0.

    `metal` is what the metal adds to the prior image `prior`. With `put_back`, its projection is
    added to the inpainted rays.
    """
    return Scan(_Inpainted(scan.stack, scan.geometry, metal, prior, put_back), scan.geometry)


def _is_same(first: Geometry, second: Geometry) -> bool:
    """Compare two geometries, but for the rounding that undoing an extension leaves."""
    if not np.allclose(first.detector.center, second.detector.center, rtol=0, atol=1e-6):
        return False
    detector = replace(first.detector, center=second.detector.center)
    return replace(first, detector=detector) == second


class _Inpainted(Correction):
    """Projections in which the metal's trace is inpainted."""

    token_name = "_Replaced"
    corrects = (Fault.METAL,)
    # Its volumes are coarse, and can be projected onto any detector.
    on_large_scan = in_preview = Applied.AFTER_BINNING
    is_tied_to_detector = True

    def __init__(
        self,
        source: Stack,
        geometry: Geometry,
        metal: Voxels,
        prior: Voxels | None,
        put_back: bool,
    ) -> None:
        super().__init__(source, geometry, metal.name, prior and prior.name, put_back)
        self.geometry = geometry
        self.metal = metal
        self.prior = prior
        self.put_back = put_back

    def can_be_postponed(self, geometry: Geometry) -> bool:
        """Return false in another geometry, where the trace would be in the wrong place."""
        return _is_same(geometry, self.geometry)

    def reapply(self, small: Scan, binning: Binning) -> Scan:
        return inpaint_metal(small, self.metal, self.prior, self.put_back)

    def peak_bytes(self, views: int, rows: int) -> int:
        held = sum(one.bordered.nbytes for one in (self.metal, self.prior) if one)
        return super().peak_bytes(views, rows) + 4 * self.block_bytes(views, padded(rows)) + held

    def read(self, views: Views, rows: slice) -> Block:
        out = np.array(self.source.read(views, rows), np.float32, order="C")
        traces = self.metal.projected(self.geometry, views, rows)
        if traces.any():
            if self.prior is None:
                models = np.zeros_like(traces)
            else:
                models = self.prior.projected(self.geometry, views, rows)
            inpaint_rows(out, models, traces, float(self.put_back))
        return out
