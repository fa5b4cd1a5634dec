"""`process` gives Python the command's volume."""

import json
import logging

import numpy as np
import pytest
import tifffile

import arcbeam as ab
from arcbeam.cli import main
from arcbeam.errors import Cancelled
from arcbeam.reading.volumes import read_volume

CENTER = {"center": (5.5, 33)}


def as_options(keys):
    for key, value in keys.items():
        yield f"--{key.replace('_', '-')}"
        if value is not True:
            yield ",".join(map(str, np.ravel(value)))


def record_of(path):
    with tifffile.TiffFile(path) as file:
        return json.loads(file.imagej_metadata["Info"])


@pytest.mark.parametrize(
    "keys",
    [
        CENTER | {"method": "arc", "window": "hann", "mask": True, "water": 0.02, "views": (0, 90)},
        pytest.param({"auto": True, "fit_object": True, "denoise": "tv"}, marks=pytest.mark.fit),
        pytest.param({"align": True, "binning": 2, "mirror": True}, marks=pytest.mark.fit),
    ],
)
def test_it_gives_the_volume_and_the_file_of_the_command(scan_folder, tmp_path, keys):
    command, python = tmp_path / "command.tif", tmp_path / "python.tif"
    assert main(["reconstruct", str(scan_folder), str(command), *as_options(keys)]) == 0
    result = ab.process(scan_folder, **keys)
    result.save(python)
    written = read_volume(command)
    assert np.array_equal(result.volume.compute(), written.values)
    assert np.array_equal(read_volume(python).values, written.values)
    assert record_of(python) == record_of(command)
    assert result.grid.shape == written.values.shape and isinstance(result.scan, ab.Scan)
    assert np.array_equal(ab.process(scan_folder, **result.settings).volume, written.values)


def test_it_opens_a_sample():
    result = ab.process("sample:fan-short", grid_shape=(1, 8, 8))
    assert result.volume.shape == (1, 8, 8) and result.settings["method"] == "arc"


def test_warnings_are_raised_and_listed_first(scan_folder, caplog):
    with pytest.warns(ab.ArcbeamWarning, match="pixel size"), caplog.at_level(logging.INFO):
        result = ab.process(scan_folder, parallel=True, pitch=None, **CENTER)
    first, last = result.diagnostics[0], result.diagnostics[-1]
    assert (first.code, first.severity) == ("geometry.unknown-pixel-size", "warning")
    assert "pitch" in first.message and "`" not in first.message
    assert last.severity == "note" and last.message in caplog.text


def test_progress_can_cancel_an_estimate(scan_folder):
    def cancel(stage, done):
        raise Cancelled

    with pytest.raises(Cancelled):
        ab.process(scan_folder, progress=cancel, motion=True)


def test_save_estimates_a_range_and_never_replaces_an_input(scan_folder, tmp_path):
    stages = set()
    result = ab.process(scan_folder, progress=lambda stage, _: stages.add(stage), **CENTER)
    result.save(tmp_path / "v.tif", dtype="uint16", value_range="auto")
    assert read_volume(tmp_path / "v.tif").values == pytest.approx(result.volume, abs=1e-5)
    assert "export.range-estimated" in [one.code for one in result.diagnostics]
    assert "Reconstructing" in stages
    with pytest.raises(ab.ArcbeamError):
        result.save(scan_folder / "projections.tif", overwrite=True)


@pytest.mark.parametrize(
    "keys", [{"denoise": "tv"}, {"method": "arc"}, {"mask": True}, {"voxel_size": 2, "water": 0.02}]
)
def test_load_warns_about_keys_that_it_does_not_apply(scan_folder, keys):
    with pytest.warns(ab.ArcbeamWarning, match=f"{', '.join(keys)}.*process"):
        ab.load(scan_folder, **keys)


def test_load_says_nothing_of_keys_that_it_applies_or_that_only_the_file_has(scan_folder):
    assert len(ab.load(scan_folder, views=(0, 90), binning=2, denoise=None)) == 90


def test_an_unknown_key_is_named(scan_folder):
    with pytest.raises(ab.ArcbeamError, match="Did you mean 'denoise'"):
        ab.process(scan_folder, denoize="tv")
