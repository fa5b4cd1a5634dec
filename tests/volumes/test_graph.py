"""The lazy volume: what it reads, its chunks, its name, its memory and its messages."""

import tracemalloc

import dask.array as da
import numpy as np
import pytest
import zarr
from helpers import BODY, PHANTOM, SLICE, counts_of, geometry_with, scan_with, small_scan

import arcbeam as ab
from arcbeam.volumes.execution import run_slabs


class Recorder:
    def __init__(self, array):
        self.array, self.shape, self.dtype = array, array.shape, array.dtype
        self.reads = np.zeros(array.shape[:2], int)

    def __getitem__(self, index):
        self.reads[index] += 1
        return self.array[index]


def recorded(geometry):
    recorder = Recorder(np.zeros(geometry.shape, np.float32))
    return recorder, ab.Scan(recorder, geometry)


@pytest.mark.parametrize("method", ["arc", "fdk"])
def test_a_slice_reads_only_its_rows_and_the_next_slice_reuses_them(method):
    recorder, scan = recorded(geometry_with(np.arange(0, 360, 4), rows=256, columns=64))
    volume = ab.reconstruct(scan, method, slab=1)
    assert isinstance(volume, da.Array) and volume.dtype == np.float32
    assert volume.chunksize == (1, *volume.shape[1:]) and not recorder.reads.any()
    volume[160].compute()
    rows = np.flatnonzero(recorder.reads.any(axis=0))
    assert 150 < rows[0] <= 160 <= rows[-1] < 172
    recorder.reads[:] = 0
    volume[161].compute()
    assert not recorder.reads.any()


@pytest.mark.parametrize("method", ["katsevich", "fdk", "bpf"])
def test_a_helical_slab_reads_only_its_views(method):
    recorder, scan = recorded(
        geometry_with(np.arange(0, 3600, 4), rows=40, columns=64).with_helix(10)
    )
    ab.reconstruct(scan, method, slab=1)[100].compute()
    assert 40 < recorder.reads.any(axis=1).sum() < 100


@pytest.mark.parametrize(
    ("method", "views"), [("arc", 230), ("noo", 230), ("fdk", 230), ("bpf", 360)]
)
@pytest.mark.fit
def test_values_do_not_depend_on_the_slab(method, views):
    scan = scan_with(np.arange(0, views, 2), 44, columns=64, pitch=2, tilt_deg=1)
    grid = ab.Grid((50, 37, 41), 1.7)  # taller than the detector sees
    expected = ab.reconstruct(scan, method, grid).compute()
    for slab in (1, 4, 7, 16, 99):
        assert (
            np.abs(ab.reconstruct(scan, method, grid, slab=slab).compute() - expected).max()
            < 1e-4 * BODY
        )


@pytest.mark.parametrize(
    "wrap",
    [
        lambda a: da.from_array(a, chunks=(5, 7, 11)),
        lambda a: zarr.array(a, chunks=(48, 1, 40)),
        lambda a: a.astype(">f8"),
        np.asfortranarray,
        lambda a: np.broadcast_to(a, a.shape),
    ],
)
def test_any_array_gives_the_same_volume(wrap):
    scan = small_scan()
    other = ab.Scan(wrap(scan.projections), scan.geometry)
    assert np.array_equal(ab.reconstruct(other).compute(), ab.reconstruct(scan).compute())


def test_the_name_changes_with_every_input_and_only_then():
    scan = small_scan()
    variants = [
        ab.reconstruct(scan),
        ab.reconstruct(scan, "noo"),
        ab.reconstruct(scan, window="hann"),
        ab.reconstruct(scan, slab=1),
        ab.reconstruct(scan, grid=ab.Grid((4, 9, 9), 1)),
        ab.reconstruct(scan, grid=ab.Grid((4, 9, 9), 1, (0, 0, 1e-9))),
        ab.reconstruct(scan[:-1]),
        ab.reconstruct(ab.Scan(scan.projections * 2, scan.geometry)),
        ab.reconstruct(ab.corrections.reverse_direction(scan)),
        ab.reconstruct(ab.corrections.remove_rings(scan)),
    ]
    assert len({volume.name for volume in variants}) == len(variants)
    assert ab.reconstruct(scan).name == variants[0].name


def test_an_edit_in_place_is_never_served_from_a_cache():
    scan = scan_with(rows=40)  # too large to be hashed whole
    before = ab.reconstruct(scan, slab=1)
    old = before[20].compute()
    scan.projections[17, 20, 100] += 50
    assert np.abs(ab.reconstruct(scan, slab=1)[20].compute() - old).max() > BODY
    assert ab.reconstruct(scan, slab=1).name != before.name


def test_the_graph_per_slab_does_not_grow_with_the_work():
    def tasks(views, slices):
        volume = ab.reconstruct(
            PHANTOM.project(geometry_with(np.arange(views) * 360 / views, 64)),
            grid=ab.Grid((slices, 8, 8), 0.01),
            slab=16,
        )
        return (len(volume.dask) - 1) / volume.numblocks[0]

    assert tasks(3600, 2048) == tasks(360, 2048) == tasks(360, 20480)


@pytest.mark.fit
def test_the_memory_limit_holds():
    geometry = geometry_with(np.arange(0, 360, 4), rows=320, columns=256, pitch=0.5)
    scan = ab.Scan(np.zeros(geometry.shape, np.uint8), geometry)
    volume = ab.reconstruct(scan, memory="20MB")
    volume[: volume.chunksize[0]].compute()  # compiles
    assert volume.nbytes > 4 * 20e6
    tracemalloc.start()
    try:
        assert sum(len(slab) for _, slab in run_slabs(volume)) == 320
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"method": "fkd"}, "Did you mean 'fdk'"),
        ({"windw": "hann"}, "Did you mean 'window'"),
        ({"taper_deg": 5}, "arc has no option"),
        ({"window": "blackman"}, "one of ramp"),
        ({"cutoff": 0}, "number from"),
        ({"slab": 0}, "whole number"),
        ({"memory": "lots"}, "size such as"),
        ({"memory": "2MB", "grid": ab.Grid((1, 2000, 2000), 0.01)}, "over the memory limit"),
        ({"grid": ab.Grid((1, 300, 300), 1)}, "reaches the source"),
        ({"grid": ab.Grid((5, 30, 30), 1)}, "one slice"),
        ({"grid": (1, 30, 30)}, "arcbeam.Grid"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(ab.ArcbeamError, match=words):
        ab.reconstruct(scan_with(), **arguments)


@pytest.mark.parametrize("method", ["arc", "fdk", "bpf", "sart", "arc-completed"])
@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (np.inf, "infinite")])
def test_nan_is_named_with_its_place(method, value, word):
    scan = small_scan()[: 24 if method == "arc-completed" else 48]
    scan.projections[7, 9, 21] = value
    with pytest.raises(ab.ArcbeamError, match=f"{word}.* projection 7, row 9, column 21"):
        ab.reconstruct(scan, method).compute()


@pytest.mark.parametrize(
    ("angles", "words"),
    [
        (np.radians(np.arange(360)), "radians"),
        (np.r_[0:100, 130:240], "gap of 31°.*99° and 130°"),
        (np.r_[0:100, 140:360], "gap of 41°"),
    ],
)
def test_suspect_angles_get_a_warning(angles, words):
    with pytest.warns(ab.ArcbeamWarning, match=words):
        ab.reconstruct(scan_with(angles), grid=SLICE)


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array, lambda counts: counts / 50_000])
def test_counts_without_a_logarithm_get_a_warning(wrap):
    scan = small_scan()
    with pytest.warns(ab.ArcbeamWarning, match="counts"):
        ab.reconstruct(ab.Scan(wrap(counts_of(scan)), scan.geometry)).compute()


def test_slices_that_no_ray_reaches_get_a_warning():
    with pytest.warns(ab.ArcbeamWarning, match="does not cover"):
        ab.reconstruct(small_scan(), grid=ab.Grid((2, 8, 8), 1, (90, 0, 0)))
