"""Reconstruction on a real Dask cluster of local processes."""

import os
import signal
import socket

import dask.array as da
import numpy as np
import psutil
import pytest
import tifffile
import zarr
from distributed import Client, LocalCluster
from helpers import ROOT, small_scan

import arcbeam as ab
from arcbeam.cli import main
from arcbeam.methods.iterative import coarse_model
from arcbeam.volumes.execution import compute_volume

SAMPLE = ROOT / "sample_data" / "cone-counts"


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.mark.fit
def test_every_kind_of_scan_gives_the_threaded_result(client):
    in_memory = small_scan()
    persisted = client.persist(da.from_array(in_memory.projections, chunks=(8, -1, -1)))
    grid = ab.Grid((4, 16, 16), 2)
    scans = (
        ab.load(SAMPLE, rings=5),
        in_memory,
        ab.project(da.ones(grid.shape), grid, in_memory.geometry),
    )
    for scan in scans:
        volume = ab.reconstruct(scan, slab=8)
        expected = volume.compute(scheduler="threads")
        assert np.array_equal(volume.compute(scheduler=client), expected)
        assert np.array_equal(compute_volume(volume, client), expected)
    on_workers = ab.reconstruct(ab.Scan(persisted, in_memory.geometry))
    assert np.array_equal(compute_volume(on_workers, client), ab.reconstruct(in_memory).compute())


def test_projections_are_not_copied_into_tasks():
    import cloudpickle

    scan = small_scan(960)
    assert len(cloudpickle.dumps(ab.reconstruct(scan, slab=1).dask)) < 1.1 * scan.projections.nbytes
    assert len(cloudpickle.dumps(ab.reconstruct(ab.load(SAMPLE), slab=1).dask)) < 60_000


def test_the_solve_runs_on_one_worker_with_progress(client):
    def count_solves():
        solve = coarse_model.solve_levels

        def counted(*arguments):
            counted.calls.append(1)
            return solve(*arguments)

        counted.calls = []
        counted.original = solve
        coarse_model.solve_levels = counted

    def stop_counting():
        counted = coarse_model.solve_levels
        coarse_model.solve_levels = counted.original
        return len(counted.calls)

    client.run(count_solves)
    volume, stages = ab.reconstruct(small_scan()[:23], "arc-completed", slab=4), set()
    found = compute_volume(volume, client, lambda stage, done: stages.add(stage))
    assert stages == {"Solving", "Reconstructing"}
    assert sorted(client.run(stop_counting).values()) == [0, 1]
    assert found == pytest.approx(volume.compute(), abs=1e-7)


@pytest.mark.parametrize("name", ["v.zarr", "v.tif"])
@pytest.mark.fit
def test_a_worker_killed_mid_run_loses_nothing(client, tmp_path, name):
    client.wait_for_workers(2)
    victims = list(client.run(os.getpid).values())[:1]

    def kill_one(stage, done):
        if done > 0.3 and victims:
            psutil.Process(victims.pop()).send_signal(getattr(signal, "SIGKILL", signal.SIGTERM))

    volume = ab.reconstruct(ab.load(SAMPLE), slab=4)
    ab.save(volume, tmp_path / name, workers=client.scheduler.address, progress=kill_one)
    found = (
        zarr.open_array(tmp_path / name / "0")[:]
        if name == "v.zarr"
        else tifffile.imread(tmp_path / name)
    )
    assert not victims and np.array_equal(found, volume.compute())


@pytest.mark.fit
def test_the_command_starts_a_local_cluster(tmp_path):
    assert main(["reconstruct", str(SAMPLE), str(tmp_path / "v.tif"), "--workers", "local"]) == 0
    assert np.array_equal(
        tifffile.imread(tmp_path / "v.tif"), ab.reconstruct(ab.load(SAMPLE)).compute()
    )


@pytest.mark.fit
def test_an_unreachable_scheduler_is_a_clear_error(tmp_path):
    with socket.socket() as held:  # bound but not listening, so nothing else can be there
        held.bind(("127.0.0.1", 0))
        with pytest.raises(ab.ArcbeamError, match="Could not reach a Dask scheduler"):
            ab.save(
                ab.reconstruct(small_scan()),
                tmp_path / "v.tif",
                workers=f"tcp://127.0.0.1:{held.getsockname()[1]}",
            )
    assert not any(tmp_path.iterdir())
