"""Slabs of large slices stay thick with any number of cores, and keep the memory limit."""

import time
import tracemalloc

import numpy as np
import pytest
import tifffile
from helpers import small_scan

import arcbeam as ab
from arcbeam import corrections
from arcbeam.volumes import layout
from arcbeam.volumes.graph import for_writing, plan_of
from arcbeam.volumes.planning import make_plan

BAND = ab.Grid((96, 1954, 1954), 0.025, (15, 0, 0))


def blank(views, side, rows=None):
    geometry = ab.Geometry(
        100, 800, ab.Detector((rows or side, side), 400 / side), np.arange(views) * 360 / views
    )
    return ab.Scan(np.broadcast_to(np.uint16(900), geometry.shape), geometry)


def lab_layout(memory, grid=None):
    plan = make_plan(blank(1440, 2000), "fdk", grid, memory, fast=True)
    return layout.layout_of(plan, None, is_final=True)


def test_a_laptop_makes_one_thick_slab_on_all_cores(monkeypatch):
    monkeypatch.setattr(layout, "CPU_COUNT", 8)
    assert lab_layout("2GB", BAND) == (96, 1, 1, 8)


@pytest.mark.parametrize(("cores", "memory"), [(16, "8GB"), (64, "32GB")])
def test_more_cores_do_not_thin_the_slabs(monkeypatch, cores, memory):
    monkeypatch.setattr(layout, "CPU_COUNT", cores)
    slab, _, at_once, threads = lab_layout(memory)
    assert slab >= 128 and at_once >= 2 and at_once * threads >= cores


@pytest.mark.filterwarnings("ignore::arcbeam.ArcbeamWarning")  # about the blank images
@pytest.mark.parametrize("method", ["fdk", "arc"])
@pytest.mark.fit
def test_slabs_for_a_writer_are_thicker_and_keep_the_limit(tmp_path, method):
    scan, limit = corrections.flat_field(blank(720, 300, 60), 1000), 90e6
    scan = corrections.remove_stripes(corrections.remove_zingers(scan))
    grid = ab.Grid((64, 512, 512), 0.06)
    volume = ab.reconstruct(scan, method, grid, fast=True, memory=int(limit))
    assert for_writing(volume).chunksize[0] > volume.chunksize[0]
    assert for_writing(2 * volume).chunksize == volume.chunksize
    expected = volume[:8].compute()  # compiles too
    ab.save(expected[:1], tmp_path / "v.tif", grid[0])
    tracemalloc.start()
    try:
        ab.save(volume, tmp_path / "v.tif", overwrite=True)
        assert tracemalloc.get_traced_memory()[1] < limit
    finally:
        tracemalloc.stop()
    assert np.abs(tifffile.imread(tmp_path / "v.tif")[:8] - expected).max() < 1e-6


def test_dask_makes_no_more_large_slabs_at_once_than_fit(monkeypatch):
    volume = ab.reconstruct(
        ab.Scan(np.zeros((8, 20, 20)), blank(8, 20).geometry),
        "fdk",
        ab.Grid((128, 512, 512), 0.06),
        slab=16,
        memory="40MB",
    )
    under_way, most = [], []

    def slab(plan, start, stop, share, solution, progress):
        under_way.append(start)
        time.sleep(0.02)
        most.append(len(under_way))
        under_way.remove(start)
        return np.ones((stop - start, 512, 512), np.float32)

    monkeypatch.setattr(type(plan_of(volume)), "slab", slab)
    assert volume.mean().compute(num_workers=8) == 1 and max(most) == 1


def test_uneven_slabs_are_written_as_they_are():
    volume = ab.reconstruct(small_scan(), slab=4)[1:]
    assert for_writing(volume) is volume
