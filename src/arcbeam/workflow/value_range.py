"""Estimating the range and the histogram of a volume's values before it is computed.

With a range, integers can be written at once, with no temporary copy of the volume as float32.
"""

import math
from itertools import pairwise

import numpy as np

from arcbeam.diagnostics import note, report
from arcbeam.estimation.coarse import coarse_scan
from arcbeam.geometry import Grid
from arcbeam.methods.base.plan import Plan
from arcbeam.runtime.memory import limited_to
from arcbeam.runtime.progress import Progress, silent, subrange
from arcbeam.volumes.execution import compute_volume
from arcbeam.volumes.graph import volume_of
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.reconstruction import linear_plan_for, volume_for

#: Around the lowest and the highest coarse voxel, a box of this shape is made at full resolution.
_BOX = (8, 48, 48)
#: The range that was seen is widened by these fractions of itself, below and above. That costs 1.3
#: of 16 bits. With 8 bits every gray level counts, so there it costs only a third of one.
_MARGINS = {"uint16": (0.5, 1.0), "uint8": (0.1, 0.15)}
_STAGE = "Finding the range"
#: A histogram is made from at most this number of slices, and this number of voxels along a side.
_SAMPLED_SLICES = 7
_SAMPLED_SIDE = 200
_HISTOGRAM_STAGE = "Making the histogram"


def estimate_value_range(
    dataset: Dataset, dtype: str, memory: int | str | None = None, progress: Progress = silent
) -> tuple[float, float]:
    """Return the lowest and the highest value to store, in the volume's unit.

    A dense speck that is too small to show in a downsampled volume may lie beyond that range.
    """
    plan = linear_plan_for(dataset, memory)
    with limited_to(memory):
        ends = np.linspace(0, 0.7, len(plan.scans) + 1)
        steps_of_scans = zip(plan.scans, pairwise(ends), strict=True)
        small, *others = (
            coarse_scan(scan, subrange(progress, *span, _STAGE)) for scan, span in steps_of_scans
        )
    pixel = small.geometry.detector.pitch[1] / small.geometry.magnification
    steps = np.maximum(pixel / np.array(plan.grid.spacing) + 0.05, 1).astype(int)
    coarse_grid = plan.grid[tuple(slice(None, None, step) for step in steps)]
    coarse = _computed(
        plan.for_part(small, coarse_grid, others), subrange(progress, 0.7, 0.8, _STAGE)
    )

    # Full resolution shows the noise at the lowest value, and the true height of the peak.
    low, high = min(0, coarse.min()), coarse.max()
    for extreme, done in ((coarse.argmin(), 0.8), (coarse.argmax(), 0.9)):
        box = _box_around(np.unravel_index(extreme, coarse.shape) * steps, plan.grid)
        part = plan.for_part(plan.given, box)
        values = _computed(part, subrange(progress, done, done + 0.1, _STAGE))
        low, high = min(low, values.min()), max(high, values.max())

    width = high - low or 1
    below, above = _MARGINS[dtype]
    ends = dataset.in_unit(np.array([low - below * width, high + above * width]))
    low, high = (float(f"{end:.3g}") for end in ends)
    text = f"The range of {dtype} is estimated as {low:g} to {high:g} {dataset.unit}."
    report(note("export.range-estimated", text))
    return low, high


def sample_values(dataset: Dataset, progress: Progress = silent) -> np.ndarray:
    """Return the sorted values of voxels from evenly spaced slices, in the volume's unit.

    They are true voxels, as a downsampled volume would hide the noise that a range may clip.
    """
    plan = linear_plan_for(dataset)
    depth, height, width = plan.grid.shape
    count = min(depth, _SAMPLED_SLICES)
    y_step = math.ceil(height / _SAMPLED_SIDE)
    x_step = math.ceil(width / _SAMPLED_SIDE)
    slices = []
    for number in range(count):
        z = int((number + 0.5) * depth / count)
        part = plan.for_part(plan.given, plan.grid[z : z + 1, ::y_step, ::x_step])
        part_progress = subrange(progress, number / count, (number + 1) / count, _HISTOGRAM_STAGE)
        slices.append(compute_volume(volume_for(dataset, part), progress=part_progress))
    values = np.ravel(slices)
    return np.sort(values[np.isfinite(values)])


def _computed(plan: Plan, progress: Progress) -> np.ndarray:
    return compute_volume(volume_of(plan), progress=progress)


def _box_around(voxel: np.ndarray, grid: Grid) -> Grid:
    starts = np.maximum(voxel - np.array(_BOX) // 2, 0)
    return grid[tuple(map(slice, starts.tolist(), (starts + _BOX).tolist()))]
