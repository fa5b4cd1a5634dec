"""Sinogram inpainting: the metal's trace is filled from a prior image (Meyer et al., 2010)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from arcbeam.geometry import Geometry
from arcbeam.kernels.inpainting import inpaint_rows
from arcbeam.kernels.vectors.simd import padded
from arcbeam.preprocessing.correction import Applied, Binning, Correction
from arcbeam.projection.voxels import VoxelSum
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Fault, Stack, Views

#: A model serves a detector whose pixels are up to this many times as wide as its voxels. A larger
#: pixel could hold metal although its central ray misses the trace.
_MAX_PIXEL_VOXELS = 2.05
#: Inpainting looks at no more than this number of pixels on each side of the trace.
_BESIDE_TRACE = 3


class MetalModel(NamedTuple):
    """The metal and the rest of the object, at one resolution."""

    #: What the metal adds to the prior image. Rays through any voxel above 0 are replaced.
    metal: VoxelSum
    #: The prior image. With none, the trace is filled by straight lines.
    prior: VoxelSum | None = None

    @property
    def names(self) -> tuple[str, str | None]:
        return self.metal.name, None if self.prior is None else self.prior.name


def inpaint_metal(scan: Scan, *models: MetalModel, put_back: bool = True) -> Scan:
    """Replace the rays through the metal. With `put_back`, its projection is added to them.

    The `models` go from fine to coarse. The first one that suits the detector is used.
    """
    geometry = scan.geometry
    pixel = geometry.detector.pitch[1] / geometry.magnification
    while models[1:] and pixel > _MAX_PIXEL_VOXELS * models[0].metal.parts[0].grid.spacing[2]:
        models = models[1:]
    return Scan(_Inpainted(scan.stack, geometry, models, put_back), geometry)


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
    # Its volumes can be projected onto any detector.
    on_large_scan = in_preview = Applied.AFTER_BINNING
    is_tied_to_detector = True

    def __init__(
        self, source: Stack, geometry: Geometry, models: tuple[MetalModel, ...], put_back: bool
    ) -> None:
        super().__init__(source, geometry, *models[0].names, put_back)
        self.geometry = geometry
        self.models = models
        self.put_back = put_back

    def can_be_postponed(self, geometry: Geometry) -> bool:
        """Return false in another geometry, where the trace would be in the wrong place."""
        return _is_same(geometry, self.geometry)

    def reapply(self, small: Scan, binning: Binning) -> Scan:
        return inpaint_metal(small, *self.models, put_back=self.put_back)

    def peak_bytes(self, views: int, rows: int) -> int:
        held = sum(one.nbytes for model in self.models for one in model if one)
        copies = 4 if len(self.models) == 1 else 6
        projections = copies * self.block_bytes(views, padded(rows))
        return super().peak_bytes(views, rows) + projections + held

    def read(self, views: Views, rows: slice) -> Block:
        from scipy import ndimage

        metal, prior = self.models[0]
        out = np.array(self.source.read(views, rows), np.float32, order="C")
        traces = metal.projected(self.geometry, views, rows)
        in_trace = traces.max(axis=1) > 0
        if not in_trace.any():
            return out
        if prior is None:
            priors = np.zeros_like(traces)
        else:
            wanted = ndimage.maximum_filter1d(in_trace, 2 * _BESIDE_TRACE + 1, axis=1)
            priors = prior.projected(self.geometry, views, rows, wanted)
        inpaint_rows(out, priors, traces, float(self.put_back))
        return out
