"""Crashes, kills, leaks and clusters, with real processes."""

import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import batch_helpers
import numpy as np
import psutil
import pytest
import tifffile
from batch_helpers import InProcess, write_ball

import arcbeam as ab
from arcbeam.batches import cluster, jobs, processes, running
from arcbeam.batches.entries import Entry
from arcbeam.batches.options import BatchOptions
from arcbeam.runtime.progress import silent

pytestmark = pytest.mark.usefixtures("night")
SCANS = Path("scans")
OUT = Path("out")


@pytest.mark.slow
def test_a_crash_or_a_kill_costs_one_scan_on_a_cluster_too(monkeypatch):
    distributed = pytest.importorskip("distributed")
    for name in ("1-crashes", "2-killed", "3-sound"):
        write_ball(SCANS / name)
    monkeypatch.setattr(jobs, "reconstruct_scan", batch_helpers.reconstruct_or_die)
    with (
        distributed.LocalCluster(
            n_workers=2,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address=None,
            memory_limit=0,
        ) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        earlier = psutil.Process().children()
        crashed, killed, sound = ab.batch(SCANS, OUT, template="series.toml", workers=client)
        assert sum(worker.state.executed_count for worker in local.workers.values()) == 3
        assert psutil.Process().children() == earlier

    assert (crashed.status, killed.status, sound.status) == ("failed", "failed", "ok")
    assert "crashed" in crashed.reasons[0]
    assert "memory" in killed.reasons[0] or sys.platform == "win32"
    expected = ab.process(sound.scan, template="series.toml").volume
    np.testing.assert_allclose(tifffile.imread(sound.output), expected, atol=1e-6)


@pytest.mark.slow
def test_a_killed_batch_takes_its_child_along_and_is_finished_by_the_next(monkeypatch):
    for name in ("1-sound", "2-hangs", "3-sound"):
        write_ball(SCANS / name)
    # The script has no guard for __main__, as many users' scripts have none.
    Path("script.py").write_text(
        f"import sys; sys.path[:0] = {sys.path!r}\n"
        "import arcbeam, arcbeam.batches.jobs, batch_helpers\n"
        "arcbeam.batches.jobs.reconstruct_scan = batch_helpers.reconstruct_or_die\n"
        "arcbeam.batch('scans', 'out', template='series.toml')\n",
        encoding="utf-8",
    )
    mark = Path("child")
    with subprocess.Popen([sys.executable, "script.py"]) as script:
        try:
            while script.poll() is None and not (mark.exists() and mark.stat().st_size):
                time.sleep(0.1)
            child = psutil.Process(int(mark.read_text("utf-8")))
        finally:
            script.kill()
    _, alive = psutil.wait_procs([child], timeout=5)
    assert not alive or child.status() == psutil.STATUS_ZOMBIE

    monkeypatch.setattr(running, "ChildProcess", InProcess)
    entries = ab.batch(SCANS, OUT, template="series.toml")
    assert [entry.status for entry in entries] == ["ok"] * 3
    assert [entry.is_unchanged for entry in entries] == [True, False, False]
    assert not list(OUT.glob(".*.partial"))


@pytest.mark.slow
def test_a_scan_that_needs_more_than_its_share_of_a_local_cluster_runs_alone(monkeypatch):
    pytest.importorskip("distributed")
    write_ball(SCANS / "large")
    write_ball(SCANS / "small")
    monkeypatch.setattr(cluster, "CPU_COUNT", 2)
    monkeypatch.setattr(running, "ChildProcess", InProcess)
    monkeypatch.setattr(jobs, "reconstruct_scan", batch_helpers.reconstruct_or_die)
    stages = {}

    def progress(stage, done):
        name, _, stages[name] = stage.partition(": ")

    options = {"workers": "local", "memory": "2GB", "progress": progress}
    entries = ab.batch(SCANS, OUT, template="series.toml", **options)
    assert [entry.status for entry in entries] == ["ok", "ok"]
    assert "cluster" in stages["small"] and "cluster" not in stages["large"]


@pytest.mark.fit
def test_a_child_has_the_memory_limit_and_is_used_again_until_it_grows(monkeypatch):
    monkeypatch.setattr(processes, "_MAX_GROWTH", 30e6)
    entry = Entry("a", "a", OUT, BatchOptions(memory="300MB"), 1)
    with closing(processes.ChildProcess()) as child:
        replies = {child.run(batch_helpers.leak, entry, silent, n) for n in (1, 1, 50_000_000)}
        [(process_id, limit)] = replies
        assert limit == 300e6
        assert not psutil.pid_exists(process_id)
