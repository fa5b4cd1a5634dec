"""Stage 3 of the pipeline: from a dataset whose estimates are made to a lazy volume, or a file."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import dask.array as da

from arcbeam.diagnostics import Diagnostic, warning
from arcbeam.errors import ArcbeamError
from arcbeam.estimation.center_check import clear_center_error
from arcbeam.geometry import Grid
from arcbeam.geometry.seen_heights import require_stackable
from arcbeam.methods.base.placed import Pose
from arcbeam.methods.base.plan import Plan
from arcbeam.methods.base.source import Request
from arcbeam.methods.base.stitched import Coverage
from arcbeam.methods.registry import get_method
from arcbeam.runtime.memory import limited_to, memory_limit
from arcbeam.settings.estimates import Origin
from arcbeam.settings.keys import DEFAULT_METHOD
from arcbeam.volumes.graph import volume_of
from arcbeam.volumes.layout import layout_of
from arcbeam.volumes.planning import make_plan, screen_data, stitched_plan
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.part_settings import about_part
from arcbeam.workflow.stitching import check_overlaps
from arcbeam.writing.volumes import SavedVolume, write_volume


def plan_for(dataset: Dataset, memory: int | str | None = None) -> Plan:
    """Return the plan of the reconstruction that the settings describe.

    It checks a sample of the projections, so the plan's diagnostics are complete.
    """
    _ = dataset.value_scale  # It refuses a calibration that gives no line.
    with limited_to(memory):
        if dataset.others:
            return _plan_of_parts(dataset, memory)
        return _plan_of_one(dataset, dataset.grid, Pose(), memory, bool(dataset.settings.mask))


def _plan_of_one(
    dataset: Dataset, grid: Grid, pose: Pose, memory: int | str | None, is_masked: bool
) -> Plan:
    settings = dataset.settings
    plan = make_plan(
        dataset.scan,
        settings.method or DEFAULT_METHOD,
        grid,
        memory,
        settings.options or {},
        fast=bool(settings.fast),
        # The field of view is that of the measured rays, without any extension.
        mask_field=dataset.trimmed.geometry if is_masked else None,
        mask_radius=settings.mask_radius,
        denoise=settings.denoise,
        denoise_strength=settings.denoise_strength,
        denoise_weights=settings.denoise_weights,
        cone_correction=bool(settings.cone_correction),
        pose=pose,
    )
    screen_data(plan)
    if plan.request.screening is not None:
        plan.request.screening.diagnostics += _check_center(dataset)
    return plan


def _plan_of_parts(dataset: Dataset, memory: int | str | None) -> Plan:
    parts = dataset.placed_parts
    names = dataset.part_names
    for name, (part, _) in zip(names, parts, strict=True):
        require_stackable(part.trimmed.geometry, name)
    settings = dataset.settings
    method = settings.method or DEFAULT_METHOD
    first, *others = (part.scan.without_cache() for part, _ in parts)
    options = get_method(method).settings(settings.options or {})
    request = Request(
        method,
        options,
        first,
        dataset.grid,
        memory_limit(memory),
        bool(settings.fast),
        others=tuple(others),
    )

    def plan_of_part(number: int, grid: Grid) -> Plan:
        part, pose = parts[number]
        # Blending keeps only a part's field of view, so the rest need not be computed.
        return _plan_of_one(part, grid, pose, memory, is_masked=True)

    coverages = [Coverage(part.trimmed.geometry, pose) for part, pose in parts]
    plan = stitched_plan(
        request, coverages, plan_of_part, lambda number, one: about_part(names[number], one)
    )
    return plan.with_diagnostics(check_overlaps(dataset))


def _check_center(dataset: Dataset) -> list[Diagnostic]:
    """Warn if the sample of the projections contradicts a center that was not found from them."""
    if dataset.origin("center") is Origin.ESTIMATE:
        return []
    error = clear_center_error(dataset.scan)
    if error is None:
        return []
    pixels = error * (dataset.settings.binning or 1)
    text = (
        f"The center of rotation seems to be about {pixels:.1f} pixels off, which blurs or doubles "
        "edges. Have it estimated from the data, or correct `center`."
    )
    return [warning("center.contradicted", text)]


def linear_plan_for(dataset: Dataset, memory: int | str | None = None) -> Plan:
    """Return a plan that is linear in the data, and has no denoiser.

    It uses the dataset's own method if that is analytic and suits the scan, and otherwise FDK.
    """
    dataset = dataset.updated(denoise="off", cone_correction=None)
    with suppress(ArcbeamError):
        plan = plan_for(dataset, memory)
        if plan.capabilities.analytic:
            return plan
    return plan_for(dataset.updated(method="fdk", options={}), memory)


def check_usable(dataset: Dataset) -> None:
    """Raise an error if the settings cannot be reconstructed. With no method, FDK is tried."""
    if not (dataset.settings.method or dataset.settings.options):
        dataset = dataset.updated(method="fdk")
    layout_of(plan_for(dataset), None)


def volume_for(dataset: Dataset, plan: Plan, slab: int | None = None) -> da.Array:
    """Return the lazy volume of a plan, in the dataset's unit."""
    return dataset.in_unit(volume_of(plan, slab))


def applied_settings(dataset: Dataset) -> dict[str, Any]:
    """Return the settings that reproduce the volume, with what was found in place of "auto"."""
    found: dict[str, Any] = {
        "air": dataset.air,
        "beam_hardening": dataset.hardening_terms,
        "motion_path": dataset.path,
        **dataset.scatter_keys,
    }
    if not dataset.settings.paganin:  # Only phase retrieval uses these values of a scanner's file.
        found["energy_kev"] = dataset.chosen.energy_kev
        found["propagation_distance"] = dataset.chosen.propagation_distance
    return dataset.settings.updated(**found).given()


def origins_of(dataset: Dataset) -> dict[str, Origin]:
    """Return where the value of each key of `applied_settings` came from."""
    origins = {key: dataset.origin(key) for key in applied_settings(dataset)}
    if dataset.settings.motion_file is not None and "motion_path" in origins:
        origins["motion_path"] = dataset.origin("motion_file")
    if dataset.settings.air in (None, "auto") and not isinstance(dataset.air, str):
        origins["air"] = Origin.ESTIMATE
    for key in dataset.scatter_keys.keys() & origins.keys():
        if key == "scatter" or getattr(dataset.settings, key) is None:
            origins[key] = Origin.ESTIMATE
    if dataset.hardening_curve is not None:
        origins["beam_hardening"] = Origin.ESTIMATE
    return origins


def export(
    dataset: Dataset,
    plan: Plan,
    path: Path,
    slab: int | None = None,
    is_range_estimated: bool = False,
    **options: Any,
) -> SavedVolume:
    """Compute the volume and write it with its settings. `options` are those of `save`."""
    settings = applied_settings(dataset)
    estimated = [key for key, origin in origins_of(dataset).items() if origin is Origin.ESTIMATE]
    if is_range_estimated:
        estimated.append("value_range")
    if estimated:
        settings["estimated"] = sorted(estimated)
    volume = volume_for(dataset, plan, slab)
    return write_volume(volume, path, plan.grid, unit=dataset.unit, settings=settings, **options)
