"""Stalls of the stage and repeated turns, from the projections alone."""

import numpy as np
import pytest

from arcbeam.estimation.center.period import find_period
from arcbeam.estimation.stalls import Stall, find_stalls

VIEWS = np.arange(240)
#: Disks as (radius of the path, phase, radius, value).
PARTS = ((3, 0.3, 22, 0.02), (12, 2.0, 4, 0.03), (15, 4.5, 2.5, -0.02))


def sinogram(angles_deg, disks=PARTS, noise=0.001):
    """Return exact parallel projections of disks, with noise."""
    angles = np.radians(angles_deg)[:, None]
    columns = np.arange(64) - 31.5
    lines = np.random.default_rng(0).normal(0, noise, (len(angles), 64))
    for distance, phase, radius, value in disks:
        offsets = columns - distance * np.cos(angles - phase)
        lines += 2 * value * np.sqrt(np.maximum(radius**2 - offsets**2, 0))
    return lines


@pytest.mark.parametrize(("first", "last"), [(0, 30), (50, 52), (100, 109), (60, 200), (150, 239)])
def test_a_stall_is_found_with_its_exact_ends(first, last):
    steps = np.where(first >= VIEWS, VIEWS, np.maximum(first, VIEWS - (last - first)))
    assert find_stalls(sinogram(1.5 * steps)) == [Stall(first, last, delays_the_rest=True)]


def test_a_stage_that_catches_up_delays_nothing():
    steps = VIEWS.copy()
    steps[40:45] = 40
    steps[170:200] = 170
    assert find_stalls(sinogram(1.5 * steps)) == [Stall(40, 44, False), Stall(170, 199, False)]


def test_a_stall_is_found_if_one_step_changes_less_than_the_noise():
    steps = np.minimum(np.arange(2000), 1500)
    (stall,) = find_stalls(sinogram(0.18 * steps, noise=0.01))
    assert (stall.first, stall.last) == (pytest.approx(1500, abs=3), 1999)


@pytest.mark.parametrize("noise", [0, 0.001, 0.03])
@pytest.mark.parametrize(
    "disks",
    [PARTS, [(0, 0, 20, 0.02)], [(6, 0, 20, 0.02)], [(0, 0, 20, 0.02), (50, 1, 2, 0.2)]],
    ids=["any", "centered rod", "rod that turns back", "wire that leaves the view"],
)
def test_an_object_that_only_seems_to_rest_is_no_stall(disks, noise):
    assert not find_stalls(sinogram(1.5 * VIEWS, disks, noise))


def test_blank_frames_are_no_stall():
    lines = sinogram(1.5 * VIEWS)
    lines[80:90] = 0
    assert not find_stalls(lines)


def test_faults_beside_a_part_that_changes_little_are_no_stall():
    rod = [(0, 0, 20, 0.02)]
    between_blanks = sinogram(1.5 * VIEWS, rod)
    between_blanks[[80, 92]] = 0
    assert not find_stalls(between_blanks)
    flickering = sinogram(1.5 * VIEWS, rod)
    flickering[80:92, 30] += 0.5
    assert not find_stalls(flickering)


@pytest.mark.parametrize("step", [2.0, 3.37, 7.5])
def test_the_period_is_one_turn(step):
    assert find_period(sinogram(step * VIEWS)) == pytest.approx(360 / step, abs=0.05)


def test_one_turn_or_a_centered_rod_has_no_period():
    assert find_period(sinogram(1.5 * VIEWS)) is None
    assert find_period(sinogram(5 * VIEWS, [(0, 0, 20, 0.02)])) is None
