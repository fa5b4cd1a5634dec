"""The automatic setup, from a folder of images to a correct volume."""

import logging

import numpy as np
import pytest
import tifffile
from helpers import BODY, CYLINDER, PHANTOM, SLAB, counts_of, error, geometry_with, rms, scan_with
from scipy import ndimage

import arcbeam as ab
from arcbeam.cli import main
from arcbeam.diagnostics import problems
from arcbeam.simulation.faults import Faults, porous_rod
from arcbeam.workflow.auto.steps import choose_settings
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.estimators import alignment_of
from arcbeam.workflow.reconstruction import plan_for
from arcbeam.workflow.samples import open_sample

KNOWN = {"source_to_axis": 200, "source_to_detector": 320, "pitch": 0.68}
OPTIONS = [
    word for key, value in KNOWN.items() for word in (f"--{key.replace('_', '-')}", str(value))
]


def write_images(folder, counts, name="view_{:03d}.tif"):
    for view, image in enumerate(counts):
        tifffile.imwrite(folder / name.format(view), image)
    return folder


def exact_scan(angles=None, rows=32, column=99.5, **more):
    angles = np.arange(0, 360, 2) if angles is None else angles
    return scan_with(angles, rows, pitch=0.68, center=((rows - 1) / 2, column), **more)


@pytest.mark.slow
def test_the_faulty_sample_comes_out_right_with_no_warning_left():
    sample = open_sample("lab-faults")
    assert len(problems(plan_for(sample).diagnostics)) >= 4
    setup = choose_settings(sample)
    dataset = setup.dataset
    assert not problems(
        [*setup.diagnostics, *dataset.diagnostics(), *plan_for(dataset).diagnostics]
    )
    assert dataset.settings.step_deg == -0.75 and len(dataset.settings.skip_views) == 2
    grid = ab.Grid((3, 220, 220), 0.1)
    image = ndimage.gaussian_filter(ab.reconstruct(dataset.scan, "arc", grid).compute(), (0, 1, 1))
    assert error(image, grid, sample.source.truth, value=0.1) < 0.03
    assert not choose_settings(dataset).keys


@pytest.mark.slow
def test_a_clean_scan_gets_no_correction(tmp_path):
    write_images(tmp_path, Faults().counts(exact_scan().projections))
    setup = choose_settings(Dataset.open(tmp_path, **KNOWN))
    assert setup.keys.keys() == {"air", "center", "step_deg", "mask", "method"}
    plain, chosen = (
        ab.reconstruct(ab.load(tmp_path, auto=auto, **KNOWN), grid=SLAB) for auto in (False, True)
    )
    assert rms((plain - chosen).compute()) < 2e-5


@pytest.mark.fit
def test_stated_settings_are_kept_with_a_warning_if_the_data_disagree(tmp_path):
    faults = Faults(zingers=0.001, drift=0.1)
    write_images(tmp_path, faults.counts(exact_scan(-np.arange(0, 360, 2), column=104).projections))
    stated = {
        "center": (15.5, 99.5),
        "step_deg": 2,
        "zingers": False,
        "air": 39_000,
        "method": "noo",
    }
    setup = choose_settings(Dataset.open(tmp_path, **KNOWN, **stated))
    assert stated.items() <= setup.dataset.settings.given().items()
    assert setup.dataset.settings.drift and not setup.dataset.settings.reverse
    center, direction = setup.warnings[:2]
    assert center.code == "center.stated-center-differs"
    assert center.fix["center"] == pytest.approx((15.5, 104.05), abs=0.055)
    assert direction.code == "center.stated-direction-differs"
    assert direction.fix == {"reverse": True}


@pytest.mark.fit
def test_a_half_fan_scan_with_flats_from_before_and_after(tmp_path, caplog):
    scan = exact_scan(rows=24, column=14.3, columns=130)
    write_images(tmp_path, Faults(drift=0.15).counts(scan.projections))
    for name, level in (("flat_before_{}.tif", 40_000), ("flat_after_{}.tif", 34_000)):
        write_images(tmp_path, np.full((2, 24, 130), level, "u2"), name)
    with caplog.at_level(logging.INFO, "arcbeam"):
        loaded = ab.load(tmp_path, auto=True, **KNOWN)
    assert "interpolate_flats = true" in caplog.text and 'method = "fdk"' in caplog.text
    assert "drift =" not in caplog.text
    difference = (ab.reconstruct(loaded, "fdk", SLAB) - ab.reconstruct(scan, "fdk", SLAB)).compute()
    noise = 0.015 * BODY
    assert rms(ndimage.gaussian_filter(difference, 1)[:, 16:80, 16:80]) < noise


@pytest.mark.fit
def test_beam_hardening_is_estimated_for_one_material(tmp_path):
    rod, grid = porous_rod(30, 0.04, pores=20), ab.Grid((1, 96, 96), 0.75)
    values = rod.project(geometry_with(rows=4, pitch=0.68)).compute().projections
    write_images(tmp_path, Faults(hardening=0.4).counts(values))
    before, after = (
        error(ab.reconstruct(ab.load(tmp_path, **KNOWN, **keys), grid=grid), grid, rod, value=0.04)
        for keys in ({}, {"beam_hardening": "auto"})
    )
    assert before > 0.1 and after < 0.03


@pytest.mark.fit
def test_the_center_of_rotation_is_found_within_a_crop(tmp_path):
    counts = counts_of(exact_scan(column=104.2))
    counts[:, :, :20] = np.random.default_rng(0).integers(1, 60_000, (180, 32, 20))
    dataset = Dataset.open(write_images(tmp_path, counts), **KNOWN, air=50_000)
    found = alignment_of(dataset.updated(crop_columns=(20, 200), crop_rows=(6, 30)))
    assert found.center == pytest.approx((15.5, 104.2), abs=0.1)


def test_views_to_skip_take_ranges_and_keep_the_numbering(tmp_path):
    write_images(tmp_path, counts_of(exact_scan(rows=2)))
    scan = ab.load(tmp_path, **KNOWN, skip_views="7, 12-13", views=(10, 16))
    assert scan.geometry.angles_deg.tolist() == [20, 22, 28, 30]


@pytest.mark.slow
def test_the_commands_save_ordinary_settings_and_write_a_sweep(tmp_path, capsys):
    folder = tmp_path / "scan"
    folder.mkdir()
    write_images(
        folder,
        Faults(zingers=0.001).counts(exact_scan(np.arange(0, 220, 1.25), column=103).projections),
    )
    grid = ["--grid-shape", "12,96,96", "--voxel-size", "0.75"]
    assert (
        main(["reconstruct", str(folder), str(tmp_path / "a.tif"), "--auto", *OPTIONS, *grid]) == 0
    )
    assert main(["auto", str(folder), *OPTIONS, "--save-settings"]) == 0
    printed = capsys.readouterr()
    assert "--step-deg 1.25" in printed.out and "angular range of 220°" in printed.out
    assert "warning" not in printed.err
    assert main(["reconstruct", str(folder), str(tmp_path / "b.tif"), *grid]) == 0
    first, second = (tifffile.imread(tmp_path / name) for name in ("a.tif", "b.tif"))
    assert np.array_equal(first, second) and error(first, SLAB, PHANTOM) < 0.04

    sweep = ["--sweep", str(tmp_path / "sweep.tif"), "--sweep-step", "1"]
    assert main(["align", str(folder), *sweep, *grid]) == 0
    planes = tifffile.imread(tmp_path / "sweep.tif")
    truth = PHANTOM.render(SLAB)[5].compute()
    assert np.argmin([rms(plane - truth) for plane in planes]) == 8


@pytest.mark.slow
def test_the_cylinder_from_its_distances_alone(data):
    known = {key: value for key, value in CYLINDER.items() if key != "rotation_axis"}
    setup = choose_settings(Dataset.open(data / "cylinder", **known))
    settings = setup.dataset.settings
    assert (settings.rotation_axis, settings.step_deg, settings.stripes) == ("horizontal", -1, True)
    assert settings.center[1] == pytest.approx(176.7, abs=0.3)
    assert settings.tilt_deg == pytest.approx(-0.85, abs=0.15)
    # Its dense wall looks like cupping, and a curve that flattened it would ruin the image.
    assert not any("beam_hardening" in one.fix for one in setup.diagnostics)
    assert setup.consistency.is_consistent


@pytest.mark.slow
def test_the_bones_from_their_distances_alone(data):
    scan = ab.load(data / "bones", auto=True, source_to_axis=400, source_to_detector=500, pitch=1)
    assert np.ptp(scan.geometry.angles_deg) == pytest.approx(240, abs=2)
    assert scan.geometry.detector.center[1] == pytest.approx(75.1, abs=0.3)
