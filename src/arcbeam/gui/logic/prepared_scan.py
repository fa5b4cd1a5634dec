"""From settings to something to show. No widgets here: all of it runs on workers."""

import re
from dataclasses import dataclass, field

from arcbeam.errors import ArcbeamError
from arcbeam.estimation.metal.finding import Metal
from arcbeam.geometry import Geometry, Grid
from arcbeam.gui.logic.live.lazy_image import LazyImage, Sampler, volume_image
from arcbeam.gui.logic.live.regions import grid_of
from arcbeam.gui.logic.live.samplers import IterativeSlabs, Reconstruction
from arcbeam.gui.logic.live.scheduler import PictureScheduler
from arcbeam.methods.base.plan import Plan
from arcbeam.methods.sart import Sart
from arcbeam.reading.files.images import one_look_at_the_files
from arcbeam.runtime.progress import Progress, silent
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.metal import metal_of
from arcbeam.workflow.pictures import display_range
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
    metal: Metal | None = None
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
    findings = (
        re.split(r"\. |, (?:as|each|which|so) ", wrapped_label)[0].rstrip(".")
        for wrapped_label in notes
    )
    return "\n".join([*(f"• {finding}." for finding in findings), "Auto mends what it can."])


def asking_for(dataset: Dataset) -> str:
    wanted = " and ".join(_LACKING[key] for key in dataset.lacking)
    otherwise = ", or tick parallel beam" if "source_to_axis" in dataset.lacking else ""
    return f"Under Geometry, enter {wanted}{otherwise}."


@one_look_at_the_files()
def prepare(dataset: Dataset, memory: str | None, progress: Progress = silent) -> PreparedScan:
    state = PreparedScan(dataset, warnings=dataset.cautions)
    if dataset.lacking:
        state.error = asking_for(dataset)
        return state
    try:
        state.geometry, state.grid = dataset.trimmed.geometry, dataset.grid
        state.warnings = dataset.warnings
        state.metal = metal_of(dataset, progress)
        # What is browsed is always the exact sum.
        state.plan = plan_for(
            dataset.updated(fast=False) if dataset.settings.fast else dataset, memory
        )
        state.lazy = reconstruction_image(dataset, state.plan)
        if isinstance(sampler := state.lazy.sampler, Reconstruction) and sampler.coarse_step(
            (1, 2)
        ):
            sampler.preview  # noqa: B018  (set up now, within this look at the files)
    except ArcbeamError as error:
        state.plan, state.error = None, str(error)
    return state


def reconstruction_image(dataset: Dataset, plan: Plan) -> LazyImage:
    volume = volume_for(dataset, plan, 1)
    sampler: Sampler | None = Reconstruction(dataset, plan) if plan.has_cheap_parts else None
    if isinstance(plan, Sart) and plan.own_slab:
        sampler = IterativeSlabs(dataset, plan, volume)
    return volume_image(volume, plan.grid, sampler=sampler, dataset=dataset)


def initial_contrast(
    lazy: LazyImage, dataset: Dataset, index: int, server: PictureScheduler
) -> tuple[float, float]:
    """Contrast limits from a slice's first picture, which is then at hand."""
    picture = server.plane(lazy, index)
    grid = grid_of(dataset.grid, picture.stage.region)
    metal = metal_of(dataset)
    if metal and metal.marks and not (dataset.window or dataset.settings.water):
        return 0, 2 * metal.body  # the metal itself would leave the rest black
    return dataset.window or display_range(picture.values, dataset.trimmed.geometry, grid)
