"""Angles in radians are told from a few views of a scan in degrees."""

import numpy as np
import pytest
from helpers import geometry_with, scan_with

from arcbeam.checks.geometry import geometry_diagnostics
from arcbeam.scans.scan import select_views
from arcbeam.scans.stack import spanned_fraction


def is_taken_for_radians(geometry, kept_fraction=1):
    found = geometry_diagnostics(geometry, kept_fraction=kept_fraction)
    return "geometry.radians" in [one.code for one in found]


@pytest.mark.parametrize("step", [0.5, 0.7, -0.25, 360 / 481, 1])
@pytest.mark.parametrize("views", [8, 13, 25, 44])
def test_a_few_steps_in_degrees_are_not_radians(step, views):
    assert not is_taken_for_radians(geometry_with(30 + step * np.arange(views)))


@pytest.mark.parametrize(
    "angles",
    [
        np.radians(np.arange(12) * 30),
        np.radians(np.arange(481) * 0.5),
        np.radians(np.arange(180)).round(4),
        np.arange(0, 2 * np.pi, 0.05),
        np.arange(0, 4, 0.01),
    ],
)
def test_radians_are_noticed(angles):
    assert is_taken_for_radians(geometry_with(angles))


def test_a_part_of_a_scan_with_measured_angles_is_judged_by_the_whole():
    measured = 0.9 * np.arange(400) + np.random.default_rng(0).normal(0, 0.01, 400)
    for angles, is_radians in ((measured, False), (np.radians(measured), True)):
        part = select_views(scan_with(angles, columns=8), np.arange(50, 62))
        assert is_taken_for_radians(part.geometry, spanned_fraction(part.stack)) == is_radians
