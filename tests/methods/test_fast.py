"""The factorized backprojection, compared with the direct sum."""

import json
from functools import cache

import numpy as np
import pytest
import tifffile
from helpers import BODY, rms, small_scan
from scipy import ndimage

import arcbeam as ab
from arcbeam.cli import main
from arcbeam.kernels.backprojection import factorized
from arcbeam.kernels.vectors.instruction_sets import INSTRUCTION_SETS, available_instruction_sets
from arcbeam.simulation import Ellipsoid, Phantom
from arcbeam.volumes.graph import plan_of

BEAD, DENSE = np.array([20.0, 7, -9]), 5 * BODY
OBJECT = Phantom(
    (Ellipsoid(BODY, (0, 0, 0), (1e4, 27, 29)), Ellipsoid(DENSE, tuple(BEAD), (4, 4, 4)))
)
GRID = ab.Grid((32, 96, 100), 0.4, (20.1, 3, -4))
Z, Y, X = np.meshgrid(GRID.z - BEAD[0], GRID.y - BEAD[1], GRID.x - BEAD[2], indexing="ij")
FROM_BEAD = np.sqrt(X**2 + Y**2 + Z**2)


@cache
def scan_of(beam="cone", arc=360):
    angles = np.arange(0, arc, 0.4)
    if beam == "parallel":
        geometry = ab.Geometry.parallel(ab.Detector((40, 170), 0.4, (-31, 84)), angles)
    elif beam == "helix":  # with no whole number of views in a turn
        angles = np.arange(0, 700, 0.413)
        heights = BEAD[0] + 14 * (angles - 350) / 360
        detector = ab.Detector((56, 170), 0.8)
        geometry = ab.Geometry(200, 400, detector, angles, source_z=heights)
    else:
        detector = ab.Detector((60, 170), 0.8, (-22, 84), curved=beam == "curved")
        geometry = ab.Geometry(200, 400, detector, -angles if beam == "curved" else angles)
    return OBJECT.project(geometry).compute()


def both(scan, method, grid=GRID):
    fast = ab.reconstruct(scan, method, grid, fast=True)
    assert plan_of(fast).traits.is_factorized
    return ab.reconstruct(scan, method, grid).compute(), fast.compute()


def steepest(volume, toward):
    """Return the sharpness of the bead's edge, as its largest fall over one voxel."""
    shells = np.floor((FROM_BEAD[toward] - 2.8) / 0.4 * 3).astype(int)
    profile = ndimage.mean(volume[toward], shells, np.arange(18))
    return np.max(profile[:-3] - profile[3:])


@pytest.mark.parametrize(
    ("method", "beam", "arc"),
    [
        ("fdk", "cone", 360),
        ("arc", "cone", 210),
        ("noo", "curved", 210),
        ("arc-completed", "cone", 170),
        ("fdk", "parallel", 180),
        ("arc", "parallel", 230),
        ("bpf", "cone", 360),
        ("bpf", "parallel", 180),
    ],
)
@pytest.mark.fit
def test_means_and_edges_are_those_of_the_direct_sum(method, beam, arc):
    exact, fast = both(scan_of(beam, arc), method)
    for region in (FROM_BEAD < 3, (FROM_BEAD > 6) & (FROM_BEAD < 12)):
        assert fast[region].mean() == pytest.approx(exact[region].mean(), rel=0.002)
    for toward in (np.abs(Z) < 0.3 * FROM_BEAD, np.abs(Z) > 0.9 * FROM_BEAD):
        assert steepest(fast, toward) == pytest.approx(steepest(exact, toward), rel=0.1)
    # Beside the dense bead, blocks would show in the smoothed difference.
    assert np.abs(ndimage.gaussian_filter(fast - exact, 1.5)[FROM_BEAD > 6]).max() < 0.0025 * DENSE


@pytest.mark.parametrize("method", ["fdk", "bpf"])
@pytest.mark.fit
def test_fast_is_as_accurate_as_the_direct_sum_on_a_helix(method):
    # Each slice's turn fades in and out, so its streaks are not those of the direct sum.
    exact, fast = both(scan_of("helix"), method)
    for region in (FROM_BEAD < 3, (FROM_BEAD > 6) & (FROM_BEAD < 12)):
        assert fast[region].mean() == pytest.approx(exact[region].mean(), rel=0.002)
    for toward in (np.abs(Z) < 0.3 * FROM_BEAD, np.abs(Z) > 0.9 * FROM_BEAD):
        assert steepest(fast, toward) == pytest.approx(steepest(exact, toward), rel=0.1)
    beside = (FROM_BEAD > 6) & (FROM_BEAD < 12)
    assert rms(fast[beside] - BODY) < 1.02 * rms(exact[beside] - BODY)
    for slab, memory in ((1, None), (21, "60MB")):
        part = ab.reconstruct(scan_of("helix"), method, GRID, fast=True, slab=slab, memory=memory)
        assert np.abs(part[19:23].compute() - fast[19:23]).max() < 5e-4 * BODY


def test_katsevich_keeps_its_exact_sum():
    volume = ab.reconstruct(scan_of("helix"), "katsevich", GRID[8:24], fast=True)
    assert not plan_of(volume).traits.is_factorized


@pytest.mark.parametrize(("method", "most"), [("fdk", 0.01), ("bpf", 0.03)])
@pytest.mark.fit
def test_blocks_do_not_show_on_a_flat_face(method, most):
    geometry = ab.Geometry(200, 400, ab.Detector((60, 170), 0.8), np.arange(0, 360, 0.4))
    disc = Phantom((Ellipsoid(BODY, (3, -3, 2), (1.2, 25, 25)),))
    scan, grid = disc.project(geometry).compute(), ab.Grid((32, 96, 96), 0.4, (3, 0, 0))
    exact, fast = both(scan, method, grid)
    block = plan_of(ab.reconstruct(scan, method, grid, fast=True)).algorithm.factors.block
    jumps = np.diff(fast - exact, axis=2)[12:20, :, block - 1 :: block]
    assert rms(jumps) < most * BODY


@pytest.mark.parametrize("z", [0, 20])
def test_noise_is_even_across_a_block(z):
    detector = ab.Detector((60, 170), 0.8, (29.5 - 2.5 * z, 84))
    geometry = ab.Geometry(200, 400, detector, np.arange(0, 360, 0.4))
    noise = np.random.default_rng(0).normal(0, 0.01, geometry.shape).astype(np.float32)
    grid = ab.Grid((32, 96, 96), 0.4, (z, 0, 0))
    scan = ab.Scan(noise, geometry)
    block = plan_of(ab.reconstruct(scan, "fdk", grid, fast=True)).algorithm.factors.block
    exact, fast = (
        np.sqrt(
            (volume**2)
            .reshape(32, -1, 4, block // 4, 96 // block, 4, block // 4)
            .mean((0, 1, 3, 4, 6))
        )
        for volume in both(scan, "fdk", grid)
    )
    assert np.ptp(fast / exact) < 0.03 and 0.85 < (fast / exact).mean() < 1.1


@pytest.mark.slow
def test_values_do_not_depend_on_slabs_workers_or_instruction_set(monkeypatch):
    scan = scan_of("cone", 210)
    whole = ab.reconstruct(scan, "arc", GRID, fast=True, slab=32).compute()
    for slab, memory in ((1, None), (5, "40MB"), (13, None)):
        volume = ab.reconstruct(scan, "arc", GRID, fast=True, slab=slab, memory=memory)
        assert np.abs(volume[10:16].compute(scheduler="sync") - whole[10:16]).max() < 1e-4 * BODY
    monkeypatch.setattr(
        factorized, "register_width", lambda _: INSTRUCTION_SETS[available_instruction_sets()[-1]]
    )
    assert (
        np.abs(ab.reconstruct(scan, "arc", GRID, fast=True).compute() - whole).max() < 1e-4 * BODY
    )


@pytest.mark.parametrize("spacing", [0.15, (0.7, 0.4, 0.3)])
def test_other_voxels_and_uneven_views(spacing):
    rng = np.random.default_rng(0)
    scan = scan_of()[rng.permutation(900)[:780]]
    exact, fast = both(scan, "fdk", ab.Grid((16, 67, 90), spacing, tuple(BEAD)))
    assert rms(fast - exact) < 0.02 * rms(exact)


def test_tiny_voxels_do_not_put_far_views_in_one_sector():
    exact, fast = both(scan_of()[::15], "fdk", ab.Grid((16, 64, 64), 0.004, (24, 7, -9)))
    assert rms(fast - exact) < 0.02 * rms(exact)


@pytest.mark.parametrize("method", ["fdk", "bpf", "sart"])
def test_the_direct_sum_is_used_where_it_is_as_quick(method):
    volumes = (ab.reconstruct(small_scan(), method, fast=fast).compute() for fast in (False, True))
    assert np.array_equal(*volumes)


@pytest.mark.fit
def test_the_command_records_fast_and_skips_masked_voxels(tmp_path):
    ab.save_scan(scan_of(), tmp_path / "scan")
    grid = "--grid-shape 16,190,190 --voxel-size 0.4 --grid-center 20,0,0 -m fdk"
    for name, words in (("plain", "--fast"), ("masked", "--fast --mask"), ("exact", "--mask")):
        out = str(tmp_path / f"{name}.tif")
        assert not main(["reconstruct", str(tmp_path / "scan"), out, *f"{grid} {words}".split()])
        with tifffile.TiffFile(out) as tiff:
            assert json.loads(tiff.imagej_metadata["Info"])["fast"] == ("--fast" in words)
    plain, masked, exact = (
        tifffile.imread(tmp_path / f"{n}.tif") for n in ("plain", "masked", "exact")
    )
    grid = ab.Grid((16, 190, 190), 0.4, (20, 0, 0))
    for ours, whole in ((masked, plain), (exact, ab.reconstruct(scan_of(), "fdk", grid).compute())):
        assert np.allclose(
            ours, ab.corrections.mask_field(whole, grid, scan_of().geometry), atol=1e-6
        )
