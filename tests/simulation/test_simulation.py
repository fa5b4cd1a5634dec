"""Phantoms, forward projection, noise and scores, against formulas and other libraries."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from helpers import PHANTOM, ROOT, geometry_with, rms, rtk_case, small_scan
from skimage import metrics
from skimage.data import shepp_logan_phantom

import arcbeam as ab
from arcbeam.simulation import Ellipsoid, Phantom, add_noise, phantom


@pytest.mark.parametrize("curved", [False, True])
def test_a_ball_projects_to_its_chord_lengths(curved):
    geometry = geometry_with([31], curved=curved)
    found = np.asarray(
        Phantom((Ellipsoid(0.5, (0, 0, 0), (20, 20, 20)),)).project(geometry).projections
    )
    ratio = (np.arange(200) - 99.5) * 0.68 / 320
    miss = 200 * np.sin(ratio if curved else np.arctan(ratio))
    assert found[0, 0] == pytest.approx(np.sqrt(np.maximum(400 - miss**2, 0)), abs=1e-4)


def test_shepp_logan_matches_scikit_image():
    ours = phantom("shepp-logan-2d").render(ab.Grid((1, 400, 400), 2 / 399)).compute()[0, ::-1]
    assert np.mean(np.abs(ours - shepp_logan_phantom()) < 0.01) > 0.98


@pytest.mark.fit
@pytest.mark.parametrize(
    "geometry",
    [
        geometry_with(np.arange(0, 360, 23)),
        geometry_with(np.arange(0, 360, 23), 30, curved=True, center=(9, 104)),
        geometry_with(np.arange(0, 720, 47), 30).with_helix(-11),
        geometry_with(np.arange(0, 360, 45), 30, tilt_deg=9),
        replace(geometry_with([10, 80], 30), center_shifts=[(3, -9), (0, 7)]),
        geometry_with([10, 80], 60, 60, 70, 80, pitch=(4, 1)),
    ],
)
def test_project_agrees_with_exact_line_integrals(geometry):
    grid = ab.Grid((130, 110, 140), (1, 0.5, 0.45), (1, 2, -3))
    scan = ab.project(PHANTOM.render(grid, 2), grid, geometry)
    exact = np.asarray(PHANTOM.project(geometry).projections)
    assert isinstance(scan.projections, da.Array)
    assert rms(scan.projections.compute() - exact) < 0.01 * rms(exact)


def test_project_agrees_with_rtk():
    theirs = np.load(ROOT / "tests" / "data" / "rtk_joseph.npy")
    assert rms(np.asarray(ab.project(*rtk_case()).projections) - theirs) < 1e-4 * rms(theirs)


def test_noisy_counts_have_the_mean_and_variance_of_wang_eq_52():
    geometry = geometry_with(rows=8)
    values = np.full(geometry.shape, 3, np.float32)
    values[0, 0, 0] = 6  # The largest line integral sets the scale, M in the paper.
    noisy = np.asarray(
        add_noise(ab.Scan(values, geometry), 1e4, variance=2000, mean=50).projections
    )
    counts, expected = 1e4 * np.exp(-noisy[1:].astype(float) / 6), 1e4 * np.exp(-0.5)
    assert counts.mean() == pytest.approx(expected + 50, rel=1e-3)
    assert counts.var() == pytest.approx(expected + 2000, rel=0.01)


def test_noise_depends_on_the_seed_and_not_on_the_chunks():
    scan = small_scan()
    chunked = ab.Scan(da.from_array(scan.projections, chunks=(7, 3, 9)), scan.geometry)
    whole = np.asarray(add_noise(scan, 100, variance=4, seed=3).projections)
    assert np.array_equal(
        add_noise(chunked, 100, variance=4, seed=3).projections[5:30, 3:11], whole[5:30, 3:11]
    )
    assert np.array_equal(
        add_noise(scan, 100, variance=4, seed=3)[[9, 2]].projections, whole[[9, 2]]
    )
    assert not np.array_equal(add_noise(scan, 100, variance=4, seed=4).projections, whole)
    assert np.isfinite(np.asarray(add_noise(scan, 1, variance=100).projections)).all()


@pytest.mark.parametrize("shape", [(40, 50), (9, 30, 20)])
def test_scores_match_scikit_image(shape):
    truth = np.random.default_rng(0).random(shape)
    image = truth + np.random.default_rng(1).normal(0, 0.1, shape)
    expected = (
        metrics.peak_signal_noise_ratio(truth, image, data_range=1),
        metrics.structural_similarity(truth, image, data_range=1),
        rms(image - truth),
    )
    assert ab.score(image, truth, data_range=1) == pytest.approx(expected, rel=1e-4)
    mask = np.zeros(shape[-2:], bool)
    mask[:10] = True
    image[..., :14, :] = truth[..., :14, :]
    assert ab.score(image, truth, mask) == pytest.approx((np.inf, 1, 0), abs=1e-4)
