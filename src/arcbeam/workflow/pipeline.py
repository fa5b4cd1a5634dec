"""From a dataset's settings to a volume, the same way for the command and the widget."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from arcbeam.denoising.plan import denoised
from arcbeam.errors import ArcbeamError
from arcbeam.geometry.coverage import field_radius
from arcbeam.methods.base.plan import Plan, Shortcuts
from arcbeam.preprocessing.volumes import hounsfield
from arcbeam.volumes.graph import make_plan, volume_of
from arcbeam.volumes.layout import layout_of
from arcbeam.workflow.dataset import Dataset
from arcbeam.writing.volumes import save


def plan_for(dataset: Dataset, memory: int | str | None = None) -> Plan:
    """Reads a sample of the data, so that the plan's notes are complete."""
    settings = dataset.settings
    within = field_radius(dataset.trimmed.geometry) if settings.mask else np.inf
    within = min(within, settings.mask_radius or np.inf)
    plan = make_plan(
        dataset.scan,
        settings.method or "arc",
        dataset.grid,
        memory,
        settings.options or {},
        shortcuts=Shortcuts(bool(settings.fast), within, bool(settings.mask)),
    )
    plan = denoised(plan, settings.denoise, settings.denoise_strength, settings.denoise_weights)
    plan.screen()
    return plan


def linear_plan_for(dataset: Dataset, memory: int | str | None = None) -> Plan:
    """By the dataset's method if that is analytic and serves the scan, and else by `fdk`."""
    dataset = dataset.updated(denoise="off")
    with suppress(ArcbeamError):
        if (plan := plan_for(dataset, memory)).is_analytic:
            return plan
    return plan_for(dataset.updated(method="fdk", options={}), memory)


def check_usable(dataset: Dataset) -> None:
    """Raise if the settings cannot be reconstructed, by their method or else by `fdk`."""
    chosen = dataset.settings.method or dataset.settings.options
    layout_of(plan_for(dataset if chosen else dataset.updated(method="fdk")), None)


def volume_for(dataset: Dataset, plan: Plan, slab: int | None = None) -> da.Array:
    """The plan has applied any mask already."""
    volume, water = volume_of(plan, slab), dataset.settings.water
    return hounsfield(volume, water) if water else volume


def recorded_settings(dataset: Dataset) -> dict[str, Any]:
    """With what was found in place of "auto"."""
    found = {
        "air": dataset.air,
        "beam_hardening": dataset.hardening_terms,
        "motion_path": dataset.path,
    }
    if not dataset.settings.paganin:  # a file's beam is not used, and an export must resume without
        found |= {
            key: getattr(dataset.chosen, key) for key in ("energy_kev", "propagation_distance")
        }
    return dataset.settings.updated(**found).given()


def export(
    dataset: Dataset, plan: Plan, path: Path, slab: int | None = None, **options: Any
) -> None:
    """`options` are those of `save`."""
    save(
        volume_for(dataset, plan, slab),
        path,
        plan.grid,
        unit=dataset.unit,
        settings=recorded_settings(dataset),
        **options,
    )
