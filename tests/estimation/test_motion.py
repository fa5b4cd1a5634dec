"""Motion estimation. Each view holds the exact line integrals of a phantom that was moved."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import rms
from scipy import ndimage

import arcbeam as ab
from arcbeam.corrections import find_motion, follow_motion
from arcbeam.estimation.motion.regularization import without_fixed_offset
from arcbeam.geometry.motion import with_motion_path
from arcbeam.simulation import Ellipsoid, Phantom
from arcbeam.simulation.faults import Faults, porous_rod

pytestmark = pytest.mark.fit

VOXEL = 0.75
AIR = 20_000
CONE = ab.Geometry(150, 300, ab.Detector((40, 96), 2 * VOXEL), np.arange(120) * 3.0)
PARALLEL = ab.Geometry.parallel(ab.Detector((40, 96), VOXEL), np.arange(90) * 2.0)
ROD = porous_rod(26, 0.03, seed=1, pores=50)


def creep(views, jump=3.0, shake=0.5):
    """Return a path of creep, a jump and shake, as ``[view, (z, y, x)]`` in voxels."""
    t = np.linspace(0, 1, views)[:, None]
    path = np.exp(-3 * t) * (3, -3, 2) + (t > 0.6) * (0, jump, 0)
    return path - path.mean(axis=0) + np.random.default_rng(0).normal(0, shake, path.shape)


def scan_of(geometry, path=None, phantom=ROD, **faults):
    views = []
    for view, by in enumerate(np.zeros((len(geometry), 3)) if path is None else path * VOXEL):
        parts = (replace(one, center=tuple(one.center + by)) for one in phantom.ellipsoids)
        views.append(Phantom(tuple(parts)).project(geometry[view]).stack.read_all())
    counts = Faults(air=AIR, **faults).counts(np.concatenate(views))
    return ab.corrections.flat_field(ab.Scan(counts, geometry), AIR).compute()


def errors(found, path, geometry):
    """Return the RMS errors along the axis and sideways, apart from a fixed offset."""
    z, y, x = path.T
    angles = np.radians(geometry.angles_deg)
    cos = np.cos(angles)
    sin = np.sin(angles)
    off = without_fixed_offset(
        found.path[:, :2] - np.stack([z, y * cos - x * sin], axis=1), geometry
    )
    return np.sqrt(np.mean(off**2, axis=0))


@pytest.mark.parametrize(
    ("geometry", "faults"),
    [
        (CONE, {}),
        (CONE, {"gain_spread": 0.01, "broad_stripes": 2, "border": 4}),
        (CONE[:76], {}),
        (PARALLEL, {}),
        (PARALLEL[:61], {}),
        (replace(CONE, angles_deg=np.arange(160) * 4.5).with_helix(18), {}),
        (replace(CONE, detector=ab.Detector((40, 56), 2 * VOXEL)), {}),
    ],
    ids=["cone", "rings and aperture", "short", "parallel", "tilt series", "helix", "too wide"],
)
def test_creep_a_jump_and_shake_are_estimated(geometry, faults):
    path = creep(len(geometry))
    found = find_motion(scan_of(geometry, path, **faults))
    assert errors(found, path, geometry).max() < 0.3
    assert found.after < found.before and not found.doubt


@pytest.fixture(scope="module")
def followed():
    moved = scan_of(CONE, creep(len(CONE)))
    return moved, follow_motion(moved)


@pytest.mark.parametrize("method", ["fdk", "arc", "noo", "bpf", "sart"])
def test_every_method_gets_as_sharp_as_on_a_still_scan(followed, method):
    grid = ab.Grid((4, 76, 76), VOXEL)
    still, blurred, sharp = (
        ab.reconstruct(scan, method, grid).compute() for scan in (scan_of(CONE), *followed)
    )

    def off(volume):
        shifts = [(0, y, x) for y in np.arange(-1, 1.1, 0.25) for x in np.arange(-1, 1.1, 0.25)]
        smooth, twin = (ndimage.gaussian_filter(one, 0.7) for one in (volume, still))
        return min(rms(ndimage.shift(smooth, by, order=1) - twin) for by in shifts) / 0.03

    assert off(sharp) < 0.035 and off(blurred) > 2.5 * off(sharp)


def test_mirroring_and_binning_keep_the_path(followed):
    scan = followed[1]
    grid = ab.Grid((2, 38, 38), 2 * VOXEL)
    plain = ab.reconstruct(ab.corrections.bin_pixels(scan, 2), "fdk", grid).compute()
    mirrored = ab.corrections.bin_pixels(ab.corrections.mirror(scan), 2)
    assert rms(ab.reconstruct(mirrored, "fdk", grid).compute()[:, ::-1] - plain) < 1e-4
    assert ab.misfit(mirrored) < ab.misfit(followed[0]) / 2


@pytest.mark.parametrize("faults", [{}, {"gain_spread": 0.01}, {"hardening": 0.3}])
@pytest.mark.parametrize("geometry", [CONE, PARALLEL], ids=["cone", "parallel"])
def test_a_still_scan_is_left_as_it_is(geometry, faults):
    scan = scan_of(geometry, **faults)
    assert follow_motion(scan).geometry == scan.geometry


def test_it_starts_from_the_scanners_shifts():
    known = np.random.default_rng(1).uniform(-2, 2, (len(CONE), 2))
    geometry = replace(CONE, center_shifts=known)
    path = creep(len(CONE), jump=0)
    assert errors(find_motion(scan_of(geometry, path)), path, geometry).max() < 0.3


def test_a_jump_of_the_detector_is_a_plain_step():
    shifts = np.outer(np.arange(len(CONE)) > 43, (0, 4.0))
    shifts -= shifts.mean(axis=0)
    jumped = scan_of(replace(CONE, center_shifts=shifts))
    assert rms(find_motion(ab.Scan(jumped.stack, CONE)).path - shifts) < 0.2


def test_what_is_the_same_along_the_axis_is_not_moved_along_it():
    rods = Phantom(tuple(Ellipsoid(0.03, (0, y, x), (1e4, 6, 9)) for y, x in ((0, 12), (-9, -8))))
    path = creep(len(PARALLEL))
    found = find_motion(scan_of(PARALLEL, path, rods))
    assert not found.path[:, 0].any() and errors(found, path, PARALLEL)[1] < 0.1


def test_too_few_projections_and_a_path_of_the_wrong_length_are_refused():
    with pytest.raises(ab.ArcbeamError, match="8 projections"):
        find_motion(scan_of(CONE[:4]))
    with pytest.raises(ab.ArcbeamError, match="two or three numbers"):
        with_motion_path(CONE, np.ones((7, 3)))


@pytest.mark.slow
def test_the_needle_comes_out_round(data):
    known = {"parallel": True, "step_deg": 2, "start_deg": -90}
    with pytest.warns(ab.ArcbeamWarning, match="pixel size"):
        scan = ab.load(data / "parallel" / "needle.tif", auto=True, **known)
    still = ab.Scan(scan.stack, replace(scan.geometry, center_shifts=None))
    assert ab.misfit(scan) < ab.misfit(still) / 4
    image = ab.reconstruct(scan, "fdk")[32].compute()
    spreads = np.linalg.eigvalsh(np.cov(np.nonzero(image > image.max() / 2)))
    assert np.sqrt(spreads[1] / spreads[0]) < 1.1


@pytest.mark.slow
@pytest.mark.parametrize("center_error", [0, 2])
def test_shake_is_estimated_on_an_offset_detector(center_error):
    geometry = replace(CONE, detector=ab.Detector((16, 64), 2 * VOXEL, (7.5, 14)))
    shake = np.random.default_rng(1).normal(0, 1.5, len(geometry))
    shifts = np.outer(shake - shake.mean() + center_error, (0, 1))
    scan = scan_of(replace(geometry, center_shifts=shifts))
    off = find_motion(ab.Scan(scan.stack, geometry)).path[:, :2] - shifts
    assert rms(without_fixed_offset(off, geometry)[:, 1]) < 0.4


def test_a_constant_offset_is_pointed_out_unless_the_motion_is_larger():
    def codes(sideways):
        path = np.stack([np.zeros(90), sideways], axis=1)
        return [one.code for one in ab.corrections.Motion(path, 0.3, 0.03).diagnostics]

    sway = np.sin(np.arange(90))
    assert codes(3 + 0.2 * sway) == ["motion.found", "motion.constant-offset"]
    assert codes(0.7 + 3 * sway) == codes(np.full(90, 3.0)) == ["motion.found"]
