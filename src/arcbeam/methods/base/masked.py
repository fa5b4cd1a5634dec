"""Masking: setting the voxels outside the field of view, or beyond a radius, to zero."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from arcbeam.checks.projections import has_uneven_air
from arcbeam.checks.stats import projection_stats
from arcbeam.checks.thresholds import MODERATE
from arcbeam.diagnostics import Diagnostic, note, warning
from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.coverage import field_radius
from arcbeam.geometry.frames import corners_of, rotation_axis_frame
from arcbeam.geometry.grid import Box
from arcbeam.geometry.masks import apply_mask, has_cones
from arcbeam.methods.base.solving import Solution, Solve
from arcbeam.methods.base.source import Request, Share, SlabSource, Traits, Work, boxes_of
from arcbeam.runtime.progress import Progress
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block
from arcbeam.scans.upright import upright

CONES_CLEARED = "volume.cones-cleared"
#: The outline of the object is known to within about this many of the sample's binned columns.
_OUTLINE_COLUMNS = 1.5


class Mask(NamedTuple):
    """The voxels that are kept."""

    geometry: Geometry  #: defines the rotation axis and the field of view
    field: bool  #: whether to keep only the field of view, without the cones at its ends
    radius: float  #: in mm from the rotation axis. It may be infinite.

    @property
    def outer_radius(self) -> float:
        """The distance in mm from the rotation axis beyond which every voxel is zero."""
        return min(self.radius, field_radius(self.geometry) if self.field else np.inf)


class Masked:
    """A `SlabSource` that masks the slabs of another, about any rotation axis."""

    def __init__(self, inner: SlabSource, mask: Mask) -> None:
        self.inner = inner
        self.mask = mask

    @property
    def request(self) -> Request:
        return self.inner.request

    @property
    def traits(self) -> Traits:
        return self.inner.traits

    def recipe(self) -> dict[str, object]:
        return self.inner.recipe() | {"mask": self.mask._asdict()}

    def diagnostics(self) -> list[Diagnostic]:
        found = self.inner.diagnostics()
        if self.mask.field and has_cones(self.mask.geometry, self.request.grid):
            text = (
                "The mask also clears the cones at both ends of the rotation axis, because some "
                "projections miss those voxels. Set `mask = false` to keep them."
            )
            found.append(note(CONES_CLEARED, text))
        return found

    def remade(self, request: Request) -> "Masked":
        return Masked(self.inner.remade(request), self.mask)

    def solve(self) -> Solve | None:
        return self.inner.solve()

    def slab(
        self, start: int, stop: int, share: Share, solution: Solution | None, progress: Progress
    ) -> Block:
        values = self.inner.slab(start, stop, share, solution, progress)
        grid = self.request.grid.slab(start, stop)
        apply_mask(values, self.mask.geometry, grid, self.mask.field, self.mask.radius)
        return values

    def boxes(
        self, boxes: Sequence[Box], share: Share, solution: Solution | None, progress: Progress
    ) -> list[Block]:
        blocks = boxes_of(self.inner, boxes, share, solution, progress)
        geometry, field, radius = self.mask
        for box, values in zip(boxes, blocks, strict=True):
            apply_mask(values, geometry, self.request.grid[box], field, radius)
        return blocks

    def slab_bytes(self, slices: int) -> int:
        return self.inner.slab_bytes(slices)

    def table_bytes(self) -> int:
        return self.inner.table_bytes()

    def work(self, slab: int) -> Work:
        return self.inner.work(slab)


def check_mask(mask: Mask, scan: Scan, grid: Grid) -> list[Diagnostic]:
    """Warn if the mask cuts off the side of the object, as a sample of the projections shows it."""
    corners = corners_of(grid)
    frame = rotation_axis_frame(scan.geometry)
    if frame is not None:
        corners = frame.of(corners)
        scan = Scan(scan.stack, frame.geometry)
    kept = mask.outer_radius
    if np.hypot(corners[:, 1], corners[:, 2]).max() <= kept:
        return []
    reached = _object_radius(upright(scan), corners[:, 0].min(), corners[:, 0].max())
    if reached <= kept:
        return []
    if kept == mask.radius:
        remedy = "Raise `mask_radius` to keep all of it."
    else:
        remedy = "Set `mask = false` to keep that part, although some projections miss it."
    unit = "pixels" if scan.geometry.in_pixels else "mm"
    text = (
        f"The mask cuts off the side of the object. It ends {kept:.4g} {unit} from the rotation "
        f"axis, and the object reaches at least {reached:.4g} {unit}. {remedy}"
    )
    return [warning("volume.mask-cuts-object", text)]


def _object_radius(scan: Scan, low: float, high: float) -> float:
    """Return a lower bound on the object's distance from the z axis, between two heights."""
    geometry = scan.geometry
    if geometry.is_posed:
        return 0.0
    stats = projection_stats(scan.stack)
    if not (stats.is_logged and stats.has_object) or has_uneven_air(stats, scan.geometry):
        return 0.0
    is_object = stats.attenuation_above_air > stats.scale.threshold(MODERATE)
    detector = geometry.detector
    if detector.shape[0] > 1:
        # Half the distance between the sampled rows is allowed, so that one of them counts.
        row_heights = detector.w[stats.rows] / geometry.magnification
        slack = np.diff(row_heights).max(initial=0) / 2
        heights = geometry.heights[stats.views, None] + row_heights
        is_object &= ((low - slack <= heights) & (heights <= high + slack))[:, :, None]
    columns = (np.arange(is_object.shape[2]) + 0.5) * stats.binning - 0.5
    fan_angles = np.interp(columns, np.arange(detector.shape[1]), geometry.fan_angles)
    uncertainty = _OUTLINE_COLUMNS * stats.binning * detector.pitch[1] / geometry.magnification
    ray_distances = geometry.radius * np.abs(np.sin(fan_angles))
    farthest_by_view = (is_object.any(axis=1) * ray_distances).max(axis=1)
    # The second largest counts, because a single projection may be a bad frame.
    return float(np.sort(farthest_by_view)[-2:].min() - uncertainty)
