"""A scan gets its own flat and dark fields, and never those of another scan."""

import re

import numpy as np
import pytest
from reading.scanner_files import COUNTS, write_series
from reading.test_dicom_values import write as write_dicom

from arcbeam.diagnostics import problems
from arcbeam.workflow.dataset import Dataset

FIELDS = np.full_like(COUNTS[:2], 3000)


def flat_levels(dataset):
    return sorted(dataset.oriented.flats.read_all()[:, 0, 0])


@pytest.mark.parametrize("has_settings", [False, True])
@pytest.mark.parametrize("own", ["flat_{}.tif", "flats/{}.tif", "calibration/bone_flat_{}.tif"])
@pytest.mark.parametrize(
    "other",
    [
        "calibration/2019/flat_{}.tif",
        "old_flats/{}.tif",
        "flats_2019-03-01/{}.tif",
        "flats/backup/flat_{}.tif",
        "first_try/flats/{}.tif",
        "flats/tooth_flat_{}.tif",
    ],
)
def test_other_flat_fields_are_left_out_and_named(tmp_path, own, other, has_settings):
    write_series(tmp_path, "bone_{}.tif")
    write_series(tmp_path, own, FIELDS)
    others = write_series(tmp_path, other, FIELDS // 2)
    if has_settings:
        (tmp_path / "scan.toml").write_text("version = 1\n[geometry]\nsource_to_axis = 200\n")
    dataset = Dataset.open(tmp_path)
    assert flat_levels(dataset) == [3000, 3000]
    assert set(others) <= set(dataset.source.left_out)
    assert not problems(dataset.file_diagnostics)
    assert "files.fields-of-other-scan" in [one.code for one in dataset.file_diagnostics]


@pytest.mark.parametrize(
    "forms",
    [
        ("flats_before/{}.tif", "flats_after/{}.tif"),
        ("flats/pre/{}.tif", "flats/post/{}.tif"),
        ("flat1/{}.tif", "flat2/{}.tif"),
        ("flat_{}.tif", "flats_after/{}.tif"),
        ("flat_vorher_{}.tif", "flat_nachher_{}.tif"),
    ],
)
def test_flat_fields_from_before_and_after_are_both_used(tmp_path, forms):
    write_series(tmp_path, "bone_{}.tif")
    write_series(tmp_path, forms[0], FIELDS)
    write_series(tmp_path, forms[1], FIELDS - 100)
    assert flat_levels(Dataset.open(tmp_path)) == [2900, 2900, 3000, 3000]


def test_the_user_chooses_between_equally_distant_flat_fields(tmp_path):
    write_series(tmp_path, "bone_{}.tif")
    write_series(tmp_path, "2019/flat_{}.tif", FIELDS)
    write_series(tmp_path, "2020/flat_{}.tif", FIELDS // 2)
    dataset = Dataset.open(tmp_path)
    assert dataset.oriented.flats is None
    [warning] = problems(dataset.file_diagnostics)
    chosen = dataset.updated(flat=re.findall('"(.+?)"', warning.message)[1])
    assert flat_levels(chosen) == [1500, 1500] and not problems(chosen.file_diagnostics)


def test_the_dark_fields_beside_other_flat_fields_are_left_out_too(tmp_path):
    for form in ("flat_{}.tif", "old/flat_{}.tif", "old/dark_{}.tif"):
        write_series(tmp_path, form, FIELDS)
    write_series(tmp_path, "bone_{}.tif")
    assert Dataset.open(tmp_path).oriented.darks is None


def test_a_dicom_scan_gets_only_its_own_flat_fields(tmp_path):
    write_series(tmp_path, "p{}.dcm", COUNTS[:4] // 16, write=write_dicom)
    write_series(tmp_path, "flat{}.dcm", FIELDS, write=write_dicom)
    write_series(tmp_path, "old/flat{}.dcm", FIELDS // 2, write=write_dicom)
    assert flat_levels(Dataset.open(tmp_path)) == [3000, 3000]
