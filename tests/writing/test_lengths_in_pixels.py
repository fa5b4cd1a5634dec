"""A scan with no pixel size has lengths in pixels, and no output calls them mm."""

import json
from dataclasses import replace

import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
from helpers import PHANTOM

import arcbeam as ab
from arcbeam.reading.own_volumes import open_own_volume
from arcbeam.reading.volumes import read_volume
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.save_settings import save_settings

pytestmark = pytest.mark.filterwarnings("ignore:The pixel size is not known")
KEYS = {"parallel": True, "step_deg": 7.5}


@pytest.fixture
def path(tmp_path):
    geometry = ab.Geometry.parallel(ab.Detector((4, 32), 3), 7.5 * np.arange(24))
    np.save(tmp_path / "scan.npy", PHANTOM.project(geometry).compute().projections)
    return tmp_path / "scan.npy"


def imagej_units(path):
    with tifffile.TiffFile(path) as tiff:
        return tiff.imagej_metadata["unit"], tiff.imagej_metadata["vunit"]


@pytest.mark.fit
def test_no_format_calls_pixels_millimeters_even_in_hounsfield_units(path, tmp_path):
    result = ab.process(path, method="fdk", water=0.06, **KEYS)
    for name in ("a.tif", "a.nii", "a.zarr", "a.dcm"):
        result.save(tmp_path / name)
    assert imagej_units(tmp_path / "a.tif") == ("pixel", "HU")
    assert open_own_volume(tmp_path / "a.tif").record["length_unit"] == "pixel"
    assert nibabel.load(tmp_path / "a.nii").header.get_xyzt_units()[0] == "unknown"
    axes = json.loads((tmp_path / "a.zarr" / ".zattrs").read_bytes())["multiscales"][0]["axes"]
    assert not any("unit" in axis for axis in axes)
    tags = pydicom.dcmread(tmp_path / "a.dcm" / "slice_00000.dcm")
    assert "PixelSpacing" not in tags and "ImagePositionPatient" not in tags
    for name in ("a.tif", "a.dcm"):
        volume = read_volume(tmp_path / name)
        assert volume.spacing is None
        assert volume.values == pytest.approx(np.asarray(result.volume), abs=0.1)


@pytest.mark.fit
def test_save_follows_the_scan_until_a_real_size_is_given(path, tmp_path):
    scan = ab.load(path, binning=2, **KEYS)
    volume = ab.reconstruct(scan, method="fdk")
    ab.save(volume, tmp_path / "pixels.tif")
    assert imagej_units(tmp_path / "pixels.tif") == ("pixel", "1/pixel")
    ab.save(volume, tmp_path / "grid.tif", ab.Grid(volume.shape, 0.2))
    assert imagej_units(tmp_path / "grid.tif") == ("mm", "1/mm")
    calibrated = replace(scan.geometry, detector=replace(scan.geometry.detector, pitch=0.2))
    assert not calibrated.in_pixels


def test_saved_scans_and_settings_stay_in_pixels(path, tmp_path):
    ab.save_scan(ab.load(path, binning=2, **KEYS), tmp_path / "copy")
    save_settings(Dataset.open(path, **KEYS))
    assert Dataset.open(tmp_path / "copy").length_unit == "pixel"
    assert Dataset.open(tmp_path).length_unit == "pixel"


@pytest.mark.parametrize("beam", [{"parallel": True}, {"cone_angle_deg": 20, "center_z": 3}])
@pytest.mark.filterwarnings("ignore::arcbeam.errors.ArcbeamWarning")
def test_a_saved_scan_in_pixels_keeps_its_proportions(path, tmp_path, beam):
    scan = ab.corrections.bin_pixels(ab.load(path, step_deg=7.5, **beam), (1, 2))
    ab.save_scan(scan, tmp_path / "copy")
    copy = ab.load(tmp_path / "copy").geometry
    assert copy.in_pixels
    assert copy.detector.pitch == (0.5, 1)
    assert 2 * copy.source_to_axis == pytest.approx(scan.geometry.source_to_axis)
    assert 2 * copy.heights == pytest.approx(scan.geometry.heights)


def test_a_metaimage_without_a_spacing_is_in_pixels(tmp_path):
    header = b"DimSize = 4 3 2\nElementType = MET_UCHAR\nElementDataFile = LOCAL\n"
    (tmp_path / "a.mha").write_bytes(header + bytes(24))
    assert Dataset.open(tmp_path / "a.mha", **KEYS).length_unit == "pixel"
