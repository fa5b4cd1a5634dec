"""Suggestions: settings that may help, but cost time or detail, and so are left to the user.

A suggestion that cannot be worked out, for example within the memory limit, is left out.
"""

import math
from typing import Any

import numpy as np

from arcbeam.checks.thresholds import MODERATE, SLIGHT
from arcbeam.denoising.quality import quality_of
from arcbeam.diagnostics import suggestion
from arcbeam.errors import ArcbeamError
from arcbeam.estimation.cone_error import cone_beam_error
from arcbeam.estimation.consistency import ConsistencyCheck
from arcbeam.estimation.extent import extent_of
from arcbeam.estimation.metal.reduction import find_metal
from arcbeam.estimation.trial_slices import sinogram_of
from arcbeam.geometry.coverage import field_radius, scan_kind
from arcbeam.geometry.virtual_detector import axis_tilt, is_near_orbit
from arcbeam.preprocessing.resampling import bin_pixels
from arcbeam.scans.scan import Scan
from arcbeam.volumes.planning import make_plan
from arcbeam.volumes.time_estimate import expected_seconds, in_words
from arcbeam.workflow.auto.state import AutoSetup
from arcbeam.workflow.correction_steps import corrected
from arcbeam.workflow.cupping import with_cupping
from arcbeam.workflow.estimators import fringe_length_of
from arcbeam.workflow.reconstruction import plan_for
from arcbeam.workflow.scores import Scorer

#: With fewer views in 180° for each detector column, an analytic method leaves obvious streaks.
_SPARSE_VIEWS_PER_COLUMN = 0.2
#: A smaller grid is worth suggesting if the reconstruction takes more voxel updates than this.
_LONG_RUN_UPDATES = 1e11
#: This many voxels are enough to measure a slice's noise.
_NOISE_VOXELS = 2**17
#: A cone is wide if its outer rays rise by more than this angle.
_WIDE_CONE_DEG = 3


def suggest_sart(setup: AutoSetup) -> None:
    """Suggest iterative reconstruction with total variation for a sparse-view scan."""
    dataset = setup.dataset
    if "method" not in setup.keys or dataset.settings.method == "sart":
        return
    geometry = dataset.trimmed.geometry
    columns = geometry.shape[2]
    views_in_half_turn = np.pi / geometry.orbit.step
    if not views_in_half_turn < _SPARSE_VIEWS_PER_COLUMN * columns:
        return
    keys: dict[str, Any] = {"method": "sart", "options": {"tv": "auto"}}
    with_sart = dataset.updated(**keys, denoise="off", metal=False)
    try:
        plan = plan_for(with_cupping(with_sart).dataset)
    except ArcbeamError:  # It is over the memory limit.
        return
    setup.add(
        suggestion(
            "method.sparse-view",
            f"This is a sparse-view scan: {views_in_half_turn:.0f} projections in 180° are too few "
            f'for {columns} columns, and leave streak artifacts. `method = "sart"` with '
            f'`tv = "auto"` reduces them, and takes about {in_words(expected_seconds(plan, 0))}.',
            fix=keys,
        )
    )


def suggest_metal_artifact_reduction(setup: AutoSetup) -> None:
    """Suggest metal artifact reduction. It is not applied, as it blurs what is beside the metal."""
    if setup.consistency is None or not setup.is_unset("metal", "metal_threshold", "metal_labels"):
        return
    if fringe_length_of(setup.dataset) is not None:
        return  # Fringes are far brighter than the object too.
    try:
        found = find_metal(_downsampled_scan(setup.consistency), needs_streaks=True)
    except ArcbeamError:  # For example, only `sart` supports this trajectory.
        return
    if found.marks is not None:
        setup.add(
            suggestion(
                "metal.suspected",
                "Some parts are far denser than the rest, and cause streak artifacts. Set "
                "`metal = true` for metal artifact reduction.",
                fix={"metal": True},
            )
        )


def suggest_cone_correction(setup: AutoSetup) -> None:
    """Suggest the correction of cone-beam artifacts. It is not applied, as it is an estimate."""
    if setup.consistency is None or not setup.is_unset("cone_correction"):
        return
    # Any other inconsistency would differ between the two reconstructions too.
    if not setup.consistency.is_consistent or setup.dataset.settings.method == "sart":
        return
    small = _downsampled_scan(setup.consistency)
    geometry = small.geometry
    if geometry.is_parallel or not is_near_orbit(geometry) or axis_tilt(geometry):
        return
    half_angle = np.degrees(np.arctan(np.abs(geometry.detector.w).max() / geometry.distance))
    if scan_kind(geometry) not in ("full", "short") or half_angle < _WIDE_CONE_DEG:
        return
    try:
        error = cone_beam_error(small)
    except ArcbeamError:  # It is over the memory limit.
        return
    if error > SLIGHT:
        text = (
            f"Cone-beam artifacts change the values by about {error:.0%}, as the cone is wide "
            f"(±{half_angle:.0f}°). Set `cone_correction = true` to estimate and subtract them."
        )
        setup.add(suggestion("cone.suspected", text, fix={"cone_correction": True}))


def suggest_fitting_the_grid(setup: AutoSetup) -> None:
    """Say how much of a long reconstruction would be spent on air.

    The downsampled scan is good enough for that figure, but too coarse to crop the grid by.
    """
    if setup.consistency is None or not setup.is_unset("grid_shape", "mask_radius"):
        return
    grid = setup.dataset.grid
    geometry = setup.dataset.trimmed.geometry
    if len(geometry) * math.prod(grid.shape) <= _LONG_RUN_UPDATES:
        return
    try:
        extent = extent_of(_downsampled_scan(setup.consistency), grid.axes)
    except ArcbeamError:  # For example, only `sart` supports this trajectory.
        return
    saving = 1 - extent.kept_fraction(grid, field_radius(geometry))
    if saving > MODERATE:
        text = f"Fitting the grid to the object would save about {saving:.0%} of the work."
        setup.add(suggestion("volume.mostly-air", text))


def _downsampled_scan(consistency: ConsistencyCheck) -> Scan:
    """Return the small scan that the consistency check has already read."""
    return Scan(consistency.fit.data, consistency.fit.geometry)


def suggest_denoising(setup: AutoSetup, scorer: Scorer) -> None:
    """Suggest denoising for a noisy scan. It is not applied, as it may erase a small pore."""
    dataset = setup.dataset
    settings = dataset.settings
    is_smoothed = settings.paganin or settings.paganin_length or settings.method == "sart"
    if is_smoothed or not setup.is_unset("denoise", "denoise_weights"):
        return
    if fringe_length_of(dataset) is not None:
        return  # Phase retrieval, which the consistency check suggests, removes most of the noise.
    binning = settings.binning or 1
    try:
        sinogram = bin_pixels(sinogram_of(setup.scan, scorer.row), binning)
        plan = make_plan(corrected(sinogram, settings, "scan"), "fdk", screen=False)
        quality = quality_of(plan, voxels=_NOISE_VOXELS)
    except ArcbeamError:  # For example, there are too few views to split into two halves.
        return
    # The sinogram has one row, but binning will average several.
    binned_rows = min(binning, dataset.cropped.geometry.shape[1])
    noise = quality.noise_fraction / np.sqrt(binned_rows)
    if MODERATE < noise < np.inf:
        setup.add(
            suggestion(
                "noise.high",
                f"The noise is about {noise:.0%} of the object's mean value. Set "
                '`denoise = "tv"` to reduce it.',
                fix={"denoise": "tv"},
            )
        )
