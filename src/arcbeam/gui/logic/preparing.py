"""From settings to something to show. No widgets here: all of it runs on workers."""

import re
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Geometry, Grid
from arcbeam.gui.logic.lazy_image import LazyImage, volume_image
from arcbeam.methods.base.plan import Plan
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.pipeline import plan_for, volume_for

_LACKING = {
    "source_to_axis": "the source's distance to the axis",
    "source_to_detector": "its distance to the detector",
    "pitch": "the pixel pitch",
}


@dataclass
class PreparedScan:
    """As much as the settings allow. `error` says why the rest is missing."""

    dataset: Dataset
    geometry: Geometry | None = None
    grid: Grid | None = None
    plan: Plan | None = None
    lazy: LazyImage | None = None
    error: str = ""
    warnings: list[str] = field(default_factory=list)  #: about the files and their values

    @property
    def is_costly(self) -> bool:
        return self.plan is not None and self.plan.cost in self.plan.notes


def in_brief(notes: list[str]) -> str:
    """Many notes would push the fields out of the panel, so each keeps only its finding."""
    notes = list(dict.fromkeys(filter(None, notes)))
    if len(notes) <= 2:
        return " ".join(notes)
    findings = (re.split(r"\. |, (?:as|each|which|so) ", note)[0].rstrip(".") for note in notes)
    return "\n".join([*(f"• {finding}." for finding in findings), "Auto mends what it can."])


def asking_for(dataset: Dataset) -> str:
    wanted = " and ".join(_LACKING[key] for key in dataset.lacking)
    otherwise = ", or tick parallel beam" if "source_to_axis" in dataset.lacking else ""
    return f"Under Geometry, enter {wanted}{otherwise}."


def prepare(dataset: Dataset, memory: str | None) -> PreparedScan:
    state = PreparedScan(dataset, warnings=dataset.cautions)
    if dataset.lacking:
        state.error = asking_for(dataset)
        return state
    try:
        state.geometry, state.grid = dataset.trimmed.geometry, dataset.grid
        state.warnings = dataset.warnings
        state.plan = plan_for(dataset, memory)
        state.lazy = reconstruction_image(dataset, state.plan)
    except ArcbeamError as error:
        state.plan, state.error = None, str(error)
    return state


def reconstruction_image(dataset: Dataset, plan: Plan) -> LazyImage:
    return volume_image(
        volume_for(dataset, plan, 1), plan.grid, coarse=partial(_coarse, dataset, plan)
    )


def _coarse(dataset: Dataset, plan: Plan, factor: int) -> LazyImage:
    grid = plan.grid
    if factor > 1 and plan.method == "sart":  # its one solve is already there
        every = slice(None, None, factor)
        spacing = tuple(factor * step for step in grid.spacing)
        return LazyImage(volume_for(dataset, plan)[every, every, every], spacing, grid.origin)
    if factor > 1:
        pixel = plan.geometry.detector.pitch[1] / plan.geometry.magnification
        binning = (dataset.settings.binning or 1) * max(1, int(factor * grid.spacing[2] / pixel))
        dataset = dataset.updated(
            binning=min(binning, max(1, dataset.measured.geometry.shape[2] // 32)),
            grid_shape=np.maximum(np.array(grid.shape) // factor, 1),
            voxel_size=factor * np.array(grid.spacing),
            grid_center=grid.center,
        )
        plan = plan_for(dataset, plan.memory)
    return volume_image(volume_for(dataset, plan), plan.grid)
