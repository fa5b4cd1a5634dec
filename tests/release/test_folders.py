"""A folder with a scan.toml opens as it did in each release. `folders.py` stored how."""

import json
import warnings
from pathlib import Path

import pytest
from release import folders

from arcbeam.diagnostics import problems
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.save_settings import save_settings

FIRST, SECOND, THIRD = (
    [
        json.loads(line)
        for line in (Path(__file__).parent / name / "folders.jsonl").read_text().splitlines()
    ]
    for name in ("9046154", "956436d", "6d294fd")
)


def is_the_scan(reading):
    return reading is not None and reading[:3] == [folders.VIEWS, folders.ROWS, folders.COLUMNS]


@pytest.mark.fit
@pytest.mark.parametrize("seed", folders.SEEDS)
def test_a_folder_opens_as_before_even_after_subfolders_are_added(tmp_path, seed):
    is_on_top = folders.build(seed, tmp_path)
    first, second = FIRST[seed], SECOND[seed]
    # Where the first release did not look into the subfolder, it read the flat fields as the scan.
    expected = first if is_the_scan(first) and (is_on_top or not is_the_scan(second)) else second
    now = folders.reading_of(tmp_path)
    if is_the_scan(expected):
        assert now == pytest.approx(expected, abs=2e-4)
    if is_the_scan(THIRD[seed]):
        assert now == pytest.approx(THIRD[seed], abs=2e-4)
    folders.add_subfolders_later(seed, tmp_path)
    if is_the_scan(now):
        assert folders.reading_of(tmp_path) == now


@pytest.mark.fit
@pytest.mark.parametrize("seed", folders.SEEDS[:60])
def test_saved_settings_keep_the_same_files_when_others_are_added(tmp_path, seed):
    folders.build(seed, tmp_path)
    if (before := folders.reading_of(tmp_path)) is None:
        return
    with warnings.catch_warnings(action="ignore"):
        # The first release did not know this key, so its rules no longer apply to the file.
        save_settings(Dataset.open(tmp_path, zingers=False))
    views = Dataset.open(tmp_path).source.images.read_all()
    for names in ([f"proj_new_{i}" for i in range(40)], ["late_flat"], ["late_dark"]):
        folders._write(tmp_path, names, (views[:1] // 2).astype("u2").repeat(len(names), axis=0))
    assert folders.reading_of(tmp_path) == before
    assert not problems(Dataset.open(tmp_path).file_diagnostics)
