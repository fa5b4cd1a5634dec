"""What may help, but costs time or detail, and so is left to the user."""

import math
from typing import Any

import numpy as np

from arcbeam.checks.grades import MARKED
from arcbeam.denoising.quality import quality_of
from arcbeam.errors import ArcbeamError
from arcbeam.estimation.extent import extent_of
from arcbeam.estimation.metal.finding import find_metal
from arcbeam.estimation.slices import sinogram_of
from arcbeam.geometry.coverage import field_radius
from arcbeam.preprocessing.resampling import bin_pixels
from arcbeam.scans.scan import Scan
from arcbeam.volumes.estimating import expected_seconds, in_words
from arcbeam.volumes.graph import make_plan
from arcbeam.workflow.auto.advice import Advice
from arcbeam.workflow.auto.trying import Trials
from arcbeam.workflow.correcting import corrected
from arcbeam.workflow.pipeline import plan_for

#: With fewer views in half a turn for each column, an analytic method leaves plain streaks.
_FEW_VIEWS = 0.2
#: Air is worth a word in a run of so many voxel updates.
_LONG_RUN = 1e11
#: So many voxels are enough to tell a slice's noise.
_NOISE_VOXELS = 2**17


def offer_sart(advice: Advice) -> None:
    dataset = advice.dataset
    geometry = dataset.trimmed.geometry
    in_half_a_turn = np.pi / geometry.orbit.step
    is_few = in_half_a_turn < _FEW_VIEWS * geometry.shape[2]
    if not is_few or "method" not in advice.keys or dataset.settings.method == "sart":
        return
    keys: dict[str, Any] = {"method": "sart", "options": {"tv": "auto"}}
    try:
        plan = plan_for(dataset.updated(**keys, denoise="off", metal=False))
    except ArcbeamError:  # over the memory limit
        return
    advice.offer(
        f"{in_half_a_turn:.0f} views in half a turn are too few for {geometry.shape[2]} columns, "
        f"and leave streaks. It takes about {in_words(expected_seconds(plan, 0))}",
        **keys,
    )


def offer_metal(advice: Advice) -> None:
    """From the verdict's small scan. It smears what is beside the metal, so it is not applied."""
    if advice.verdict is None or not advice.is_open("metal", "metal_threshold", "metal_labels"):
        return
    try:
        found = find_metal(Scan(advice.verdict.fit.data, advice.verdict.fit.geometry))
    except ArcbeamError:  # an orbit that only `sart` serves
        return
    if found.marks is not None:
        advice.offer("parts far denser than the rest cause streaks", metal=True)


def tell_of_air(advice: Advice) -> None:
    """The verdict's small scan is enough for an estimate, but not to cut by."""
    dataset = advice.dataset
    grid, geometry = dataset.grid, dataset.trimmed.geometry
    is_long = len(geometry) * math.prod(grid.shape) > _LONG_RUN
    if advice.verdict is None or not is_long or not advice.is_open("grid_shape", "mask_radius"):
        return
    try:
        extent = extent_of(Scan(advice.verdict.fit.data, advice.verdict.fit.geometry))
    except ArcbeamError:  # an orbit that only `sart` serves
        return
    if (saved := 1 - extent.share_of(grid, field_radius(geometry))) > MARKED:
        advice.findings.append(
            f"Fitting the grid to the object would save about {saved:.0%} of the work: "
            "--fit-object, or Fit object."
        )


def offer_denoising(advice: Advice, trials: Trials) -> None:
    """It may erase a small pore, so it is for the user to choose."""
    dataset = advice.dataset
    is_smoothed = dataset.settings.paganin or dataset.settings.paganin_length
    if (
        not advice.is_open("denoise", "denoise_weights")
        or is_smoothed
        or dataset.settings.method == "sart"
    ):
        return
    try:
        sinogram = bin_pixels(
            sinogram_of(dataset.cropped, trials.row), dataset.settings.binning or 1
        )
        plan = make_plan(corrected(sinogram, dataset.settings, "scan"), "fdk", None, None, {})
        quality = quality_of(plan, voxels=_NOISE_VOXELS)
    except ArcbeamError:  # too few views to split
        return
    rows = min(dataset.settings.binning or 1, dataset.cropped.geometry.shape[1])
    if MARKED < (share := quality.noise_share / np.sqrt(rows)) < np.inf:
        advice.offer(f"the noise is about {share:.0%} of the object's mean", denoise="tv")
