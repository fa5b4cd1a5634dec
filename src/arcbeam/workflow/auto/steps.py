"""`choose_settings`, and the order of its steps.

The statistics of the projections may propose a setting, but a measurement decides whether it is
kept: the reprojection error, or the roughness of a trial slice.
"""

from collections.abc import Callable, Collection
from dataclasses import replace

from arcbeam.checks.stats import statistics_peak_bytes
from arcbeam.estimation.scores import DECISIVE_GAIN
from arcbeam.reading.files.stored_scan import PARALLEL_BEAM_ASSUMED
from arcbeam.runtime.memory import require_memory
from arcbeam.runtime.progress import Progress, silent
from arcbeam.workflow.auto import (
    artifacts,
    cupping,
    geometry,
    images,
    motion,
    reconstruction,
    stalls,
    suggestions,
)
from arcbeam.workflow.auto.state import AutoSetup
from arcbeam.workflow.consistency import check_dataset_consistency
from arcbeam.workflow.cupping import with_cupping
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.estimate_inputs import CENTER
from arcbeam.workflow.scan_geometry import wants_motion_estimate
from arcbeam.workflow.scores import Scorer

#: A step sees the data with all the choices of the steps before it.
Step = Callable[[AutoSetup, Scorer], None]

_STEPS_BEFORE_MOTION: tuple[Step, ...] = (
    artifacts.choose_pixel_repair,
    artifacts.verify_skipped_views,
    artifacts.choose_zinger_removal,
    artifacts.verify_drift_correction,
    geometry.check_handedness,
)
#: Motion can hide the benefit of these corrections, so they are tried again once it is corrected.
_STEPS_HIDDEN_BY_MOTION: tuple[Step, ...] = (
    artifacts.choose_pixel_repair,
    artifacts.choose_zinger_removal,
    artifacts.retry_drift_correction,
)
#: These look at reconstructed slices, so they are decided anew if the sample has moved.
_STEPS_ON_SLICES: tuple[Step, ...] = (
    artifacts.choose_ring_removal,
    reconstruction.choose_row_extension,
    cupping.choose_cupping_correction,
)


def choose_settings(
    dataset: Dataset, progress: Progress = silent, replaceable: Collection[str] = ()
) -> AutoSetup:
    """Choose from the data the settings that neither the user nor the scanner's file states.

    They are stored in the dataset as estimates. The file's center of rotation is replaced if the
    data disagree with it. So is the user's, if its key is `replaceable`.

    The choices do not depend on the memory limit. If a step that decides one does not fit, this
    raises `MemoryLimitError`. Only suggestions may be left out for lack of memory.
    """
    if dataset.missing_keys:
        dataset.stored.geometry.require_known()
    require_memory(statistics_peak_bytes(dataset.oriented.images), "The automatic setup")
    is_motion_requested = wants_motion_estimate(dataset.settings)
    if is_motion_requested:
        # The motion can only be estimated once the center of rotation is known.
        dataset = dataset.updated(motion=False)

    setup, scorer = best_initial_setup(dataset, progress, replaceable)
    _run_steps(_STEPS_BEFORE_MOTION, setup, scorer, progress)
    center = setup.dataset.settings.center
    geometry.choose_center_row(setup, progress)
    if setup.dataset.settings.center != center:
        scorer = Scorer(setup.dataset)
    before_slice_steps = setup.copy()
    _finish(setup, scorer, progress)

    with_motion = motion.try_motion_correction(
        before_slice_steps, setup, is_motion_requested, progress
    )
    if with_motion is not None:
        setup = with_motion
        scorer = Scorer(setup.dataset)
        _run_steps(_STEPS_HIDDEN_BY_MOTION, setup, scorer, progress)
        _finish(setup, scorer, progress)

    # A later choice may be an input of an earlier one, so record all inputs as they finally are.
    chosen = setup.dataset.with_estimates(**setup.keys)
    setup.dataset = replace(chosen, layers=chosen.layers.with_reasons(setup.reasons))
    if setup.consistency is not None:
        # The search for the center of rotation may have given the same remedy already.
        advised = {key for one in setup.warnings for key in one.fix}
        verdict = setup.consistency.diagnostics
        setup.add(*(one for one in verdict if not (one.fix and one.fix.keys() <= advised)))
    return setup


def _run_steps(
    steps: tuple[Step, ...], setup: AutoSetup, scorer: Scorer, progress: Progress
) -> None:
    for done, step in enumerate(steps):
        progress("Trying corrections", done / len(steps))
        step(setup, scorer)


def _finish(setup: AutoSetup, scorer: Scorer, progress: Progress) -> None:
    """Make the last choices, check the consistency of the result, and add suggestions."""
    _run_steps(_STEPS_ON_SLICES, setup, scorer, progress)
    reconstruction.choose_mask_and_method(setup)
    suggestions.suggest_sart(setup)
    suggestions.suggest_denoising(setup, scorer)
    # The angles are chosen after the center, which would look outdated and be searched for again.
    checked = with_cupping(setup.dataset).dataset.with_inputs_recorded(CENTER)
    setup.consistency = check_dataset_consistency(checked, progress)
    suggestions.suggest_metal_artifact_reduction(setup)
    suggestions.suggest_cone_correction(setup)
    suggestions.suggest_fitting_the_grid(setup)


def best_initial_setup(
    dataset: Dataset, progress: Progress, replaceable: Collection[str] = ()
) -> tuple[AutoSetup, Scorer]:
    """Make the initial setup, and make it again if one of its two basic guesses is wrong.

    Those are the orientation of the rotation axis, and whether the values are line integrals.
    """
    start = AutoSetup(dataset, replaceable=replaceable)
    setup = _initial_setup(start, progress)
    scorer = Scorer(setup.dataset)
    is_axis_horizontal = False

    required_gain = images.gain_required_for_horizontal_axis(setup, scorer)
    if required_gain is not None:
        rotated = _initial_setup(start, progress, is_axis_horizontal=True)
        rotated_scorer = Scorer(rotated.dataset)
        if rotated.warnings:
            required_gain = DECISIVE_GAIN
        rotated_error = rotated_scorer.reprojection_error(rotated.dataset)
        if rotated_error.beats(scorer.reprojection_error(setup.dataset), required_gain):
            setup = rotated
            scorer = rotated_scorer
            is_axis_horizontal = True

    if images.other_value_kind_fits_better(setup, scorer):
        is_logged = setup.dataset.air != "none"
        setup = _initial_setup(start, progress, is_logged, is_axis_horizontal)
        scorer = Scorer(setup.dataset)
    return setup, scorer


def _initial_setup(
    start: AutoSetup,
    progress: Progress,
    is_logged: bool | None = None,
    is_axis_horizontal: bool = False,
) -> AutoSetup:
    """Find the center of rotation, after making the choices that this search depends on.

    `is_logged` and `is_axis_horizontal` overrule what the projections look like.
    """
    progress("Checking the projections", 0)
    setup = start.copy()
    dataset = setup.dataset
    is_assumed = any(one.code == PARALLEL_BEAM_ASSUMED for one in dataset.source.diagnostics)
    if is_assumed and dataset.settings.parallel and dataset.chosen.parallel is None:
        setup.override(
            "The beam is taken to be parallel, because the file gives no source distance.",
            parallel=True,
        )
    images.choose_byte_order(setup)
    if is_axis_horizontal:
        setup.choose(
            "The rotation axis is horizontal in the images, because that gives a lower "
            "reprojection error.",
            rotation_axis="horizontal",
        )
    images.choose_orientation(setup)
    images.choose_normalization(setup, is_logged)
    images.choose_crop(setup)
    images.choose_gap_filling(setup)
    stalled = stalls.skip_stalled_views(setup)
    artifacts.apply_provisional_corrections(setup)
    if stalled is not None:
        stalls.choose_angles_after_stall(setup, stalled, progress)
    geometry.choose_center_and_angles(setup, progress)
    return setup
