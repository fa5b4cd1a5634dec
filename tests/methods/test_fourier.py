"""`fast` in a parallel beam, against the direct sum and against exact line integrals."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import clear_of_edges, rms
from scipy import special
from scipy.optimize import curve_fit

import arcbeam as ab
from arcbeam.methods.analytic import fourier
from arcbeam.simulation import Ellipsoid, Phantom
from arcbeam.volumes.graph import plan_of

VALUE = 0.02
PHANTOM = Phantom(
    [Ellipsoid(VALUE, (0, 2, -3), (900, 50, 42), 20), Ellipsoid(VALUE, (1, -15, 12), (14, 14, 14))]
)
DETECTOR = ab.Detector((11, 144), 1.0, (5, 74.3))
HALF_TURN = ab.Geometry.parallel(DETECTOR, np.arange(240) * 0.75)
GRID = ab.Grid((11, 128, 128), 1.0)
RANDOM = np.random.default_rng(0)


@pytest.fixture(autouse=True)
def always_quicker(monkeypatch):
    """These scans are too small for the method to be chosen."""
    monkeypatch.setattr(fourier.Gridding, "updates_per_slice", 0)


def both(scan, method="fdk", grid=GRID, **options):
    fast = ab.reconstruct(scan, method, grid, fast=True, **options)
    assert plan_of(fast).algorithm.gridding
    return fast.compute(), ab.reconstruct(scan, method, grid, **options).compute()


@pytest.mark.parametrize(
    ("geometry", "method", "grid", "options"),
    [
        pytest.param(HALF_TURN, "fdk", GRID, {}, id="fdk"),
        pytest.param(HALF_TURN, "arc", GRID, {"derivative": "sharp"}, id="arc"),
        pytest.param(
            replace(HALF_TURN, angles_deg=-np.arange(300) * 0.8), "arc", GRID, {}, id="240°"
        ),
        pytest.param(
            replace(HALF_TURN, angles_deg=np.arange(300) * 0.8), "noo", GRID, {}, id="noo"
        ),
        pytest.param(HALF_TURN, "fdk", GRID, {"window": "hann", "cutoff": 0.7}, id="a filter"),
        pytest.param(
            replace(HALF_TURN, angles_deg=HALF_TURN.angles_deg + RANDOM.uniform(-0.3, 0.3, 240)),
            "fdk",
            GRID,
            {},
            id="uneven",
        ),
        pytest.param(
            ab.Geometry.parallel(ab.Detector((11, 90), 1.0, (5, 70.4)), np.arange(480) * 0.75),
            "fdk",
            GRID,
            {},
            id="half acquisition",
        ),
        pytest.param(
            replace(HALF_TURN, center_shifts=RANDOM.uniform(-1, 1, (240, 2)) * (0, 2)),
            "fdk",
            GRID,
            {},
            id="shifts",
        ),
        pytest.param(
            HALF_TURN, "fdk", ab.Grid((3, 41, 66), (1.3, 0.8, 0.6), (0.4, -12, 9)), {}, id="a part"
        ),
        pytest.param(HALF_TURN, "fdk", ab.Grid((1, 55, 49), 2.4), {}, id="large voxels"),
        pytest.param(
            HALF_TURN, "fdk", ab.Grid((9, 128, 128), 1, rotation_deg=(25, 0, 0)), {}, id="turned"
        ),
    ],
)
def test_it_gives_the_values_of_the_direct_sum(geometry, method, grid, options):
    fast, exact = both(PHANTOM.project(geometry).compute(), method, grid, **options)
    truth = PHANTOM.render(grid, 2).compute()
    flat = clear_of_edges(truth) & (truth > 0)
    assert fast[flat].mean() == pytest.approx(exact[flat].mean(), rel=0.001)
    assert rms((fast - truth)[flat]) < 1.1 * rms((exact - truth)[flat]) + 0.001 * VALUE
    assert rms(fast - exact) < 0.015 * VALUE


def test_edges_and_noise_are_those_of_the_direct_sum():
    y, x = GRID.y[:, None] + 15, GRID.x - 12
    distances = np.hypot(y, x) - 14
    near = np.abs(distances) < 4

    def width(volume):
        def edge(distance, blur):
            return VALUE * (1 + special.ndtr(-distance / blur))

        return curve_fit(edge, distances[near], volume[6][near], [0.5])[0][0]

    fast, exact = both(PHANTOM.project(HALF_TURN).compute())
    assert width(fast) == pytest.approx(width(exact), rel=0.1)
    noise = np.random.default_rng(1).normal(0, 0.01, HALF_TURN.shape).astype(np.float32)
    fast, exact = both(ab.Scan(noise, HALF_TURN))
    assert fast.std() == pytest.approx(exact.std(), rel=0.1)


def test_the_values_do_not_depend_on_the_slabs():
    scan = PHANTOM.project(HALF_TURN).compute()
    whole, thin = (ab.reconstruct(scan, "arc", GRID, fast=True, slab=n).compute() for n in (11, 3))
    assert thin == pytest.approx(whole, abs=1e-7)


def test_a_bad_value_is_named():
    values = PHANTOM.project(HALF_TURN).compute().projections.copy()
    values[17, 3, 40] = np.nan
    with pytest.raises(ab.ArcbeamError, match="17"):
        ab.reconstruct(ab.Scan(values, HALF_TURN), "fdk", GRID, fast=True).compute()


@pytest.mark.filterwarnings("ignore::arcbeam.ArcbeamWarning")
def test_sloping_rays_keep_the_direct_sum():
    geometry = replace(HALF_TURN, angles_deg=np.arange(240) * 1.5, axis_tilt_deg=20)
    volume = ab.reconstruct(PHANTOM.project(geometry), "fdk", GRID, fast=True)
    assert plan_of(volume).algorithm.gridding is None
