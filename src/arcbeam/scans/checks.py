"""Signs that a scan is not what its owner thinks it is."""

from typing import NoReturn

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Geometry
from arcbeam.geometry.coverage import is_half_fan, is_offset
from arcbeam.geometry.orbit import unwrap_deg
from arcbeam.scans.stack import Block, Stack


def geometry_notes(geometry: Geometry) -> list[str]:
    angles = unwrap_deg(geometry.angles_deg)
    if len(angles) >= 8 and 0 < np.ptp(angles) <= 7:
        return [
            f"The {len(angles)} angles span only {np.ptp(angles):.3g}°, so they look like "
            "radians. Give degrees: numpy.degrees(angles)."
        ]
    steps = np.diff(angles)
    in_order = (steps >= -1e-3).all() or (steps <= 1e-3).all()
    orbit = geometry.orbit
    # A gap in the midst of a turn is reported even though the arc is then taken to end there.
    if not in_order or orbit.closed:
        angles = np.degrees(orbit.angles)
    gaps = np.abs(np.diff(angles))
    if gaps.size and gaps.max() > max(6.001 * np.degrees(orbit.step), 5):
        before, after = angles[np.argmax(gaps) + np.arange(2)] % 360
        return [
            f"There is a gap of {gaps.max():.4g}° inside the arc, between {before:.4g}° and "
            f"{after:.4g}°, which may show as streaks. Check for missing views, or use 'sart'."
        ]
    return []


def sample(stack: Stack) -> Block:
    """The middle rows of a few views."""
    views, rows, _ = stack.shape
    spread = np.unique(np.linspace(0, views - 1, 6).astype(np.intp))
    return stack.read(spread, slice(max(rows // 2 - 1, 0), min(rows // 2 + 2, rows)))


def _profile(block: Block) -> tuple[float, float, float, float]:
    """Mean values at the first columns, in the middle half, and at the last; and the peak."""
    line = np.nan_to_num(block[::2, :: max(1, block.shape[1] // 8)], posinf=0, neginf=0)
    line = line.mean(axis=(0, 1))
    edge, quarter = max(1, len(line) // 100), len(line) // 4
    middle = line[quarter : len(line) - quarter].mean()
    return float(line[:edge].mean()), float(middle), float(line[-edge:].mean()), float(line.max())


def looks_like_counts(block: Block) -> bool:
    """Air is the darkest part of a line-integral image, and the brightest of a raw one."""
    first, middle, last, _ = _profile(block)
    edge = min(first, last)
    return edge > 0.5 and (edge > 1.02 * middle or edge > 1000)


def looks_logged(block: Block) -> bool:
    first, middle, last, _ = _profile(block)
    return max(first, last) < 0.2 * middle


def overhangs_narrow_side(block: Block, geometry: Geometry) -> bool:
    """Whether the detector is offset and the object's shadow runs off its near edge."""
    first, _, last, peak = _profile(block)
    near, far = (first, last) if geometry.fan_angles.sum() > 0 else (last, first)
    return is_offset(geometry) and peak > 0.01 and near > 0.2 * peak and near > 2 * far


def data_notes(block: Block, geometry: Geometry) -> list[str]:
    if looks_like_counts(block):
        return [
            "The projections look like raw counts that were never logged: air is bright. Set "
            "the air level (corrections.flat_field) to turn them into line integrals."
        ]
    if overhangs_narrow_side(block, geometry) and not is_half_fan(geometry):
        return [
            "The object overhangs the narrow side of an offset (half-fan) detector, which takes "
            "a full turn to make up for. Use all views, with 'fdk'."
        ]
    return []


def find_bad_value(stack: Stack) -> NoReturn:
    """Name the pixel behind a NaN in a result. Searching only then keeps it off the usual path."""
    for views in stack.batches():
        block = stack.read(views, slice(0, stack.shape[1]))
        for view, row, column in np.argwhere(~np.isfinite(block))[:1]:
            is_nan = np.isnan(block[view, row, column])
            what = "NaN, or a masked pixel," if is_nan else "an infinite value"
            raise ArcbeamError(
                f"The projections hold {what} at view {views[view]}, row {row}, column "
                f"{column}. Repair such pixels first, with corrections.repair_pixels."
            )
    raise ArcbeamError("The result overflows float32. Check the data's units and the geometry.")
