"""Sweeps: one slice for each of several values of a setting, so that the user can choose by eye."""

from collections.abc import Iterator

import numpy as np

from arcbeam.checks.stats import projection_stats
from arcbeam.geometry import Grid
from arcbeam.geometry.coverage import is_half_fan
from arcbeam.geometry.orbit import Floats
from arcbeam.runtime.progress import Progress
from arcbeam.scans.stack import Block
from arcbeam.volumes.execution import block_of
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.reconstruction import plan_for, volume_for
from arcbeam.workflow.scan_geometry import is_in_pixels
from arcbeam.workflow.volume_grid import box_keys

CANDIDATES = 17


def candidate_columns(dataset: Dataset, step: float) -> Floats:
    """Return the centers of rotation to try, around the current one."""
    middle = dataset.stored.geometry.detector.center[1]
    return np.asarray(middle + step * (np.arange(CANDIDATES) - CANDIDATES // 2))


def slice_through_object(dataset: Dataset) -> Grid:
    """Return the grid of the middle slice, or of the nearest slice that holds the object."""
    grid, geometry = dataset.grid, dataset.trimmed.geometry
    z = grid.center[0]
    if geometry.orbit.planar:
        stats = projection_stats(dataset.trimmed.stack)
        object_rows = stats.rows[stats.object_rows]
        heights = geometry.heights[0] + geometry.detector.w[object_rows] / geometry.magnification
        z = float(np.clip(z, *np.quantile(heights, [0.25, 0.75])))
    index = int(np.argmin(np.abs(grid.z - z)))
    return grid.slab(index, index + 1)


def candidates(dataset: Dataset, columns: Floats) -> Iterator[Dataset]:
    """Yield the dataset with each of these centers, and with a method that is quick."""
    # These depend on the center, and would be estimated again for each one.
    one = dataset.updated(beam_hardening=dataset.hardening_terms, **dataset.scatter_keys)
    one = one.updated(stripes=False, metal=False, cone_correction=False)
    one = one.updated(fast=False, denoise="off")
    is_planar = one.trimmed.geometry.orbit.planar
    is_solved = one.settings.method == "sart" or plan_for(one).needs_solve
    if is_half_fan(one.trimmed.geometry) or not is_planar or is_solved:
        one = one.updated(method="fdk", options={})
    row = dataset.stored.geometry.detector.center[0]
    return (one.updated(center=(row, column)) for column in columns)


def on_grid(dataset: Dataset, grid: Grid) -> Dataset:
    return dataset.updated(**box_keys(grid))


def sweep_centers(dataset: Dataset, grid: Grid, columns: Floats, progress: Progress) -> Block:
    """Reconstruct one slice with each center, and return them as ``[candidate, y, x]``."""
    planes: list[Block] = []
    for tried in candidates(on_grid(dataset, grid), columns):
        progress("Sweeping the center of rotation", len(planes) / len(columns))
        planes.append(block_of(volume_for(tried, plan_for(tried), 1), 0, True)[0])
    return np.stack(planes)


def phase_key(dataset: Dataset) -> str:
    """Return `paganin` if δ/β determines the filter's length, and otherwise `paganin_length`."""
    settings = dataset.settings
    has_distance = settings.propagation_distance or not settings.parallel
    is_known = settings.energy_kev and has_distance and not is_in_pixels(settings)
    return "paganin" if is_known and not settings.paganin_length else "paganin_length"


def phase_candidates(dataset: Dataset) -> list[tuple[str, float]]:
    """Return phase-retrieval settings, from a third of the current filter length to 3 times it."""
    key = phase_key(dataset)
    # δ/β grows with the square of the filter's length.
    default, power = (300, 2) if key == "paganin" else (3, 1)
    factors = np.geomspace(1 / 3, 3, CANDIDATES) ** power
    values = (getattr(dataset.settings, key) or default) * factors
    return [(key, float(f"{value:.3g}")) for value in values]
