"""The scatter correction and its estimate, against the same scan without scatter.

The scatter is not made by arcbeam's model: its kernel has long tails, and its source is the light
that the object takes out of the beam.
"""

from functools import cache

import numpy as np
import pytest
from helpers import rms
from scipy import ndimage, signal

import arcbeam as ab
from arcbeam.simulation import Ellipsoid, Phantom
from arcbeam.simulation.physics import transmitted
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.estimate import estimate

pytestmark = pytest.mark.fit

GEOMETRY = ab.Geometry(400, 520, ab.Detector((32, 96), 2.7), np.arange(120) * 3.0)
GRID = ab.Grid((1, 90, 90), 2)
AIR = 40_000


@cache
def thickness(size):
    shapes = ((1, 3, -2, 58, 78), (1, 10, 35, 12, 12), (-1, -12, -30, 14, 14))
    body = [
        Ellipsoid(value, (0, size * y, size * x), (9000, size * a, size * b))
        for value, y, x, a, b in shapes
    ]
    return Phantom(body).project(GEOMETRY).compute().projections


def light_of(size=1.0, scatter=0.0):
    primary = np.exp(-0.02 * thickness(size))
    rows, columns = np.ogrid[-31:32, -95:96]
    kernel = (1 + (rows**2 + columns**2) / 45**2) ** -1.5
    source = np.sqrt(primary) * (1 - primary)
    return primary + scatter * signal.fftconvolve(source, kernel[None] / kernel.sum(), "same")


def dataset_of(light, **keys):
    counts = np.random.default_rng(0).poisson(AIR * light)
    return Dataset.of(ab.Scan(-np.log(counts / AIR).astype(np.float32), GEOMETRY), **keys)


def error(dataset, size=1.0):
    twin = ab.Scan(0.02 * thickness(size), GEOMETRY)
    image, truth = (ab.reconstruct(one, "fdk", GRID).compute()[0] for one in (dataset.scan, twin))
    inside = ndimage.minimum_filter(truth, 5) > 0.01
    return rms(ndimage.gaussian_filter(image - truth, 1)[inside]) / 0.02


def codes(found):
    return {one.code for one in found}


@pytest.mark.parametrize(("size", "scatter"), [(1, 0.25), (0.8, 0.4)])
def test_estimated_scatter_restores_the_values(size, scatter):
    light = light_of(size, scatter)
    assert error(dataset_of(light), size) > 0.12
    dataset, found = estimate(dataset_of(light, scatter="auto"))
    assert error(dataset, size) < 0.04 and "scatter.found" in codes(found)
    # The numbers that it found give the same scan again, a few rows at a time too.
    stated = dataset_of(light, **dataset.scatter_keys).scan.stack.read_all(slice(9, 12))
    np.testing.assert_allclose(stated, dataset.scan.stack.read_all()[:, 9:12], atol=1e-5)


def test_a_scan_without_scatter_is_not_changed():
    dataset, found = estimate(dataset_of(light_of(), scatter="auto"))
    assert error(dataset) < 0.01 and codes(found) == {"scatter.not-found"}


def test_scatter_is_not_taken_for_beam_hardening():
    light = light_of(scatter=0.25)
    _, found = estimate(dataset_of(light, beam_hardening="auto"))
    assert codes(found) & {"scatter.suspected"}
    dataset, found = estimate(dataset_of(light), auto=True)
    assert dataset.settings.beam_hardening is None
    assert error(dataset) < 0.04 or codes(found) & {"scatter.suspected", "scatter.ambiguous"}


def test_beam_hardening_is_not_silently_taken_for_scatter():
    light = transmitted({"water": thickness(1.0)})
    dataset, found = estimate(dataset_of(light, scatter="auto"))
    assert dataset.scatter_model.is_zero or "scatter.ambiguous" in codes(found)


def test_a_constant_part_is_subtracted_exactly():
    light = light_of() + 0.02
    scan = ab.corrections.remove_scatter(
        ab.Scan(-np.log(light / 1.02), GEOMETRY), constant=0.02 / 1.02
    )
    difference = np.asarray(scan.projections) - 0.02 * thickness(1.0)
    assert np.ptp(difference) < 1e-3
