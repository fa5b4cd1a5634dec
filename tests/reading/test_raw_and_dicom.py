"""Raw binary files, and series of DICOM files."""

import numpy as np
import pytest
import tifffile
from helpers import counts_of, small_scan
from pydicom import Dataset, FileMetaDataset, uid

import arcbeam as ab
from arcbeam.cli import main

SCAN = small_scan(24)
COUNTS = counts_of(SCAN)
GEOMETRY = {"source_to_axis": 200, "source_to_detector": 320, "pitch": 3.2}


def assert_is_the_scan(scan):
    assert np.allclose(scan.projections, SCAN.projections, atol=1e-3)
    assert np.allclose(scan.geometry.to_vectors(), SCAN.geometry.to_vectors())


@pytest.mark.parametrize(
    ("stated", "dtype"),
    [("uint16", "<u2"), (">u2", ">u2"), ("UINT16-BE", ">u2"), (np.int32, "<i4"), ("f4", "<f4")],
)
@pytest.mark.parametrize("name", ["scan.raw", "scan.dat", "scan"])
def test_one_raw_file(tmp_path, stated, dtype, name):
    (tmp_path / name).write_bytes(b"x" * 100 + COUNTS.astype(dtype).tobytes())
    keys = GEOMETRY | {"raw_shape": (20, 40), "raw_type": stated, "raw_header": 100, "air": 50_000}
    for path in (tmp_path / name, tmp_path):
        assert_is_the_scan(ab.load(path, **keys))


def test_a_folder_of_raw_files_with_flats_and_a_preview(tmp_path):
    for view, image in enumerate(COUNTS):
        image.tofile(tmp_path / f"p_{view}.raw")
    np.full((20, 40), 50_000, np.uint16).tofile(tmp_path / "flat.raw")
    tifffile.imwrite(tmp_path / "overview.tif", COUNTS[0])
    with pytest.raises(ab.ArcbeamError, match="Give raw_shape"):
        ab.load(tmp_path, **GEOMETRY)
    keys = GEOMETRY | {"raw_shape": (20, 40), "raw_type": "uint16"}
    assert_is_the_scan(ab.load(tmp_path, **keys))
    assert_is_the_scan(ab.load(tmp_path / "p_*.raw", flat=tmp_path / "flat.raw", **keys))
    (tmp_path / "p_7.raw").write_bytes(b"cut")
    with pytest.raises(ab.ArcbeamError, match=r"p_7\.raw has 3 bytes"):
        ab.load(tmp_path, **keys)


def test_a_raw_layout_that_does_not_fit_is_refused(tmp_path):
    path = tmp_path / "scan.raw"
    path.write_bytes(b"x" * 64 + COUNTS.tobytes())
    with pytest.raises(ab.ArcbeamError, match="raw_header = 64"):
        ab.load(path, raw_shape=(20, 40), raw_type="uint16")
    with pytest.raises(ab.ArcbeamError, match=r"says 24 images.*holds 12"):
        ab.load(path, raw_shape=(24, 20, 40), raw_type="float32", raw_header=64)
    with pytest.raises(ab.ArcbeamError, match="raw_type cannot be"):
        ab.load(path, raw_shape=(20, 40), raw_type="float")


def test_the_command_takes_raw_files_and_saves_their_layout(tmp_path):
    COUNTS.tofile(path := tmp_path / "scan.bin")
    options = "--raw-shape 20,40 --raw-type uint16 --air 50000 --pitch 3.2 --source-to-axis 200"
    options += " --source-to-detector 320 --save-settings"
    assert not main(["reconstruct", str(path), str(tmp_path / "out.tif"), *options.split()])
    assert_is_the_scan(ab.load(tmp_path))


def write_dicom(path, pixels, series="1.2.3", bits=16, compressed=False, **tags):
    data = Dataset()
    data.file_meta = FileMetaDataset()
    data.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    data.SOPClassUID, data.SeriesInstanceUID = uid.XRayAngiographicImageStorage, series
    data.set_pixel_data(pixels, "MONOCHROME2", bits)
    for name, value in tags.items():
        setattr(data, name, value)
    if compressed:
        data.compress(uid.RLELossless)
    data.save_as(path, enforce_file_format=True)


C_ARM = {
    "DistanceSourceToPatient": 200,
    "DistanceSourceToDetector": 320,
    "ImagerPixelSpacing": [3.2, 3.2],
}


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("suffix", [".dcm", ""])
def test_dicom_files_are_sorted_by_instance_number_and_give_the_geometry(
    tmp_path, compressed, suffix
):
    for view, image in enumerate(COUNTS):
        tags = C_ARM | {"InstanceNumber": view + 1, "PositionerPrimaryAngle": 15 * view}
        write_dicom(tmp_path / f"IM{view * 7 % 24}{suffix}", image, compressed=compressed, **tags)
    write_dicom(tmp_path / "flat.dcm", np.full((20, 40), 50_000, np.uint16), "1.2.4")
    assert_is_the_scan(ab.load(tmp_path))
    (tmp_path / f"IM14{suffix}").unlink()
    assert 30 not in ab.load(tmp_path).geometry.angles_deg


@pytest.mark.parametrize("steps", [15, list(range(0, 360, 15)), [0] + [15] * 23])
def test_a_multi_frame_dicom_file(tmp_path, steps):
    tags = C_ARM | {"PositionerPrimaryAngle": 0, "PositionerPrimaryAngleIncrement": steps}
    write_dicom(
        tmp_path / "run.dcm", COUNTS // 2, bits=15, RescaleSlope=2, RescaleIntercept=0, **tags
    )
    for path in (tmp_path, tmp_path / "run.dcm"):
        assert_is_the_scan(ab.load(path, air=50_000))


def test_dicom_slices_and_a_second_series_are_refused(tmp_path):
    for name in ("slices", "two"):
        (tmp_path / name).mkdir()
    for view, image in enumerate(COUNTS):
        write_dicom(tmp_path / "slices" / f"i{view}.dcm", image, ImagePositionPatient=[0, 0, view])
        write_dicom(tmp_path / "two" / f"{'ab'[view % 2]}{view}.dcm", image, f"1.2.{view % 2}")
    with pytest.raises(ab.ArcbeamError, match="reconstructed DICOM slices"):
        ab.load(tmp_path / "slices")
    with pytest.raises(ab.ArcbeamError, match=r"more than one DICOM series.*a\*\.dcm"):
        ab.load(tmp_path / "two")
    assert len(ab.load(tmp_path / "two" / "a*.dcm", **GEOMETRY)) == 12


def test_an_unsupported_dicom_geometry_tag_gives_a_warning(tmp_path):
    write_dicom(tmp_path / "run.dcm", COUNTS, PositionerSecondaryAngle=2, **C_ARM)
    with pytest.warns(ab.ArcbeamWarning, match="PositionerSecondaryAngle"):
        ab.load(tmp_path)
