"""The memory limit holds for every method, with any corrections before it."""

import tracemalloc
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from helpers import geometry_with

import arcbeam as ab
from arcbeam import corrections
from arcbeam.estimation.metal.inpainting import MetalModel, inpaint_metal
from arcbeam.projection.voxels import Voxels, VoxelSum

COARSE = ab.Detector((24, 24), 6, tilt_deg=1)
CASES = {
    "fdk": (np.arange(0, 360, 6), 0),
    "arc": (np.arange(0, 230, 4), 0),
    "bpf": (np.arange(0, 360, 6), 0),
    "katsevich": (np.arange(0, 720, 12), 50),
    "arc-completed": (np.arange(0, 170, 4), 0),
    "sart": (np.arange(0, 360, 18), 0),
}


def peak_of(work):
    """Return the peak memory of `work`, and whether it was refused."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1], False
    except ab.ArcbeamError as error:
        assert "over the memory limit" in str(error)
        return tracemalloc.get_traced_memory()[1], True
    finally:
        tracemalloc.stop()


def corrected(angles, feed, binning):
    side = 128 * binning
    geometry = geometry_with(angles, side, columns=side, pitch=1 / binning, tilt_deg=4)
    counts = np.broadcast_to(np.uint16(50_000), geometry.shape)
    scan = ab.Scan(counts, geometry.with_helix(feed) if feed else geometry)
    scan = corrections.remove_rings(corrections.repair_pixels(corrections.flat_field(scan, 50_000)))
    scan = corrections.bin_pixels(corrections.beam_hardening(scan, (1, 0.1, 0.01)), binning)
    return corrections.extend_rows(scan)


@pytest.mark.parametrize(
    ("method", "step"), [*((m, {}) for m in CASES), ("fdk", {"denoise": "tv"})]
)
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*seams may show")
def test_the_limit_holds_with_corrections(tmp_path, method, step):
    scan = corrected(*CASES[method], 2)
    grid = ab.Grid((40, 60, 60), 1.3) if method == "sart" else ab.Grid((32, 300, 300), 0.3)
    options = {"iterations": 2, "tv": 1} if method == "sart" else step

    def export(limit):
        volume = ab.reconstruct(scan, method, grid, memory=limit, **options)
        volume = corrections.hounsfield(corrections.mask_field(volume, grid, scan.geometry), 0.02)
        ab.save(volume, tmp_path / "v.zarr", overwrite=True)

    small = ab.Scan(np.zeros((len(scan), 24, 24)), replace(scan.geometry, detector=COARSE))
    for slab in (1, 16):  # compile, and import
        volume = ab.reconstruct(small, method, ab.Grid((16, 8, 8), 1), slab=slab, **options)
        ab.save(volume, tmp_path / "v.zarr", overwrite=True)
    for limit in 5e6 * 1.2 ** np.arange(24):  # the first that is accepted is the hardest to keep
        peak, refused = peak_of(lambda: export(int(limit)))  # noqa: B023
        assert peak < limit
        if not refused:
            break
    assert not refused


@pytest.mark.parametrize("method", ["arc", "bpf", "sart"])
@pytest.mark.parametrize("side", [3000, 30_000_000])
def test_a_mistyped_voxel_size_is_refused_before_anything_is_allocated(method, side):
    scan = corrected(*CASES["fdk"], 1)
    ab.reconstruct(scan, method, ab.Grid((1, 8, 8), 4))
    grid = ab.Grid((1, side, side), 60 / side)
    peak, refused = peak_of(lambda: ab.reconstruct(scan, method, grid, memory="50MB"))
    assert refused and peak < 10e6


def test_slabs_that_were_asked_for_are_thinned_to_fit():
    scan, grid = corrected(*CASES["fdk"], 1), ab.Grid((128, 400, 400), 0.2)
    with pytest.warns(ab.ArcbeamWarning, match="128 slices are over the memory limit"):
        assert ab.reconstruct(scan, "fdk", grid, slab=128, memory="60MB").chunksize[0] <= 32


@pytest.mark.fit
def test_phase_retrieval_and_metal_reduction_stay_within_their_stated_memory():
    scan, views, rows = corrected(*CASES["fdk"], 1).compute(), np.arange(8), slice(40, 80)
    ball = VoxelSum(Voxels(np.ones((20, 20, 20), np.float32), ab.Grid((20, 20, 20), 1)))
    for stack in (
        corrections.retrieve_phase(scan, length=5).stack,
        inpaint_metal(scan, MetalModel(ball, ball)).stack,
    ):
        stack.read(views, rows)  # compiles, which only rows with metal do
        assert peak_of(partial(stack.read, views, rows))[0] < stack.peak_bytes(8, 40)
