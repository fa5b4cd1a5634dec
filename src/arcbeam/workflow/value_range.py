"""A range for uint16 before the volume exists, so that it need not wait on disk as float32."""

import numpy as np

from arcbeam.diagnostics import note, report
from arcbeam.estimation.coarse import coarse_scan
from arcbeam.geometry import Grid
from arcbeam.methods.base.plan import Plan
from arcbeam.preprocessing.volumes import hounsfield
from arcbeam.runtime.progress import Progress, silent
from arcbeam.volumes.execution import compute_volume
from arcbeam.volumes.graph import volume_of
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.pipeline import linear_plan_for

#: The true voxels are made in a box of so many, about each of the coarse volume's extremes.
_BOX = (8, 48, 48)
#: What was seen is widened by these shares of its span, below and above. That costs 1.3 bits.
_BELOW, _ABOVE = 0.5, 1.0


def proposed_range(
    dataset: Dataset, memory: int | str | None = None, progress: Progress = silent
) -> tuple[float, float]:
    """In the volume's unit. A speck that is too small for the coarse volume may lie beyond it."""
    plan = linear_plan_for(dataset, memory)
    small, grid = coarse_scan(plan.given, progress), plan.grid
    pixel = small.geometry.detector.pitch[1] / small.geometry.magnification
    steps = np.maximum(pixel / np.array(grid.spacing) + 0.05, 1).astype(int)
    coarse = _made(plan.for_part(small, grid[tuple(slice(None, None, n) for n in steps)]), progress)
    seen = [coarse]
    for extreme in (coarse.argmin(), coarse.argmax()):  # these show the noise, and the true peak
        box = _box_about(np.unravel_index(extreme, coarse.shape) * steps, grid)
        seen.append(_made(plan.for_part(plan.given, box), progress))
    low, high = min(0, *(one.min() for one in seen)), max(one.max() for one in seen)
    span = high - low or 1
    ends, water = np.array([low - _BELOW * span, high + _ABOVE * span]), dataset.settings.water
    low, high = (float(f"{end:.3g}") for end in (hounsfield(ends, water) if water else ends))
    text = f"Guessed the range of uint16: {low:g} to {high:g} {dataset.unit}"
    report(note("export.range-estimated", text))
    return low, high


def _made(plan: Plan, progress: Progress) -> np.ndarray:
    return compute_volume(
        volume_of(plan), progress=lambda _, done: progress("Finding the range", done)
    )


def _box_about(voxel: np.ndarray, grid: Grid) -> Grid:
    starts = np.maximum(voxel - np.array(_BOX) // 2, 0)
    return grid[tuple(map(slice, starts.tolist(), (starts + _BOX).tolist()))]
