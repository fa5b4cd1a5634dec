"""Folders of images, the disk cache of decoded images, and scan.toml."""

import os
import pickle

import imagecodecs
import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
import zarr
from helpers import ROOT, correlation, counts_of, geometry_with, small_scan

import arcbeam as ab
from arcbeam.reading.files import cache, images
from arcbeam.simulation import phantom
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.save_settings import save_settings

SCAN = small_scan()
COUNTS = counts_of(SCAN)
KEYS = {"source_to_axis": 200, "source_to_detector": 320, "pitch": 3.2, "air": 50_000}
TOML = """version = 1
# Größe in µm
[geometry]
source_to_axis = 200.0
source_to_detector = 320
pitch = 3.2
[corrections]
air = 50000
"""


def write_series(folder, name="p{}.png", stack=COUNTS, write=iio.imwrite):
    folder.mkdir(exist_ok=True)
    for view, image in enumerate(stack):
        write(folder / name.format(view), image)
    return folder


def assert_is_the_scan(scan, tolerance=1e-4):
    assert scan.geometry == SCAN.geometry
    assert np.abs(np.asarray(scan.projections) - SCAN.projections).max() < tolerance


def as_rgb(image):
    return np.stack([image] * 3, axis=-1)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("p{}.png", iio.imwrite),
        ("scan 2_{:04}.TIF", tifffile.imwrite),
        ("flatworm_{}.tif", lambda path, image: tifffile.imwrite(path, image, compression="lzw")),
        (
            "p{}.tiff",
            lambda path, image: tifffile.imwrite(path, image, byteorder=">", rowsperstrip=3),
        ),
        ("p{}.tif", lambda path, image: tifffile.imwrite(path, image, tile=(16, 16))),
        ("p{}.tif", lambda path, image: tifffile.imwrite(path, as_rgb(image), photometric="rgb")),
        ("p{}.png", lambda path, image: path.write_bytes(imagecodecs.png_encode(as_rgb(image)))),
    ],
)
def test_series_in_natural_order(tmp_path, name, write):
    assert_is_the_scan(ab.load(write_series(tmp_path, name, write=write), **KEYS))


def test_jpeg_with_gray_stored_as_rgb(tmp_path):
    gray = counts_of(SCAN, 250).astype(np.uint8)
    write_series(
        tmp_path, "p{}.jpg", gray, lambda path, image: iio.imwrite(path, as_rgb(image), quality=98)
    )
    assert_is_the_scan(ab.load(tmp_path, **KEYS | {"air": "auto"}), 0.05)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.tif", lambda path: tifffile.imwrite(path, COUNTS)),
        ("a.tif", lambda path: tifffile.imwrite(path, COUNTS, compression="zlib")),
        ("a.tif", lambda path: tifffile.imwrite(path, COUNTS, imagej=True, truncate=True)),
        ("a.npy", lambda path: np.save(path, COUNTS)),
        ("a.npy", lambda path: np.save(path, np.asfortranarray(COUNTS))),
        ("a.npz", lambda path: np.savez_compressed(path, projections=COUNTS, other=[1])),
        ("a.zarr", lambda path: zarr.save_array(path, COUNTS, zarr_format=2)),
        ("a.zarr", lambda path: zarr.save_group(path, projections=COUNTS)),
    ],
)
def test_a_stack_opens_by_its_file_its_folder_or_its_scan_toml(tmp_path, name, write):
    write(tmp_path / name)
    assert_is_the_scan(ab.load(tmp_path / name, **KEYS))
    (tmp_path / "scan.toml").write_text(TOML, encoding="utf-8")
    for path in (tmp_path, tmp_path / "scan.toml"):
        assert_is_the_scan(pickle.loads(pickle.dumps(ab.load(path))))


@pytest.mark.parametrize("stacked", [False, True])
def test_a_horizontal_axis_and_flipped_rows(tmp_path, stacked):
    stored = COUNTS[:, ::-1].transpose(0, 2, 1)
    if stacked:
        tifffile.imwrite(tmp_path / "a.tif", stored)
    else:
        write_series(tmp_path, stack=stored)
    scan = ab.load(tmp_path, rotation_axis="horizontal", flip_rows=True, **KEYS)
    assert_is_the_scan(scan)
    assert np.array_equal(
        scan.stack.read(np.array([3]), slice(2, 5)), scan.stack.read_all()[3:4, 2:5]
    )


def test_images_without_geometry_open_but_are_not_reconstructed(tmp_path):
    with pytest.warns(ab.ArcbeamWarning, match="source_to_axis"):
        scan = ab.load(write_series(tmp_path))
    assert_is_the_scan(ab.Scan(scan.projections, SCAN.geometry))
    with pytest.raises(ab.ArcbeamError, match="geometry is not known"):
        ab.reconstruct(scan)


@pytest.mark.parametrize("in_folders", [False, True])
def test_flat_fields_dark_fields_and_other_files_are_separated_from_projections(
    tmp_path, in_folders
):
    gain = np.random.default_rng(0).uniform(0.6, 1, COUNTS.shape[1:])
    stacks = {
        "proj": COUNTS * gain + 300,
        "flat": [50_000 * gain + 300] * 3,
        "dark": [0 * gain + 300] * 2,
    }
    for kind, stack in stacks.items():
        name = "{}.tif" if in_folders else f"bone_{kind}_{{}}.tif"
        write_series(
            tmp_path / kind if in_folders else tmp_path,
            name,
            np.rint(stack).astype(np.uint16),
            tifffile.imwrite,
        )
    iio.imwrite(tmp_path / "preview.png", np.zeros((5, 5), np.uint8))
    (tmp_path / "run.log").write_text("started")
    dataset = Dataset.open(tmp_path, **KEYS | {"air": None})
    assert_is_the_scan(dataset.scan, 2e-4)
    assert {path.name for path in dataset.source.left_out} == {"preview.png", "run.log"}


@pytest.mark.parametrize("suffix", ["png", "tif"])
@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda path: path.unlink(), "p17.* is missing"),
        (lambda path: path.write_bytes(path.read_bytes()[:400]), "p17"),
        (lambda path: path.write_bytes(b""), "p17"),
        (lambda path: iio.imwrite(path, COUNTS[0, :10]), "differ in size.*p17.*10×40"),
        (lambda path: iio.imwrite(path, COUNTS[0].astype(np.uint8)), "p17.*uint8"),
    ],
)
def test_the_error_names_a_missing_or_damaged_image(tmp_path, suffix, damage, words):
    damage(write_series(tmp_path, f"p{{}}.{suffix}") / f"p17.{suffix}")
    with pytest.raises(ab.ArcbeamError, match=words):
        ab.load(tmp_path, **KEYS).compute()


def test_missing_images_are_allowed_with_a_list_of_angles(tmp_path):
    (write_series(tmp_path) / "p17.png").unlink()
    angles = np.delete(SCAN.geometry.angles_deg, 17)
    np.savetxt(tmp_path / "angles.txt", angles)
    assert np.array_equal(
        ab.load(tmp_path, angles_file=tmp_path / "angles.txt", **KEYS).geometry.angles_deg, angles
    )


@pytest.mark.parametrize("names", [("a_{}.png", "b_{}.png"), ("s1_{}.png", "s2_{}.png")])
def test_two_series_in_one_folder_need_a_pattern(tmp_path, names):
    for name in names:
        write_series(tmp_path, name)
    with pytest.raises(ab.ArcbeamError, match="more than one series"):
        ab.load(tmp_path, **KEYS)
    assert_is_the_scan(ab.load(tmp_path / names[0].format("*"), **KEYS))


def test_a_saved_volume_is_not_mistaken_for_the_projections(tmp_path, caplog):
    tifffile.imwrite(tmp_path / "a.tif", COUNTS)
    ab.save(np.ones((48, 50, 50)), tmp_path / "b.tif", ab.Grid((48, 50, 50), 1))
    with caplog.at_level("INFO", "arcbeam"):
        assert_is_the_scan(ab.load(tmp_path, **KEYS))
    assert "Left out: b.tif" in caplog.text
    tifffile.imwrite(tmp_path / "c.tif", COUNTS)
    with pytest.raises(ab.ArcbeamError, match="not clear which"):
        ab.load(tmp_path, **KEYS)


@pytest.fixture
def decoded(monkeypatch, tmp_path):
    """The names of the files that have been decoded, starting with an empty cache."""
    monkeypatch.setenv("ARCBEAM_CACHE", str(tmp_path / "cache"))
    names = []
    decode = images._decode

    def record_and_decode(page, channel):
        names.append(page.path.name)
        return decode(page, channel)

    monkeypatch.setattr(images, "_decode", record_and_decode)
    return names


@pytest.mark.fit
def test_images_are_decoded_once_until_they_change_or_the_cache_is_cleared(tmp_path, decoded):
    folder = write_series(tmp_path / "scan")
    first = ab.reconstruct(ab.load(folder, **KEYS), slab=2)
    before = first.compute()
    assert len(decoded) == len(set(decoded)) == 48
    iio.imwrite(folder / "p5.png", COUNTS[5] // 2)
    os.utime(folder / "p5.png", (1, 1))
    second = ab.reconstruct(ab.load(folder, **KEYS), slab=2)
    assert second.name != first.name and not np.allclose(second.compute(), before)
    assert decoded[48:] == ["p5.png"]
    assert cache.clear() > 0 == cache.size()


def test_the_cache_obeys_its_limit_and_evicts_the_older_scan(tmp_path, decoded, monkeypatch):
    monkeypatch.setenv("ARCBEAM_CACHE_SIZE", "50kB")  # 31 images
    for name in ("one", "two"):
        scan = ab.load(write_series(tmp_path / name), **KEYS)
        assert_is_the_scan(scan)
        assert 45_000 < cache.size() <= 50_000
    decoded.clear()
    assert_is_the_scan(scan)
    assert len(decoded) < 20


def test_a_cache_that_cannot_be_written_only_costs_time(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("ARCBEAM_CACHE", str(tmp_path / "file"))
    assert_is_the_scan(ab.load(write_series(tmp_path / "scan"), **KEYS))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
@pytest.mark.parametrize("change", [str, str.upper, lambda text: text.replace("\n", "\r\n")])
def test_scan_toml_in_any_encoding_case_and_line_ending(tmp_path, encoding, change):
    np.save(tmp_path / "a.npy", COUNTS)
    (tmp_path / "scan.toml").write_bytes(change(TOML).encode(encoding, "replace"))
    assert_is_the_scan(ab.load(tmp_path))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("pitch", "pich", "no key 'pich'. Did you mean 'pitch'"),
        ("[geometry]", "[geomtry]", "Did you mean 'geometry'"),
        ("[geometry]", "[images]", r"belongs under \[geometry\]"),
        ("3.2", "3,2", "pitch = 3,2.*decimal point"),
        ("3.2", "-3.2", "pitch cannot be -3.2"),
        ("3.2", "nan", "pitch cannot be"),
        ("version = 1", "My scan\nversion = 1", "title starts with #"),
        ("version = 1", "", "version = 1"),
        ("version = 1", "version = 3", "Upgrade"),
        ("320", "120", "nearer than the axis"),
        ("pitch", "angles_deg = [0, 1]\npitch", "48 projections but 2 angles"),
        ("pitch", "angles_deg = [0, 1]\nstep_deg = 1\npitch", "only one of"),
    ],
)
def test_mistakes_in_scan_toml_are_explained(tmp_path, old, new, words):
    np.save(tmp_path / "a.npy", COUNTS)
    (tmp_path / "scan.toml").write_text(TOML.replace(old, new), encoding="utf-8")
    with pytest.raises(ab.ArcbeamError, match=words):
        ab.load(tmp_path)


def test_saved_settings_make_the_same_scan_after_the_folder_moves(tmp_path):
    folder = write_series(tmp_path / "here")
    more = {
        "rings": 5,
        "binning": 2,
        "mirror": True,
        "views": (3, 40),
        "crop_rows": (2, 18),
        "extend": 0.1,
        "bad_pixels": True,
        "beam_hardening": (1, 0.1),
    }
    dataset = Dataset.open(folder, **KEYS, **more, method="fdk", options={"window": "hann"})
    expected = dataset.scan.compute()
    save_settings(dataset)
    again = Dataset.open(folder.rename(tmp_path / "there"))
    assert again.scan.geometry == expected.geometry and again.settings.options == {"window": "hann"}
    assert np.array_equal(again.scan.projections, expected.projections)


@pytest.mark.parametrize(
    "geometry",
    [
        geometry_with(-np.arange(30) * 0.7, curved=True, center=(0, 88.2)),
        geometry_with(np.arange(0, 900, 30), 3, tilt_deg=1).with_helix(-7, 2),
        ab.Geometry(9, 10, ab.Detector((2, 4), 1), [0, 1, 5], [0, 3, 4], [(0, 1), (1, 0), (2, 2)]),
    ],
)
def test_save_scan_and_load_agree(tmp_path, geometry):
    scan = phantom("balls", 30).project(geometry)
    ab.save_scan(scan, tmp_path / "scan")
    again = ab.load(tmp_path / "scan")
    assert np.array_equal(again.projections, scan.projections)
    assert again.geometry.detector == geometry.detector
    for name in ("angles_deg", "heights", "center_shifts"):
        assert getattr(again.geometry, name) == pytest.approx(getattr(geometry, name), abs=1e-9)


@pytest.mark.fit
@pytest.mark.parametrize(
    ("name", "truth"),
    [("fan-short", phantom("shepp-logan-2d", 50)), ("cone-counts", phantom("shepp-logan", 42))],
)
def test_the_sample_data_in_format_version_1(name, truth):
    scan = ab.load(ROOT / "sample_data" / name)
    grid = ab.default_grid(scan.geometry)
    assert (
        correlation(
            ab.reconstruct(scan, derivative="sharp").compute(), truth.render(grid, 2).compute()
        )
        > 0.93
    )
