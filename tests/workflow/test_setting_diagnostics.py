"""A setting that does nothing or does harm gives a warning, and a sensible one gives none."""

from functools import cache

import numpy as np
import pytest
import tifffile
from helpers import BODY, counts_of, scan_with

import arcbeam as ab
from arcbeam.denoising.network import Network
from arcbeam.denoising.weights import layer_shapes, weights_as_text
from arcbeam.diagnostics import problems, reported_to
from arcbeam.simulation import Ellipsoid, Phantom, add_noise

ANGLES = np.arange(0, 360, 6.0)
KEYS = {"source_to_axis": 200, "source_to_detector": 320, "pitch": 2}
#: With this distance, δ/β = 600 at 20 keV gives a filter of about one pixel.
PHASE = {"paganin": 600, "energy_kev": 20, "propagation_distance": 8e5}


@cache
def exact():
    return scan_with(ANGLES, 4, columns=64, pitch=2)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scan").mkdir()
    tifffile.imwrite("scan/projections.tif", counts_of(exact()), photometric="minisblack")
    tifffile.imwrite("beam.tif", np.full((4, 64), 50_000, np.uint16))
    layers = tuple(np.zeros(shape, np.float32) for shape in layer_shapes(9))
    (tmp_path / "weights.json").write_text(weights_as_text(Network(layers, 1)), "utf-8")
    return tmp_path / "scan"


def warnings_of(work, *arguments, **keys):
    said = []
    with reported_to(said.append):
        work(*arguments, **keys)
    return problems(said)


def codes_of(work, *arguments, **keys):
    return [one.code for one in warnings_of(work, *arguments, **keys)]


@pytest.mark.parametrize(
    ("keys", "code"),
    [
        ({"flat": "beam.tif", "air": 50_000}, "settings.no-effect"),
        ({"angles_deg": ANGLES, "start_deg": 30}, "settings.no-effect"),
        ({"source_z": 0 * ANGLES, "center_z": 3}, "settings.no-effect"),
        ({"unwrap": True}, "settings.nothing-to-unwrap"),
        ({"rings": 51}, "settings.ring-filter-too-wide"),
        ({"beam_hardening": (1, 6.2)}, "hardening.implausible"),
        ({"beam_hardening": (1, -0.6)}, "hardening.implausible"),
        ({"water": 10 * BODY}, "settings.water-implausible"),
        (PHASE | {"paganin": 1 / 600}, "settings.phase-ratio-inverted"),
        (PHASE | {"energy_kev": 20_000}, "settings.energy-unit"),
        (PHASE | {"propagation_distance": 800}, "settings.phase-filter-too-short"),
        ({"paganin_length": 0.02}, "settings.phase-filter-too-short"),
        ({"paganin_length": 20}, "settings.phase-filter-too-long"),
        ({"denoise_strength": 0.5}, "noise.strength-unused"),
        ({"denoise": "tv", "denoise_weights": "weights.json"}, "noise.weights-unused"),
        ({"method": "noo", "taper_deg": 30}, "method.option-unused"),
        ({"cutoff": 0.05}, "method.cutoff-too-low"),
        ({"method": "sart", "tv": 90}, "method.tv-too-strong"),
    ],
)
def test_a_useless_or_harmful_setting_is_named_once(folder, keys, code):
    (found,) = (one for one in warnings_of(ab.process, folder, **KEYS, **keys) if one.code == code)
    if found.fix:
        fixed = keys | found.fix
        fixed |= fixed.pop("options", {})
        assert not codes_of(ab.process, folder, **KEYS, **fixed)


@pytest.mark.parametrize(
    "keys",
    [
        {"flat": "beam.tif", "start_deg": 30, "center_z": 3, "rings": 11, "cutoff": 0.5},
        {"beam_hardening": (1, 0.3), "water": BODY, "extend": 0.25, "bad_pixels": True},
        {"energy_kev": 60, "denoise": "off", "denoise_strength": 0.5},
        {"method": "noo", "views": (0, 40), "taper_deg": 30},
        {"method": "sart", "tv": 3},
        PHASE,
    ],
)
def test_sensible_settings_give_no_warning(folder, keys):
    assert not codes_of(ab.process, folder, **KEYS, **keys)


def test_the_phase_filter_warns_as_a_function_too():
    retrieve = ab.corrections.retrieve_phase
    assert codes_of(retrieve, exact(), length=0.02) == ["settings.phase-filter-too-short"]
    assert not codes_of(retrieve, exact(), length=0) + codes_of(retrieve, exact(), length=0.5)


@pytest.mark.parametrize("values", [(1, -1), (1, -0.2), (0, -1)])
def test_negative_data_are_not_clipped_silently(values):
    places = ((0, 6, 17), (0, 18, -6))
    parts = (Ellipsoid(BODY * v, at, (300, 9, 9)) for v, at in zip(values, places, strict=True))
    difference = Phantom(tuple(parts)).project(exact().geometry).compute()
    # A difference of two scans, which is taken after the logarithm.
    scan = ab.Scan(difference.stack.with_applied_steps("logarithm"), difference.geometry)
    assert "method.negative-data" in codes_of(ab.reconstruct, scan, "sart")
    assert "method.negative-data" in codes_of(ab.reconstruct, scan[:25], "arc-completed")
    assert "method.negative-data" not in codes_of(ab.reconstruct, scan, "sart", nonnegative=False)


def test_noise_and_an_offset_are_not_negative_data():
    noisy = add_noise(exact(), 100).compute()
    for scan in (noisy, ab.Scan(exact().projections - 0.2, exact().geometry)):
        assert "method.negative-data" not in codes_of(ab.reconstruct, scan, "sart")


@pytest.mark.fit
@pytest.mark.parametrize(("columns", "center"), [(44, 7.5), (72, 35.5)])
def test_a_bowtie_filter_is_not_truncation(tmp_path, columns, center):
    scan = scan_with(ANGLES, 8, columns=columns, pitch=2, center=(3.5, center))
    beam = 40_000 * np.exp(-3 * (1 - np.exp(-(((np.arange(columns) - center) / 25) ** 2))))
    counts = np.random.default_rng(0).poisson(beam * np.exp(-scan.projections))
    tifffile.imwrite(tmp_path / "projections.tif", counts.astype("u2"), photometric="minisblack")
    keys = KEYS | {"center": (3.5, center), "step_deg": 6, "method": "fdk"}
    without_flats = codes_of(ab.process, tmp_path, air=40_000, **keys)
    assert "projections.uneven-flat-field" in without_flats
    assert "projections.truncated" not in without_flats

    tifffile.imwrite(tmp_path / "flat.tif", np.tile(beam, (8, 1)).astype("u2"))
    result = ab.process(tmp_path, auto=True, **keys)
    assert "extend" not in result.settings and not problems(result.diagnostics)
