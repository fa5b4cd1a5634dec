"""Density calibration: its line, its unit in every format, and the conditions that it needs."""

import json
from dataclasses import replace

import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
from helpers import geometry_with

import arcbeam as ab
from arcbeam.cli import main
from arcbeam.reading.files.acquisition_details import AcquisitionDetails
from arcbeam.simulation import Ellipsoid, Phantom
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.reconstruction import plan_for
from arcbeam.workflow.templates import read_template, save_template, template_of

UNIT = "mg HA/cm³"
#: These lie on the line 20,000 × attenuation − 400.
POINTS = [(0.02, 0), (0.03, 200), (0.06, 800)]
ROD = Phantom([Ellipsoid(0.045, (0, 0, 0), (900, 20, 20))])
SCAN = ROD.project(geometry_with(np.arange(0, 360, 4.0), 4, columns=64, pitch=1.3)).compute()


def calibrated(voltage=None, **keys):
    dataset = Dataset.of(SCAN, **{"density_points": POINTS, "density_unit": UNIT} | keys)
    details = AcquisitionDetails(voltage_kv=voltage, filter="Al 0.5 mm" if voltage else None)
    return replace(dataset, source=replace(dataset.source, acquisition=details))


def codes(dataset):
    return {one.code for one in dataset.diagnostics()}


def test_every_format_holds_the_calibrated_values_and_their_unit(tmp_path):
    ab.save_scan(SCAN, tmp_path / "scan")
    typed = ["--density-points", "0.02,0,0.03,200,0.06,800", "--density-unit", UNIT]
    for name in ("a.tif", "a.nii", "a.dcm", "a.zarr"):
        assert main(["reconstruct", str(tmp_path / "scan"), str(tmp_path / name), *typed]) == 0

    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert file.asarray()[2, 24:40, 24:40].mean() == pytest.approx(500, abs=5)
        assert file.imagej_metadata["vunit"].encode().decode("unicode_escape") == UNIT
    assert UNIT in nibabel.load(tmp_path / "a.nii").header["descrip"].item().decode()
    assert pydicom.dcmread(tmp_path / "a.dcm" / "slice_00002.dcm").RescaleType == UNIT
    notes = [path.read_text("utf-8") for path in (tmp_path / "a.zarr").glob("*.json")]
    notes += [path.read_text("utf-8") for path in (tmp_path / "a.zarr").glob(".zattrs")]
    assert json.dumps(UNIT) in json.dumps([json.loads(text) for text in notes])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"density_points": [(0.02, 0)]}, "needs two regions"),
        ({"density_points": [(0.02, 0), (0.02, 5)]}, "needs two regions"),
        ({"density_points": [(0.02, 200), (0.03, 0)]}, "fall as the attenuation rises"),
        ({"density_points": [0.02, 0, 0.03]}, "each attenuation needs a known value"),
        ({"density_unit": None}, "needs density_unit"),
        ({"water": 0.02}, "only one of"),
    ],
)
def test_points_that_give_no_line_are_refused(keys, message):
    with pytest.raises(ab.ArcbeamError, match=message):
        plan_for(calibrated(**keys))


def test_a_region_far_from_the_line_gives_a_warning():
    assert codes(calibrated()) == {"density.calibrated"}
    assert "density.poor-fit" in codes(calibrated(density_points=[*POINTS, (0.04, 600)]))


def test_a_template_warns_if_the_voltage_or_the_corrections_differ(tmp_path):
    path = save_template(template_of(calibrated(80, beam_hardening=(1, 0.1))), tmp_path / "t.toml")
    shared = read_template(path).settings

    def other(voltage, **keys):
        bare = calibrated(voltage, density_points=None, density_unit=None)
        return bare.with_shared(shared).updated(**keys)

    assert other(80.2).unit == UNIT and codes(other(80.2)) == {"density.calibrated"}
    assert codes(other(80, zingers=True)) == {"density.calibrated"}
    assert "density.conditions-unknown" in codes(other(None))
    for changed, named in (
        (other(100), "tube voltage (80 → 100 kV)"),
        (other(80, beam_hardening=None), "beam_hardening"),
        (other(80, scatter=0.2), "scatter (off → 0.2)"),
    ):
        (found,) = (one for one in changed.diagnostics() if one.severity == "warning")
        assert found.code == "density.conditions-differ" and named in found.message
    # The conditions belong to those points, and not to a value of water that replaces them.
    assert other(100, water=0.02).unit == "HU"
    assert "density.conditions-differ" not in codes(other(100, water=0.02))
