"""The center, angular range and direction where conjugate rays alone give a wrong answer."""

from dataclasses import replace

import numpy as np
import pytest

import arcbeam as ab
from arcbeam.estimation.consistency import check_consistency
from arcbeam.estimation.motion.angular_range import angular_range_despite_motion
from arcbeam.simulation import Ellipsoid, Phantom
from arcbeam.simulation.faults import Faults, porous_rod

VIEWS = 240


def rod(value, radius, at=(0, 0), oval=1):
    return Ellipsoid(value, (0, *at), (3000, oval * radius, radius))


INSERTS = [
    rod(0.03, 28),
    rod(0.02, 6, (9, -12)),
    rod(-0.02, 4, (-14, 3)),
    rod(0.02, 9, (5, 12), 0.4),
]


def scan_as_opened(parts, range_deg, columns=176, column=87.5, shifts=None, parallel=False):
    """Return a noisy scan as a file would open: with its center in the middle, and 360° assumed."""
    angles = np.arange(VIEWS) / VIEWS
    detector = ab.Detector((16, columns), 0.5 if parallel else 1)
    plain = (
        ab.Geometry.parallel(detector, 360 * angles)
        if parallel
        else ab.Geometry(200, 400, detector, 360 * angles)
    )
    true = replace(
        plain,
        detector=replace(detector, center=(7.5, column)),
        angles_deg=range_deg * angles,
        center_shifts=None if shifts is None else np.outer(shifts, (0, 1)),
    )
    values = Phantom(tuple(parts)).project(true).stack.read_all()
    counts = np.random.default_rng(2).poisson(30_000 * np.exp(-values))
    return ab.Scan(-np.log(counts / 30_000), replace(plain, angles_assumed=True))


@pytest.mark.parametrize("range_deg", [360, -360])
@pytest.mark.slow
def test_a_coated_rod_on_an_offset_detector_gives_its_direction_and_center(range_deg):
    coated = [rod(0.08, 27, (1.2, -1.6)), rod(-0.06, 25.5, (1.2, -1.6))]
    found = ab.corrections.find_alignment(scan_as_opened(coated, range_deg, 112, 23.3))
    assert found.reverse == (range_deg < 0) and found.direction_confidence > 1
    assert found.center[1] == pytest.approx(23.3, abs=0.05)


@pytest.mark.fit
def test_a_centered_roll_gives_its_center_but_no_direction():
    roll = [rod(0.03 * (-1) ** n, 28 - 1.7 * n) for n in range(12)]
    found = ab.corrections.find_alignment(scan_as_opened(roll, -360, 112, 24.16))
    assert not found.reverse and found.direction_confidence == 1
    assert found.center[1] == pytest.approx(24.16, abs=0.05)


@pytest.mark.fit
def test_an_object_with_a_mirror_line_is_not_matched_with_its_reflection():
    oval = [rod(0.08, 27, (0.3, -0.9), 0.8), rod(-0.06, 25.8, (0.3, -0.9), 0.8)]
    found = ab.corrections.find_alignment(scan_as_opened(oval, 240))
    assert found.step_deg == pytest.approx(1) and not found.reverse


@pytest.mark.parametrize(("range_deg", "given"), [(270, 252), (-240, 206), (360, 360)])
@pytest.mark.slow
def test_the_angular_range_is_found_although_the_sample_sways(range_deg, given):
    scan = scan_as_opened(
        INSERTS, range_deg, column=92, shifts=3 * np.sin(np.linspace(0, 9, VIEWS))
    )
    assert angular_range_despite_motion(scan, given, (1, -1)) == range_deg


@pytest.mark.fit
def test_a_tube_that_sways_gets_the_usual_angular_range():
    tube = [rod(0.04, 28, (1, 1)), rod(-0.04, 22, (1, 1))]
    scan = scan_as_opened(tube, 360, shifts=3 * np.sin(np.linspace(0, 9, VIEWS)))
    assert angular_range_despite_motion(scan, 180, (1,)) == 360


@pytest.mark.parametrize("jump", [0, 1.7])
def test_a_jump_in_a_180_degree_scan_is_suspected(jump):
    wires = [rod(0.3, 0.7, at) for at in np.random.default_rng(0).uniform(-20, 20, (7, 2))]
    scan = scan_as_opened(
        wires, 180, shifts=jump * (np.arange(VIEWS) > 140) - 0.4 * jump, parallel=True
    )
    half = replace(scan.geometry, angles_deg=scan.geometry.angles_deg / 2)
    assert check_consistency(ab.Scan(scan.stack, half)).may_be_motion == bool(jump)


@pytest.mark.fit
def test_an_uneven_beam_does_not_move_the_center_of_a_tube_in_full_view():
    scan = scan_as_opened([rod(0.04, 28), rod(-0.04, 22)], 360, column=90.3)
    found = ab.corrections.find_alignment(
        ab.Scan(scan.projections + np.linspace(0, 0.05, 176), scan.geometry)
    )
    assert found.center[1] == pytest.approx(90.3, abs=0.15)


@pytest.mark.parametrize(("given", "range_deg"), [(361.2, 360), (-359, -360), (340, 340)])
def test_a_moving_sample_on_an_offset_detector_has_its_range_rounded_to_360_degrees(
    given, range_deg
):
    scan = scan_as_opened(INSERTS, range_deg, 112, 23.3, shifts=2.0 * (np.arange(VIEWS) > 140))
    assert angular_range_despite_motion(scan, given, (1, -1)) == range_deg


@pytest.mark.fit
def test_the_edge_of_a_faint_rod_is_not_taken_for_the_center_of_a_half_fan_scan():
    rod = porous_rod(32, 0.001, int(np.random.default_rng(7017).integers(10**6)), pores=25)
    turn = ab.Geometry(200, 400, ab.Detector((40, 176), 1), np.arange(300) * 1.2)
    exact = rod.project(replace(turn, angles_deg=np.arange(300) * 0.75)).stack.read_all()
    values = -np.log(Faults(air=5e4).counts(exact, 7017) / 5e4)
    found = ab.corrections.find_alignment(ab.Scan(values, replace(turn, angles_assumed=True)))
    assert found.step_deg == pytest.approx(0.75, abs=0.005)
