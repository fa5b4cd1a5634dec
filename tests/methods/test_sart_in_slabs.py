"""`sart` in slabs under a memory limit, and its choice of the total-variation weight."""

import tracemalloc
from functools import cache

import numpy as np
import pytest
import zarr
from helpers import geometry_with, psnr, rms

import arcbeam as ab
from arcbeam.cli import main
from arcbeam.errors import Cancelled, MemoryLimitError
from arcbeam.methods.iterative import slabs
from arcbeam.simulation import add_noise
from arcbeam.simulation.faults import porous_rod
from arcbeam.volumes.graph import plan_of

ROD, FEW = porous_rod(30, 0.02, pores=60), np.arange(0, 360, 12.0)
CONE = geometry_with(FEW, 128, 300, 480, columns=72, pitch=1.5)
GEOMETRIES = {
    "cone": CONE,
    "parallel": ab.Geometry.parallel(ab.Detector((128, 72), 0.95), FEW / 2),
    "helix": geometry_with(np.arange(0, 2160, 15.0), 24, columns=72, pitch=1.5).with_helix(20),
}


@cache
def scanned(name):
    return add_noise(ROD.project(GEOMETRIES[name]), 2e4).compute()


def in_slabs(scan, fraction=0.6, **options):
    needed = plan_of(ab.reconstruct(scan, "sart", **options)).algorithm.peak_bytes
    volume = ab.reconstruct(scan, "sart", memory=int(fraction * needed), **options)
    assert volume.numblocks[0] > 1
    return volume


@pytest.mark.parametrize(("name", "tv"), [("cone", 0), ("cone", 2), ("parallel", 2), ("helix", 2)])
@pytest.mark.fit
def test_slabs_match_the_whole_solve_without_seams(name, tv):
    whole = ab.reconstruct(scanned(name), "sart", tv=tv).compute()
    volume = in_slabs(scanned(name), tv=tv)
    apart = volume.compute() - whole
    assert rms(apart) < 0.02 * rms(whole)
    for seam in np.cumsum(volume.chunks[0])[:-1]:
        assert rms(apart[seam] - apart[seam - 1]) < rms(whole[seam] - whole[seam - 1]) / 2


@pytest.mark.fit
def test_arbitrary_poses_are_solved_in_slabs_with_a_warning():
    vectors = CONE.to_vectors()
    vectors[:, :3] *= np.linspace(0.85, 1.15, len(vectors))[:, None]  # the source spirals outward
    scan = ROD.project(ab.Geometry.from_vectors(vectors, CONE.detector.shape)).compute()
    whole = ab.reconstruct(scan, "sart", tv=2, iterations=4)[20:-20].compute()
    with pytest.warns(ab.ArcbeamWarning, match="seams may show"):
        volume = in_slabs(scan, 0.8, tv=2, iterations=4)
    assert rms(volume[20:-20].compute() - whole) < 0.1 * rms(whole)


@pytest.mark.fit
def test_the_limit_holds_and_an_export_resumes(tmp_path, monkeypatch):
    volume, path = in_slabs(scanned("cone"), 0.5, tv=2, iterations=2), tmp_path / "v.zarr"
    ab.save(volume, tmp_path / "first.zarr")  # which also compiles and imports
    solved, solver = [], slabs.slab_solver
    monkeypatch.setattr(slabs, "slab_solver", lambda *given: solved.append(1) or solver(*given))

    def stop(stage, done):
        if len(list(tmp_path.glob("v.zarr.partial/.progress/*.done"))) == 1:
            raise Cancelled

    unsolved = ab.Scan(scanned("cone").projections, CONE)
    tracemalloc.start()
    with pytest.raises(Cancelled):
        ab.save(in_slabs(unsolved, 0.5, tv=2, iterations=2), path, progress=stop)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < plan_of(volume).memory
    solved.clear()
    ab.save(volume, path)
    assert len(solved) < volume.numblocks[0]
    np.testing.assert_allclose(
        *(zarr.open(p / "0")[:] for p in (path, tmp_path / "first.zarr")), atol=1e-6
    )


@pytest.mark.slow
def test_single_slices_and_a_cluster_give_the_same_values(tmp_path):
    volume = in_slabs(scanned("cone"), tv=2, iterations=2)
    values = volume.compute()
    thin = ab.reconstruct(
        scanned("cone"), "sart", memory=plan_of(volume).memory, slab=1, tv=2, iterations=2
    )
    np.testing.assert_allclose(thin[70].compute(), values[70], atol=1e-6)
    ab.save(volume, tmp_path / "v.zarr", workers="local")
    np.testing.assert_allclose(zarr.open(tmp_path / "v.zarr" / "0")[:], values, atol=1e-6)


@pytest.mark.parametrize("photons", [500, 2e4])
@pytest.mark.fit
def test_the_chosen_weight_is_near_the_best(photons):
    geometry = geometry_with(np.arange(0, 360, 8.0), columns=128, pitch=0.85)
    scan = add_noise(ROD.project(geometry), photons, scale=1).compute()
    truth = ROD.render(ab.default_grid(geometry), 3).compute()
    chosen, *others = (
        psnr(ab.reconstruct(scan, "sart", tv=tv), truth) for tv in ("auto", 0.5, 1, 2, 4, 8, 16, 32)
    )
    assert chosen > max(others) - 1


@pytest.mark.fit
def test_the_chosen_weight_does_not_depend_on_the_memory_limit(monkeypatch):
    monkeypatch.setattr("arcbeam.methods.sart._TRIAL_VOXELS", 2**15)
    options = {"tv": "auto", "iterations": 2}
    whole = ab.reconstruct(scanned("parallel"), "sart", **options)
    sliced = in_slabs(scanned("parallel"), **options)
    weights = [plan_of(volume).solve().result().tv for volume in (whole, sliced)]
    assert weights[0] == weights[1]
    monkeypatch.setattr("arcbeam.methods.sart._TRIAL_VOXELS", 2**20)
    with pytest.raises(MemoryLimitError, match="give tv as a number"):
        in_slabs(scanned("parallel"), 0.5, **options).compute()


@pytest.mark.fit
def test_auto_suggests_sart_with_its_cost_and_the_command_prints_the_weight(tmp_path, capsys):
    scan = ROD.project(geometry_with(FEW, 4, columns=128, pitch=0.85))
    ab.save_scan(scan, folder := tmp_path / "few")
    assert main(["auto", str(folder)]) == 0
    said = capsys.readouterr().out
    assert (
        "Suggestion: " in said and "--method sart with --tv auto" in said and "takes about" in said
    )
    assert (
        main(["reconstruct", str(folder), str(tmp_path / "v.tif"), "-m", "sart", "--tv", "auto"])
        == 0
    )
    assert "Cross-validation on left-out projections chose " in capsys.readouterr().out
