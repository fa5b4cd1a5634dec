"""The iterative methods: `arc-completed` for limited angles, and `sart` for sparse views."""

from contextlib import nullcontext

import numpy as np
import pytest
from helpers import BODY, PHANTOM, SLAB, SLICE, error, geometry_with, psnr, rms, scan_with

import arcbeam as ab
from arcbeam.errors import Cancelled
from arcbeam.methods.iterative.solver import Solver
from arcbeam.simulation import Ellipsoid, Phantom, add_noise
from arcbeam.volumes.execution import compute_volume
from arcbeam.volumes.planning import make_plan

NEAR = {"radius": 90, "distance": 150, "pitch": 0.8, "columns": 180}


@pytest.mark.parametrize(
    ("rows", "curved", "angles"),
    [
        (1, False, np.arange(166)),
        (1, True, 40 - np.arange(166)),
        (32, False, 300 + np.arange(171)),
        (32, True, -np.arange(171)),
    ],
)
@pytest.mark.fit
def test_completion_helps_outside_the_hull_and_changes_nothing_inside(rows, curved, angles):
    scan, grid = (
        scan_with(angles, rows, curved=curved, **NEAR),
        SLICE if rows == 1 else ab.Grid((6, 96, 96), 0.75),
    )
    plain, completed = (ab.reconstruct(scan, m, grid).compute() for m in ("arc", "arc-completed"))
    exact = ab.exact_region(scan.geometry, grid)
    assert error(completed, grid) < error(plain, grid) / 2.5
    assert np.abs(completed - plain)[:, exact].max() < 1e-4 * BODY


@pytest.mark.parametrize("views", [360, 230])
def test_arc_completed_equals_arc_on_a_complete_scan(views):
    scan = scan_with(np.arange(views))
    assert np.array_equal(
        *(ab.reconstruct(scan, m, SLICE).compute() for m in ("arc", "arc-completed"))
    )


@pytest.mark.parametrize("width", [27, 36, 42])
@pytest.mark.fit
def test_long_and_truncated_objects_are_no_worse_than_with_arc(width):
    rod = Phantom((Ellipsoid(BODY, (0, 1, -1), (1e4, 25, width), 25), *PHANTOM.ellipsoids[1:]))
    geometry = geometry_with(np.arange(181), 32, **NEAR | {"columns": 160})  # sees 35 mm
    scan, inside = rod.project(geometry).compute(), np.hypot(SLAB.y[:, None], SLAB.x) < 32
    with pytest.warns(ab.ArcbeamWarning, match="truncated") if width > 35 else nullcontext():
        volumes = [ab.reconstruct(scan, m, SLAB) for m in ("arc", "arc-completed")]
    plain, completed = (error(volume, SLAB, rod, inside) for volume in volumes)
    assert completed < plain


@pytest.mark.fit
@pytest.mark.parametrize(("method", "options"), [("arc-completed", {}), ("sart", {"tv": 1})])
def test_results_do_not_depend_on_units(method, options):
    scan = scan_with(np.arange(0, 171, 3), columns=64, pitch=2)
    grid = ab.Grid((1, 48, 48), 1.5)
    scaled = ab.Scan(
        1024 * scan.projections,
        geometry_with(np.arange(0, 171, 3), 1, 200 / 64, 5, 64, pitch=2 / 64),
    )
    other = ab.reconstruct(scaled, method, ab.Grid(grid.shape, 1.5 / 64), **options).compute()
    assert (
        rms(other / 2**16 - ab.reconstruct(scan, method, grid, **options).compute()) < 1e-3 * BODY
    )


@pytest.mark.fit
def test_the_solve_runs_once_reports_progress_and_resumes_after_a_cancel(monkeypatch):
    runs, run = [], Solver.iterate
    monkeypatch.setattr(
        Solver, "iterate", lambda *args, **kwargs: runs.append(1) or run(*args, **kwargs)
    )
    scan, seen = scan_with(np.arange(0, 171, 3), 16, columns=48, pitch=3), []

    def cancel_halfway(stage, done):
        seen.append(done)
        if done > 0.4:
            raise Cancelled

    volume = ab.reconstruct(scan, "arc-completed", slab=1)
    assert not runs
    with pytest.raises(Cancelled):
        compute_volume(volume, progress=cancel_halfway)
    assert len(seen) > 10 and seen == sorted(seen) and len(runs) == 1
    volume[3].compute()
    ab.reconstruct(scan, "arc-completed", SLAB, window="hann").compute()
    assert len(runs) == 2  # one for each level


@pytest.mark.fit
def test_the_estimated_views_do_not_depend_on_the_memory_limit_or_the_cores(monkeypatch):
    scan = scan_with(np.arange(0, 171, 3), 8, columns=48, pitch=3)
    monkeypatch.setattr("arcbeam.methods.iterative.solver._WORTH_A_THREAD", 1)

    def estimated(memory, cores):
        monkeypatch.setattr("arcbeam.methods.iterative.solver.CPU_COUNT", cores)
        unsolved = ab.Scan(scan.projections, scan.geometry)
        plan = make_plan(unsolved, "arc-completed", memory=memory)
        return [side.projections for side in plan.algorithm.estimated_views()]

    np.testing.assert_equal(estimated("8MB", 1), estimated("8GB", 3))


@pytest.mark.fit
def test_sart_beats_fdk_on_sparse_views_and_tv_on_noise():
    scan = scan_with(np.arange(0, 360, 12))
    sart = ab.reconstruct(scan, "sart", SLICE, iterations=20).compute()
    assert error(sart, SLICE) < error(ab.reconstruct(scan, "fdk", SLICE), SLICE)
    assert sart.min() == 0 > ab.reconstruct(scan, "sart", SLICE, nonnegative=False).min().compute()
    noisy = add_noise(scan, 1e4, scale=1).compute()
    rough, smooth = (error(ab.reconstruct(noisy, "sart", SLICE, tv=tv), SLICE) for tv in (0, 3))
    assert smooth < rough / 2


@pytest.mark.parametrize("case", ["circle", "helix", "half-fan", "region"])
@pytest.mark.fit
def test_sart_in_a_cone_beam(case):
    center = (15.5, 8 if case == "half-fan" else 31.5)
    geometry = geometry_with(
        np.arange(0, 720 if case == "helix" else 360, 5), 32, columns=64, pitch=2, center=center
    )
    grid = ab.Grid((8, 20, 20), 1.5, (2, 3, -14)) if case == "region" else ab.Grid((8, 48, 48), 1.5)
    scan = PHANTOM.project(geometry.with_helix(30) if case == "helix" else geometry)
    assert error(ab.reconstruct(scan, "sart", grid, tv=1), grid) < 0.025


def test_sart_says_what_a_large_run_costs_before_it_starts():
    scan = PHANTOM.project(geometry_with(rows=300, columns=300, pitch=0.4))
    with pytest.warns(ab.ArcbeamWarning, match="MB and .* billion voxel updates"):
        ab.reconstruct(scan, "sart", memory="8GB")
    with pytest.raises(ab.ArcbeamError, match="over the memory limit"):
        ab.reconstruct(scan, "sart", memory="20MB")


@pytest.mark.parametrize("photons", [0, 1e4])
@pytest.mark.parametrize("tv", [0, 0.3, 1])
@pytest.mark.fit
def test_more_passes_do_no_marked_harm(photons, tv):
    scan = scan_with(np.arange(0, 360, 6))
    scan = ab.simulation.add_noise(scan, photons).compute() if photons else scan
    truth = PHANTOM.render(SLICE, 3).compute()
    few, usual, many = (
        psnr(ab.reconstruct(scan, "sart", SLICE, iterations=n, tv=tv), truth) for n in (4, 10, 100)
    )
    assert many > max(few, usual) - 1
