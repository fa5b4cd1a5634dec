"""Measure a dataset, so that it can be held against the same one with another setting."""

from arcbeam.checks.findings import is_speckled
from arcbeam.checks.survey import middle_row, survey_of
from arcbeam.estimation.comparing import Score
from arcbeam.estimation.misfit import Explanation, explain
from arcbeam.estimation.shrinking import band_of, despeckled, shrunk
from arcbeam.estimation.slices import roughness, sinogram_of
from arcbeam.workflow.dataset import Dataset

#: A slice for faults of single pixels is binned to at most so many columns.
_MOST_COLUMNS = 700


class Trials:
    """All on the same rows, which hold the object. Each set of settings is solved once."""

    def __init__(self, dataset: Dataset) -> None:
        self.row = middle_row(dataset.cropped.stack, dataset.cropped.geometry)
        self.is_speckled = is_speckled(survey_of(dataset.cropped.stack))
        self._fits: dict[str, Explanation] = {}

    def fit(self, dataset: Dataset) -> Explanation:
        if (key := dataset.chosen.model_dump_json()) not in self._fits:
            scan = despeckled(dataset.cropped) if self.is_speckled else dataset.cropped
            self._fits[key] = explain(shrunk(band_of(scan, self.row)))
        return self._fits[key]

    def misfit(self, dataset: Dataset) -> Score:
        return self.fit(dataset).score


def roughness_of(dataset: Dataset, row: int) -> Score:
    return roughness(sinogram_of(dataset.cropped, row), _MOST_COLUMNS)


def in_words(worse: Score, better: Score) -> str:
    return f"the misfit falls from {worse.value:.1%} to {better.value:.1%}"
