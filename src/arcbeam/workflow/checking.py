"""The verdict on a dataset, with its settings as they are."""

from arcbeam.estimation.verdict import Pixels, Verdict, verdict_on
from arcbeam.runtime.progress import Progress, silent
from arcbeam.workflow.dataset import Dataset


def verdict_of(dataset: Dataset, progress: Progress = silent) -> Verdict:
    settings, views = dataset.settings, dataset.views
    dataset.cropped.geometry.require_known()
    if settings.views is not None:
        views = views[(settings.views[0] <= views) & (views < settings.views[1])]
    row, column = ((crop or (0,))[0] for crop in (settings.crop_rows, settings.crop_columns))
    return verdict_on(dataset.cropped, Pixels(views, (row, column)), progress)
