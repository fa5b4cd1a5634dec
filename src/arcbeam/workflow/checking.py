"""The consistency check of a dataset, with its current settings."""

from arcbeam.estimation.verdict import Pixels, Verdict, verdict_on
from arcbeam.runtime.progress import Progress, silent
from arcbeam.workflow.dataset import Dataset


def verdict_of(dataset: Dataset, progress: Progress = silent) -> Verdict:
    """Check the projections that are used. Results name them as the files number them."""
    settings = dataset.settings
    dataset.cropped.geometry.require_known()
    views = dataset.views
    if settings.views is not None:
        start, stop = settings.views
        views = views[(start <= views) & (views < stop)]
    row = (settings.crop_rows or (0,))[0]
    column = (settings.crop_columns or (0,))[0]
    return verdict_on(dataset.cropped, Pixels(views, (row, column)), progress)
