"""How values are stored as uint16, and what that loses."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from arcbeam import diagnostics
from arcbeam.diagnostics import Diagnostic
from arcbeam.errors import ArcbeamError, counted
from arcbeam.kernels.encoding import LARGEST_STORED, to_uint16
from arcbeam.scans.stack import Block

CLIPPED = "export.clipped"


class Scaling(NamedTuple):
    """``value = stored * slope + intercept``."""

    slope: float
    intercept: float

    @property
    def value_range(self) -> tuple[float, float]:
        """The values that 0 and 65535 stand for."""
        return self.intercept, self.intercept + LARGEST_STORED * self.slope


def scaling_for(low: float, high: float, is_found: bool) -> Scaling:
    low, high = float(low), float(high)
    if is_found and low == high:
        high += max(abs(low), 1)
    if not (np.isfinite([low, high]).all() and low < high):
        raise ArcbeamError(f"uint16 needs a finite, rising range of values, not {low} to {high}.")
    # Short enough for DICOM's text fields, so that every format records the scale exactly.
    return Scaling(float(f"{(high - low) / LARGEST_STORED:.9g}"), float(f"{low:.9g}"))


@dataclass
class Clipped:
    """The voxels that did not fit, and the extremes of the slices that held them."""

    count: int = 0
    least: float = np.inf
    greatest: float = -np.inf

    def add(self, count: int, least: float, greatest: float) -> None:
        self.count += count
        self.least, self.greatest = min(self.least, least), max(self.greatest, greatest)

    def warning(self, scaling: Scaling, voxels: int) -> Diagnostic:
        """Return the warning for a volume of this number of voxels."""
        low, high = scaling.value_range
        return diagnostics.warning(
            CLIPPED,
            f"Clipped {counted(self.count, 'voxel')} ({100 * self.count / voxels:.2g}%) to the "
            f"range of uint16, {low:.4g} to {high:.4g}. To keep them, export again with no range, "
            f"or one from {min(self.least, low):.4g} to {max(self.greatest, high):.4g}.",
        )


def encode(slab: Block, scaling: Scaling | None, clipped: Clipped | None = None) -> np.ndarray:
    """`clipped` is told of what does not fit."""
    if scaling is None:
        return np.asarray(slab, "<f4")
    out, kind = np.empty(slab.shape, np.uint16), np.result_type(slab.dtype, np.float32).type
    for stored, image in zip(out, slab, strict=True):
        values = np.require(image, kind, ["C", "W"]).reshape(-1)
        count = to_uint16(stored.reshape(-1), values, *map(kind, scaling))
        if count and clipped is not None:
            clipped.add(count, float(np.fmin.reduce(values)), float(np.fmax.reduce(values)))
    return out.astype("<u2", copy=False)
