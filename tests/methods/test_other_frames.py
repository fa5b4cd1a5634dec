"""Orbits about other axes and points, and parallel rays that are not level."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import arcbeam as ab
from arcbeam.geometry.coverage import describe
from arcbeam.simulation import Ellipsoid, Phantom

CONE = ab.Geometry(150, 300, ab.Detector((72, 80), 1.5), np.arange(120) * 3.0)
PARALLEL = ab.Geometry.parallel(ab.Detector((72, 80), 0.75), np.arange(120) * 3.0)
#: Value, ``(x, y, z)`` from the orbit's middle, and radius.
BALLS = ((0.02, (0, 0, 0), 13), (0.02, (6, -3, 2), 3), (-0.02, (-4, 5, -5), 3))
TURNS = {
    "none": (0, 0, 0),
    "about y": (90, 0, 0),
    "about x": (0, 90, 0),
    "slightly": (2, 0, 0),
    "oblique": (25, -40, 10),
}


def scene(geometry, turn, shift):
    """Return a scan of the balls, which keep their place however the scanner is turned."""
    vectors = geometry.to_vectors().reshape(-1, 4, 3)
    vectors = vectors @ Rotation.from_rotvec(TURNS[turn], degrees=True).as_matrix().T
    vectors[:, int(geometry.is_parallel) : 2] += shift
    posed = ab.Geometry.from_vectors(vectors.reshape(-1, 12), geometry.detector.shape)
    balls = (Ellipsoid(v, tuple(np.add(at, shift)[::-1]), (r, r, r)) for v, at, r in BALLS)
    return Phantom(tuple(balls)).project(posed).compute()


def assert_shows_balls(volume, grid, shift, tolerance=0.0012):
    z, y, x = np.meshgrid(grid.z, grid.y, grid.x, indexing="ij")
    truth, clear = np.zeros(grid.shape), np.ones(grid.shape, bool)
    for value, at, radius in BALLS:
        away = np.linalg.norm(np.stack([x, y, z], -1) - shift - at, axis=-1)
        truth += value * (away < radius)
        clear &= np.abs(away - radius) > 1.3
    inside = clear & (np.linalg.norm(np.stack([x, y, z], -1) - shift, axis=-1) < 13)
    assert np.abs(volume - truth)[inside].max() < 3 * tolerance
    assert np.sqrt(np.mean((volume - truth)[inside] ** 2)) < tolerance / 2


@pytest.mark.fit
@pytest.mark.parametrize(
    ("turn", "shift", "method"),
    [
        ("none", (40, -25, 7), "arc"),
        ("none", (3, 0, 0), "bpf"),
        ("about y", (0, 0, 0), "fdk"),
        ("about x", (10, 20, -30), "noo"),
        ("slightly", (0, 0, 0), "arc"),
        ("slightly", (0, 0, 0), "fdk"),
        ("oblique", (5, 0, 60), "fdk"),
    ],
)
def test_the_volume_is_in_the_users_frame(turn, shift, method):
    grid = ab.Grid((40, 42, 44), 0.75, shift[::-1])
    volume = ab.reconstruct(scene(CONE, turn, shift), method, grid).compute()
    assert_shows_balls(volume, grid, shift)


@pytest.mark.parametrize("turn", ["about y", "oblique"])
def test_parallel_rays_about_another_axis(turn):
    grid = ab.Grid((40, 40, 40), 0.75)
    volume = ab.reconstruct(scene(PARALLEL, turn, (0, 0, 0)), "fdk", grid).compute()
    assert_shows_balls(volume, grid, (0, 0, 0))


def test_the_default_grid_follows_the_orbit_and_slabs_do_not_matter():
    scan = scene(CONE, "about y", (30, 0, 5))
    grid, usual = ab.default_grid(scan.geometry), ab.default_grid(CONE)
    assert grid.shape == (usual.shape[1], usual.shape[0], usual.shape[2])
    assert np.allclose(grid.center, (5, 0, 30))
    whole = ab.reconstruct(scan, "fdk").compute()
    assert_shows_balls(whole, grid, (30, 0, 5))
    assert np.allclose(ab.reconstruct(scan, "fdk", slab=1)[33].compute(), whole[33], atol=1e-6)
    assert "Full cone-beam scan" in describe(scan.geometry)
    assert "along (0, 1, 0) through (30, 0, 5)" in describe(scan.geometry)


@pytest.mark.fit
def test_a_limited_angle_scan_about_another_axis():
    grid = ab.Grid((40, 40, 40), 0.75)
    volume = ab.reconstruct(scene(CONE[:60], "about x", (0, 0, 0)), "arc-completed", grid)
    assert_shows_balls(volume.compute(), grid, (0, 0, 0), tolerance=0.002)


@pytest.mark.filterwarnings("ignore:The rotation axis is tilted")
@pytest.mark.parametrize(
    ("tilt", "method"),
    [(30, "fdk"), (-45, "fdk"), (30, "sart"), (3, "fdk"), (3, "sart"), (3, "arc"), (3, "bpf")],
)
@pytest.mark.slow
def test_parallel_laminography_is_the_limit_of_a_far_source(tilt, method):
    tilted = replace(PARALLEL, axis_tilt_deg=tilt)
    far = replace(tilted, source_to_axis=3e4, source_to_detector=3e4)
    from_vectors = ab.Geometry.from_vectors(tilted.to_vectors(), tilted.detector.shape)
    assert from_vectors.is_parallel
    assert np.allclose(from_vectors.to_vectors(), tilted.to_vectors(), atol=1e-6)
    grid = ab.Grid((20, 44, 44), 0.75)
    values = scene(tilted, "none", (0, 0, 0)).projections
    assert np.abs(values - scene(far, "none", (0, 0, 0)).projections).mean() < 1e-4
    limit, *others = (
        ab.reconstruct(ab.Scan(values, one), method, grid).compute()
        for one in (far, tilted, from_vectors)
    )
    for volume in others:
        assert np.sqrt(np.mean((volume - limit) ** 2)) < 0.01 * limit.max()
    if abs(tilt) > 5:
        assert f"tilted by {abs(tilt)}°" in describe(tilted)
