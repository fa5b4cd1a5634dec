"""Exports work under the file rules of Windows, macOS and network shares."""

import errno
import os
import threading
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
import tifffile
from helpers import export_codes, small_scan

import arcbeam as ab
from arcbeam.errors import Cancelled
from arcbeam.reading.own_volumes import open_own_volume

GRID = ab.Grid((4, 8, 8), 2)
OLD, NEW = np.ones(GRID.shape, "f4"), np.full(GRID.shape, 2, "f4")
SYSTEM_FILES = [".DS_Store", "Thumbs.db", "desktop.ini", "._slice_00000.tif", "._0.done"]


def refuse_renames(monkeypatch, is_held):
    """Refuse some renames, as Windows does while another program has the file open."""
    replace = os.replace

    def refusing(source, target):
        if is_held(Path(source), Path(target)):
            raise PermissionError(errno.EACCES, "The file is being used by another process")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr("arcbeam.runtime.filesystem._PAUSES", (0, 0, 0))


def values_at(path):
    return open_own_volume(Path(path)).values.compute()


@pytest.mark.parametrize("name", ["v.tif", "v", "v.zarr", "v.nii.gz"])
@pytest.mark.parametrize("refusals", [2, 99])
def test_a_finished_volume_is_never_thrown_away(tmp_path, monkeypatch, name, refusals):
    ab.save(OLD, path := tmp_path / name, GRID)
    left = iter(range(refusals))
    refuse_renames(monkeypatch, lambda *names: path in names and next(left, None) is not None)
    if refusals == 2:
        ab.save(NEW, path, GRID, overwrite=True)
        assert (values_at(path) == 2).all() and list(tmp_path.iterdir()) == [path]
        return
    with pytest.raises(ab.ArcbeamError, match="open in another program") as caught:
        ab.save(NEW, path, GRID, overwrite=True)
    kept = tmp_path / name.replace("v", "v-2")
    assert str(kept) in str(caught.value)
    assert (values_at(kept) == 2).all() and (values_at(path) == 1).all()


def test_a_volume_that_cannot_be_renamed_keeps_its_temporary_name(tmp_path, monkeypatch):
    refuse_renames(monkeypatch, lambda *_: True)
    with pytest.raises(ab.ArcbeamError) as caught:
        ab.save(NEW, tmp_path / "v.tif", GRID)
    [kept] = tmp_path.iterdir()
    assert str(kept) in str(caught.value) and (tifffile.imread(kept) == 2).all()


def test_a_volume_whose_name_was_taken_meanwhile_is_kept(tmp_path):
    with pytest.raises(ab.ArcbeamError, match=r"kept as .*v-2\.tif"):
        ab.save(
            NEW,
            tmp_path / "v.tif",
            GRID,
            progress=lambda *_: (tmp_path / "v.tif").write_text("mine"),
        )
    assert (tmp_path / "v.tif").read_text() == "mine" and (
        values_at(tmp_path / "v-2.tif") == 2
    ).all()


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_flock_one_export_at_a_time_still_works(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    def second():
        try:
            ab.save(OLD, tmp_path / "v.zarr", GRID)
        except ab.ArcbeamError as error:
            errors.append(str(error))

    def meanwhile(*_):
        if not errors:
            (thread := threading.Thread(target=second)).start()
            thread.join()

    errors = []
    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    ab.save(NEW, tmp_path / "v.zarr", GRID, progress=meanwhile)
    assert "Another export" in errors[0] and list(tmp_path.iterdir()) == [tmp_path / "v.zarr"]


def test_inputs_are_protected_on_a_file_system_without_inodes(tmp_path, monkeypatch):
    def stat(*arguments, **more):
        fields, extra = real(*arguments, **more).__reduce__()[1]
        return os.stat_result((fields[0], 0, *fields[2:]), extra)

    real = os.stat
    monkeypatch.setattr(os, "stat", stat)
    ab.save_scan(small_scan(), tmp_path / "scan")
    scan = ab.load(tmp_path / "scan")
    for _ in range(2):
        ab.save(ab.reconstruct(scan, "fdk", GRID), tmp_path / "v", overwrite=True)
    with pytest.raises(ab.ArcbeamError, match="made from"):
        ab.save_scan(scan, tmp_path / "scan", overwrite=True)


def add_system_files(folder):
    """Put the files that operating systems leave behind into a folder and its subfolders."""
    for inner in [folder, *(path for path in folder.rglob("*") if path.is_dir())]:
        for name in SYSTEM_FILES:
            (inner / name).write_bytes(b"\0\5\26\7")


@pytest.mark.parametrize("name", ["v", "v.zarr"])
def test_system_files_do_not_keep_an_output_from_being_replaced(tmp_path, name):
    (path := tmp_path / name).mkdir()
    for values in (OLD, NEW):
        add_system_files(path)
        ab.save(values, path, GRID, overwrite=values is NEW)
    add_system_files(path)
    assert (values_at(path) == 2).all()


def test_system_files_do_not_keep_an_export_from_resuming(tmp_path):
    def stop(stage, done):
        if done > 0.5:
            raise Cancelled

    volume = ab.reconstruct(small_scan(), "fdk", GRID, slab=1)
    with pytest.raises(Cancelled):
        ab.save(volume, tmp_path / "v.zarr", progress=stop)
    add_system_files(tmp_path / "v.zarr.partial")
    with export_codes() as codes:
        ab.save(volume, tmp_path / "v.zarr")
    assert codes == ["export.resumed"]
    assert np.array_equal(values_at(tmp_path / "v.zarr"), volume.compute())


def delayed(function, argument, like):
    return da.from_delayed(dask.delayed(function)(argument), like.geometry.shape, "f4")


#: Each function takes a scan and its folder, and passes the projections through another step.
STEPS = {
    "arithmetic": lambda s, _: (s.projections.clip(0, 1) * 2)[::-1].rechunk(7),
    "optimized": lambda s, _: dask.optimize(s.projections + 1)[0],
    "in memory": lambda s, _: ab.Scan(s.projections + 1, s.geometry).compute().stack,
    "a closure": lambda s, _: da.zeros(s.geometry.shape).map_blocks(lambda b: b + s.stack.image(0)),
    "delayed": lambda s, _: delayed(lambda scan: scan.stack.read_all(), s, s),
    "by name": lambda s, folder: delayed(tifffile.imread, str(folder / "projections.tif"), s),
    "mapped": lambda s, folder: np.asarray(tifffile.memmap(folder / "projections.tif", mode="r")),
    "projected": lambda s, _: (
        ab.project(ab.reconstruct(s, "fdk", GRID) * 2, GRID, s.geometry).stack
    ),
}


@pytest.mark.parametrize("step", STEPS)
def test_no_step_hides_what_an_output_is_made_from(tmp_path, step):
    ab.save_scan(small_scan(), folder := tmp_path / "scan")
    scan = ab.load(folder)
    with pytest.raises(ab.ArcbeamError, match="made from"):
        ab.save_scan(ab.Scan(STEPS[step](scan, folder), scan.geometry), folder, overwrite=True)


@pytest.mark.parametrize("name", ["v.tif", "v", "v.zarr", "v.nii"])
def test_a_volume_is_not_written_over_itself(tmp_path, name):
    ab.save(OLD, path := tmp_path / name, GRID)
    with pytest.raises(ab.ArcbeamError, match="made from"):
        ab.save(open_own_volume(path).values * 2, path, GRID, overwrite=True)


def test_a_saved_scan_records_the_version_that_wrote_it(tmp_path):
    ab.save_scan(small_scan(), tmp_path / "scan")
    for file in (tmp_path / "scan").iterdir():
        assert ab.__version__.encode() in file.read_bytes(), file.name
