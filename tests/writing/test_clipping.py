"""Clipping to integers always gives a warning, and an estimated range holds all values."""

import json
import re

import numpy as np
import pytest
import tifffile
import zarr
from helpers import BODY, PHANTOM, geometry_with, small_scan

import arcbeam as ab
from arcbeam.cli import main
from arcbeam.diagnostics import reported_to
from arcbeam.errors import Cancelled
from arcbeam.writing import volumes
from arcbeam.writing.output.scaling import Clipped, Scaling, encode

GRID, NARROW = ab.Grid((10, 70, 66), (2, 0.8, 0.9)), (-0.1, 0.9 * BODY)


@pytest.fixture(scope="module")
def volume():
    return ab.reconstruct(small_scan(), "fdk", GRID, slab=3)


def expected_words(volume, dtype="uint16"):
    values = volume.compute()
    half_step = np.ptp(NARROW) / np.iinfo(dtype).max / 2
    return f"Clipped {(values > NARROW[1] + half_step).sum()} voxels.* to {values.max():.4g}"


@pytest.mark.parametrize("name", ["v.tif", "v", "v.zarr", "v.nii", "v.dcm"])
def test_the_warning_counts_the_clipped_voxels_and_names_a_sufficient_range(tmp_path, volume, name):
    with pytest.warns(ab.ArcbeamWarning, match=expected_words(volume)):
        ab.save(volume, tmp_path / name, dtype="uint16", value_range=NARROW)
    ab.save(volume, tmp_path / name, dtype="uint16", value_range=(-1, 1), overwrite=True)


@pytest.mark.parametrize(("dtype", "other"), [("uint16", "uint8"), ("uint8", "uint16")])
def test_a_resumed_export_counts_what_was_clipped_before(tmp_path, volume, dtype, other):
    def stop(stage, done):
        if stage == "Building the pyramid":
            raise Cancelled

    options = {"dtype": dtype, "value_range": NARROW}
    with pytest.raises(Cancelled):
        ab.save(volume, tmp_path / "v.zarr", progress=stop, **options)
    with pytest.raises(ab.ArcbeamError, match=f'dtype .it was "{dtype}"'):
        ab.save(volume, tmp_path / "v.zarr", dtype=other, value_range=NARROW)
    said = []
    with reported_to(said.append):
        ab.save(volume, tmp_path / "v.zarr", **options)
    assert [one.code for one in said] == ["export.resumed", "export.clipped"]
    assert re.match(expected_words(volume, dtype), said[1].message)
    stored = zarr.open_array(tmp_path / "v.zarr" / "0", mode="r")[:]
    expected = np.interp(volume.compute(), NARROW, (0, np.iinfo(dtype).max))
    assert stored.dtype == dtype and np.abs(stored - expected).max() < 0.51


def test_uint8_clips_what_is_outside_its_range_or_not_a_number():
    values = np.array([[[-np.inf, -1.6, -1.4, 99.4, 254.4, 254.6, 1e38, np.nan]]], np.float32)
    clipped = Clipped()
    stored = encode(values, Scaling(1, -1, "uint8"), clipped)
    assert stored.tolist() == [[[0, 0, 0, 100, 255, 255, 255, 0]]] and clipped.count == 5


@pytest.mark.fit
def test_the_command_writes_uint8_with_most_gray_levels_and_stores_no_type(tmp_path, capsys):
    ab.save_scan(small_scan(), tmp_path / "scan")
    words = ["-m", "fdk", "--dtype", "uint8", "--value-range", "auto", "--save-settings"]
    assert not main(["reconstruct", str(tmp_path / "scan"), str(tmp_path / "v.tif"), *words])
    stored = tifffile.imread(tmp_path / "v.tif")
    assert stored.dtype == np.uint8 and np.ptp(stored) > 190
    assert "Clipped" not in capsys.readouterr().err
    settings = (tmp_path / "scan" / "scan.toml").read_text("utf-8")
    assert "fdk" in settings and "uint8" not in settings and "range" not in settings


@pytest.mark.parametrize("kind", ["<f4", ">f4", "f8", "i2"])
def test_values_are_rounded_as_numpy_rounds_them(kind):
    values = np.random.default_rng(0).normal(0, 900, (3, 7, 50)).astype(kind)[:, ::2]
    stored, clipped = np.rint((values - -1000.0) / 0.03), Clipped()
    assert np.array_equal(encode(values, Scaling(0.03, -1000.0), clipped), stored.clip(0, 65535))
    assert clipped.count == ((stored < 0) | (stored > 65535)).sum() > 0


@pytest.mark.fit
@pytest.mark.parametrize(("air", "more"), [(50_000, ""), (300, ""), (5000, "--water 0.02 --mask")])
def test_an_estimated_range_holds_all_values_and_needs_no_temporary_file(
    tmp_path, monkeypatch, capsys, air, more
):
    monkeypatch.setattr("arcbeam.estimation.coarse._VOXELS", 2**14)  # as coarse as a large scan's
    monkeypatch.setattr(volumes, "spilled", None)
    scan = PHANTOM.project(geometry_with(np.arange(0, 360, 2), 40)).compute()
    counts = np.random.default_rng(1).poisson(air * np.exp(-scan.projections)).clip(1)
    ab.save_scan(ab.Scan(-np.log(counts / air), scan.geometry), tmp_path / "scan")
    words = f"-m fdk --dtype uint16 --value-range auto {more}".split()
    assert not main(["reconstruct", str(tmp_path / "scan"), str(tmp_path / "v.tif"), *words])
    printed = "".join(capsys.readouterr())
    with tifffile.TiffFile(tmp_path / "v.tif") as tiff:
        stored, record = tiff.asarray(), json.loads(tiff.imagej_metadata["Info"])
    assert (
        "The range of uint16 is estimated" in printed
        and "Clipped" not in printed
        and "scaling" in record
    )
    assert stored.min() > 0 and stored.max() < 65535 and np.ptp(stored) > 65535 / 3
