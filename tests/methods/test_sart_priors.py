"""A starting volume, a support and weights of the rays, on exact line integrals."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import rms
from scipy import ndimage

import arcbeam as ab
from arcbeam.simulation import Ellipsoid, Phantom
from arcbeam.volumes.graph import plan_of

pytestmark = [pytest.mark.fit, pytest.mark.filterwarnings("ignore::arcbeam.ArcbeamWarning")]

VALUE = 0.02
PHANTOM = Phantom(
    [Ellipsoid(VALUE, (0, 3, -4), (900, 14, 24), 30), Ellipsoid(VALUE, (1, 4, 5), (5, 5, 5))]
)
GEOMETRY = ab.Geometry(300, 450, ab.Detector((24, 72), 1.5), np.arange(60) * 6.0)
GRID = ab.Grid((12, 64, 64), 1.0)
TRUTH = PHANTOM.render(GRID, 3).compute()
SUPPORT = ndimage.binary_dilation(TRUTH[0] > 0)
SCAN = PHANTOM.project(GEOMETRY).compute()


def error(scan, **arguments):
    return rms(ab.reconstruct(scan, "sart", GRID, **arguments).compute() - TRUTH) / VALUE


def test_a_support_helps_a_limited_angle_scan_and_nothing_lies_outside_it():
    assert error(SCAN[:22], support=SUPPORT) < 0.8 * error(SCAN[:22])
    volume = ab.reconstruct(SCAN[:16], "sart", GRID, support=SUPPORT, tv=2).compute()
    assert not volume[:, ~SUPPORT].any()


def test_what_the_rays_do_not_determine_stays_as_it_started():
    assert error(SCAN[:16], initial=TRUTH) < 0.35 * error(SCAN[:16])


@pytest.mark.parametrize("tilt_deg", [0, 2])
def test_rays_of_no_weight_do_not_count(tilt_deg):
    geometry = replace(GEOMETRY, detector=replace(GEOMETRY.detector, tilt_deg=tilt_deg))
    clean = PHANTOM.project(geometry).compute()
    values = clean.projections.copy()
    weights = np.full(geometry.shape, 1e-4)
    values[::5, :, 30:36] = 3
    weights[::5, :, 28:38] = 0
    spoiled = ab.Scan(values, geometry)
    assert (
        error(spoiled, ray_weights=weights, tv=1)
        < 1.3 * error(clean, tv=1)
        < error(spoiled, tv=1) / 5
    )


def test_noisy_projections_count_less_with_less_weight():
    deviations = np.where(np.arange(60) % 3, 0.003, 0.1)[:, None, None]
    noise = deviations * np.random.default_rng(0).normal(size=GEOMETRY.shape)
    scan = ab.Scan((SCAN.projections + noise).astype(np.float32), GEOMETRY)
    assert error(scan, ray_weights=deviations**-2.0) < 0.5 * error(scan)


def test_a_support_and_a_start_hold_in_slabs():
    geometry = replace(GEOMETRY, detector=ab.Detector((120, 72), 1.5))[:16]
    grid = ab.Grid((100, 64, 64), 1.0)
    truth = PHANTOM.render(grid, 3).compute()
    scan = PHANTOM.project(geometry).compute()
    volume = ab.reconstruct(scan, "sart", grid, support=SUPPORT, initial=truth, memory="12MB")
    assert plan_of(volume).traits.own_slab
    values = volume.compute()
    assert not values[:, ~SUPPORT].any() and rms(values - truth) < 0.08 * VALUE


@pytest.mark.parametrize(
    ("method", "arguments", "words"),
    [
        ("fdk", {"support": SUPPORT}, "for the method 'sart'"),
        ("sart", {"initial": TRUTH[:5]}, "shape"),
        ("sart", {"initial": TRUTH * np.nan}, "finite"),
        ("sart", {"support": False}, "empty"),
        ("sart", {"ray_weights": -1}, "0 or more"),
        ("sart", {"ray_weights": 1, "tv": "auto"}, "a number"),
    ],
)
def test_mistakes_are_named(method, arguments, words):
    with pytest.raises(ab.ArcbeamError, match=words):
        ab.reconstruct(SCAN, method, GRID, **arguments)
