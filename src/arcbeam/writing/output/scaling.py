"""The linear scaling of values to uint16, and a count of the voxels that it clips."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from arcbeam import diagnostics
from arcbeam.diagnostics import Diagnostic
from arcbeam.errors import ArcbeamError, counted
from arcbeam.kernels.quantization import UINT16_MAX, to_uint16
from arcbeam.scans.stack import Block

CLIPPED = "export.clipped"


class Scaling(NamedTuple):
    """``value = stored * slope + intercept``."""

    slope: float
    intercept: float

    @property
    def value_range(self) -> tuple[float, float]:
        """The values that 0 and 65535 stand for."""
        return self.intercept, self.intercept + UINT16_MAX * self.slope


def scaling_for(low: float, high: float, is_found: bool) -> Scaling:
    """Return the scaling that maps `low` to 0 and `high` to 65535.

    `is_found` says that these are the volume's own extremes, which are equal if it is constant.
    """
    low, high = float(low), float(high)
    if is_found and low == high:
        high += max(abs(low), 1)
    if not (np.isfinite([low, high]).all() and low < high):
        raise ArcbeamError(
            f"uint16 needs a finite, increasing range of values, not {low} to {high}."
        )
    # Nine digits fit DICOM's text fields, so that every format records the scale exactly.
    return Scaling(float(f"{(high - low) / UINT16_MAX:.9g}"), float(f"{low:.9g}"))


@dataclass
class Clipped:
    """The number of voxels outside the range, and the extremes of the slices that held them."""

    count: int = 0
    least: float = np.inf
    greatest: float = -np.inf

    def add(self, count: int, least: float, greatest: float) -> None:
        self.count += count
        self.least = min(self.least, least)
        self.greatest = max(self.greatest, greatest)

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
    """Return a slab as it is stored. Voxels outside the range are added to `clipped`."""
    if scaling is None:
        return np.asarray(slab, "<f4")
    out = np.empty(slab.shape, np.uint16)
    float_type = np.result_type(slab.dtype, np.float32).type
    for stored, image in zip(out, slab, strict=True):
        values = np.require(image, float_type, ["C", "W"]).reshape(-1)
        count = to_uint16(stored.reshape(-1), values, *map(float_type, scaling))
        if count and clipped is not None:
            clipped.add(count, float(np.fmin.reduce(values)), float(np.fmax.reduce(values)))
    return out.astype("<u2", copy=False)
