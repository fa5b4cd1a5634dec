"""The center of rotation of circular scans, from their conjugate rays."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from helpers import BODY, PHANTOM, geometry_with, scan_with

import arcbeam as ab
from arcbeam import corrections
from arcbeam.errors import MemoryLimitError
from arcbeam.estimation.center import codes
from arcbeam.runtime.memory import limited_to
from arcbeam.simulation import Ellipsoid, Phantom, add_noise, phantom
from arcbeam.simulation.faults import porous_rod

pytestmark = pytest.mark.fit

NEARLY_PARALLEL = {"radius": 1e6, "distance": 1e6, "pitch": 0.4}


def unaligned(scan, assumed=False):
    """Return the scan with its center of rotation in the middle, and with rising angles."""
    geometry, detector = scan.geometry, scan.geometry.detector
    angles = np.arange(len(scan)) * 360 / len(scan) if assumed else np.abs(geometry.angles_deg)
    plain = ab.Detector(detector.shape, detector.pitch)
    return ab.Scan(
        scan.projections,
        replace(geometry, detector=plain, angles_deg=angles, angles_assumed=assumed),
    )


def noisy(scan, photons=1e4):
    return add_noise(scan, photons, scale=1).compute()


@pytest.mark.parametrize("views", [360, 201])
@pytest.mark.parametrize(
    ("rows", "column", "tilt", "direction"),
    [(1, 70.1, 0, 1), (1, 84.62, 0, -1), (64, 83.3, 1.3, -1), (64, 77.9, 0, 1), (64, 81, -4.5, 1)],
)
def test_the_center_is_found_in_noisy_scans(views, rows, column, tilt, direction):
    axis = {"center": ((rows - 1) / 2, column), "tilt_deg": tilt}
    true = geometry_with(direction * np.arange(views), rows, 300, 500, 160, pitch=1, **axis)
    found = corrections.find_alignment(
        unaligned(noisy(phantom("shepp-logan", 38, 0.03).project(true)))
    )
    assert found.center[1] == pytest.approx(column, abs=0.25)
    assert found.tilt_deg == pytest.approx(tilt, abs=0.3)
    assert found.reverse == (direction < 0)
    assert not found.doubt and found.step_deg is None


def test_the_center_of_a_half_fan_scan_is_found():
    scan = scan_with(columns=110, center=(0, 21.4))
    assert corrections.find_alignment(unaligned(scan)).center[1] == pytest.approx(21.4, abs=0.25)


@pytest.mark.parametrize("beam", [{}, NEARLY_PARALLEL])
@pytest.mark.parametrize("last", [180, 179, 176])
def test_the_center_is_found_from_180_degrees_or_slightly_less(beam, last):
    scan = noisy(scan_with(np.arange(last + 1), 4, center=(1.5, 105.3), **beam), 1e5)
    found = corrections.find_alignment(unaligned(scan))
    assert found.center[1] == pytest.approx(105.3, abs=0.3)
    assert not found.reverse


@pytest.mark.parametrize(("range_deg", "views"), [(200, 250), (-240, 300), (360, 240), (361, 361)])
def test_an_assumed_angular_range_is_found(range_deg, views):
    angles = np.arange(views) * range_deg / views
    scan = unaligned(noisy(scan_with(angles, 4, center=(1.5, 95.2)), 1e5), assumed=True)
    aligned = corrections.align(scan).geometry
    assert aligned.angles_deg == pytest.approx(angles, abs=0.5)
    assert aligned.detector.center[1] == pytest.approx(95.2, abs=0.2)
    assert not aligned.angles_assumed


def test_an_aperture_and_stripes_are_ignored():
    scan = noisy(scan_with(np.arange(0, 360, 2), 64, center=(31.5, 92.4)))
    rows, columns = np.mgrid[:64, :200]
    aperture = 3 / (1 + np.exp((92 - np.hypot(rows - 30, columns - 106)) / 1.5))
    stripes = np.random.default_rng(0).normal(0, 0.05, (64, 200))
    found = corrections.find_alignment(
        unaligned(ab.Scan(scan.projections + aperture + stripes, scan.geometry))
    )
    assert found.center[1] == pytest.approx(92.4, abs=0.25)
    assert found.tilt_deg == pytest.approx(0, abs=0.3)


def test_the_rows_that_hold_the_object_are_used():
    lifted = Phantom(
        tuple(
            replace(part, center=(16, *part.center[1:]), semi_axes=(4, *part.semi_axes[1:]))
            for part in PHANTOM.ellipsoids
        )
    )
    scan = noisy(lifted.project(geometry_with(np.arange(0, 360, 2), 100, center=(49.5, 104.7))))
    assert corrections.find_alignment(unaligned(scan)).center[1] == pytest.approx(104.7, abs=0.4)


def test_a_centered_rod_gives_its_center_but_no_direction_or_angular_range():
    rod = Phantom((Ellipsoid(BODY, (0, 0, 0), (300, 25, 25)),))
    scan = noisy(rod.project(geometry_with(-np.arange(0, 360, 2), 4, center=(1.5, 108.2))))
    found = corrections.find_alignment(unaligned(scan, assumed=True))
    assert found.center[1] == pytest.approx(108.2, abs=0.2)
    assert not found.reverse and found.step_deg is None
    assert "not tell the direction" in found.in_words()
    assert "not tell the angular range" in found.in_words()


@pytest.mark.parametrize("case", ["noise", "shuffled", "out of range"])
@pytest.mark.slow
def test_a_center_that_is_not_found_gets_a_warning_and_stays_within_the_search(case):
    scan = scan_with(np.arange(220), 4, center=(1.5, 30 if case == "out of range" else 99.5))
    random = np.random.default_rng(0)
    values = {
        "noise": random.normal(0, 0.01, scan.geometry.shape),
        "shuffled": random.permutation(scan.projections, axis=2),
    }.get(case, scan.projections)
    scan = unaligned(ab.Scan(values, scan.geometry))
    found = corrections.find_alignment(scan)
    assert "by eye" in found.doubt and 49 <= found.center[1] <= 150
    assert found.diagnostics[1].code in (codes.CENTER_AMBIGUOUS, codes.CENTER_AT_SEARCH_LIMIT)
    with pytest.warns(ab.ArcbeamWarning, match="by eye"):
        corrections.align(scan)


def test_progress_is_reported():
    seen = []
    corrections.find_alignment(scan_with(), progress=lambda stage, done: seen.append(done))
    assert len(seen) > 4 and seen[-1] == 1


def test_a_clear_result_has_only_a_note():
    found = corrections.find_alignment(unaligned(scan_with(center=(0, 104.2))))
    assert [(one.code, one.severity) for one in found.diagnostics] == [(codes.CENTER_FOUND, "note")]
    assert found.in_words() == found.diagnostics[0].message


def test_dead_pixels_and_zingers_do_not_move_the_center():
    scan = noisy(scan_with(np.arange(0, 360, 2), 8, center=(3.5, 92.4)))
    values = scan.projections.copy()
    random = np.random.default_rng(0)
    values[random.random(values.shape) < 0.002] = -2
    values[:, [2, 3, 4, 5], [40, 71, 120, 133]] = 10
    found = corrections.find_alignment(unaligned(ab.Scan(values, scan.geometry)))
    assert found.center[1] == pytest.approx(92.4, abs=0.1)
    assert not found.doubt


@pytest.mark.slow
def test_the_search_is_refused_or_stays_within_the_memory_limit_with_the_same_result():
    scan = unaligned(noisy(scan_with(np.arange(0, 360, 3), 32, center=(15.5, 95.2))), assumed=True)
    unlimited = corrections.find_alignment(scan)
    with limited_to("8MB"), pytest.raises(MemoryLimitError, match="center of rotation"):
        corrections.find_alignment(scan)
    limit = 40_000_000
    tracemalloc.start()
    try:
        with limited_to(limit):
            limited = corrections.find_alignment(scan)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < limit
    assert limited == unlimited and limited.step_deg == unlimited.step_deg


def test_a_180_degree_scan_may_end_with_a_projection_at_180_degrees():
    places = np.random.default_rng(0).uniform(-20, 20, (7, 2))
    wires = Phantom(tuple(Ellipsoid(0.3, (0, *at), (3000, 0.7, 0.7)) for at in places))
    geometry = ab.Geometry.parallel(ab.Detector((1, 240), 0.3, (0, 123.3)), np.arange(181.0))
    found = corrections.find_alignment(unaligned(noisy(wires.project(geometry)), assumed=True))
    assert found.step_deg == pytest.approx(1, abs=0.001)
    assert found.center[1] == pytest.approx(123.3, abs=0.1)


@pytest.mark.parametrize("large_scan_pixels", [0, 3e7])
@pytest.mark.parametrize("remove", [ab.corrections.remove_stripes, ab.corrections.remove_rings])
def test_ring_removal_about_a_wrong_center_does_not_move_the_one_that_is_found(
    monkeypatch, remove, large_scan_pixels
):
    monkeypatch.setattr("arcbeam.preprocessing.downsample.LARGE_SCAN_PIXELS", large_scan_pixels)
    given = ab.Geometry(100, 800, ab.Detector((8, 160), 2.5), np.arange(180) * 2.0)
    true = ab.Geometry(100, 800, ab.Detector((8, 160), 2.5, (3.5, 83.3)), given.angles_deg)
    lines = porous_rod(20, 0.02, seed=1, pores=30).project(true).compute().projections
    found = ab.corrections.find_alignment(remove(ab.Scan(lines, given)))
    assert found.center[1] == pytest.approx(83.3, abs=0.05)
