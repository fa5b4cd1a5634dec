"""Motion correction on the command line."""

import numpy as np
import pytest
import tifffile
from helpers import counts_of, rms

import arcbeam as ab
from arcbeam.estimation.motion.regularization import without_fixed_offset
from arcbeam.geometry.motion import with_motion_path
from arcbeam.settings.geometry import settings_of
from arcbeam.settings.toml_file import to_toml
from arcbeam.simulation.faults import porous_rod

GEOMETRY = ab.Geometry(150, 300, ab.Detector((24, 72), 2.0), np.arange(90) * 4.0)
PATH = without_fixed_offset(np.outer(np.arange(90) > 50, (2.0, 3.0, 0)), GEOMETRY)


def write(folder, true, stated):
    folder.mkdir()
    for view, image in enumerate(counts_of(porous_rod(26, 0.03, 2, 50).project(true).compute())):
        tifffile.imwrite(folder / f"view_{view:03}.tif", image)
    (folder / "scan.toml").write_text(to_toml(stated.updated(air=50_000), folder))
    return folder


@pytest.fixture
def folder(tmp_path):
    return write(tmp_path / "scan", with_motion_path(GEOMETRY, PATH), settings_of(GEOMETRY))


@pytest.mark.slow
def test_estimated_motion_is_saved_and_reused(run, folder, monkeypatch):
    assert "sideways" in run("reconstruct", folder, "first.tif", "--motion", "--save-settings")
    table = np.loadtxt(folder / "scan-motion.csv", delimiter=",", skiprows=1)
    assert rms(table[:, 1:3] - PATH[:, :2]) < 0.2
    assert 'motion_file = "scan-motion.csv"' in (folder / "scan.toml").read_text()
    monkeypatch.setattr("arcbeam.workflow.estimators.motion_of", None)
    run("reconstruct", folder, "again.tif")
    run("reconstruct", folder, "without.tif", "--no-motion")
    first, again, without = (tifffile.imread(f"{n}.tif") for n in ("first", "again", "without"))
    assert np.array_equal(first, again) and rms(first - without) > 0.001
    with tifffile.TiffFile("again.tif") as file:
        assert "motion_path" in str(file.imagej_metadata or file.pages[0].description)
    (folder / "scan-motion.csv").unlink()
    assert "find the path again" in run("reconstruct", folder, "lost.tif", code=1)


@pytest.mark.slow
def test_auto_corrects_motion_unless_it_is_turned_off(run, folder):
    printed = run("auto", folder)
    assert "(--motion)" in printed and "pixels" in printed and "are consistent" in printed
    printed = run("auto", folder, "--no-motion")
    assert "(--motion)" not in printed and "are inconsistent" in printed


@pytest.mark.slow
def test_auto_and_align_work_on_a_helical_scan(run, tmp_path):
    given = ab.Geometry(150, 300, ab.Detector((16, 72), 2.0), np.arange(120) * 6.0).with_helix(12)
    true = ab.Geometry(150, 300, ab.Detector((16, 72), 2.0, (7.5, 38.2)), given.angles_deg)
    stated = settings_of(given).updated(center=None)
    folder = write(tmp_path / "helix", true.with_helix(12), stated)
    assert ab.load(folder, auto=True).geometry.detector.center[1] == pytest.approx(38.2, abs=0.3)
    run("align", folder, "--feed-per-turn", 14, "--also", "feed_per_turn", "--save-settings")
    assert ab.load(folder).geometry.orbit.feed == pytest.approx(12, abs=0.4)
