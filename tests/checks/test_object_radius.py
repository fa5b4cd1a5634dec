"""The projections tell whether a cylinder of known size reaches beyond a radius."""

import numpy as np
import pytest
from helpers import BODY, geometry_with

import arcbeam as ab
from arcbeam.checks.object_radius import object_exceeds_radius
from arcbeam.checks.survey import survey_of
from arcbeam.geometry.coverage import field_radius
from arcbeam.simulation import Ellipsoid, Phantom

DETECTORS = {
    "centered": {},
    "misaligned": {"center": (3.5, 96)},
    "half-fan": {"columns": 120, "center": (3.5, 15)},
    "binned": {"columns": 800, "pitch": 0.17},
}


def noisy_cylinder(radius, offset, detector, angular_range=360):
    """Return the statistics and the geometry of a scan of a cylinder beside the axis."""
    geometry = geometry_with(np.arange(0, angular_range, 6), 8, **DETECTORS[detector])
    cylinder = Phantom((Ellipsoid(BODY, (0, 0, offset), (3000, radius, radius)),))
    exact = cylinder.project(geometry).compute().projections
    counts = np.random.default_rng(1).poisson(5000 * np.exp(-exact))
    scan = ab.Scan(-np.log(counts / 5000).astype("f4"), geometry)
    return survey_of(scan.stack), geometry


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize(("radius", "offset"), [(30, 0), (10, 20)])
def test_the_radius_is_bracketed(detector, radius, offset):
    survey, geometry = noisy_cylinder(radius, offset, detector)
    assert object_exceeds_radius(survey, geometry, 5)
    assert object_exceeds_radius(survey, geometry, 28)
    assert not object_exceeds_radius(survey, geometry, 30.1)
    assert not object_exceeds_radius(survey, geometry, np.inf)


def test_half_a_turn_is_enough():
    survey, geometry = noisy_cylinder(10, 20, "centered", 200)
    assert object_exceeds_radius(survey, geometry, 27)
    assert not object_exceeds_radius(survey, geometry, 30.1)


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize(("size", "exceeds"), [(0.98, False), (1.15, True)])
def test_only_a_truncated_object_exceeds_the_field_of_view(detector, size, exceeds):
    field = field_radius(geometry_with(np.arange(0, 360, 6), 8, **DETECTORS[detector]))
    survey, geometry = noisy_cylinder(size * field, 0, detector)
    assert object_exceeds_radius(survey, geometry, field) == exceeds
