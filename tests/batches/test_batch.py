"""Statuses, running again, and whose files a batch replaces. The jobs run in this process."""

import csv
import shutil
import threading
from pathlib import Path

import numpy as np
import pytest
import tifffile
from batch_helpers import SERIES, write_ball

import arcbeam as ab
from arcbeam.batches.options import BatchOptions
from arcbeam.batches.running import run_batch
from arcbeam.batches.state import Batch
from arcbeam.batches.watching import Watcher
from arcbeam.cli import main
from arcbeam.reading.own_volumes import open_own_volume
from arcbeam.workflow.templates import read_template

pytestmark = [pytest.mark.fit, pytest.mark.usefixtures("night", "in_process")]
SCANS = Path("scans")
OUT = Path("out")


def batch(scans=SCANS, out=OUT, **options):
    entries = ab.batch(scans, out, template="series.toml", **options)
    return {entry.name: entry for entry in entries}


def redone(**options):
    entries = batch(**options).values()
    assert {entry.status for entry in entries} == {"ok"}
    return [entry.name for entry in entries if not entry.is_unchanged]


def density(path):
    return float(open_own_volume(Path(path)).values[3:5, 12:20, 12:20].mean())


def files_in(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


def test_the_command_gives_each_scan_a_status_and_a_reason(capsys):
    for name in ("a", "b", "index", "damaged"):
        write_ball(SCANS / name)
    write_ball(SCANS / "short", views=40)
    (SCANS / "damaged" / "view_010.tif").write_bytes(b"II*\0")
    before = files_in(SCANS)
    command = ["batch", "scans/*", "out", "--settings", "series.toml"]

    assert main([*command, "--dry-run", "--voxel-size=0.01,0.05,0.05"]) == 0
    printed = capsys.readouterr().out
    assert "would write a.tif, 163.8 MB" in printed and "would reconstruct 4" in printed
    assert not OUT.exists()

    assert main(command) == 1
    with (OUT / "summary.csv").open(encoding="utf-8", newline="") as file:
        rows = {row["scan"]: row for row in csv.DictReader(file)}
    statuses = {name: row["status"] for name, row in rows.items()}
    assert statuses == {"damaged": "failed", "short": "check"} | dict.fromkeys(
        ("a", "b", "scans_index"), "ok"
    )
    assert "view_010.tif" in rows["damaged"]["reason"]
    assert "projections is 40, but 48" in rows["short"]["reason"]
    assert all((OUT / f"{name}.html").is_file() for name in (*rows, "index"))
    assert density(OUT / "a.tif") == pytest.approx(0.05, rel=0.02)
    assert files_in(SCANS) == before
    again = ab.process(OUT / "a.settings.toml").volume
    np.testing.assert_allclose(again, tifffile.imread(OUT / "a.tif"), atol=1e-6)

    assert main([*command, "--skip-views=10"]) == 0


def test_a_second_run_redoes_only_what_has_changed():
    write_ball(SCANS / "a")
    write_ball(SCANS / "b")
    assert redone() == ["a", "b"]
    (SCANS / "a" / "notes.txt").write_text("Not an input.", encoding="utf-8")
    assert redone(memory="1GB") == []

    write_ball(SCANS / "a", density=0.03)
    assert redone() == ["a"]
    assert density(OUT / "a.tif") == pytest.approx(0.03, rel=0.02)
    own = "version = 1\n[reconstruction]\nmask = false\n"
    (SCANS / "b" / "scan.toml").write_text(own, encoding="utf-8")
    assert redone() == ["b"]
    Path("series.toml").write_text(f"{SERIES}mask = true\n", encoding="utf-8")
    assert redone() == ["a"]  # The other scan's own file overrides that key.

    whole = (OUT / "a.tif").read_bytes()
    (OUT / "a.tif").write_bytes(whole[:100])
    (OUT / "b.html").unlink()
    assert redone() == ["a", "b"]
    assert (OUT / "a.tif").read_bytes() == whole
    assert redone(window="hann", save_settings=True) == ["a", "b"]
    assert ab.load(SCANS / "a").geometry.source_to_axis == 200
    assert redone(window="hann", save_settings=True) == []

    # Neither a mistake nor a disk that is away costs the finished work.
    assert {entry.status for entry in batch(method="katsevich").values()} == {"failed"}
    (SCANS / "a").rename("away")
    assert batch([SCANS / "a", SCANS / "b"])["a"].status == "failed"
    Path("away").rename(SCANS / "a")
    assert redone() == []


def test_only_the_batchs_own_outputs_are_replaced():
    for name in "abc":
        write_ball(SCANS / name)
    OUT.mkdir()
    (OUT / "a.tif").write_bytes(b"Someone's file.")
    by_hand = ab.process(SCANS / "b", template="series.toml", window="hann")
    by_hand.save(OUT / "b.tif")
    assert [entry.status for entry in batch().values()] == ["failed", "failed", "ok"]
    shutil.copy(OUT / "b.tif", OUT / "c.tif")
    entries = batch()
    assert "not from this batch" in entries["b"].reasons[0]
    assert "has changed" in entries["c"].reasons[0]
    for name in ("b.tif", "c.tif"):
        np.testing.assert_array_equal(tifffile.imread(OUT / name), by_hand.volume)

    assert [entry.status for entry in batch(overwrite=True).values()] == ["failed", "ok", "ok"]
    assert (OUT / "a.tif").read_bytes() == b"Someone's file."
    with pytest.raises(ab.ArcbeamError, match="is a scan"):  # As if OUT was forgotten.
        batch([SCANS / "a", SCANS / "b"], SCANS / "c")
    write_ball(SCANS / "d" / "projections")
    with pytest.raises(ab.ArcbeamError, match="is a scan"):
        batch([SCANS / "a", SCANS / "b"], SCANS / "d")


@pytest.mark.parametrize("out", [SCANS / "out", SCANS])
def test_a_later_scan_of_the_same_name_leaves_the_earlier_output_alone(out):
    write_ball(SCANS / "tue" / "bone")
    assert redone(out=out) == ["bone"]
    write_ball(SCANS / "mon" / "Bone", density=0.02)
    assert redone(out=out) == ["mon_Bone"]
    assert density(out / "bone.tif") == pytest.approx(0.05, rel=0.02)
    assert density(out / "mon_Bone.tif") == pytest.approx(0.02, rel=0.02)


def test_one_gray_range_holds_the_densest_scan_and_stays_for_later_ones():
    densities = {"a": 0.02, "b": 0.09}
    options = {"dtype": "uint8", "value_range": "auto", "format": "zarr"}
    for name, value in densities.items():
        write_ball(SCANS / name, value)
    assert redone(**options) == ["a", "b"]
    write_ball(SCANS / "c", 0.05)
    assert redone(**options) == ["c"]
    scalings = [open_own_volume(OUT / f"{name}.zarr").record["scaling"] for name in "abc"]
    assert scalings[0] == scalings[1] == scalings[2]
    for name, value in densities.items():
        assert density(OUT / f"{name}.zarr") == pytest.approx(value, abs=0.002)

    write_ball(SCANS / "d", 0.2)
    assert "export.clipped" in [one.code for one in batch(**options)["d"].problems]


def test_a_large_correction_needs_a_check_and_one_scans_fixes_survive_a_restart():
    write_ball(SCANS / "a")
    write_ball(SCANS / "b")
    batch()
    state = Batch(OUT)
    path = np.zeros((48, 3))
    path[24:, 1] = 2
    state.requeue("b", state.dataset_of("b").with_estimates(motion_path=path))
    assert [entry.status for entry in Batch(OUT).entries] == ["ok", "queued"]

    run_batch(Batch(OUT))
    entry = batch()["b"]
    assert entry.is_unchanged and entry.status == "check"
    assert any("moved by up to 2.0 pixels" in reason for reason in entry.reasons)
    np.testing.assert_array_equal(Batch(OUT).dataset_of("b").path, path)
    assert not list(SCANS.rglob("*.toml"))


def test_a_watching_batch_takes_up_a_new_scan_and_keeps_a_second_batch_out():
    write_ball(SCANS / "a")
    stop = threading.Event()

    def on_change(entry):
        if (entry.name, entry.status) == ("a", "ok"):
            with pytest.raises(ab.ArcbeamError, match="Another batch is running"):
                batch()
            write_ball(SCANS / "b")
        elif entry.status not in ("queued", "running"):
            stop.set()

    watcher = Watcher([SCANS], BatchOptions(read_template("series.toml")), settle=0)
    giving_up = threading.Timer(300, stop.set)
    giving_up.start()
    try:
        entries = run_batch(Batch(OUT), on_change, watch=watcher, stop=stop)
    finally:
        giving_up.cancel()
    assert [(entry.name, entry.status) for entry in entries] == [("a", "ok"), ("b", "ok")]
