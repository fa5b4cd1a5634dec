"""The linear scaling of values to integers, and a count of the voxels that it clips."""

from dataclasses import dataclass

import numpy as np

from arcbeam import diagnostics
from arcbeam.diagnostics import Diagnostic
from arcbeam.errors import ArcbeamError, counted
from arcbeam.kernels.quantization import to_uint16
from arcbeam.scans.stack import Block

CLIPPED = "export.clipped"


@dataclass(frozen=True)
class Scaling:
    """``value = stored * slope + intercept``."""

    slope: float
    intercept: float
    dtype: str = "uint16"  #: The stored type, which is uint8 or uint16.

    @property
    def coefficients(self) -> tuple[float, float]:
        return self.slope, self.intercept

    @property
    def value_range(self) -> tuple[float, float]:
        """The values that 0 and the largest integer stand for."""
        return self.intercept, self.intercept + np.iinfo(self.dtype).max * self.slope


def scaling_for(low: float, high: float, dtype: str, is_found: bool) -> Scaling:
    """Return the scaling that maps `low` to 0 and `high` to the largest integer of `dtype`.

    `is_found` says that these are the volume's own extremes, which are equal if it is constant.
    """
    low, high = float(low), float(high)
    if is_found and low == high:
        high += max(abs(low), 1)
    if not (np.isfinite([low, high]).all() and low < high):
        raise ArcbeamError(
            f"{dtype} needs a finite, increasing range of values, not {low} to {high}."
        )
    slope = (high - low) / np.iinfo(dtype).max
    # Nine digits fit DICOM's text fields, so that every format records the scale exactly.
    return Scaling(float(f"{slope:.9g}"), float(f"{low:.9g}"), dtype)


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
            f"range of {scaling.dtype}, {low:.4g} to {high:.4g}. To keep them, export again with "
            f"no range, or one from {min(self.least, low):.4g} to {max(self.greatest, high):.4g}.",
        )


def encode(slab: Block, scaling: Scaling | None, clipped: Clipped | None = None) -> np.ndarray:
    """Return a slab as it is stored. Voxels outside the range are added to `clipped`."""
    if scaling is None:
        return np.asarray(slab, "<f4")
    out = np.empty(slab.shape, scaling.dtype)
    quantize = to_uint16 if scaling.dtype == "uint16" else _to_uint8
    float_type = np.result_type(slab.dtype, np.float32).type
    for stored, image in zip(out, slab, strict=True):
        values = np.require(image, float_type, ["C", "W"]).reshape(-1)
        count = quantize(stored.reshape(-1), values, *map(float_type, scaling.coefficients))
        if count and clipped is not None:
            clipped.add(count, float(np.fmin.reduce(values)), float(np.fmax.reduce(values)))
    return out.astype(out.dtype.newbyteorder("<"), copy=False)


def _to_uint8(
    out: np.ndarray, values: np.ndarray, slope: np.floating, intercept: np.floating
) -> int:
    """Quantize a flat array, and return the number of values that were out of range or NaN."""
    with np.errstate(over="ignore"):
        stored = np.rint((values - intercept) / slope)
    out[:] = np.fmin(np.fmax(stored, 0), 255)  # Unlike `clip`, `fmax` turns NaN into 0.
    return int(np.count_nonzero(out != stored))
