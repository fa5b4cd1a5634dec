"""The estimates that make the grid follow the object: its rotation, and its box."""

from functools import reduce

import numpy as np

from arcbeam import diagnostics
from arcbeam.diagnostics import Diagnostic
from arcbeam.errors import ArcbeamError
from arcbeam.estimation.coarse import coarse_scan
from arcbeam.estimation.extent import Extent, extent_of
from arcbeam.estimation.object_axes import Shape, joined, object_axes, shape_of
from arcbeam.geometry import Grid
from arcbeam.geometry.coverage import field_radius
from arcbeam.geometry.frames import axis_frame_for
from arcbeam.geometry.rotations import about, angles_of, rotation_in_words
from arcbeam.methods.base.placed import Pose
from arcbeam.runtime.progress import Progress, silent
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.estimate_inputs import GRID, KINDS
from arcbeam.workflow.estimators import Estimated, fingerprint_of
from arcbeam.workflow.volume_grid import box_keys

#: A smaller tilt is within the estimate's error, and is not worth the time of interpolating.
_NEGLIGIBLE_TILT_DEG = 0.1


def with_oriented_grid(dataset: Dataset, progress: Progress = silent) -> Estimated:
    """Rotate the grid to the object's faces, or else to its principal axes."""
    geometry = dataset.trimmed.geometry
    geometry.require_known()
    if geometry.shape[1] == 1:
        raise ArcbeamError(
            "The object's axes cannot be found from one detector row. To turn the slice, set the "
            "first angle of `grid_rotation_deg`."
        )
    shapes = [
        _shape_in(part, progress).turned(about(0, pose.turn_deg))
        for part, pose in dataset.placed_parts
    ]
    found = object_axes(joined(shapes))
    if found is None:
        text = "The object has no flat face and no longest axis, so the grid is not rotated to it."
        dataset = dataset.without_estimates("grid_rotation_deg")
        return Estimated(dataset, [diagnostics.note("volume.no-orientation", text)])
    angles = angles_of(found.axes)
    if np.hypot(*angles[1:]) < _NEGLIGIBLE_TILT_DEG:
        angles = (angles[0], 0, 0)
    target = "faces" if found.has_faces else "principal axes"
    text = f"The grid is rotated to the object's {target}: {rotation_in_words(angles) or '0°'}."
    oriented = dataset.with_estimates(grid_rotation_deg=angles)
    return Estimated(oriented, [diagnostics.note("volume.grid-oriented", text)])


def _shape_in(part: Dataset, progress: Progress) -> Shape:
    scan = part.trimmed
    shape: Shape = scan.stack.estimates.get(
        "shape", fingerprint_of(scan), lambda: shape_of(coarse_scan(scan, progress))
    )
    return shape


def with_fitted_grid(dataset: Dataset, progress: Progress = silent) -> Estimated:
    """Fit the grid and the mask to the object, so that no time is spent on air.

    The result is a part of the user's grid, with the same voxels. It replaces any earlier fit.
    """
    dataset = dataset.without_estimates(*KINDS[GRID].keys)
    grid, scan = dataset.grid, dataset.trimmed
    extents = (_extent_in(grid, *part, progress) for part in dataset.placed_parts)
    extent = reduce(Extent.joined, extents)
    found = _warn_of_cut_object(extent, dataset)
    fraction = extent.kept_fraction(grid, field_radius(scan.geometry))
    if fraction >= 1:
        text = "The object or its artifacts fill the whole grid, so the grid stays as it is."
        return Estimated(dataset, [*found, diagnostics.note("volume.grid-filled", text)])

    keys = box_keys(extent.box_in(grid))
    if extent.radius < (dataset.settings.mask_radius or np.inf):
        keys["mask_radius"] = float(f"{extent.radius:.4g}")
    text = f"The grid is fitted to the object, which leaves out {1 - fraction:.0%} of the field."
    found.append(diagnostics.note("volume.grid-fitted", text))
    return Estimated(dataset.with_estimates(**keys), found)


def _extent_in(grid: Grid, part: Dataset, pose: Pose, progress: Progress) -> Extent:
    """Return the extent of what one part of a scan shows, along the grid's axes."""
    scan = part.trimmed
    axes = grid.axes @ about(0, pose.turn_deg).T
    inputs = (fingerprint_of(scan), axes.tobytes())
    extent: Extent = scan.stack.estimates.get(
        "extent", inputs, lambda: extent_of(coarse_scan(scan, progress), axes)
    )
    return extent.shifted(grid.axes @ pose[:3])


def _warn_of_cut_object(extent: Extent, dataset: Dataset) -> list[Diagnostic]:
    """Warn if the object reaches beyond a side of a grid that the user stated.

    The ends along the rotation axis are not checked, as a few slices of a long object are a usual
    request.
    """
    if dataset.settings.grid_shape is None and dataset.settings.grid_center is None:
        return []
    grid = dataset.grid
    frame = axis_frame_for(dataset.trimmed.geometry, grid)
    along_axis = 0 if frame is None else np.abs(frame.axes[0]).argmax()
    for axis, places in enumerate((grid.z, grid.y, grid.x)):
        if axis == along_axis:
            continue
        low = places[0] - grid.spacing[axis]
        high = places[-1] + grid.spacing[axis]
        if extent.solid_low[axis] < low or extent.solid_high[axis] > high:
            text = (
                "The object reaches beyond the stated grid, and the fit can only make that grid "
                "smaller. To have the whole object, clear `grid_shape` and `grid_center`."
            )
            fix = {"grid_shape": None, "grid_center": None}
            return [diagnostics.warning("volume.object-beyond-grid", text, fix=fix)]
    return []
