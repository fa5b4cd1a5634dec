"""A dataset's metal, found once for all slabs, workers and pictures."""

from typing import TYPE_CHECKING

from dask.base import tokenize

from arcbeam.estimation.coarse import coarse_scan
from arcbeam.estimation.metal.finding import Metal, find_metal
from arcbeam.estimation.metal.marks import Marks
from arcbeam.runtime.progress import Progress, silent
from arcbeam.runtime.recent import Recent
from arcbeam.scans.scan import Scan
from arcbeam.settings.keys import Settings

if TYPE_CHECKING:
    from arcbeam.workflow.dataset import Dataset

#: Each edit of the settings makes a new dataset, so the last few results are kept.
_small_scans: Recent[Scan] = Recent(2)
_metals: Recent[Metal] = Recent(3)


def wants_metal(settings: Settings) -> bool:
    """A threshold or marks that are given are used, unless `metal` is false."""
    is_given = settings.metal_threshold is not None or settings.metal_labels is not None
    return is_given if settings.metal is None else settings.metal


def metal_of(dataset: "Dataset", progress: Progress = silent) -> Metal | None:
    """None if it is not asked for."""
    settings = dataset.settings
    if not wants_metal(settings):
        return None
    scan = dataset.trimmed
    scan.geometry.require_known()
    name = tokenize(scan.stack.name, scan.geometry)

    def find() -> Metal:
        marks = Marks.from_text(settings.metal_labels) if settings.metal_labels else None
        small = _small_scans.get(name, lambda: coarse_scan(scan, progress))
        return find_metal(small, settings.metal_threshold, marks, progress)

    return _metals.get(tokenize(name, settings.metal_threshold, settings.metal_labels), find)
