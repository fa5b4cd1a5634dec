"""Zeroth-moment consistency."""

import numpy as np
import pytest

import arcbeam as ab
from arcbeam.estimation.zeroth_moments import ZerothMoments
from arcbeam.simulation import Ellipsoid, Phantom

OVAL = Phantom((Ellipsoid(0.03, (0, 3, -2), (3000, 18, 27), 30),))
WHOLE, OFFSET = ab.Detector((3, 176), 1.0), ab.Detector((3, 112), 1.0, (1, 88.6))
GEOMETRIES = {
    "turn": ab.Geometry(200, 400, WHOLE, range(0, 360, 2)),
    "short": ab.Geometry(200, 400, WHOLE, range(100, -120, -2)),
    "offset": ab.Geometry(200, 400, OFFSET, range(0, 360, 2)),
    "parallel": ab.Geometry.parallel(ab.Detector((3, 176), 0.5), range(180)),
}


@pytest.mark.parametrize("name", GEOMETRIES)
def test_consistent_sums_give_the_polynomial_that_corrects_beam_hardening(name):
    scan = OVAL.project(GEOMETRIES[name]).compute()
    assert ZerothMoments(scan, 1, fold=True).inconsistency().value < 5e-4
    hardened = ab.Scan((np.sqrt(1 + 0.4 * scan.projections) - 1) / 0.2, scan.geometry)
    curve = np.polynomial.Polynomial(
        [0, *ZerothMoments(hardened, 1, fold=True).best_polynomial(1.5)]
    )
    assert curve(1.4) == pytest.approx(1.4 + 0.1 * 1.4**2, rel=0.01)


def test_consistent_sums_give_the_direction_in_which_a_rod_rotated():
    scan = Phantom((Ellipsoid(0.03, (0, 2, 0), (3000, 27, 27)),)).project(GEOMETRIES["turn"])
    directions = scan, ab.corrections.reverse_direction(scan)
    right, wrong = (ZerothMoments(one, 1, fold=False).inconsistency().value for one in directions)
    assert wrong > 10 * right
