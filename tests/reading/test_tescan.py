"""Tescan and FleX-ray folders, made from exact line integrals through balls."""

import io
import shutil
import struct

import numpy as np
import pytest
import tifffile

import arcbeam as ab
from arcbeam.gui.contributions import get_reader
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.save_settings import save_settings

#: The (x, y, z) of each ball, its radius and its attenuation. No rotation gives their mirror image.
BALLS = [((6, 0, 0), 4, 0.06), ((-3, 6, 3), 3.5, 0.09), ((-2, -5, -4), 3, 0.12)]
SOD, SDD, PIXEL = 66, 199, 2.0
STEPS = 60
CONE = {"source_to_axis": SOD, "source_to_detector": SDD, "pitch": PIXEL}


def cone_vectors(angles_deg, across=0.0, up=0.0, axis_offset=0.0, roll_deg=0.0):
    """Return ASTRA's vectors. The detector's middle is `across` and `up` mm from the beam."""
    roll = np.radians(roll_deg)
    at_zero = [
        (-axis_offset, -SOD, 0),
        (across - axis_offset, SDD - SOD, up),
        PIXEL * np.array([np.cos(roll), 0, -np.sin(roll)]),
        PIXEL * np.array([np.sin(roll), 0, np.cos(roll)]),
    ]
    x, y, z = np.transpose(at_zero)
    turned = (x + 1j * y) * np.exp(1j * np.radians(angles_deg))[:, None]
    return np.stack([turned.real, turned.imag, z + 0 * turned.real], axis=2).reshape(-1, 12)


def line_integrals(vectors, shape):
    source, middle, across, up = vectors.reshape(-1, 4, 1, 1, 3).swapaxes(0, 1)
    row, column = (np.indices(shape).T - (np.array(shape) - 1) / 2).T[..., None]
    rays = middle + column * across + row * up - source
    rays /= np.linalg.norm(rays, axis=-1, keepdims=True)
    total = 0
    for center, radius, value in BALLS:
        distance = np.linalg.norm(np.cross(center - source, rays), axis=-1)
        total += 2 * value * np.sqrt(np.clip(radius**2 - distance**2, 0, None))
    return total


def write_tiff(path, image):
    """Write a TIFF with a ColorMap tag whose values are missing, as FleX-ray does."""
    file = io.BytesIO()
    tifffile.imwrite(file, np.rint(image).astype("u2"), extratags=[(65000, "H", 6, [1] * 6)])
    stored = file.getvalue()
    at = stored.index(struct.pack("<HHI", 65000, 3, 6))
    path.write_bytes(stored[:at] + struct.pack("<HHII", 320, 3, 6, 0) + stored[at + 12 :])


def write_images(folder, stored_integrals):
    folder.mkdir(parents=True, exist_ok=True)
    gain = np.random.default_rng(0).uniform(30_000, 50_000, stored_integrals.shape[1:]).round()
    dark = np.random.default_rng(1).integers(500, 900, gain.shape)
    write_tiff(folder / "di000000.tif", dark)
    write_tiff(folder / "io000000.tif", dark + gain - 200)
    write_tiff(folder / "io000001.tif", dark + gain + 200)
    for number, image in enumerate(stored_integrals):
        write_tiff(folder / f"scan_{number:06}.tif", dark + gain * np.exp(-image))


def assert_shows_the_balls(scan):
    grid = ab.Grid((21, 25, 25), 1.0)
    volume = np.asarray(ab.reconstruct(scan, grid=grid, method="fdk"))
    for (x, y, z), _, value in BALLS:
        assert volume[10 + z, 12 + y, 12 + x] == pytest.approx(value, rel=0.05)


@pytest.fixture(scope="module")
def walnut(tmp_path_factory):
    """Return an orbit's folder as in CWI's collection, with each file's truth and vectors."""
    folder = tmp_path_factory.mktemp("walnuts") / "Walnut1" / "Projections" / "tubeV2"
    vectors = cone_vectors(np.linspace(0, 360, STEPS + 1), across=1, up=3, roll_deg=0.5)
    integrals = line_integrals(vectors, (48, 40))
    write_images(folder, np.array([np.flipud(image.T) for image in integrals[::-1]]))
    np.savetxt(folder / "scan_geom_corrected.geom", vectors)
    np.savetxt(folder / "scan_geom_original.geom", cone_vectors(np.linspace(0, 360, STEPS + 1)))
    (folder / "data settings XRE.txt").write_text('[CT-parameters IN]\nLast angle = "0.000000"\n')
    return folder, integrals[::-1], vectors[::-1]


@pytest.mark.fit
def test_a_walnut_reconstructs_in_the_frame_of_its_vectors(walnut, caplog):
    folder, integrals, vectors = walnut
    scan = ab.load(folder)
    assert np.asarray(scan.projections) == pytest.approx(integrals, abs=2e-4)
    assert scan.geometry.to_vectors() == pytest.approx(vectors, abs=1e-6)
    assert ab.read_geometry(folder) == scan.geometry
    assert_shows_the_balls(scan)
    assert not [record for record in caplog.records if record.name == "tifffile"]


@pytest.mark.fit
def test_napari_opens_a_walnut_from_each_of_its_folders(walnut):
    folder = walnut[0]
    for path in (folder, folder.parent, folder.parents[1], folder / "scan_geom_original.geom"):
        [(data, _, _)] = get_reader(str(path))(str(path))
        assert len(data) == STEPS + 1


def test_saved_settings_and_earlier_ones_keep_their_scan(walnut, tmp_path):
    folder = shutil.copytree(walnut[0], tmp_path / "tubeV2")
    save_settings(Dataset.open(folder, rings=0))
    assert np.asarray(ab.load(folder).projections) == pytest.approx(walnut[1], abs=2e-4)

    geometry = "source_to_axis = 66\nsource_to_detector = 199\npitch = 2"
    (folder / "scan.toml").write_text(f"version = 1\n[geometry]\n{geometry}\n")
    dataset = Dataset.open(folder)
    assert dataset.settings.vectors is None
    assert np.array_equal(
        dataset.stored.stack.image(3), tifffile.imread(folder / "scan_000003.tif")
    )


@pytest.mark.parametrize("beam", [{"parallel": True}, CONE])
def test_a_geometry_from_options_or_saved_settings_keeps_the_scanners_images(tmp_path, beam):
    integrals = line_integrals(cone_vectors([0, 120, 240, 360]), (20, 24))
    write_images(tmp_path, integrals[:, ::-1])
    lines = "SOD : 60\nSDD : 180\nBinned pixel size : 3\nLast angle : 360\n"
    (tmp_path / "scan settings.txt").write_text(lines)
    (tmp_path / "scan.toml").write_text("version = 1\n[corrections]\nrings = 0\n")
    with_options = Dataset.open(tmp_path, **beam)
    save_settings(with_options)
    for dataset in (with_options, Dataset.open(tmp_path)):
        assert np.asarray(dataset.scan.projections) == pytest.approx(integrals, abs=2e-4)
        assert dataset.settings.step_deg == 120
        assert beam.items() <= dataset.settings.given().items()


def test_too_few_vectors_are_refused(walnut, tmp_path):
    folder = shutil.copytree(walnut[0], tmp_path / "tubeV2")
    np.savetxt(folder / "scan_geom_corrected.geom", walnut[2][:-1])
    with pytest.raises(ab.ArcbeamError, match="60 lines for 61 projections"):
        ab.load(folder)


@pytest.mark.parametrize(
    ("name", "files", "counts", "axis_offset"),
    [
        ("data settings XRE.txt", STEPS + 1, {"total projections": STEPS}, 0),
        ("data settings XRE.txt", STEPS, {"total projections": STEPS, "projs_per_360": STEPS}, 4),
        ("scan settings.txt", STEPS + 1, {"# projections": STEPS + 1}, 0),
        ("scan settings.txt", STEPS + 1, {}, 0),
    ],
)
@pytest.mark.fit
def test_the_settings_files_give_the_geometry(tmp_path, name, files, counts, axis_offset):
    vectors = cone_vectors(6.0 * np.arange(files), 3 * axis_offset + 3, -4, axis_offset)
    integrals = line_integrals(vectors, (40, 48))
    write_images(tmp_path, integrals[:, ::-1])
    facing = 24 - (3 * axis_offset + 3) / PIXEL
    values = counts | {"SOD": SOD, "SDD": SDD, "Last angle": 360, "HC": facing, "VC": 18}
    values["COR"] = facing + axis_offset * SDD / SOD / PIXEL
    if name.startswith("data"):
        lines = [f'{key} = "{value}"' for key, value in (values | {"Pixel size": PIXEL}).items()]
    else:
        lines = [f"{key} : {v}" for key, v in (values | {"Binned pixel size": PIXEL}).items()]
    (tmp_path / name).write_text("\n".join(lines))
    scan = ab.load(tmp_path)
    assert np.asarray(scan.projections) == pytest.approx(integrals, abs=2e-4)
    # ASTRA's source starts at -y, and arcbeam's at +x.
    x, y, z = vectors.reshape(-1, 3).T
    expected = np.c_[-y, x, z].reshape(-1, 12)
    assert scan.geometry.to_vectors() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", ["data settings XRE.txt", "scan settings.txt"])
def test_the_real_settings_of_a_unitom(data, tmp_path, name):
    shutil.copyfile(data / "scanners" / "tescan" / name, tmp_path / name)
    geometry = ab.read_geometry(tmp_path)
    assert geometry.shape == (1440, 948, 960)
    assert geometry.angles_deg[-1] == 359.75
    assert geometry.detector.pitch[1] / geometry.magnification == pytest.approx(0.075, rel=1e-5)
    assert geometry.detector.center == pytest.approx((473.494, 479.458), abs=1e-3)
