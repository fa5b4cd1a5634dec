"""The images, scores and profiles of the Compare page. They are computed on a worker thread."""

import time
from functools import partial
from typing import NamedTuple

import dask.array as da
import numpy as np

from arcbeam.diagnostics import Diagnostic, error
from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Grid
from arcbeam.geometry.orbit import Floats
from arcbeam.gui.logic.live.lazy_image import LazyImage, volume_image
from arcbeam.gui.logic.live.regions import PictureSpec
from arcbeam.gui.logic.live.samplers import GridFunction
from arcbeam.gui.logic.live.scheduler import PictureScheduler
from arcbeam.gui.logic.messages import from_exception
from arcbeam.gui.logic.prepared_scan import (
    estimate_for_display,
    initial_contrast,
    long_run_warning,
    reconstruction_image,
    without_fast,
)
from arcbeam.runtime.memory import memory_limit
from arcbeam.runtime.progress import Progress, subrange
from arcbeam.scans.arrays import Array
from arcbeam.scans.stack import Block
from arcbeam.volumes.execution import compute_volume, solve_here
from arcbeam.workflow import comparison
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.reconstruction import plan_for, volume_for

#: scikit-image's SSIM holds about this many arrays of the volume's size.
_SSIM_COPIES = 16
#: This is more than a plot can show.
_MAX_PROFILE_POINTS = 4000


class Comparison(NamedTuple):
    dataset: Dataset
    reference: str
    #: The reference comes first. This is empty if none of the variants could be reconstructed.
    images: dict[str, LazyImage]
    solve_seconds: dict[str, float]  #: For each variant that could be reconstructed.
    contrast: tuple[float, float]
    diagnostics: list[Diagnostic]  #: Why the other variants are missing.


def prepare_comparison(
    dataset: Dataset,
    variants: list[str],
    reference: str | tuple[str, Array],
    slice_index: int,
    allow_long_runs: bool,
    pictures: PictureScheduler,
    progress: Progress,
) -> Comparison:
    """Return the lazy image of each variant, which is a method with its options.

    `reference` is "truth", one of the variants, or the name and values of a layer.
    """
    if not variants:
        raise ArcbeamError("Check the methods that you want to compare.")
    dataset, _ = estimate_for_display(without_fast(dataset), progress)
    grid = dataset.grid
    images = {}
    solve_seconds = {}
    diagnostics = []
    for name in variants:
        try:
            variant = comparison.with_variant(dataset, name)
            plan = plan_for(variant)
            long_run = long_run_warning(plan)
            if long_run is not None and not allow_long_runs:
                text = f"{long_run.text} Press Compare to run it."
                diagnostics.append(error("workbench.comparison-waiting", text))
                continue
            start = time.perf_counter()
            solve_here(plan, progress)
            seconds = time.perf_counter() - start
            images[name] = reconstruction_image(variant, plan)
            solve_seconds[name] = seconds
        except ArcbeamError as exception:
            diagnostics.append(from_exception(exception))
    if not images:
        return Comparison(dataset, "", {}, {}, (0, 1), diagnostics)
    if isinstance(reference, tuple):
        reference, values = reference
        reference_image = _layer_image(reference, values, grid)
    elif reference == "truth":
        sampler = GridFunction(grid, partial(comparison.truth_of, dataset))
        reference_image = volume_image(comparison.truth_of(dataset), grid, sampler=sampler)
    else:
        if reference not in images:
            reference = next(iter(images))
        reference_image = images[reference]
    contrast = dataset.window or initial_contrast(reference_image, dataset, slice_index, pictures)
    images = {reference: reference_image} | images
    return Comparison(dataset, reference, images, solve_seconds, contrast, diagnostics)


def _layer_image(name: str, values: Array, grid: Grid) -> LazyImage:
    if len(values.shape) == 2:
        values = values[None]
    if values.shape != grid.shape:
        raise ArcbeamError(
            f"{name} has shape {values.shape}, but the grid has shape {grid.shape}. "
            "Make them equal with `grid_shape`."
        )
    return volume_image(da.asarray(values).rechunk((1, -1, -1)).astype(np.float32), grid)


def score_variants(
    compared: Comparison,
    slice_index: int | None,
    region: str,
    pictures: PictureScheduler,
    progress: Progress,
) -> list[comparison.Row]:
    """Return the table's rows, for one slice or, if `slice_index` is None, for the volume."""
    reference = _reference_values(compared, slice_index, pictures, progress)
    mask = comparison.region_mask(compared.dataset, region)
    count = len(compared.solve_seconds)
    rows = []
    for done, (name, solve_seconds) in enumerate(compared.solve_seconds.items()):
        variant = comparison.with_variant(compared.dataset, name)
        step_progress = subrange(progress, done / count, (done + 1) / count, "Scoring")
        values, seconds = comparison.timed(variant, slice_index, step_progress)
        if name == compared.reference:
            values = reference  # The reference must score as identical, without rounding errors.
        rows.append(comparison.row_for(name, values, seconds + solve_seconds, reference, mask))
    return rows


def _reference_values(
    compared: Comparison, slice_index: int | None, pictures: PictureScheduler, progress: Progress
) -> Block:
    lazy = compared.images[compared.reference]
    if slice_index is not None:
        return pictures.plane(lazy, slice_index, exact=True).values[None]
    if _SSIM_COPIES * lazy.array.nbytes > memory_limit():
        raise ArcbeamError("The volume is too large to score. Score slices, or use fewer voxels.")
    volume = lazy.array
    if lazy.dataset is not None:  # Thick slabs are faster than the layer's single slices.
        volume = volume_for(lazy.dataset, plan_for(lazy.dataset))
    return compute_volume(volume, "threads", progress)


def line_profiles(
    compared: Comparison, slice_index: int, line: np.ndarray, pictures: PictureScheduler
) -> dict[str, tuple[Floats, Floats]]:
    """Return each image's distances and values along a line, whose ends are ``(y, x)`` in mm."""
    from scipy.ndimage import map_coordinates

    grid = compared.dataset.grid
    start, end = line
    length = float(np.hypot(*(end - start)))
    count = int(min(length / min(grid.spacing[1:]), _MAX_PROFILE_POINTS)) + 2
    fractions = np.linspace(0, 1, count)
    points = (start + fractions[:, None] * (end - start) - grid.origin[1:]) / grid.spacing[1:]
    # Compute exact values, but only in the line's bounding box.
    last_index = np.array(grid.shape[1:]) - 1
    low = np.floor(points.min(axis=0)).clip(0, last_index).astype(int)
    high = np.ceil(points.max(axis=0)).clip(low, last_index).astype(int) + 1
    box = (range(slice_index, slice_index + 1), *map(range, low.tolist(), high.tolist()))
    profiles: dict[str, tuple[Floats, Floats]] = {}
    for name, lazy in compared.images.items():
        plane = pictures.cache.compute(lazy, PictureSpec(box, (1, 2))).values
        values = map_coordinates(plane, (points - low).T, order=1, cval=np.nan)
        profiles[name] = (fractions * length, values)
    return profiles
