"""Stage 2 of the pipeline: all work that takes a pass over the projections, in its fixed order."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from arcbeam.denoising.weights import read_weights
from arcbeam.diagnostics import Diagnostic
from arcbeam.estimation.metal.marks import Marks
from arcbeam.runtime.memory import limited_to
from arcbeam.runtime.progress import Progress, silent
from arcbeam.workflow import estimators, stitching
from arcbeam.workflow.auto.geometry import STATED_DIRECTION_DIFFERS
from arcbeam.workflow.auto.steps import choose_settings
from arcbeam.workflow.cone_angle import with_cone_angle
from arcbeam.workflow.consistency import check_dataset_consistency
from arcbeam.workflow.cupping import check_estimated_hardening, with_cupping
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.estimate_inputs import (
    ANGLES,
    AUTO,
    CENTER,
    CONE_ANGLE,
    GRID,
    HARDENING,
    KINDS,
    MOTION,
    ORIENTATION,
    SCATTER,
)
from arcbeam.workflow.estimators import Estimated
from arcbeam.workflow.object_grid import with_fitted_grid, with_oriented_grid
from arcbeam.workflow.scan_geometry import uses_motion_path, wants_motion_estimate

Step = Callable[[Dataset, Progress], Estimated]


def estimate(
    dataset: Dataset,
    *,
    auto: bool = False,
    align: bool = False,
    also: Sequence[str] = (),
    fit_object: bool = False,
    orient_object: bool = False,
    redo: bool = True,
    memory: int | str | None = None,
    progress: Progress = silent,
) -> Estimated:
    """Make the estimates that the settings or the arguments ask for.

    The result can be reconstructed. An estimate whose inputs have changed is made again if that
    is certainly wanted: the motion and the fitted grid always, and the cone angle and the center
    with `align` or `auto`. `Dataset.diagnostics` reports the outdated estimates that remain.

    Parameters
    ----------
    auto
        Choose from the data whatever is not stated. Its own earlier choices are made afresh.
    align, also
        Estimate the center of rotation in place of a stated one, and these further keys.
    fit_object
        Fit the grid and the mask to the object.
    orient_object
        Rotate the grid to the object's faces or axes, before it is fitted.
    redo
        If false, an outdated motion, grid or position of a part is only reported.
        That suits a user who is still editing the settings.
    """
    _check_stored_results(dataset)
    of_one_scan = partial(_estimate_one_scan, auto=auto, align=align, also=also, redo=redo)
    steps: list[Step] = [of_one_scan]
    if dataset.others:
        steps = [partial(_estimate_parts, of_one_scan, auto or align, redo)]
    steps.append(partial(_orient_grid, is_wanted=orient_object, redo=redo))
    if fit_object:
        steps.append(with_fitted_grid)
    elif redo:
        steps.append(_refit_outdated_grid)
    steps += [estimators.with_metal, stitching.with_metal_of_parts]
    with limited_to(memory):
        return _run(steps, dataset, progress)


def _run(steps: Sequence[Step], dataset: Dataset, progress: Progress) -> Estimated:
    found: list[Diagnostic] = []
    for step in steps:
        dataset, diagnostics = step(dataset, progress)
        found += diagnostics
    return Estimated(dataset, found)


def _estimate_one_scan(
    dataset: Dataset, progress: Progress, auto: bool, align: bool, also: Sequence[str], redo: bool
) -> Estimated:
    """Make the estimates that correct the projections and their geometry."""
    steps: list[Step] = [partial(_follow_cone_angle, redo=auto or align)]
    if auto:
        steps.append(partial(_choose_automatically, aligns_next=align))
    if align:
        steps.append(partial(_align, also=also))
    steps.append(partial(_follow_motion, redo=redo))
    steps += [with_cupping, check_estimated_hardening]
    if auto and align:
        steps.append(_check_consistency)
    return _run(steps, dataset, progress)


def _estimate_parts(
    of_one_scan: Step, is_afresh: bool, redo: bool, dataset: Dataset, progress: Progress
) -> Estimated:
    """Correct the first part by itself, and then the others, and then match them."""
    first, found = of_one_scan(dataset.alone, progress)
    whole = first.updated(stitch=dataset.layers.stated.stitch)
    if not redo:
        return Estimated(whole, found)
    whole, of_parts = stitching.with_own_estimates(
        whole, lambda part: of_one_scan(part, progress), is_afresh
    )
    found = [*found, *of_parts]
    if stitching.needs_registration(whole):
        whole, of_poses = stitching.with_registered_parts(whole, progress)
        found += of_poses
    return Estimated(whole, found)


def estimate_geometry(dataset: Dataset) -> Estimated:
    """Make only the estimates that change the geometry: the cone angle and the motion."""
    dataset, about_cone_angle = with_cone_angle(dataset)
    dataset, about_motion = _follow_motion(dataset, silent, redo=True)
    return Estimated(dataset, [*about_cone_angle, *about_motion])


def _follow_cone_angle(dataset: Dataset, progress: Progress, redo: bool) -> Estimated:
    if redo:
        dataset = _without_outdated(dataset, (CONE_ANGLE,))
    return with_cone_angle(dataset, progress)


def _check_stored_results(dataset: Dataset) -> None:
    """Refuse damaged weights, metal labels and motion now, and not after some long estimate."""
    settings = dataset.settings
    # An outdated path is about to be replaced.
    if uses_motion_path(settings) and MOTION not in dataset.outdated_estimates():
        _ = dataset.path
    if settings.denoise_weights and settings.denoiser == "learned":
        read_weights(Path(settings.denoise_weights))
    if settings.metal_labels and settings.reduces_metal:
        Marks.from_text(settings.metal_labels)


def _choose_automatically(dataset: Dataset, progress: Progress, aligns_next: bool) -> Estimated:
    dataset = _without_choices_of_auto(dataset)
    dataset = _without_outdated(dataset, (AUTO, ANGLES, CENTER, MOTION, SCATTER, HARDENING))
    if not aligns_next:
        setup = choose_settings(dataset, progress)
        return Estimated(setup.dataset, setup.diagnostics)
    setup = choose_settings(dataset, progress, replaceable=KINDS[CENTER].keys)
    # The geometry may still change, so it is checked afterward.
    verdict = setup.consistency.diagnostics if setup.consistency else ()
    setup.discard({STATED_DIRECTION_DIFFERS, *(one.code for one in verdict)})
    return Estimated(setup.dataset, setup.diagnostics)


def _without_choices_of_auto(dataset: Dataset) -> Dataset:
    """Drop them all, because any setting that has changed since may have swayed any of them."""
    keys = list(dataset.layers.reasons)
    if "motion" in keys:  # Its path may have been estimated again since.
        keys += ["motion_path", "motion_file"]
    return dataset.without_estimates(*keys)


def _check_consistency(dataset: Dataset, progress: Progress) -> Estimated:
    return Estimated(dataset, check_dataset_consistency(dataset, progress).diagnostics)


def _align(dataset: Dataset, progress: Progress, also: Sequence[str]) -> Estimated:
    # The center finder would take an outdated angular step or motion for a fact.
    dataset = _without_outdated_motion(_without_outdated(dataset, (ANGLES,)))
    return estimators.with_center(dataset, progress, also)


def _without_outdated(dataset: Dataset, kinds: Sequence[str]) -> Dataset:
    """Drop the outdated estimates of these kinds. Dropping one may outdate those after it."""
    for kind in kinds:
        if kind in dataset.outdated_estimates():
            dataset = dataset.without_estimates(*dataset.layers.estimates[kind].values)
    return dataset


def _follow_motion(dataset: Dataset, progress: Progress, redo: bool) -> Estimated:
    if redo:
        dataset = _without_outdated_motion(dataset)
    if not wants_motion_estimate(dataset.settings):
        return Estimated(dataset)
    return estimators.with_motion(dataset, progress)


def _without_outdated_motion(dataset: Dataset) -> Dataset:
    """Drop an outdated path of motion. The settings then ask for a new one."""
    if MOTION not in dataset.outdated_estimates():
        return dataset
    dataset = dataset.without_estimates("motion_path", "motion_file")
    return dataset if dataset.settings.motion else dataset.with_estimates(motion=True)


def _orient_grid(dataset: Dataset, progress: Progress, is_wanted: bool, redo: bool) -> Estimated:
    if is_wanted or (redo and ORIENTATION in dataset.outdated_estimates()):
        return with_oriented_grid(dataset, progress)
    return Estimated(dataset)


def _refit_outdated_grid(dataset: Dataset, progress: Progress) -> Estimated:
    # If the user has moved or resized the fitted box since, it is theirs, and is only reported.
    is_fitted = {"grid_shape", "grid_center"} <= dataset.layers.estimated.keys()
    if is_fitted and GRID in dataset.outdated_estimates():
        return with_fitted_grid(dataset, progress)
    return Estimated(dataset)
