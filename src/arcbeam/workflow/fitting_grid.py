"""Fit a dataset's grid and mask to its object, so that no time goes on air."""

from typing import Any

from arcbeam.estimation.coarse import coarse_scan
from arcbeam.estimation.extent import extent_of
from arcbeam.geometry.coverage import field_radius
from arcbeam.runtime.progress import Progress, silent
from arcbeam.workflow.dataset import Dataset


def fitted_to_object(dataset: Dataset, progress: Progress = silent) -> tuple[dict[str, Any], str]:
    """The keys to set, and what they save in words. The voxels stay where they are."""
    grid, scan = dataset.grid, dataset.trimmed
    extent = extent_of(coarse_scan(scan, progress))
    share = extent.share_of(grid, field_radius(scan.geometry))
    if share >= 1:
        return {}, "Matter, or its streaks, reach all over the grid, so that stays as it is."
    box, radius = extent.box_in(grid), extent.radius
    keys = {"grid_shape": box.shape, "voxel_size": box.spacing, "grid_center": box.center}
    words = f"The grid is fitted to the object, which leaves out {1 - share:.0%} of the field."
    return keys | {"mask_radius": float(f"{radius:.4g}") if radius < float("inf") else None}, words
