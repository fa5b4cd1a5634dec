"""The order of the choices. Each is made from the data as the earlier ones leave them."""

from collections.abc import Callable
from functools import partial

from arcbeam.runtime.interrupt import Progress, silent
from arcbeam.workflow.auto import geometry, images, volume
from arcbeam.workflow.auto.advice import Advice
from arcbeam.workflow.dataset import Dataset


def choose_settings(dataset: Dataset, progress: Progress = silent) -> Advice:
    """What the user or the scanner's file states is never changed."""
    advice = Advice(dataset)
    if dataset.lacking:
        dataset.stored.geometry.require_known()
    is_guessed = any("parallel" in caution.unless for caution in dataset.source.cautions)
    if is_guessed and dataset.settings.parallel and dataset.chosen.parallel is None:
        advice.confirm("the file gives no source distance", parallel=True)
    stages: dict[str, tuple[Callable[[Advice], None], ...]] = {
        "Surveying": (
            images.choose_orientation,
            images.choose_levels,
            images.choose_crop,
            images.choose_views,
            images.choose_repairs,
        ),
        "": (partial(geometry.choose_axis, progress=progress),),
        "Choosing corrections": (
            images.choose_ring_removal,
            volume.choose_extension,
            volume.choose_hardening,
            volume.choose_method,
        ),
    }
    for stage, steps in stages.items():
        for done, step in enumerate(steps):
            if stage:
                progress(stage, done / len(steps))
            step(advice)
    return advice
