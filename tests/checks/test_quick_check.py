"""The quick check of a few rows passes a clean scan, and never one that has a problem."""

from functools import cache

import numpy as np
import pytest
from helpers import geometry_with, scan_with
from scipy import ndimage

import arcbeam as ab
from arcbeam.checks import quantiles
from arcbeam.methods.base import validation
from arcbeam.simulation.faults import Faults

ANGLES = np.arange(0, 360, 7.5)


@cache
def exact_scan():
    return scan_with(ANGLES, 100, columns=400, pitch=0.34)


def noisy(**faults):
    """Return line integrals with Poisson noise and these faults."""
    return -np.log(np.maximum(Faults(**faults).counts(exact_scan().projections, 3), 0.5) / 4e4)


def test_a_clean_scan_skips_the_full_check_and_an_edit_in_place_is_noticed(monkeypatch):
    scan = ab.Scan(noisy(), exact_scan().geometry)
    with monkeypatch.context() as patch:
        patch.setattr(validation, "projection_stats", None)
        ab.reconstruct(scan, "fdk")
    scan.projections[:, 3, 40] = 11  # This row is not in the quick sample.
    with pytest.warns(ab.ArcbeamWarning, match="1 dead or hot pixel"):
        ab.reconstruct(scan, "fdk")


def test_a_flickering_pixel_between_the_sampled_rows_is_found():
    values = noisy()
    values[10:30, 3, 40] = 11
    with pytest.warns(ab.ArcbeamWarning, match="only some of the projections"):
        ab.reconstruct(ab.Scan(values, exact_scan().geometry), "fdk")


@pytest.mark.fit
@pytest.mark.parametrize(
    ("faults", "phrase"),
    [({"drift": 0.04}, "drifts"), ({"zingers": 2e-4}, "hits"), ({"border": 2}, "crop_columns")],
)
def test_slight_faults_are_still_reported(faults, phrase):
    with pytest.warns(ab.ArcbeamWarning, match=phrase):
        ab.reconstruct(ab.Scan(noisy(**faults), exact_scan().geometry), "fdk")


def test_a_horizontal_rotation_axis_is_still_reported():
    geometry = geometry_with(ANGLES, 400, columns=100, pitch=0.34)
    with pytest.warns(ab.ArcbeamWarning, match="horizontal"):
        ab.reconstruct(ab.Scan(noisy().transpose(0, 2, 1), geometry), "fdk")


@pytest.mark.parametrize("shape", [(1, 5, 6), (22, 7, 300), (40, 3, 9)])
@pytest.mark.parametrize("axis", [None, 0, 1, 2])
def test_quantiles_and_the_median_filter_match_numpy_and_scipy(shape, axis):
    values = np.random.default_rng(0).normal(size=shape).round(1).astype(np.float32)
    for fractions in (0, 0.005, 0.5, 1, [0.1, 0.9]):
        expected = np.quantile(values, fractions, axis)
        assert quantiles.quantile(values, fractions, axis) == pytest.approx(expected, abs=1e-5)
    running = ndimage.median_filter(values, (1, 1, 5), mode="mirror")
    assert np.array_equal(quantiles.median_of_five(values), running)
