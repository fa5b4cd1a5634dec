"""The consistency check of a dataset, with its current settings."""

from arcbeam.estimation.consistency import ConsistencyCheck, StoredIndices, check_consistency
from arcbeam.runtime.progress import Progress, silent
from arcbeam.workflow.dataset import Dataset


def check_dataset_consistency(dataset: Dataset, progress: Progress = silent) -> ConsistencyCheck:
    """Check the projections that are used. Results name them as the files number them."""
    settings = dataset.settings
    dataset.cropped.geometry.require_known()
    views = dataset.views
    if settings.views is not None:
        start, stop = settings.views
        views = views[(start <= views) & (views < stop)]
    row = (settings.crop_rows or (0,))[0]
    column = (settings.crop_columns or (0,))[0]
    return check_consistency(dataset.cropped, StoredIndices(views, (row, column)), progress)
