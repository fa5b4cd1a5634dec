"""The pipeline's stages as the workbench runs them after each edit, on a worker thread."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from arcbeam.diagnostics import Diagnostic, problems, warning
from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Geometry, Grid
from arcbeam.gui.logic.live.lazy_image import LazyImage, Sampler, volume_image
from arcbeam.gui.logic.live.regions import grid_of
from arcbeam.gui.logic.live.samplers import IterativeSlabs, Reconstruction
from arcbeam.gui.logic.live.scheduler import PictureScheduler
from arcbeam.gui.logic.messages import from_exception, missing_geometry
from arcbeam.methods.base.plan import Plan
from arcbeam.methods.registry import COST
from arcbeam.reading.files.images import checking_files_once
from arcbeam.runtime.progress import Progress, silent
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.estimate import estimate
from arcbeam.workflow.estimate_inputs import CONE_ANGLE, GRID, MOTION, ORIENTATION
from arcbeam.workflow.estimators import Estimated
from arcbeam.workflow.figures import display_range
from arcbeam.workflow.reconstruction import plan_for, volume_for
from arcbeam.workflow.scan_geometry import TYPICAL_CONE_ANGLE_DEG
from arcbeam.workflow.stitching import needs_registration

MOTION_PENDING = warning(
    "workbench.motion-pending",
    "The image is not corrected for motion until the motion has been estimated.",
)
CONE_ANGLE_PENDING = warning(
    "workbench.cone-angle-pending",
    "The image is made with a guess of the cone angle until that has been estimated.",
)
STITCHING_PENDING = warning(
    "workbench.stitching-pending", "The parts are at their stated heights until they are matched."
)


@dataclass
class PreparedScan:
    """As much of a reconstruction as the settings allow. `error` says why the rest is missing."""

    requested: Dataset  #: The dataset as the user edited it.
    dataset: Dataset  #: The dataset that is displayed. See `estimate_for_display`.
    geometry: Geometry | None = None
    grid: Grid | None = None
    plan: Plan | None = None
    lazy: LazyImage | None = None
    error: Diagnostic | None = None
    #: About the files, the projections and the estimates. The plan has its own.
    diagnostics: list[Diagnostic] = field(default_factory=list)
    #: If a slow estimate is pending or outdated, this identifies the projections that it needs.
    slow_estimate_inputs: Hashable | None = None


def estimate_for_display(dataset: Dataset, progress: Progress = silent) -> Estimated:
    """Run the estimate stage without its slow parts, so that the image follows an edit quickly.

    Motion that is still to be estimated is left out, and such a cone angle is guessed. Outdated
    estimates stay as they are. `ActiveScan` runs the whole stage in the background.
    """
    pending = []
    if CONE_ANGLE in dataset.pending_estimates:
        dataset = dataset.updated(cone_angle_deg=TYPICAL_CONE_ANGLE_DEG)
        pending.append(CONE_ANGLE_PENDING)
    if MOTION in dataset.pending_estimates:
        dataset = dataset.updated(motion=False)
        pending.append(MOTION_PENDING)
    if dataset.others and dataset.settings.part_poses is None:
        pending.append(STITCHING_PENDING)
    dataset, found = estimate(dataset, redo=False, progress=progress)
    return Estimated(dataset, [*pending, *found])


@checking_files_once()
def prepare(dataset: Dataset, progress: Progress = silent) -> PreparedScan:
    """Return the dataset's plan and lazy image, or the error that prevents them."""
    state = PreparedScan(dataset, dataset, diagnostics=dataset.file_diagnostics)
    if dataset.missing_keys:
        state.error = missing_geometry(dataset.missing_keys)
        return state
    try:
        geometry = dataset.trimmed.geometry
        state.grid = dataset.grid
        state.geometry = geometry
        state.diagnostics = dataset.diagnostics()
        pending = {CONE_ANGLE, MOTION}.intersection(dataset.pending_estimates)
        outdated = dataset.outdated_estimates().keys() & {MOTION, ORIENTATION, GRID}
        if pending or outdated or needs_registration(dataset):
            state.slow_estimate_inputs = (
                dataset.trimmed.stack.name,
                geometry,
                state.grid.rotation_deg,
                *dataset.part_names,
            )
        state.dataset, found = estimate_for_display(dataset, progress)
        state.diagnostics += found
        plan = plan_for(without_fast(state.dataset))
        lazy = reconstruction_image(state.dataset, plan)
        if isinstance(lazy.sampler, Reconstruction) and lazy.sampler.coarse_step((1, 2)):
            lazy.sampler.previews  # noqa: B018  (Build them while the files' states are cached.)
        state.plan = plan
        state.lazy = lazy
    except ArcbeamError as exception:
        state.error = from_exception(exception)
    return state


def without_fast(dataset: Dataset) -> Dataset:
    """Return the dataset with exact backprojection, which is what the window always displays."""
    return dataset.updated(fast=False) if dataset.settings.fast else dataset


def long_run_warning(plan: Plan) -> Diagnostic | None:
    """Return the plan's warning that it will take long, if it has one."""
    return next((one for one in problems(plan.diagnostics) if one.code == COST), None)


def reconstruction_image(dataset: Dataset, plan: Plan) -> LazyImage:
    """Return the plan's volume as a lazy image, with the sampler that suits its method."""
    volume = volume_for(dataset, plan, 1)
    sampler: Sampler | None = None
    if plan.traits.own_slab:
        sampler = IterativeSlabs(dataset, plan, volume)
    elif plan.traits.has_cheap_parts:
        sampler = Reconstruction(dataset, plan)
    return volume_image(volume, plan.grid, sampler=sampler, dataset=dataset)


def initial_contrast(
    lazy: LazyImage, dataset: Dataset, slice_index: int, pictures: PictureScheduler
) -> tuple[float, float]:
    """Return contrast limits for a slice. This also computes and caches its first picture."""
    picture = pictures.plane(lazy, slice_index)
    if dataset.window:
        return dataset.window
    metal = dataset.metal
    if metal and metal.marks:  # Limits that include the metal would make the rest black.
        low, high = dataset.in_unit(np.array([0, 2 * metal.body])).tolist()
        return low, high
    grid = grid_of(dataset.grid, picture.spec.region)
    return display_range(picture.values, dataset.trimmed.geometry, grid)
