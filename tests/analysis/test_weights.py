"""The redundancy weights, against geometric constructions. ``varpi`` is the weight ϖ."""

import dask.array as da
import numpy as np
import pytest
from helpers import BODY, geometry_with, scan_with
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import arcbeam as ab
from arcbeam.methods.analytic import redundancy
from arcbeam.volumes.graph import plan_of

arcs = st.tuples(st.floats(-400, 400), st.floats(60, 330), st.integers(60, 200))
points = st.tuples(st.floats(-60, 60), st.floats(-60, 60))


def angles_of(arc):
    """Return the angles of an arc that is given as its start, its range and its number of views."""
    return arc[0] + np.linspace(0, arc[1], arc[2])


def varpi(angles, point, part=None):
    """Return ϖ at one ``(y, x)`` point, for each view."""
    grid = ab.Grid((1, 1, 1), 1, (0, *point))
    return ab.arc_weights(geometry_with(angles), grid, part).compute(scheduler="sync").ravel()


@pytest.mark.fit
@given(arcs, points)
def test_varpi_is_one_where_the_source_is_on_the_arcs_side_of_the_chord(arc, point):
    angles, half = angles_of(arc), arc[1] / (arc[2] - 1) / 2
    low, high = (angles - half).clip(angles[0]), (angles + half).clip(None, angles[-1])
    fine = low[:, None] + (high - low)[:, None] * (np.arange(200) + 0.5) / 200
    for part, end, side in ((1, angles[0], -1), (2, angles[-1], 1)):
        anchor = 200 * np.exp(1j * np.radians(end))
        turn = (
            (200 * np.exp(1j * np.radians(fine)) - anchor) / (complex(*point[::-1]) - anchor)
        ).imag
        assert varpi(angles, point, part) == pytest.approx(
            (side * turn > 0).mean(axis=1), abs=0.006
        )


@pytest.mark.fit
@given(arcs, points, st.floats(-180, 180))
def test_varpi_follows_a_rotated_reversed_or_mirrored_scan(arc, point, turn):
    angles, moved = angles_of(arc), complex(*point[::-1]) * np.exp(1j * np.radians(turn))
    expected = varpi(angles, point)
    assert varpi(angles + turn, (moved.imag, moved.real)) == pytest.approx(expected, abs=1e-4)
    assert varpi(angles[::-1], point)[::-1] == pytest.approx(expected, abs=1e-4)
    assert varpi(-angles, (-point[0], point[1])) == pytest.approx(expected, abs=1e-4)


@given(arcs, st.floats(0.001, 0.999), st.floats(-0.3, 0.3), st.floats(1, 40), st.floats(0.35, 0.65))
def test_conjugate_rays_sum_to_one(arc, where, gamma, taper, along):
    orbit = geometry_with(angles_of(arc)).orbit
    first = orbit.start + where * orbit.span
    second = orbit.start + (first + np.pi - 2 * gamma - orbit.start) % (2 * np.pi)
    lams, gammas = np.array([first, second]), np.array([gamma, -gamma])
    rays = 2 if second <= orbit.stop else 1  # A ray without a conjugate has the full weight.
    for weights in (
        redundancy.parker(orbit, lams, gammas),
        redundancy.noo(orbit, lams, gammas, np.radians(taper)),
    ):
        assert weights[:rays].sum() == pytest.approx(1, abs=1e-6)
    if (
        min(abs(second - orbit.stop), second - orbit.start, first - orbit.start, orbit.stop - first)
        > 0.3
    ):
        point = 200 * (along * np.exp(1j * first) + (1 - along) * np.exp(1j * second))
        weights = np.interp(lams, orbit.angles, varpi(angles_of(arc), (point.imag, point.real)))
        assert weights[:rays].sum() == pytest.approx(1, abs=1e-4)


def test_on_a_full_scan_every_weight_is_one_half():
    geometry = geometry_with(33 - np.arange(361.0))
    weights = ab.arc_weights(geometry, ab.Grid((4, 9, 7), 8))
    assert isinstance(weights, da.Array) and weights.shape == (361, 9, 7)
    for values in (weights.compute(), ab.parker_weights(geometry), ab.noo_weights(geometry)):
        assert values == pytest.approx(0.5, abs=1e-5)


def test_sinogram_weights_are_in_the_scans_order():
    geometry = geometry_with(np.arange(215.0))
    for weights in (ab.parker_weights, ab.noo_weights):
        assert weights(geometry).shape == (215, 200)
        assert weights(geometry[::-1]) == pytest.approx(weights(geometry)[::-1])
        assert np.isfinite(weights(geometry[:181])).all()


@pytest.mark.fit
def test_the_backprojector_applies_the_weights_of_arc_weights():
    scan, grid = scan_with(np.arange(0, 201, 2)), ab.Grid((1, 24, 24), 2)
    volume = ab.reconstruct(scan, grid=grid)
    filtered = plan_of(volume).algorithm.stages()["filtered"]().read_all()[:, 0]
    lam = np.radians(scan.geometry.angles_deg)[:, None, None]
    y, x = grid.y[:, None], grid.x
    depth = 200 - x * np.cos(lam) - y * np.sin(lam)
    column = 99.5 + 320 / 0.68 * (y * np.cos(lam) - x * np.sin(lam)) / depth
    values = ndimage.map_coordinates(
        filtered, np.broadcast_arrays(np.arange(101)[:, None, None], column), order=1
    )
    expected = np.trapezoid(
        ab.arc_weights(scan.geometry, grid).compute() * values / depth, lam, axis=0
    ) / (2 * np.pi)
    assert volume.compute()[0] == pytest.approx(expected, abs=1e-4 * BODY)
