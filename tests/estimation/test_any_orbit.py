"""The center of rotation without conjugate rays, steep tilts, and the optional terms."""

from dataclasses import replace

import numpy as np
import pytest

import arcbeam as ab
from arcbeam.corrections import align, find_alignment
from arcbeam.simulation import Ellipsoid, Phantom, add_noise
from arcbeam.simulation.faults import porous_rod

CONE = ab.Geometry(150, 300, ab.Detector((64, 96), 1.6), np.arange(120) * 3.0)
HELIX = ab.Geometry(150, 300, ab.Detector((32, 96), 1.6), np.arange(160) * 4.5).with_helix(20)
TILTED = replace(CONE, axis_tilt_deg=30)
SERIES = ab.Geometry.parallel(ab.Detector((48, 96), 0.8), np.arange(-60, 61, 2.0))
ROD = porous_rod(27, 0.03, seed=7, pores=60)
_BEADS = np.random.default_rng(7).uniform((-1, -17, -17), (1, 17, 17), (30, 3))
PLATE = Phantom(
    (
        Ellipsoid(0.02, (0, 0, 0), (5, 28, 25)),
        *(Ellipsoid(0.04, tuple(at), (2, 2, 2)) for at in _BEADS),
    )
)


def taken_with(given, true, column=47.5, **detector):
    """Return a noisy scan that was taken with the `true` geometry, but states the `given` one."""
    center = (true.detector.center[0], column)
    true = replace(true, detector=replace(true.detector, center=center, **detector))
    exact = (PLATE if true.axis_tilt_deg else ROD).project(true)
    return ab.Scan(add_noise(exact, 1e4, scale=1).compute().projections, given)


@pytest.mark.parametrize(
    ("geometry", "tilt", "pixels", "degrees"),
    [
        (HELIX, 0, 0.3, 0),
        (HELIX, 12, 0.3, 0.5),
        (TILTED, -14, 0.3, 0.3),
        (replace(SERIES, angles_deg=np.arange(90) * 4.0, axis_tilt_deg=40), 0, 0.3, 0),
        (SERIES, 0, 1, 0),
        (SERIES, 9, 1, 1.5),
        (CONE[:41], 0, 1, 0),
        (CONE, 14.2, 0.3, 0.3),
        (CONE, -7.6, 0.3, 0.3),
    ],
)
@pytest.mark.slow
def test_center_and_tilt(geometry, tilt, pixels, degrees):
    found = find_alignment(taken_with(geometry, geometry, 53.3, tilt_deg=tilt))
    assert found.center[1] == pytest.approx(53.3, abs=pixels)
    assert found.tilt_deg == pytest.approx(tilt, abs=degrees)
    assert not found.doubt and not found.reverse


@pytest.mark.fit
def test_the_direction_of_laminography():
    backward = replace(TILTED, angles_deg=-TILTED.angles_deg)
    assert find_alignment(taken_with(TILTED, backward), tilt=False).reverse


@pytest.mark.slow
def test_the_feed_of_a_helix_is_fitted_on_request():
    scan = align(taken_with(HELIX, HELIX.with_helix(22.5), 44), tilt=False, also=["feed_per_turn"])
    assert scan.geometry.orbit.feed == pytest.approx(22.5, abs=0.4)
    assert scan.geometry.detector.center[1] == pytest.approx(44, abs=0.3)


@pytest.mark.slow
def test_the_tilt_of_the_rotation_axis_is_within_its_uncertainty():
    scan = taken_with(TILTED, replace(TILTED, axis_tilt_deg=34))
    found = find_alignment(scan, tilt=False, also=["axis_tilt_deg"])
    term = found.terms["axis_tilt_deg"]
    assert term.is_changed and abs(term.value - 34) < 3 * term.uncertainty < 1.5
    assert f"axis_tilt_deg is {term.value:.4g} ±" in found.in_words()


@pytest.mark.slow
def test_a_slant_is_fitted_and_a_nod_that_a_circle_does_not_show_is_unchanged():
    wide = replace(CONE, source_to_axis=70, source_to_detector=140)
    found = find_alignment(taken_with(wide, wide, slant_deg=7), also=["slant_deg", "nod_deg"])
    assert found.terms["slant_deg"].value == pytest.approx(7, abs=1)
    assert found.terms["nod_deg"].value == 0 and "nod_deg stays 0" in found.in_words()


@pytest.mark.parametrize(
    ("geometry", "name", "words"),
    [
        (CONE, "pitch", "Choose from"),
        (CONE, "feed_per_turn", "first guess"),
        (SERIES, "nod_deg", "parallel"),
    ],
)
def test_a_term_that_the_geometry_lacks_is_refused(geometry, name, words):
    with pytest.raises(ab.ArcbeamError, match=words):
        find_alignment(ab.Scan(np.zeros(geometry.shape, "f4"), geometry), also=[name])
