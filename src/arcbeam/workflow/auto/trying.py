"""Scores by which two sets of settings for the same scan are compared. Lower is better."""

from arcbeam.checks.findings import is_speckled
from arcbeam.checks.survey import middle_row, survey_of
from arcbeam.estimation.comparing import Score
from arcbeam.estimation.misfit import explain
from arcbeam.estimation.shrinking import band_of, despeckled, shrunk
from arcbeam.estimation.slices import roughness, sinogram_of
from arcbeam.workflow.dataset import Dataset

#: For a trial slice, the sinogram is binned to at most this many columns.
_MAX_SLICE_COLUMNS = 700


class Scorer:
    """Measures the reprojection error of a dataset with different settings.

    Every measurement uses the same band of rows through the object, so that they can be compared.
    """

    def __init__(self, dataset: Dataset) -> None:
        scan = dataset.cropped
        #: The row in the middle of the band.
        self.row = middle_row(scan.stack, scan.geometry)
        self._is_speckled = is_speckled(survey_of(scan.stack))
        self._errors: dict[str, Score] = {}

    def reprojection_error(self, dataset: Dataset) -> Score:
        key = dataset.settings.model_dump_json()
        if key not in self._errors:
            scan = despeckled(dataset.cropped) if self._is_speckled else dataset.cropped
            self._errors[key] = explain(shrunk(band_of(scan, self.row))).score
        return self._errors[key]


def slice_roughness(dataset: Dataset, row: int) -> Score:
    """Reconstruct one detector row, and return how rough the slice is."""
    return roughness(sinogram_of(dataset.cropped, row), _MAX_SLICE_COLUMNS)


def describe_improvement(before: Score, after: Score) -> str:
    """Return a phrase that goes after the subject of a sentence."""
    return f"lowers the reprojection error from {before.value:.1%} to {after.value:.1%}"
