"""FITS, MRC and EDF files, as their own libraries write them."""

import sys

import imageio.v3 as imageio
import mrcfile
import numpy as np
import psutil
import pytest
import tifffile
from astropy.io import fits
from fabio.edfimage import EdfImage
from helpers import PHANTOM, counts_of, small_scan

import arcbeam as ab
from arcbeam.gui.contributions import get_reader
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.save_settings import save_settings

TRUTH = small_scan(12).projections
COUNTS = counts_of(small_scan(12))
ANGLES = 15.0 * np.arange(12) - 80
KEYS = {"parallel": True, "pitch": 1}


def write_fits(path, values, **header):
    fits.writeto(path, values, fits.Header(header))


def write_mrc(path, values):
    mrcfile.write(path, values)


def write_edf(path, values, **header):
    frames = np.array(values, ndmin=3)
    image = EdfImage(frames[0], header)
    for frame in frames[1:]:
        image.append_frame(data=frame)
    image.write(str(path))


WRITERS = {"fits": write_fits, "mrc": write_mrc, "edf": write_edf}


def stored_values(path, **keys):
    return Dataset.open(path, **keys).oriented.images.read_all()


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_series_with_its_fields_opens_again_from_saved_settings(tmp_path, suffix):
    write = WRITERS[suffix]
    for view, image in enumerate(COUNTS):
        write(tmp_path / f"bone_{view}.{suffix}", image + 100)
    write(tmp_path / f"ob_0.{suffix}", np.full((20, 40), 50_100, "u2"))
    write(tmp_path / f"dark_0.{suffix}", np.full((20, 40), 100, "u2"))
    assert np.asarray(ab.load(tmp_path, **KEYS).projections) == pytest.approx(TRUTH, abs=1e-4)
    assert np.array_equal(stored_values(tmp_path / f"bone_*.{suffix}"), COUNTS + 100)
    save_settings(Dataset.open(tmp_path, **KEYS))
    assert np.asarray(ab.load(tmp_path).projections) == pytest.approx(TRUTH, abs=1e-4)
    assert not [file for file in psutil.Process().open_files() if str(tmp_path) in file.path]


@pytest.mark.parametrize("values", [COUNTS, TRUTH], ids=["counts", "floats"])
@pytest.mark.parametrize("suffix", WRITERS)
def test_a_stack_is_read_in_any_orientation_and_refused_if_truncated(tmp_path, suffix, values):
    path = tmp_path / f"scan.{suffix}"
    WRITERS[suffix](path, values)
    assert Dataset.open(path).source.dtype == values.dtype
    assert np.array_equal(stored_values(tmp_path), values)
    assert np.array_equal(stored_values(path, rotation_axis="horizontal"), values.swapaxes(1, 2))
    path.write_bytes(path.read_bytes()[:-4000])
    with pytest.raises(ab.ArcbeamError, match="truncated"):
        stored_values(path)


def test_fits_scaling_compression_and_extensions(tmp_path):
    scaled = fits.PrimaryHDU(COUNTS.astype(float))
    scaled.scale("int16", bscale=2, bzero=30_000)
    scaled.writeto(tmp_path / "scaled.fits")
    assert np.array_equal(
        stored_values(tmp_path / "scaled.fits"), fits.getdata(tmp_path / "scaled.fits")
    )
    scan = ab.load(tmp_path / "scaled.fits", **KEYS)
    assert np.asarray(scan.projections) == pytest.approx(TRUTH, abs=1e-3)

    fits.CompImageHDU(COUNTS).writeto(tmp_path / "compressed.fits")
    assert np.array_equal(stored_values(tmp_path / "compressed.fits"), COUNTS)

    pairs = zip(COUNTS, ANGLES, strict=True)
    units = [fits.ImageHDU(image, fits.Header({"ROTANGLE": angle})) for image, angle in pairs]
    mask = fits.ImageHDU(COUNTS[0], name="MASK")
    fits.HDUList([fits.PrimaryHDU(), *units, mask]).writeto(tmp_path / "extensions.fits")
    assert np.array_equal(stored_values(tmp_path / "extensions.fits"), COUNTS)
    assert np.array_equal(
        Dataset.open(tmp_path / "extensions.fits").stored.geometry.angles_deg, ANGLES
    )


def test_a_blank_fits_pixel_has_no_value(tmp_path):
    stored = (COUNTS // 2).astype("i2")
    stored[3, 4, 5] = -99
    write_fits(tmp_path / "scan.fits", stored, BLANK=-99)
    expected = np.where(stored == -99, np.nan, stored)
    assert np.array_equal(stored_values(tmp_path / "scan.fits"), expected, equal_nan=True)


def test_the_value_offset_of_an_edf_file_is_added(tmp_path):
    write_edf(tmp_path / "p_0.edf", COUNTS[0], DataValueOffset=30_000)
    write_edf(tmp_path / "p_1.edf", COUNTS[1], DataValueOffset=-60_000)
    assert np.array_equal(stored_values(tmp_path), COUNTS[:2] + np.c_[[30_000, -60_000]][:, None])


@pytest.mark.parametrize(
    ("stamp", "flags", "dtype"), [(b"IMOD", 0, "u1"), (b"IMOD", 1, "i1"), (bytes(4), 0, "i1")]
)
def test_mrc_bytes_are_signed_unless_imod_says_otherwise(tmp_path, stamp, flags, dtype):
    stored = (COUNTS // 200).astype("u1")
    write_mrc(tmp_path / "scan.mrc", stored.view("i1"))
    with (tmp_path / "scan.mrc").open("r+b") as file:
        file.seek(152)
        file.write(stamp + flags.to_bytes(4, "little"))
    assert np.array_equal(stored_values(tmp_path / "scan.mrc"), stored.view(dtype))


@pytest.mark.parametrize("origin", ["table", "SERI", "FEI1"])
def test_an_mrc_tilt_series_gives_its_pixel_size_and_angles(tmp_path, origin):
    with mrcfile.new(tmp_path / "cell.st", COUNTS) as file:
        file.voxel_size = 25
        if origin == "table":
            np.savetxt(tmp_path / "cell.rawtlt", ANGLES)
        elif origin == "SERI":
            file.set_extended_header(np.c_[100 * ANGLES, np.ones((12, 3))].astype("i2", order="C"))
            file.header.extra2 = np.r_[[0] * 8, 8, 1, [0] * 32].astype("i2").tobytes()
        else:
            records = np.zeros(12, mrcfile.dtypes.get_ext_header_dtype(b"FEI1"))
            records["Metadata size"] = records.itemsize
            records["Alpha tilt"] = ANGLES
            file.set_extended_header(records)
        file.header.exttyp = origin[:4].encode()
    dataset = Dataset.open(tmp_path)
    assert np.array_equal(dataset.stored.stack.read_all(), COUNTS)
    assert dataset.stored.geometry == ab.Geometry.parallel(ab.Detector((20, 40), 2.5e-6), ANGLES)


@pytest.mark.fit
def test_pixels_of_nanometers_reconstruct_as_larger_ones_do(tmp_path):
    scan = PHANTOM.project(ab.Geometry.parallel(ab.Detector((4, 32), 3), ANGLES)).compute()
    mrcfile.write(tmp_path / "a.mrc", scan.projections, voxel_size=3)
    small = ab.load(tmp_path / "a.mrc", parallel=True, angles_deg=ANGLES)
    expected = np.asarray(ab.reconstruct(scan))
    assert 1e-7 * np.asarray(ab.reconstruct(small)) == pytest.approx(expected, abs=1e-5)


def test_an_mrc_file_with_the_default_pixel_size_is_in_pixels(tmp_path):
    mrcfile.write(tmp_path / "a.mrc", COUNTS, voxel_size=1)
    assert Dataset.open(tmp_path, parallel=True).length_unit == "pixel"


def test_an_esrf_folder_gives_its_geometry_and_its_averaged_fields(tmp_path):
    for view, angle in enumerate([*ANGLES, 10, -80]):
        motors = {"motor_mne": "sx srot", "motor_pos": f"3 {angle}"}
        write_edf(tmp_path / f"bone_{view:04}.edf", COUNTS[view % 12] + 100, **motors)
    fields = {"refHST0000": 50_100.0, "dark": 100.0, "ref0000_0000": 7, "darkend0000": 2000}
    for name, level in fields.items():
        write_edf(tmp_path / f"{name}.edf", np.full((20, 40), level))
    info = "Energy= 19\nDistance= 50\nScanRange= 180\nTOMO_N= 12\nPixelSize= 0.65\n"
    (tmp_path / "bone_.info").write_text(info)
    scan = ab.load(tmp_path)
    assert np.asarray(scan.projections) == pytest.approx(TRUTH, abs=1e-4)
    assert scan.geometry == ab.Geometry.parallel(ab.Detector((20, 40), 0.65 / 1000), ANGLES)
    settings = Dataset.open(tmp_path).settings
    assert (settings.energy_kev, settings.propagation_distance) == (19, 50)


def test_a_damaged_file_is_skipped_and_the_others_keep_their_angles(tmp_path):
    for view, angle in enumerate(ANGLES):
        write_edf(tmp_path / f"p_{view}.edf", COUNTS[view], srot=angle)
    (tmp_path / "p_4.edf").write_bytes(b"")
    scan = ab.load(tmp_path, skip_views=[4], **KEYS)
    assert np.array_equal(scan.geometry.angles_deg, np.delete(ANGLES, 4))


def test_raw_settings_and_other_scans_take_precedence_but_previews_do_not(tmp_path):
    mrcfile.write(tmp_path / "result.mrc", 2 * TRUTH, voxel_size=5)
    raw = {"raw_shape": (20, 40), "raw_type": "float32", "raw_header": 1024}
    assert Dataset.open(tmp_path / "result.mrc", **raw).settings.pitch is None
    assert np.array_equal(stored_values(tmp_path / "result.mrc", **raw), 2 * TRUTH)
    imageio.imwrite(tmp_path / "result.png", COUNTS[0])
    assert np.array_equal(stored_values(tmp_path), 2 * TRUTH)
    tifffile.imwrite(tmp_path / "bone.tif", COUNTS)
    assert np.array_equal(stored_values(tmp_path), COUNTS)


@pytest.mark.parametrize(
    ("suffix", "module"),
    [("fits", "astropy.io"), ("mrc", "mrcfile.utils"), ("edf", "fabio.edfimage")],
)
def test_without_its_library_one_line_says_what_to_install(tmp_path, monkeypatch, suffix, module):
    monkeypatch.delitem(sys.modules, f"arcbeam.reading.files.{suffix}_pages", raising=False)
    monkeypatch.setitem(sys.modules, module, None)
    words = rf"^[^\n]*pip install {module.partition('.')[0]}[^\n]*$"
    for name in ("p_0", "p_1"):
        WRITERS[suffix](tmp_path / f"{name}.{suffix}", COUNTS[0])
        for path in (tmp_path, tmp_path / f"{name}.{suffix}"):
            with pytest.raises(ab.ArcbeamError, match=words):
                get_reader(str(path))(str(path))
