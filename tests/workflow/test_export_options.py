"""The options of an export survive being stored, and the histogram shows the volume's values."""

import json

import numpy as np
import pytest
from helpers import small_scan

import arcbeam as ab
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.export_options import ExportOptions
from arcbeam.workflow.value_range import sample_values

CHOSEN = ExportOptions("zarr", "uint8", (-0.01, 0.05), "1/mm")


@pytest.mark.parametrize("options", [ExportOptions(), ExportOptions(value_range="auto"), CHOSEN])
def test_options_come_back_from_json(options):
    assert ExportOptions.from_json(json.loads(json.dumps(options.to_json()))) == options


@pytest.mark.parametrize(
    "stored", [None, 3, {"format": "gif"}, {"dtype": "int4"}, {"value_range": [2, 1]}]
)
def test_damaged_options_give_the_defaults(stored):
    assert ExportOptions.from_json(stored) == ExportOptions()


def test_a_range_applies_only_in_its_unit_and_a_type_only_in_its_formats():
    assert CHOSEN.for_unit("1/mm") == CHOSEN
    assert CHOSEN.for_unit("HU") == ExportOptions("zarr", "uint8", None, "HU")
    assert ExportOptions("dicom", "uint8").arguments()["dtype"] == "uint16"


def test_the_sample_is_of_true_voxels_in_the_volumes_unit():
    scan = small_scan()
    dataset = Dataset.of(scan, method="fdk", water=0.02, grid_shape=(14, 30, 400))
    volume = ab.reconstruct(scan, "fdk", dataset.grid).compute()
    expected = 1000 * (np.sort(volume[1::2, :, ::2], axis=None) / 0.02 - 1)
    assert sample_values(dataset) == pytest.approx(expected, abs=0.5)
