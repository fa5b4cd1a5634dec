"""The reprojection error, and the consistency check that is built on it."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import PHANTOM, geometry_with

import arcbeam as ab
from arcbeam.estimation.consistency import check_consistency
from arcbeam.estimation.scores import Score

ANGLES = np.arange(0, 360, 3.0)


def geometry(**more):
    return geometry_with(ANGLES, 8, columns=100, pitch=1.36, **more)


def noisy(values):
    return values + np.random.default_rng(0).normal(0, 0.01, values.shape).astype(np.float32)


@pytest.fixture(scope="module")
def values():
    return noisy(PHANTOM.project(geometry()).compute().projections)


@pytest.mark.fit
def test_gross_errors_fit_far_worse_than_the_right_settings(values):
    scan = ab.Scan(values, geometry())
    wrong = (
        ab.Scan(values, geometry(center=(3.5, 52.5))),
        ab.Scan(values, replace(geometry(), angles_deg=ANGLES * 0.8)),
        ab.Scan(np.exp(-values), geometry()),
    )
    right = ab.misfit(scan)
    assert right < 0.06
    assert all(ab.misfit(one) > 3 * right for one in wrong)
    assert ab.misfit(ab.corrections.reverse_direction(scan)) > 1.5 * right


@pytest.mark.fit
def test_a_helix_fits_only_with_the_right_handedness():
    angles = np.arange(0, 720, 6.0)
    right, left = (
        replace(
            geometry_with(angles, 16, columns=64, pitch=2.2), source_z=way * (angles - 360) / 30
        )
        for way in (1, -1)
    )
    values = ab.simulation.phantom("shepp-logan", 35, 0.02).project(right).compute().projections
    assert ab.misfit(ab.Scan(values, left)) > 2 * ab.misfit(ab.Scan(values, right))


def test_anything_but_a_scan_is_refused(values):
    with pytest.raises(ab.ArcbeamError, match=r"arcbeam\.Scan"):
        ab.misfit(values)


def test_consistent_projections_pass(values):
    consistency = check_consistency(ab.Scan(values, geometry()))
    assert consistency.is_consistent and consistency.diagnostics[0].code == "consistency.ok"


def test_a_jump_is_named_as_motion_and_placed():
    shifts = np.zeros((len(ANGLES), 2))
    shifts[40:55, 1] = 3
    moved = PHANTOM.project(replace(geometry(), center_shifts=shifts)).compute().projections
    consistency = check_consistency(ab.Scan(noisy(moved), geometry()))
    (found,) = consistency.diagnostics
    assert found.code == "consistency.motion" and "sideways" in found.message
    assert 40 <= consistency.views[consistency.by_view.argmax()] < 55


def test_a_blank_frame_is_named(values):
    spoiled = values.copy()
    spoiled[77] = 0
    (found,) = check_consistency(ab.Scan(spoiled, geometry())).diagnostics
    assert found.severity == "warning"
    assert "77" in found.message and "blank" in found.message


def test_a_gain_that_is_not_significant_does_not_win():
    usual = Score(np.ones(16))
    assert Score(np.full(16, 0.8)).beats(usual)
    assert not Score(np.full(16, 0.99)).beats(usual)
    assert not Score(np.tile([0.1, 1.5], 8)).beats(usual)
