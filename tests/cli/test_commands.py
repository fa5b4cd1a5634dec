import csv
import os
import shutil
import subprocess
import sys

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from helpers import BODY, PHANTOM, ROOT, correlation

import arcbeam as ab
from arcbeam.reading.volumes import read_volume

SAMPLE = ROOT / "sample_data" / "cone-counts"


@pytest.mark.fit
def test_reconstruct_with_options_and_saved_settings(run, tmp_path):
    shutil.copytree(SAMPLE, "scan")
    options = [
        "-m",
        "fdk",
        "--window",
        "hann",
        "--views",
        "0,70",
        "--grid-shape",
        "8,40,40",
        "--voxel-size",
        "2",
        "--grid-center",
        "-3,0,0",
    ]
    printed = run("reconstruct", "scan", "a.tif", *options, "--save-settings")
    assert "100%" in printed and "Short cone-beam" in printed
    assert "open-beam intensity 60000" in printed
    grid = ab.Grid((8, 40, 40), 2, (-3, 0, 0))
    stored = read_volume(tmp_path / "a.tif")
    assert np.array_equal(
        stored.values, ab.reconstruct(ab.load(SAMPLE)[:70], "fdk", grid, window="hann").compute()
    )
    assert stored.grid(1) == grid
    run("reconstruct", "scan", "b.tif")
    assert np.array_equal(tifffile.imread("b.tif"), stored.values)
    assert "exists" in run("reconstruct", "scan", "a.tif", code=1)
    run("reconstruct", "scan", "a.tif", "-m", "arc", "--overwrite", "--water", "0.008", "--mask")
    assert read_volume(tmp_path / "a.tif").hounsfield and tifffile.imread("a.tif").min() < -999


@pytest.mark.fit
def test_align_finds_and_saves_the_center_of_rotation(run):
    shutil.copytree(SAMPLE, "scan", ignore=shutil.ignore_patterns("*.toml"))
    assert "lacks --source-to-axis" in run("info", "scan")
    printed = run(
        "align",
        "scan",
        "--source-to-axis",
        150,
        "--source-to-detector",
        300,
        "--pitch",
        2.5,
        "--save-settings",
    )
    geometry = ab.read_geometry("scan")
    assert "reversed" in printed and geometry.angles_deg[1] == -4
    assert geometry.detector.center[1] == pytest.approx(37, abs=0.25)


def test_info(run, tmp_path):
    printed = run("info", SAMPLE)
    assert all(words in printed for words in ("Full cone-beam", "64×72", "Memory", "No problems"))
    assert "radians" in run("info", SAMPLE, "--step-deg", 0.0698)
    assert "raw counts" in run("info", SAMPLE, "--air", "none")
    shutil.copy(ROOT / "tests" / "data" / "rtk" / "geometry.xml", tmp_path)
    (tmp_path / "about.yaml").write_text(
        "{ImagerSizeX: 9, ImagerSizeY: 8, ImagerResX: 9, ImagerResY: 9}"
    )
    assert "no projections" in run("info", "geometry.xml")


@pytest.mark.fit
@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("reconstruct", "nowhere", "a.tif"), "does not exist"),
        (("reconstruct", SAMPLE, "nowhere/a.tif"), "Create it first"),
        (("reconstruct", SAMPLE, "a.tif", "-m", "katsevich"), "needs a helix"),
        (("reconstruct", SAMPLE, "a.tif", "--taper-deg", 5), "no option 'taper_deg'"),
        (("reconstruct", SAMPLE, "a.tif", "--center", 5), "center cannot be"),
        (("reconstruct", SAMPLE, "a.tif", "--workers", "many"), "workers must be"),
        (("reconstruct", "sample:cone", "a.tif"), "no sample"),
        (("simulate", "shep", "out"), "neither a file nor"),
        (("simulate", "balls", "out", "--source-to-axis", 20), "farther out"),
        (("simulate", "balls", "out", "--views", -3), "positive"),
        (("compare", SAMPLE, "out", "-m", "fdk windo=hann"), "Did you mean 'window'"),
    ],
)
def test_errors_are_one_line_and_leave_nothing(run, tmp_path, words, message):
    assert message in run(*words, code=1).splitlines()[-1]
    assert not any(tmp_path.iterdir())


@pytest.mark.fit
def test_simulate_a_helix_and_compare(run, tmp_path):
    run(
        "simulate",
        "discs",
        "scan",
        "--voxels",
        48,
        "--feed-per-turn",
        -40,
        "--photons",
        1e6,
        "--curved",
    )
    assert "feed_per_turn = -40" in (tmp_path / "scan" / "scan.toml").read_text()
    printed = run("compare", "scan", "table", "--region", "field")
    with (tmp_path / "table.csv").open() as file:
        rows = {row["method"]: float(row["psnr_db"]) for row in csv.DictReader(file)}
    assert rows["katsevich"] > max(rows["fdk"], rows["bpf"]) + 3
    assert f"{rows['katsevich']:.2f}" in printed and iio.imread("table.png").shape[1] > 1000
    assert "inf" in run(
        "compare",
        "scan",
        "two",
        "-m",
        "fdk",
        "-m",
        "fdk window=hann",
        "--reference",
        "fdk",
        "--slice",
        20,
    )


def test_a_truth_outside_the_scans_folder_is_not_its_reference(run):
    shutil.copytree(SAMPLE, "scan")
    ab.save(np.ones((4, 8, 8)), "truth.tif", ab.Grid((4, 8, 8), 1))
    assert "Against fdk" in run("compare", "scan", "table", "-m", "fdk", "--slice", 30)


@pytest.mark.fit
@pytest.mark.parametrize("name", ["v.tif", "v.dcm", "v.npy"])
def test_simulate_from_the_users_volume(run, name):
    grid = ab.Grid((6, 48, 48), (2, 1.5, 1.5))
    values = PHANTOM.render(grid, 2).compute()
    if name == "v.npy":
        np.save(name, values)
    else:
        ab.save(ab.corrections.hounsfield(values, BODY), name, grid, unit="HU")
    run("simulate", name, "scan", *(("--voxel-size", 1.5, "--slice", 3) if name == "v.npy" else ()))
    run("reconstruct", "scan", "out.tif", "-m", "fdk")
    found = np.atleast_3d(tifffile.imread("out.tif").T).T
    middle = found[len(found) // 2]
    assert correlation(middle, values[3]) > 0.99 and middle.sum() == pytest.approx(
        values[3].sum(), rel=0.03
    )


def test_the_demo_without_a_display_writes_a_volume_and_a_picture(run, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    assert "no display" in run("demo", "fan-short")
    assert "fan-short-2.tif" in run("demo", "fan-short")
    assert tifffile.imread("results/fan-short.tif").shape == (256, 256)
    assert iio.imread("results/fan-short.png").std() > 10
    assert "no display" in run("gui", code=1)


@pytest.mark.fit
def test_it_runs_where_no_compiled_code_can_be_kept(tmp_path):
    (tmp_path / "file").touch()  # even root cannot make a folder in this
    unwritable = {"NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator"}
    unwritable["NUMBA_CACHE_DIR"] = str(tmp_path / "file" / "cache")
    code = "from arcbeam.kernels.matmul import *; print(product(np.eye(2), np.eye(2)).sum())"
    printed = subprocess.check_output([sys.executable, "-c", code], env=os.environ | unwritable)
    assert float(printed) == 2


@pytest.mark.slow
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_installed_elsewhere_the_plugin_is_found_and_the_command_works(tmp_path, origin):
    pip = [sys.executable, "-m", "pip", "--quiet"]
    alone = ["--no-deps", "--no-build-isolation", "--no-index"]
    if origin == "wheel":
        subprocess.check_call([*pip, "wheel", *alone, "--wheel-dir", tmp_path, ROOT])
        package = next(tmp_path.glob("*-py3-none-any.whl"))
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("not a git checkout")
    site = tmp_path / "site"
    subprocess.check_call([*pip, "install", *alone, "--target", site, package])
    there = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}, "text": True}
    code = (
        "import npe2; m = npe2.PluginManifest.from_distribution('napari-arcbeam');"
        "c = m.contributions; print(m._source_file, len(c.sample_data), c.widgets[0].display_name)"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", code], **there).strip()
        == f"{site / 'arcbeam' / 'napari.yaml'} 14 CT workbench"
    )
    subprocess.check_call(
        [site / "bin" / "arcbeam", "reconstruct", "sample:fan-short", "a.tif"], **there
    )
    assert tifffile.imread(tmp_path / "a.tif")[128, 100:110].mean() == pytest.approx(0, abs=0.001)
    assert tifffile.imread(tmp_path / "a.tif")[170:180, 170:180].mean() == pytest.approx(
        0.004, rel=0.02
    )
