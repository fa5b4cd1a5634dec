"""Masks, parts of a grid, slabs, motion, `fast` and denoising behave alike about any axis."""

from dataclasses import replace
from functools import cache

import dask.array as da
import numpy as np
import pytest
from helpers import rms
from scipy.spatial.transform import Rotation

import arcbeam as ab
from arcbeam.geometry.coverage import field_radius
from arcbeam.geometry.motion import with_motion_path
from arcbeam.simulation import Ellipsoid, Phantom, add_noise
from arcbeam.volumes.graph import plan_of, volume_of
from arcbeam.volumes.planning import make_plan, screen_data

pytestmark = pytest.mark.fit

VALUE = 0.02
UPRIGHT = ab.Geometry(150, 300, ab.Detector((32, 40), 3.0), np.arange(72) * 5.0)
#: Each ball's value, its ``(x, y, z)`` in the scanner's frame, and its radius.
BALLS = ((VALUE, (0, 0, 0), 16), (VALUE, (6, -3, 2), 5))
#: The rotation vector in degrees and the ``(x, y, z)`` shift of the whole scanner.
AXES = {
    "z": ((0, 0, 0), (0, 0, 0)),
    "shifted": ((0, 0, 0), (18, -6, 3)),
    "turned": ((90, 0, 0), (0, 12, 0)),
    "oblique": ((25, -40, 10), (6, 0, 30)),
}
OTHER_AXES = ["shifted", "turned", "oblique"]


def placed(geometry, axis):
    turn, shift = AXES[axis]
    vectors = Rotation.from_rotvec(turn, degrees=True).apply(geometry.to_vectors().reshape(-1, 3))
    vectors = vectors.reshape(-1, 4, 3)
    vectors[:, :2] += shift
    return ab.Geometry.from_vectors(vectors.reshape(-1, 12), geometry.detector.shape)


@cache
def projections(geometry, photons=0):
    balls = (Ellipsoid(value, at[::-1], (radius,) * 3) for value, at, radius in BALLS)
    scan = Phantom(tuple(balls)).project(geometry)
    return (add_noise(scan, photons, seed=1) if photons else scan).compute().projections


def scan_about(axis, method="fdk", photons=0):
    geometry = UPRIGHT[:35] if method == "arc-completed" else UPRIGHT
    return ab.Scan(projections(geometry, photons), placed(geometry, axis))


def grid_about(axis, side=28, voxel=1.5):
    return ab.Grid((side,) * 3, voxel, AXES[axis][1][::-1])


def scanner_positions(grid, axis):
    """Return x, y and z of each voxel in the scanner's frame."""
    turn, shift = AXES[axis]
    points = np.stack(np.meshgrid(grid.z, grid.y, grid.x, indexing="ij")[::-1], axis=-1)
    own = Rotation.from_rotvec(turn, degrees=True).inv().apply((points - shift).reshape(-1, 3))
    return own.T.reshape(3, *grid.shape)


def error_in_balls(volume, grid, axis):
    """Return the RMS error away from the balls' surfaces, as a fraction of their value."""
    positions = np.moveaxis(scanner_positions(grid, axis), 0, -1)
    truth = np.zeros(grid.shape)
    is_scored = np.linalg.norm(positions, axis=-1) < BALLS[0][2]
    for value, at, radius in BALLS:
        distance = np.linalg.norm(positions - at, axis=-1)
        truth += value * (distance < radius)
        is_scored &= np.abs(distance - radius) > 2.5
    return rms((volume - truth)[is_scored]) / VALUE


@pytest.mark.filterwarnings("ignore:An arc of")
@pytest.mark.parametrize("axis", OTHER_AXES)
@pytest.mark.parametrize(
    ("method", "denoise"), [("fdk", None), ("noo", "tv"), ("arc-completed", None), ("bpf", None)]
)
def test_parts_and_slabs_have_the_values_of_the_whole(axis, method, denoise):
    scan = scan_about(axis, method, photons=3000 if denoise else 0)
    grid = grid_about(axis, 20)
    box = np.s_[7:12, 3:14, 5:18]
    whole = ab.reconstruct(scan, method, grid, denoise=denoise).compute()
    thin = ab.reconstruct(scan, method, grid, denoise=denoise, slab=3)[6:9].compute()
    part = ab.reconstruct(scan, method, grid[box], denoise=denoise).compute()
    assert np.abs(thin - whole[6:9]).max() < 1e-3 * VALUE
    # About z too, the 2D filter of `bpf` treats a region of interest slightly differently.
    assert np.abs(part - whole[box]).max() < (0.01 if method == "bpf" else 1e-3) * VALUE


@pytest.mark.parametrize("axis", AXES)
@pytest.mark.parametrize(("method", "denoise"), [("arc", None), ("fdk", "tv"), ("sart", None)])
def test_a_mask_radius_is_a_distance_from_the_rotation_axis(axis, method, denoise):
    scan = scan_about(axis)
    grid = grid_about(axis, 14, 3.0)
    how = {"options": {"iterations": 1} if method == "sart" else {}, "denoise": denoise}
    whole = volume_of(make_plan(scan, method, grid, **how)).compute()
    masked = volume_of(make_plan(scan, method, grid, mask_radius=11, **how), 5).compute()
    x, y, _ = scanner_positions(grid, axis)
    assert np.abs(masked - whole * (np.hypot(x, y) <= 11)).max() < 1e-3 * VALUE


@pytest.mark.parametrize("axis", AXES)
def test_the_mask_of_the_field_keeps_what_every_projection_sees(axis):
    scan = scan_about(axis)
    grid = grid_about(axis, 22, 3.0)
    plan = make_plan(scan, "fdk", grid, mask_field=scan.geometry)
    screen_data(plan)
    assert [one.code for one in plan.diagnostics] == ["volume.cones-cleared"]
    x, y, z = scanner_positions(grid, axis)
    radius = np.hypot(x, y)
    row_height = np.abs(z) * 300 / (150 - radius)
    margin = np.minimum(field_radius(UPRIGHT) - radius, UPRIGHT.detector.w[-1] - row_height)
    masked = volume_of(plan, 4).compute()
    whole = ab.reconstruct(scan, "fdk", grid).compute()
    assert not masked[margin < -0.5].any()
    assert np.abs(masked - whole)[margin > 0.5].max() < 1e-3 * VALUE


@pytest.mark.parametrize("axis", AXES)
@pytest.mark.parametrize(("radius", "cuts"), [(10, True), (16.2, False)])
def test_a_mask_that_cuts_the_object_gets_a_warning(axis, radius, cuts):
    plan = make_plan(scan_about(axis), "fdk", grid_about(axis), mask_radius=radius)
    screen_data(plan)
    assert [one.code for one in plan.diagnostics] == ["volume.mask-cuts-object"] * cuts


def test_a_mask_may_be_narrower_than_parts_of_the_object_outside_the_grid():
    plan = make_plan(scan_about("z"), "fdk", ab.Grid((2, 28, 28), 1.5, (15, 0, 0)), mask_radius=11)
    screen_data(plan)
    assert not plan.diagnostics


@cache
def error_after_denoising(axis):
    grid = grid_about(axis)
    volume = ab.reconstruct(scan_about(axis, photons=500), "fdk", grid, denoise="tv")
    return error_in_balls(volume.compute(), grid, axis)


@pytest.mark.parametrize("axis", OTHER_AXES)
def test_denoising_gains_as_much_as_about_z(axis):
    assert error_after_denoising(axis) < 1.15 * error_after_denoising("z")


@cache
def error_despite_motion(axis, method):
    path = np.random.default_rng(0).normal(0, 1.0, (len(UPRIGHT), 3))
    moved = projections(with_motion_path(UPRIGHT, path))
    geometry = with_motion_path(placed(UPRIGHT, axis), path)
    volume = ab.reconstruct(ab.Scan(moved, geometry), method, grid_about(axis)).compute()
    return error_in_balls(volume, grid_about(axis), axis)


@pytest.mark.parametrize("axis", OTHER_AXES)
@pytest.mark.parametrize("method", ["fdk", "arc", "bpf"])
def test_motion_is_compensated_as_well_as_about_z(axis, method):
    about_z = error_despite_motion("z", method)
    assert error_despite_motion(axis, method) < max(1.2 * about_z, 0.01)


def test_fast_applies_about_a_shifted_axis_and_says_when_it_does_not():
    geometry = replace(
        UPRIGHT, detector=ab.Detector((24, 160), 0.75), angles_deg=np.arange(1440) / 4
    )
    volumes = {}
    for axis in ("z", "shifted"):
        scan = ab.Scan(projections(geometry), placed(geometry, axis))
        grid = ab.Grid((16, 128, 128), 0.375, AXES[axis][1][::-1])
        volumes[axis] = ab.reconstruct(scan, "fdk", grid, fast=True)
        assert plan_of(volumes[axis]).traits.is_factorized
    assert np.abs(volumes["shifted"] - volumes["z"]).max().compute() < 1e-3 * VALUE
    plan = make_plan(scan_about("oblique"), "fdk", grid_about("oblique"), fast=True)
    assert [one.code for one in plan.diagnostics] == ["method.fast-unused"]


@pytest.mark.parametrize("axis", OTHER_AXES)
def test_lazy_projections_are_checked_as_they_are_read(axis):
    counts = da.from_array(np.rint(50_000 * np.exp(-projections(UPRIGHT))))
    volume = ab.reconstruct(ab.Scan(counts, placed(UPRIGHT, axis)), "fdk", grid_about(axis))
    with pytest.warns(ab.ArcbeamWarning, match="counts"):
        volume.compute()
