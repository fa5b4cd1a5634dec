"""Wrong geometry and its causes: what auto corrects, and what the consistency check names."""

from dataclasses import replace

import numpy as np
import pytest

import arcbeam as ab
from arcbeam.diagnostics import problems
from arcbeam.estimation.fringes import fringe_filter_length
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.scans.arrays import PrivateArray
from arcbeam.settings.estimates import Origin
from arcbeam.settings.geometry import settings_of
from arcbeam.settings.keys import Settings
from arcbeam.simulation import Ellipsoid, Phantom
from arcbeam.workflow.auto.steps import choose_settings
from arcbeam.workflow.consistency import check_dataset_consistency
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.estimate import estimate
from arcbeam.workflow.reconstruction import plan_for
from arcbeam.workflow.samples import open_sample

pytestmark = pytest.mark.fit

KNOWN = {"source_to_axis": 100, "source_to_detector": 200, "pitch": 2.5, "air": "none"}
VIEWS = np.arange(90)
MIDDLE = (1.5, 31.5)
PHANTOM = Phantom(
    (
        Ellipsoid(0.03, (0, 2, 3), (3000, 20, 27)),
        Ellipsoid(-0.03, (0, 9, -8), (3000, 5, 5)),
        Ellipsoid(0.03, (0, -8, 14), (3000, 3, 3)),
    )
)


def scanned(angles=4.0 * VIEWS, column=31.5, phantom=PHANTOM, columns=64, shifts=None, **in_file):
    """Return a dataset whose scanner's file gives the distances and `in_file`."""
    detector = ab.Detector((4, columns), KNOWN["pitch"], (1.5, column))
    geometry = ab.Geometry(100, 200, detector, angles, center_shifts=shifts)
    values = phantom.project(geometry).compute().projections
    values = values + np.random.default_rng(0).normal(0, 0.003, values.shape).astype("f4")
    settings = Settings().updated(**KNOWN, **in_file)
    return Dataset.from_stored(StoredScan(PrivateArray(values), settings))


def codes_of(diagnostics):
    return [one.code for one in problems(diagnostics)]


@pytest.mark.parametrize("column", [28.5, 30.8])
def test_a_center_from_the_scanners_file_is_replaced(column):
    setup = choose_settings(scanned(column=column, center=MIDDLE, tilt_deg=0, step_deg=4))
    assert setup.dataset.settings.center == pytest.approx((1.5, column), abs=0.1)
    assert "replaces the given column 31.5" in setup.reasons["center"]
    assert "motion" not in setup.keys and not setup.warnings


@pytest.mark.slow
def test_the_check_does_not_repeat_autos_search_for_the_center(monkeypatch):
    monkeypatch.delattr("arcbeam.workflow.consistency.alignment_of")
    dataset = scanned(shifts=np.outer(np.sin(VIEWS / 5), (0, 1))).updated(motion=False)
    setup = choose_settings(dataset)
    assert setup.consistency.is_suspect and {"center", "step_deg"} <= setup.keys.keys()


def test_a_right_center_stays_the_files():
    setup = choose_settings(scanned(center=MIDDLE, step_deg=4))
    assert setup.dataset.origin("center") is Origin.FILE and not setup.warnings


def scanner_file_of(feed, as_vectors, error=0.0, blank=()):
    """Return a scan of a short object, whose file has a center that is off by `error` pixels."""
    angles = 9.0 * np.arange(80 if feed else 40)
    heights = feed * (angles - angles.mean()) / 360
    geometry = ab.Geometry(100, 200, ab.Detector((12, 32), 5, (5.5, 16.2)), angles)
    geometry = replace(geometry, source_z=heights)
    body = Ellipsoid(0.03, (0, 2, 3), (12, 20, 27))
    ball = Ellipsoid(0.03, (2, 9, -8), (5, 5, 5))
    values = Phantom((body, ball)).project(geometry).compute().projections
    values[list(blank)] = 0
    values = values + np.random.default_rng(0).normal(0, 0.003, values.shape).astype("f4")
    given = replace(geometry, detector=ab.Detector((12, 32), 5, (5.5, 16.2 + error)))
    in_file = Settings(vectors=given.to_vectors().tolist()) if as_vectors else settings_of(given)
    return Dataset.from_stored(StoredScan(PrivateArray(values), in_file.updated(air="none")))


@pytest.mark.slow
@pytest.mark.parametrize(("feed", "as_vectors"), [(20, False), (20, True), (0, True)])
def test_a_right_calibration_stays_and_needs_no_slow_search(feed, as_vectors, monkeypatch):
    monkeypatch.delattr("arcbeam.estimation.center.reprojection_fit._find_start")
    dataset = scanner_file_of(feed, as_vectors)
    setup = choose_settings(dataset)
    assert setup.dataset.cropped.geometry == dataset.cropped.geometry
    assert not setup.warnings


@pytest.mark.slow
def test_a_helix_gets_its_true_center_and_loses_only_its_blank_projection():
    setup = choose_settings(scanner_file_of(20, as_vectors=True, error=1.5, blank=[37]))
    assert setup.dataset.settings.center == pytest.approx((5.5, 16.2), abs=0.1)
    assert setup.keys["skip_views"] == (37,)
    assert not setup.warnings


@pytest.mark.parametrize("column", [28.5, 30.8])
def test_the_users_wrong_center_is_named_once_and_is_not_called_motion(column):
    setup = choose_settings(scanned(column=column, step_deg=4).updated(center=MIDDLE))
    assert setup.dataset.settings.center == MIDDLE and "motion" not in setup.keys
    (found,) = setup.warnings
    assert found.fix["center"] == pytest.approx((1.5, column), abs=0.1)


def test_auto_with_align_checks_the_final_geometry():
    dataset = scanned(-4.0 * VIEWS, 28.5).updated(center=MIDDLE, step_deg=4)
    dataset, found = estimate(dataset, auto=True, align=True)
    assert dataset.settings.center[1] == pytest.approx(28.5, abs=0.1) and dataset.settings.reverse
    assert not problems(found)
    assert [one.code for one in found].count("consistency.ok") == 1


def test_a_plain_reconstruction_warns_of_a_center_that_the_data_contradict():
    dataset = scanned(column=28.5, center=MIDDLE, step_deg=4, method="fdk")
    assert codes_of(plan_for(dataset).diagnostics) == ["center.contradicted"]
    assert not problems(plan_for(dataset.updated(center=(1.5, 28.5))).diagnostics)


@pytest.mark.parametrize(
    ("wrong", "code"),
    [
        ({"center": (1.5, 34)}, "consistency.center"),
        ({"reverse": True}, "consistency.direction"),
        ({"step_deg": 3.5}, "consistency.angular-range"),
    ],
)
def test_the_check_names_the_one_wrong_setting_and_its_fix_works(wrong, code):
    dataset = scanned(step_deg=4).updated(**wrong)
    (found,) = check_dataset_consistency(dataset).diagnostics
    assert found.code == code
    fixed = dataset.updated(**found.fix).cropped.geometry
    assert fixed.angles_deg == pytest.approx(4.0 * VIEWS, abs=0.5)
    assert fixed.axis_column == pytest.approx(31.5, abs=0.1)


@pytest.mark.slow
def test_the_check_names_a_wrong_pixel_size():
    (found,) = check_dataset_consistency(scanned(step_deg=4).updated(pitch=5)).diagnostics
    assert found.code == "consistency.fan-angle" and "about 0.5 times" in found.message


def drifting(dataset):
    """Return the dataset as if the beam had faded by a third."""
    values = dataset.cropped.stack.read_all() + np.linspace(0, 0.4, 90, dtype="f4")[:, None, None]
    return Dataset.from_stored(replace(dataset.source, images=PrivateArray(values)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("column", "codes"),
    [(31.5, {"consistency.intensity"}), (35, {"consistency.intensity", "consistency.center"})],
)
def test_the_check_names_drift_alone_or_as_one_of_two_causes(column, codes):
    dataset = drifting(scanned(step_deg=4)).updated(center=(1.5, column))
    found = check_dataset_consistency(dataset).diagnostics
    assert sorted(one.code for one in found) == sorted(codes)
    fix = {key: value for one in found for key, value in one.fix.items()}
    assert check_dataset_consistency(dataset.updated(**fix)).is_consistent


@pytest.mark.slow
@pytest.mark.parametrize(("density", "severity"), [(0.008, "note"), (0.02, "warning")])
def test_truncation_is_only_a_note_while_its_error_is_small(density, severity):
    outside = Ellipsoid(density, (0, 70, 0), (3000, 20, 20))
    check = check_dataset_consistency(
        scanned(phantom=Phantom((*PHANTOM.ellipsoids, outside)), step_deg=4)
    )
    (found,) = check.diagnostics
    assert (found.code, found.severity) == ("consistency.truncation", severity)
    assert (check.fit.score.value < 0.2) == (severity == "note")


def delayed(count, first, last):
    views = np.arange(count)
    return np.where(views <= first, views, np.maximum(first, views - (last - first)))


@pytest.mark.parametrize(
    ("steps", "in_file", "stated"),
    [
        (delayed(90, 60, 89), {}, {"step_deg": 4}),
        (delayed(90, 0, 12), {}, {"step_deg": 4}),
        (delayed(90, 30, 36), {"step_deg": 4}, {}),
        (delayed(100, 30, 40), {}, {}),
    ],
    ids=["to the end", "at the start", "with the file's angles", "with no angles"],
)
def test_every_projection_that_is_used_after_a_stall_has_its_true_angle(steps, in_file, stated):
    setup = choose_settings(scanned(4.0 * steps, **in_file).updated(**stated))
    dataset = setup.dataset
    assert dataset.cropped.geometry.angles_deg == pytest.approx(4.0 * np.unique(steps), abs=0.5)
    assert stated.items() <= dataset.settings.given().items()
    assert "motion" not in setup.keys and not setup.warnings


def test_a_stall_that_only_other_angles_than_the_users_can_correct_is_a_warning():
    steps = delayed(90, 40, 50)
    setup = choose_settings(scanned(4.0 * steps).updated(step_deg=4))
    assert setup.dataset.settings.step_deg == 4 and "motion" not in setup.keys
    (found,) = setup.warnings
    assert found.code == "consistency.stalled-stage" and "40 to 50" in found.message
    fixed = setup.dataset.updated(**found.fix)
    assert fixed.cropped.geometry.angles_deg == pytest.approx(4.0 * np.unique(steps))


def test_projections_that_are_listed_at_one_angle_are_no_stall():
    angles = 4.0 * np.minimum(np.arange(100), 89)
    assert check_dataset_consistency(scanned(angles, angles_deg=angles)).is_consistent


@pytest.mark.parametrize("step", [-2.8, 6.0])
def test_the_angles_of_more_than_two_turns_are_found(step):
    scan = scanned(step * np.arange(270), column=30.2).cropped
    geometry = ab.corrections.align(scan).geometry
    assert geometry.angles_deg == pytest.approx(step * np.arange(270), abs=0.5)
    assert geometry.axis_column == pytest.approx(30.2, abs=0.1)


@pytest.mark.slow
def test_a_symmetric_object_that_repeats_within_a_turn_is_not_taken_for_several_turns():
    places = 18 * np.exp(1j * np.radians([10, 100, 190, 280]))
    rods = Phantom(tuple(Ellipsoid(0.05, (0, at.real, at.imag), (3000, 5, 5)) for at in places))
    found = ab.corrections.find_alignment(scanned(2.0 * np.arange(180), phantom=rods).cropped)
    assert found.step_deg == pytest.approx(2, abs=0.01)


def test_cupping_that_no_spectrum_causes_gets_no_beam_hardening_curve():
    rod = Phantom((Ellipsoid(0.03, (0, 0, 0), (3000, 30, 30)),))
    scan = scanned(phantom=rod, step_deg=4).cropped
    dataset = Dataset.of(ab.Scan(np.log1p(2 * scan.stack.read_all().clip(0)) / 2, scan.geometry))
    assert not any("beam_hardening" in one.fix for one in choose_settings(dataset).diagnostics)
    _, found = estimate(dataset.updated(beam_hardening="auto"))
    assert codes_of(found) == ["hardening.implausible", "scatter.suspected"]


def test_absorption_alone_has_no_fringes():
    assert fringe_filter_length(scanned().cropped) is None


@pytest.mark.slow
def test_phase_fringes_get_one_diagnostic_whose_fix_gives_the_true_image():
    sample = open_sample("phase")
    setup = choose_settings(sample)
    (found,) = [one for one in setup.diagnostics if one.severity != "note"]
    assert found.code == "phase.fringes"
    # The sample's δ/β, energy, distance and pixel size make the true length 3.85 pixels.
    assert found.fix["paganin_length"] == pytest.approx(3.85, rel=0.3)
    assert check_dataset_consistency(setup.dataset.updated(**found.fix)).is_consistent


@pytest.mark.slow
def test_the_direction_is_found_for_a_sample_that_moved_on_an_offset_detector():
    shifts = np.outer(1.5 * np.sin(np.linspace(0, 9, 90)), (0, 1))
    dataset = scanned(-4.0 * VIEWS, column=10.3, columns=42, shifts=shifts)
    setup = choose_settings(dataset)
    assert setup.keys["motion"]
    assert setup.dataset.cropped.geometry.angles_deg == pytest.approx(-4.0 * VIEWS, abs=2)
