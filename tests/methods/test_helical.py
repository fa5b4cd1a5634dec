"""bpf, katsevich and helical fdk, on Bronnikov's phantoms."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import BODY, PHANTOM, SLAB, SLICE, correlation, error, geometry_with, scan_with
from scipy import ndimage

import arcbeam as ab
from arcbeam.simulation import Ellipsoid, Phantom, phantom

BALLS, DISCS = phantom("balls"), phantom("discs")
CUBE = ab.Grid((128, 128, 128), 2 / 128)


def circle(pixels=128, views=240, curved=False):
    detector = ab.Detector((pixels, pixels), 2.2 / pixels, curved=curved)
    return ab.Geometry(3, 3, detector, np.arange(views) * 360 / views)


def helix(feed=0.4, pixels=128, per_turn=120, curved=False, way=1):
    angles = way * np.arange(round((2 / abs(feed) + 1) * per_turn)) * 360 / per_turn
    return replace(circle(pixels, curved=curved), angles_deg=angles).with_helix(feed)


def tissue_error(scan, method, z):
    grid = ab.Grid((1, 128, 128), 2 / 128, (z, 0, 0))
    image, truth = ab.reconstruct(scan, method, grid).compute()[0], BALLS.render(grid).compute()[0]
    means = [
        image[ndimage.binary_erosion(np.isclose(truth, v), iterations=3)].mean()
        for v in (1.0, 1.02, 1.04)
    ]
    assert np.diff(means) == pytest.approx([0.02, 0.02], abs=0.005)  # the lesions are plain
    return means[1] - 1.02


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("orbit", [circle, helix])
@pytest.mark.fit
def test_bpf_keeps_the_tissues_value(orbit, curved):
    scan = BALLS.project(orbit(curved=curved))
    assert max(abs(tissue_error(scan, "bpf", z)) for z in (0, -0.35, 0.55)) < 0.01


def test_fdk_loses_intensity_off_the_plane_of_a_circle_but_not_on_a_helix():
    assert tissue_error(BALLS.project(circle()), "fdk", 0.55) < -0.04
    assert abs(tissue_error(BALLS.project(helix()), "fdk", 0.55)) < 0.005


@pytest.mark.parametrize("method", ["bpf", "fdk"])
@pytest.mark.parametrize("path", ["saddle", "changing pitch"])
@pytest.mark.fit
def test_any_orbit_on_the_cylinder(method, path):
    angles = np.arange(0, 360 if path == "saddle" else 1200, 1.5)
    turns = angles / 360
    heights = 3 * np.cos(4 * np.pi * turns) if path == "saddle" else 4 * turns + turns**2 - 12
    scan = PHANTOM.project(replace(geometry_with(angles, 64), source_z=heights))
    assert error(ab.reconstruct(scan, method, SLAB), SLAB) < 0.015


@pytest.mark.parametrize(
    "grid",
    [
        SLICE,
        ab.Grid((1, 60, 50), 0.2, (0, 6, -14)),
        ab.Grid((1, 48, 200), (1, 1.2, 0.6)),
        ab.Grid((1, 250, 250), 1),
    ],
)
def test_bpf_on_any_grid(grid):
    assert error(ab.reconstruct(scan_with(), "bpf", grid), grid) < 0.01


def test_a_low_cutoff_blurs_edges_and_leaves_uniform_tissue_uniform():
    disc = Phantom((Ellipsoid(1, (0, 0, 0), (1e4, 34, 34)),))
    image = ab.reconstruct(disc.project(geometry_with()), "bpf", SLICE, cutoff=0.3).compute()
    assert np.abs(image[0, 28:68, 28:68] - 1).max() < 0.005


def test_bpf_on_an_object_longer_than_the_detector():
    rod = Phantom((Ellipsoid(BODY, (0, 2, -3), (1e4, 22, 27), 25),))
    volume = ab.reconstruct(rod.project(geometry_with(rows=24)), "bpf", SLAB)
    assert error(volume, SLAB, rod) < 0.005


def disc_error(geometry, method, grid=CUBE):
    return error(
        ab.reconstruct(DISCS.project(geometry).compute(), method, grid), grid, DISCS, value=1
    )


@pytest.mark.parametrize(
    ("feed", "curved", "way"),
    [(0.4, False, 1), (-0.4, True, 1), (0.4, True, -1), (-0.4, False, -1)],
)
@pytest.mark.fit
def test_katsevich_is_exact_where_fdk_is_not(feed, curved, way):
    geometry = helix(feed, curved=curved, way=way)
    exact = disc_error(geometry, "katsevich")
    assert exact < 0.02
    assert exact < disc_error(geometry, "fdk") / 5


@pytest.mark.fit
def test_katsevich_converges_and_holds_at_a_large_pitch():
    errors = [disc_error(helix(0.8, pixels, pixels), "katsevich") for pixels in (48, 96, 192)]
    assert errors[0] > 2 * errors[1] > 4 * errors[2]
    assert disc_error(helix(2), "katsevich") < 0.02
    assert disc_error(helix(2), "fdk") > 0.15


@pytest.mark.fit
@pytest.mark.parametrize("method", ["fdk", "bpf", "katsevich"])
def test_the_default_grid_is_covered_and_slabs_agree(method):
    scan = PHANTOM.project(
        geometry_with(np.arange(0, 1080, 4), 32, columns=64, pitch=2).with_helix(-15)
    ).compute()
    volume = ab.reconstruct(scan, method).compute()
    assert error(volume, ab.default_grid(scan.geometry)) < 0.015
    for slab in (1, 5):
        assert (
            np.abs(ab.reconstruct(scan, method, slab=slab).compute() - volume).max() < 2e-4 * BODY
        )


@pytest.mark.parametrize("orbit", [circle(256), helix(0.8, 256, 240)])
@pytest.mark.fit
def test_the_point_spread_is_the_backprojection_of_a_small_ball(orbit):
    point, radius = (0.5, 0.3, -0.2), 0.05
    grid = ab.Grid((41, 48, 48), 0.02, point)
    ball = Phantom((Ellipsoid(3 / (4 * np.pi * radius**3), point, (radius,) * 3),))
    blurred = ab.backproject(ball.project(orbit), grid).compute()
    kernel = ball.render(ab.Grid((7, 7, 7), 0.02, point), 4).compute() * 0.02**3
    exact, flat = (
        ndimage.convolve(1.5 * ab.point_spread(orbit, grid, point, approximate=a), kernel)
        for a in (False, True)
    )
    assert correlation(exact, blurred) > 0.99
    assert exact.sum() == pytest.approx(blurred.sum(), rel=0.03)
    assert correlation(flat, blurred) < correlation(exact, blurred) - 0.02


@pytest.mark.parametrize(
    ("geometry", "method", "grid", "words"),
    [
        (helix(), "arc", CUBE, "helix.*'katsevich'"),
        (helix(), "noo", CUBE, "helix.*'katsevich'"),
        (helix(), "arc-completed", CUBE, "helix.*'katsevich'"),
        (circle()[:150], "bpf", CUBE, "full turn.*'arc'"),
        (helix()[:80], "fdk", CUBE, "whole turn.*'sart'"),
        (circle(), "katsevich", CUBE, "helix.*'arc'"),
        (
            replace(helix(), source_z=helix().source_z ** 3),
            "katsevich",
            CUBE,
            "constant pitch.*'fdk'",
        ),
        *(
            (helix(6), method, None, "pitch is too large.*'sart'")
            for method in ("katsevich", "fdk", "bpf")
        ),
        *(
            (helix(), m, ab.Grid((8, 8, 8), 0.1, (0.9, 0, 0)), "does not cover")
            for m in ("katsevich", "fdk", "bpf")
        ),
    ],
)
def test_a_method_that_refuses_a_scan_says_why(geometry, method, grid, words):
    with pytest.raises(ab.ArcbeamError, match=words):
        ab.reconstruct(DISCS.project(geometry), method, grid)


def test_fdk_warns_of_a_pitch_that_only_katsevich_fits():
    scan = DISCS.project(helix(3))
    ab.reconstruct(scan, "katsevich")
    with pytest.warns(ab.ArcbeamWarning, match="pitch is too large.*'katsevich'"):
        ab.reconstruct(scan, "fdk")
