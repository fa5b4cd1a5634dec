"""Measure a dataset, so that it can be held against the same one with another setting."""

import numpy as np

from arcbeam.fitting.comparing import Score
from arcbeam.fitting.misfit import Explanation, explain
from arcbeam.fitting.shrinking import band_of, despeckled, middle_row, shrunk
from arcbeam.fitting.slices import roughness, sinogram_of
from arcbeam.survey.findings import is_speckled
from arcbeam.survey.survey import survey_of
from arcbeam.workflow.dataset import Dataset

#: A slice for faults of single pixels is binned to at most so many columns.
_MOST_COLUMNS = 700


class Trials:
    """All on the same rows, which hold the object. Each set of settings is solved once."""

    def __init__(self, dataset: Dataset) -> None:
        self.row = middle_row(dataset.cropped)
        self.is_speckled = is_speckled(survey_of(dataset.cropped.stack))
        self._misfits: dict[str, Score] = {}

    def misfit(self, dataset: Dataset) -> Score:
        if (key := dataset.chosen.model_dump_json()) not in self._misfits:
            scan = despeckled(dataset.cropped) if self.is_speckled else dataset.cropped
            fit = explain(shrunk(band_of(scan, self.row)))
            self._misfits[key] = _as_measured(fit, dataset.hardening_terms).score
        return self._misfits[key]


def _as_measured(fit: Explanation, terms: tuple[float, ...] | None) -> Explanation:
    """With a curve against hardening undone, as it magnifies the noise of deep shadows."""
    if terms is None:
        return fit
    reach = 2 * max(float(np.abs(fit.data).max()), 1e-6)
    measured = np.linspace(0, reach, 256)
    corrected = np.maximum.accumulate(np.polynomial.Polynomial([0, *terms])(measured))
    # Below zero there is only noise, and a steep curve would turn back there.
    measured, corrected = np.r_[-reach, measured], np.r_[-reach * terms[0], corrected]
    data, model = (np.interp(one, corrected, measured) for one in (fit.data, fit.model))
    return Explanation(fit.geometry, data.astype(np.float32), model.astype(np.float32))


def roughness_of(dataset: Dataset, row: int) -> Score:
    return roughness(sinogram_of(dataset.cropped, row), _MOST_COLUMNS)


def in_words(worse: Score, better: Score) -> str:
    return f"the misfit falls from {worse.value:.1%} to {better.value:.1%}"
