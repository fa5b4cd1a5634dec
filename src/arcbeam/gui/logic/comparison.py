"""What the Compare tab shows and measures, worked out on a worker."""

import time
from functools import partial
from typing import NamedTuple

import dask.array as da
import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.geometry.orbit import Floats
from arcbeam.gui.logic.live.lazy_image import LazyImage, volume_image
from arcbeam.gui.logic.live.regions import PictureSpec
from arcbeam.gui.logic.live.samplers import GridFunction
from arcbeam.gui.logic.live.scheduler import PictureScheduler
from arcbeam.gui.logic.prepared_scan import initial_contrast, reconstruction_image
from arcbeam.runtime.memory import memory_limit
from arcbeam.runtime.progress import Progress
from arcbeam.scans.arrays import Array
from arcbeam.volumes.execution import compute_volume, solve_here
from arcbeam.workflow import comparison
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.pipeline import plan_for, volume_for

#: scikit-image's SSIM holds about so many arrays of the volume's size.
_SSIM_COPIES = 16
#: More than a plot can show.
_MOST_PROFILE_POINTS = 4000


class Comparison(NamedTuple):
    dataset: Dataset
    reference: str
    images: dict[str, LazyImage]  #: the reference first
    solves: dict[str, float]  #: seconds, for every variant
    window: tuple[float, float]
    problems: list[str]


def prepare_comparison(
    dataset: Dataset,
    variants: list[str],
    reference: str | tuple[str, Array],
    index: int,
    asked: bool,
    server: PictureScheduler,
    progress: Progress,
) -> Comparison:
    """`reference` is "truth", a variant, or a layer's name and values."""
    dataset = dataset.updated(fast=False) if dataset.settings.fast else dataset
    grid, images, solves, problems = dataset.grid, {}, {}, []
    for name in variants:
        try:
            variant = comparison.with_variant(dataset, name)
            plan = plan_for(variant)
            if plan.cost in plan.notes and not asked:
                raise ArcbeamError(f"{plan.cost} Press Compare to run it.")
            start = time.perf_counter()
            solve_here(plan, progress)
            solves[name], images[name] = (
                time.perf_counter() - start,
                reconstruction_image(variant, plan),
            )
        except ArcbeamError as error:
            problems.append(str(error))
    if not images:
        raise ArcbeamError(" ".join(problems) or "Tick the methods to compare.")
    if isinstance(reference, tuple):
        reference, values = reference
        values = values[None] if len(values.shape) == 2 else values
        if values.shape != grid.shape:
            raise ArcbeamError(
                f"{reference} has shape {values.shape} and the grid {grid.shape}. "
                "Match them under Grid."
            )
        first = volume_image(da.asarray(values).rechunk((1, -1, -1)).astype(np.float32), grid)
    elif reference == "truth":
        truth = GridFunction(grid, partial(comparison.truth_of, dataset))
        first = volume_image(comparison.truth_of(dataset), grid, sampler=truth)
    else:
        reference = reference if reference in images else next(iter(images))
        first = images[reference]
    window = dataset.window or initial_contrast(first, dataset, index, server)
    return Comparison(dataset, reference, {reference: first} | images, solves, window, problems)


def scores(
    compared: Comparison,
    index: int | None,
    region: str,
    server: PictureScheduler,
    progress: Progress,
) -> list[comparison.Row]:
    """Of one slice, or of the volume."""
    first, rows = compared.images[compared.reference], list[comparison.Row]()
    if index is not None:
        reference = server.plane(first, index, exact=True).values[None]
    elif _SSIM_COPIES * first.array.nbytes > memory_limit():
        raise ArcbeamError("The volume is too large to score. Score slices, or use fewer voxels.")
    else:
        whole = volume_for(first.dataset, plan_for(first.dataset)) if first.dataset else first.array
        reference = compute_volume(whole, "threads", progress)

    def overall(stage: str, done: float) -> None:
        progress("Scoring", (len(rows) + done) / len(compared.solves))

    mask = comparison.region_mask(compared.dataset, region)
    for name, solve in compared.solves.items():
        values, seconds = comparison.timed(
            comparison.with_variant(compared.dataset, name), index, overall
        )
        if name == compared.reference:
            values = reference  # not merely equal to within rounding
        rows.append(comparison.row_for(name, values, seconds + solve, reference, mask))
    return rows


def profiles(
    compared: Comparison, index: int, line: np.ndarray, server: PictureScheduler
) -> dict[str, tuple[Floats, Floats]]:
    """Distances and values along a line, whose ends are ``(y, x)`` in mm."""
    from scipy.ndimage import map_coordinates

    grid, length = compared.dataset.grid, float(np.hypot(*(line[1] - line[0])))
    along = np.linspace(0, 1, int(min(length / min(grid.spacing[1:]), _MOST_PROFILE_POINTS)) + 2)
    points = (line[0] + along[:, None] * (line[1] - line[0]) - grid.origin[1:]) / grid.spacing[1:]
    # True values, of just the box that holds the line.
    low = np.floor(points.min(axis=0)).clip(0, np.array(grid.shape[1:]) - 1).astype(int)
    high = np.ceil(points.max(axis=0)).clip(low, np.array(grid.shape[1:]) - 1).astype(int) + 1
    stage = PictureSpec((range(index, index + 1), *map(range, low.tolist(), high.tolist())), (1, 2))
    points -= low
    shown = {n: server.store.compute(lazy, stage).values for n, lazy in compared.images.items()}
    return {
        name: (along * length, map_coordinates(plane, points.T, order=1, cval=np.nan))
        for name, plane in shown.items()
    }
