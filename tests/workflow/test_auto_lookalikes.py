"""The automatic setup on objects whose own structure looks like an artifact."""

import numpy as np
import pytest
import tifffile

import arcbeam as ab
from arcbeam.cli import main
from arcbeam.diagnostics import problems
from arcbeam.simulation import Ellipsoid, Phantom
from arcbeam.workflow.auto.steps import choose_settings
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.reconstruction import plan_for

pytestmark = pytest.mark.fit

KNOWN = {"source_to_axis": 200, "source_to_detector": 400, "pitch": 1.5}
#: These keys describe the scan, and correct nothing.
NO_CORRECTION = {"air", "center", "step_deg", "mask", "method"}


def rod(value, radius, at=(0, 0), oval=1):
    return Ellipsoid(value, (0, *at), (3000, oval * radius, radius))


OBJECTS = {
    "plate": [rod(0.04, 30, (1, 2), 0.05)],
    "thin tube": [rod(0.1, 28), rod(-0.1, 27)],
    "roll": [rod(0.03 * (-1) ** n, 28 - 2 * n) for n in range(10)],
    "coated": [rod(0.08, 27, (1, -2)), rod(-0.06, 25.5, (1, -2))],
}


def write_scan(
    folder, parts, range_deg=360, columns=112, column=55.5, change=lambda values: values
):
    """Write noisy counts of these parts, after `change` has altered their line integrals."""
    detector = ab.Detector((6, columns), KNOWN["pitch"], (2.5, column))
    geometry = ab.Geometry(200, 400, detector, np.arange(150) * range_deg / 150)
    values = change(Phantom(tuple(parts)).project(geometry).compute().projections)
    counts = np.random.default_rng(1).poisson(30_000 * np.exp(-values)).astype(np.uint16)
    tifffile.imwrite(folder / "scan.tif", counts, photometric="minisblack")
    return folder / "scan.tif"


def set_up(path):
    return choose_settings(Dataset.open(path, **KNOWN))


def all_warnings(setup):
    dataset = setup.dataset
    return problems([*setup.diagnostics, *dataset.diagnostics(), *plan_for(dataset).diagnostics])


@pytest.mark.parametrize("name", OBJECTS)
def test_a_clean_scan_gets_no_correction_and_no_warning(tmp_path, name):
    setup = choose_settings(Dataset.open(write_scan(tmp_path, OBJECTS[name]), **KNOWN))
    assert set(setup.keys) <= NO_CORRECTION and not all_warnings(setup)
    assert setup.dataset.scan.geometry.axis_column == pytest.approx(55.5, abs=0.15)


def test_the_angular_range_of_a_symmetric_object_is_found_from_its_outline(tmp_path):
    path = write_scan(tmp_path, OBJECTS["coated"], range_deg=230)
    setup = set_up(path)
    assert setup.keys["step_deg"] * 150 == pytest.approx(230, abs=4)


@pytest.mark.slow
def test_the_center_is_found_for_a_symmetric_object_on_an_offset_detector(tmp_path):
    path = write_scan(tmp_path, OBJECTS["coated"], columns=72, column=15.3)
    setup = set_up(path)
    assert setup.keys["center"][1] == pytest.approx(15.3, abs=0.3)
    assert set(setup.keys) <= NO_CORRECTION


def test_beam_hardening_correction_is_only_suggested_for_a_symmetric_object(tmp_path):
    path = write_scan(tmp_path, [rod(0.04, 28)], change=lambda p: p - 0.07 * p**2)
    setup = set_up(path)
    assert "beam_hardening" not in setup.keys
    suggestions = [one for one in setup.diagnostics if one.severity == "suggestion"]
    assert [list(one.fix) for one in suggestions] == [["beam_hardening"]]


def test_a_graded_rod_off_the_axis_is_not_mistaken_for_beam_hardening(tmp_path):
    layers = [rod(-0.0005, radius, (1.5, -1)) for radius in np.sqrt(range(80, 700, 80))]
    path = write_scan(tmp_path, [rod(0.03, 28, (1.5, -1)), *layers])
    assert set(set_up(path).keys) <= NO_CORRECTION


def test_beam_hardening_is_corrected_for_an_oval_object(tmp_path):
    path = write_scan(tmp_path, [rod(0.04, 28, (1, 1), 0.85)], change=lambda p: p - 0.04 * p**2)
    assert "beam_hardening" in set_up(path).keys


def test_an_uneven_beam_asks_for_flat_fields(tmp_path):
    fall = 0.3 * np.linspace(-1, 1, 112) ** 2
    path = write_scan(tmp_path, [rod(0.03, 26, (2, 1), 0.8)], change=lambda p: p + fall)
    assert "projections.uneven-flat-field" in [one.code for one in all_warnings(set_up(path))]


@pytest.mark.parametrize(
    ("step", "phrase", "stream"), [(2.4, "are consistent", "out"), (1.8, "inconsistent", "err")]
)
def test_info_checks_stated_settings_on_request(tmp_path, capsys, step, phrase, stream):
    path = write_scan(tmp_path, [rod(0.03, 12, (9, 12), 0.6)])
    options = [word for k, v in KNOWN.items() for word in (f"--{k.replace('_', '-')}", str(v))]
    command = ["info", str(path), *options, "--step-deg", str(step)]
    main(command)
    assert "reprojection error" not in "".join(capsys.readouterr())
    main([*command, "--check"])
    printed = capsys.readouterr()
    assert phrase in getattr(printed, stream)


def test_a_horizontal_axis_is_found_for_a_symmetric_object(tmp_path):
    detector = ab.Detector((40, 64), 3.0)
    geometry = ab.Geometry(200, 400, detector, np.arange(90) * 4.0)
    values = Phantom(tuple(OBJECTS["coated"])).project(geometry).compute().projections
    counts = np.random.default_rng(1).poisson(30_000 * np.exp(-values)).astype(np.uint16)
    tifffile.imwrite(tmp_path / "scan.tif", counts.transpose(0, 2, 1), photometric="minisblack")
    setup = choose_settings(Dataset.open(tmp_path / "scan.tif", **KNOWN | {"pitch": 3.0}))
    assert setup.keys["rotation_axis"] == "horizontal"


def test_a_full_turn_is_kept_if_the_data_cannot_resolve_one_degree(tmp_path):
    path = write_scan(tmp_path, OBJECTS["roll"], column=52.3)
    assert set_up(path).dataset.settings.step_deg in (None, 2.4)


def test_blank_frames_are_found_despite_low_contrast_and_a_flickering_column(tmp_path):
    def add_fault(values):
        values[20:70, :, 61] = values[[33, 101]] = 30
        return values

    path = write_scan(tmp_path, [rod(0.001, 24, (3, 2), 0.7)], change=add_fault)
    assert set_up(path).keys["skip_views"] == (33, 101)


def test_a_flickering_column_on_the_axis_is_not_mistaken_for_a_wire(tmp_path):
    def add_fault(values):
        values[20:70, :, 57] = 30
        return values

    path = write_scan(tmp_path, [rod(0.03, 24, (3, 2), 0.7)], change=add_fault)
    assert set_up(path).keys["flicker"]


def test_a_wire_on_the_axis_is_not_repaired_as_a_dead_pixel(tmp_path):
    def add_fault(values):
        values[:, 2, 30] = 30
        return values

    path = write_scan(tmp_path, [rod(0.3, 0.6), rod(0.03, 9, (12, 8))], change=add_fault)
    setup = set_up(path)
    given = setup.dataset.updated(bad_pixels=False).scan.stack.read_all()
    changed = (setup.dataset.scan.stack.read_all() != given).any(axis=0)
    assert np.argwhere(changed).tolist() == [[2, 30]] and not all_warnings(setup)


def test_beam_hardening_of_a_thin_plate_is_fitted_from_its_zeroth_moments(tmp_path):
    path = write_scan(tmp_path, OBJECTS["plate"], change=lambda p: (np.sqrt(1 + 0.4 * p) - 1) / 0.2)
    curve = np.polynomial.Polynomial([0, *set_up(path).keys["beam_hardening"]])
    assert curve([1, 2]) == pytest.approx([1.1, 2.4], rel=0.02)


@pytest.mark.parametrize("range_deg", [210, -210])
@pytest.mark.slow
def test_the_angular_range_of_a_short_scan_is_found_for_a_tube_off_the_axis(tmp_path, range_deg):
    tube = [rod(0.04, 28, (1.5, -1.2)), rod(-0.04, 25, (1.5, -1.2))]
    setup = set_up(write_scan(tmp_path, tube, range_deg=range_deg))
    assert setup.keys["step_deg"] * 150 == pytest.approx(range_deg, abs=1)
    assert not all_warnings(setup)


@pytest.mark.parametrize("center", [None, (2.5, 55.5)])
@pytest.mark.slow
def test_the_angular_range_is_uncertain_for_a_wall_thinner_than_a_pixel(tmp_path, center):
    tube = [rod(0.1, 28, (1.5, -1.2)), rod(-0.1, 27.2, (1.5, -1.2))]
    path = write_scan(tmp_path, tube, range_deg=-210)
    setup = choose_settings(Dataset.open(path, **KNOWN, center=center))
    assert setup.warnings[0].code == "center.angular-range-uncertain"


@pytest.mark.slow
def test_a_centered_thin_tube_on_an_offset_detector_gets_no_warning(tmp_path):
    setup = set_up(write_scan(tmp_path, OBJECTS["thin tube"], columns=72, column=15.3))
    assert setup.keys["center"][1] == pytest.approx(15.3, abs=0.2)
    assert set(setup.keys) <= NO_CORRECTION and not all_warnings(setup)


def test_ring_artifacts_that_remain_in_a_low_contrast_object_are_reported(tmp_path):
    gains = np.random.default_rng(3).normal(0, 0.01, (6, 112))
    setup = set_up(write_scan(tmp_path, [rod(0.001, 24, (3, 2), 0.7)], change=lambda p: p + gains))
    assert setup.keys["stripes"]
    assert "projections.rings-remain" in [one.code for one in setup.warnings]


def test_the_layers_of_a_roll_are_not_removed_as_ring_artifacts(tmp_path):
    roll = [rod(0.03 * (-1) ** n, 28 - 2.2 * n, (1.5, -0.8)) for n in range(10)]
    gains = np.random.default_rng(3).normal(0, 0.006, (6, 112))
    path = write_scan(tmp_path, roll, range_deg=240, change=lambda p: p + gains)
    setup = set_up(path)
    given = setup.dataset.updated(stripes=False).scan.stack.read_all()
    assert np.abs(setup.dataset.scan.stack.read_all() - given).max() < 0.03
