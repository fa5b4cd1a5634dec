"""Clean scans of objects that look like faults."""

import numpy as np
import pytest
import tifffile

import arcbeam as ab
from arcbeam.cli import main
from arcbeam.diagnostics import problems
from arcbeam.simulation import Ellipsoid, Phantom
from arcbeam.workflow.auto.choosing import choose_settings
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.pipeline import plan_for

KNOWN = {"source_to_axis": 200, "source_to_detector": 400, "pitch": 1.5}
#: What describes the scanner, and changes no value of the data.
NO_CORRECTION = {"air", "center", "step_deg", "mask", "method"}


def rod(value, radius, at=(0, 0), oval=1):
    return Ellipsoid(value, (0, *at), (3000, oval * radius, radius))


OBJECTS = {
    "plate": [rod(0.04, 30, (1, 2), 0.05)],
    "thin tube": [rod(0.1, 28), rod(-0.1, 27)],
    "roll": [rod(0.03 * (-1) ** n, 28 - 2 * n) for n in range(10)],
    "coated": [rod(0.08, 27, (1, -2)), rod(-0.06, 25.5, (1, -2))],
}


def scanned(folder, parts, span=360, columns=112, column=55.5, change=lambda values: values):
    detector = ab.Detector((6, columns), KNOWN["pitch"], (2.5, column))
    geometry = ab.Geometry(200, 400, detector, np.arange(150) * span / 150)
    values = change(Phantom(tuple(parts)).project(geometry).compute().projections)
    counts = np.random.default_rng(1).poisson(30_000 * np.exp(-values)).astype(np.uint16)
    tifffile.imwrite(folder / "scan.tif", counts, photometric="minisblack")
    return folder / "scan.tif"


def advised(path):
    return choose_settings(Dataset.open(path, **KNOWN))


def said(advice):
    dataset = advice.dataset
    return problems([*advice.diagnostics, *dataset.diagnostics(), *plan_for(dataset).diagnostics])


@pytest.mark.parametrize("name", OBJECTS)
def test_nothing_is_corrected_and_nothing_is_warned_of(tmp_path, name):
    advice = choose_settings(Dataset.open(scanned(tmp_path, OBJECTS[name]), **KNOWN))
    assert set(advice.keys) <= NO_CORRECTION and not said(advice)
    assert advice.dataset.scan.geometry.axis_column == pytest.approx(55.5, abs=0.15)


def test_the_span_of_something_round_is_found_from_its_outline(tmp_path):
    path = scanned(tmp_path, OBJECTS["coated"], span=230)
    advice = advised(path)
    assert advice.keys["step_deg"] * 150 == pytest.approx(230, abs=4)


@pytest.mark.slow
def test_so_is_its_axis_on_an_offset_detector(tmp_path):
    path = scanned(tmp_path, OBJECTS["coated"], columns=72, column=15.3)
    advice = advised(path)
    assert advice.keys["center"][1] == pytest.approx(15.3, abs=0.3)
    assert set(advice.keys) <= NO_CORRECTION


def test_hardening_in_something_round_is_offered_and_not_applied(tmp_path):
    path = scanned(tmp_path, [rod(0.04, 28)], change=lambda p: p - 0.07 * p**2)
    advice = advised(path)
    assert "beam_hardening" not in advice.keys
    suggestions = [one for one in advice.diagnostics if one.severity == "suggestion"]
    assert [list(one.fix) for one in suggestions] == [["beam_hardening"]]


def test_a_graded_rod_beside_the_axis_is_not_taken_for_hardened(tmp_path):
    layers = [rod(-0.0005, radius, (1.5, -1)) for radius in np.sqrt(range(80, 700, 80))]
    path = scanned(tmp_path, [rod(0.03, 28, (1.5, -1)), *layers])
    assert set(advised(path).keys) <= NO_CORRECTION


def test_hardening_in_something_oval_is_applied(tmp_path):
    path = scanned(tmp_path, [rod(0.04, 28, (1, 1), 0.85)], change=lambda p: p - 0.04 * p**2)
    assert "beam_hardening" in advised(path).keys


def test_an_uneven_beam_asks_for_flat_fields(tmp_path):
    fall = 0.3 * np.linspace(-1, 1, 112) ** 2
    path = scanned(tmp_path, [rod(0.03, 26, (2, 1), 0.8)], change=lambda p: p + fall)
    assert "projections.uneven-flat-field" in [one.code for one in said(advised(path))]


@pytest.mark.parametrize(
    ("step", "verdict", "stream"), [(2.4, "are consistent", "out"), (1.8, "inconsistent", "err")]
)
def test_info_checks_stated_settings_on_request(tmp_path, capsys, step, verdict, stream):
    path = scanned(tmp_path, [rod(0.03, 12, (9, 12), 0.6)])
    options = [word for k, v in KNOWN.items() for word in (f"--{k.replace('_', '-')}", str(v))]
    command = ["info", str(path), *options, "--step-deg", str(step)]
    main(command)
    assert "reprojection error" not in "".join(capsys.readouterr())
    main([*command, "--check"])
    printed = capsys.readouterr()
    assert verdict in getattr(printed, stream)


def test_something_round_that_lies_along_the_rows_is_turned(tmp_path):
    detector = ab.Detector((40, 64), 3.0)
    geometry = ab.Geometry(200, 400, detector, np.arange(90) * 4.0)
    values = Phantom(tuple(OBJECTS["coated"])).project(geometry).compute().projections
    counts = np.random.default_rng(1).poisson(30_000 * np.exp(-values)).astype(np.uint16)
    tifffile.imwrite(tmp_path / "scan.tif", counts.transpose(0, 2, 1), photometric="minisblack")
    advice = choose_settings(Dataset.open(tmp_path / "scan.tif", **KNOWN | {"pitch": 3.0}))
    assert advice.keys["rotation_axis"] == "horizontal"


def test_a_whole_turn_stays_whole_where_the_views_cannot_tell_a_degree(tmp_path):
    path = scanned(tmp_path, OBJECTS["roll"], column=52.3)
    assert advised(path).dataset.settings.step_deg in (None, 2.4)


def test_blank_frames_of_a_faint_object_are_found_beside_a_flickering_column(tmp_path):
    def spoilt(values):
        values[20:70, :, 61] = values[[33, 101]] = 30
        return values

    path = scanned(tmp_path, [rod(0.001, 24, (3, 2), 0.7)], change=spoilt)
    assert advised(path).keys["skip_views"] == (33, 101)


def test_a_column_on_the_axis_that_flickers_is_no_wire(tmp_path):
    def spoilt(values):
        values[20:70, :, 57] = 30
        return values

    path = scanned(tmp_path, [rod(0.03, 24, (3, 2), 0.7)], change=spoilt)
    assert advised(path).keys["flicker"]


def test_a_wire_on_the_axis_is_not_mended_away(tmp_path):
    def spoilt(values):
        values[:, 2, 30] = 30
        return values

    path = scanned(tmp_path, [rod(0.3, 0.6), rod(0.03, 9, (12, 8))], change=spoilt)
    advice = advised(path)
    given = advice.dataset.updated(bad_pixels=False).scan.stack.read_all()
    changed = (advice.dataset.scan.stack.read_all() != given).any(axis=0)
    assert np.argwhere(changed).tolist() == [[2, 30]] and not said(advice)


def test_a_thin_plates_hardening_is_fitted_from_its_sums(tmp_path):
    path = scanned(tmp_path, OBJECTS["plate"], change=lambda p: (np.sqrt(1 + 0.4 * p) - 1) / 0.2)
    curve = np.polynomial.Polynomial([0, *advised(path).keys["beam_hardening"]])
    assert curve([1, 2]) == pytest.approx([1.1, 2.4], rel=0.02)


@pytest.mark.parametrize("span", [210, -210])
@pytest.mark.slow
def test_a_tube_beside_the_axis_shows_the_span_of_a_short_scan(tmp_path, span):
    tube = [rod(0.04, 28, (1.5, -1.2)), rod(-0.04, 25, (1.5, -1.2))]
    advice = advised(scanned(tmp_path, tube, span=span))
    assert advice.keys["step_deg"] * 150 == pytest.approx(span, abs=1) and not said(advice)


@pytest.mark.parametrize("center", [None, (2.5, 55.5)])
@pytest.mark.slow
def test_the_span_is_doubted_if_its_wall_is_thinner_than_a_pixel(tmp_path, center):
    tube = [rod(0.1, 28, (1.5, -1.2)), rod(-0.1, 27.2, (1.5, -1.2))]
    path = scanned(tmp_path, tube, span=-210)
    advice = choose_settings(Dataset.open(path, **KNOWN, center=center))
    assert advice.warnings[0].code == "center.angular-range-uncertain"


@pytest.mark.slow
def test_a_centred_thin_tube_on_an_offset_detector_raises_no_doubt(tmp_path):
    advice = advised(scanned(tmp_path, OBJECTS["thin tube"], columns=72, column=15.3))
    assert advice.keys["center"][1] == pytest.approx(15.3, abs=0.2)
    assert set(advice.keys) <= NO_CORRECTION and not said(advice)


def test_rings_that_remain_in_a_faint_object_are_named(tmp_path):
    gains = np.random.default_rng(3).normal(0, 0.01, (6, 112))
    advice = advised(scanned(tmp_path, [rod(0.001, 24, (3, 2), 0.7)], change=lambda p: p + gains))
    assert advice.keys["stripes"]
    assert "projections.rings-remain" in [one.code for one in advice.warnings]


def test_a_rolls_layers_are_not_taken_for_stripes_where_that_fits_worse(tmp_path):
    roll = [rod(0.03 * (-1) ** n, 28 - 2.2 * n, (1.5, -0.8)) for n in range(10)]
    gains = np.random.default_rng(3).normal(0, 0.006, (6, 112))
    path = scanned(tmp_path, roll, span=240, change=lambda p: p + gains)
    advice = advised(path)
    given = advice.dataset.updated(stripes=False).scan.stack.read_all()
    assert np.abs(advice.dataset.scan.stack.read_all() - given).max() < 0.03
