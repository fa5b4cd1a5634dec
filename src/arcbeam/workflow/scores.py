"""Scores by which two sets of settings for the same scan are compared. Lower is better."""

from arcbeam.checks.projections import is_speckled
from arcbeam.checks.stats import central_object_row, projection_stats
from arcbeam.estimation.misfit import reproject
from arcbeam.estimation.scores import Score
from arcbeam.estimation.trial_slices import roughness, sinogram_of
from arcbeam.preprocessing.downsample import band_of, despeckle, read_downsampled
from arcbeam.scans.scan import Scan
from arcbeam.workflow.cupping import with_cupping
from arcbeam.workflow.dataset import Dataset

#: For a trial slice, the sinogram is binned to at most this many columns.
_MAX_SLICE_COLUMNS = 700


def corrected_scan(dataset: Dataset) -> Scan:
    """Return `Dataset.cropped`, with scatter and hardening estimated if the user asks for that."""
    return with_cupping(dataset).dataset.cropped


class Scorer:
    """Measures the reprojection error of a dataset with different settings.

    Every measurement uses the same band of rows through the object, so that they can be compared.
    """

    def __init__(self, dataset: Dataset) -> None:
        scan = corrected_scan(dataset)
        #: The row in the middle of the band.
        self.row = central_object_row(scan.stack, scan.geometry)
        self._is_speckled = is_speckled(projection_stats(scan.stack))
        self._errors: dict[str, Score] = {}

    def reprojection_error(self, dataset: Dataset) -> Score:
        key = dataset.settings.model_dump_json()
        if key not in self._errors:
            scan = corrected_scan(dataset)
            if self._is_speckled:
                scan = despeckle(scan)
            self._errors[key] = reproject(read_downsampled(band_of(scan, self.row))).score
        return self._errors[key]


def slice_roughness(dataset: Dataset, row: int) -> Score:
    """Reconstruct one detector row, and return how rough the slice is."""
    return roughness(sinogram_of(corrected_scan(dataset), row), _MAX_SLICE_COLUMNS)


def describe_improvement(before: Score, after: Score) -> str:
    """Return a phrase that goes after the subject of a sentence."""
    return f"lowers the reprojection error from {before.value:.1%} to {after.value:.1%}"
