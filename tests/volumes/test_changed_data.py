"""No cached result is used after the projections that it came from have changed."""

import dask.array as da
import h5py
import numpy as np
import pytest
import xarray as xr
import zarr
from helpers import BODY, small_scan

import arcbeam as ab
from arcbeam import corrections

SCAN = small_scan()
STEPS = {
    "rings": (corrections.remove_rings, "fdk", {"slab": 1}),
    "bad pixels": (corrections.repair_pixels, "fdk", {}),
    "filtered rows": (lambda scan: scan, "arc", {"slab": 1}),
    "sart": (lambda scan: scan, "sart", {"iterations": 1}),
    "completion": (lambda scan: scan[:24], "arc-completed", {}),
}


@pytest.fixture(params=["small", "large", "memmap", "zarr", "hdf5", "dask on zarr", "file"])
def editable(request, tmp_path, monkeypatch):
    """Return a scan, and the array through which its projections can be changed."""
    kind, values = request.param, SCAN.projections.copy()
    if kind == "large":
        monkeypatch.setattr("arcbeam.scans.arrays._HASH_WHOLE_BYTES", 0)
    if kind in ("memmap", "file"):
        np.save(tmp_path / "p.npy", values)
        values = np.load(tmp_path / "p.npy", mmap_mode="r+")
    elif "zarr" in kind:
        values = zarr.create_array(tmp_path / "p.zarr", data=values)
    elif kind == "hdf5":
        values = h5py.File(tmp_path / "p.h5", "w").create_dataset("p", data=values)
    if kind == "file":
        keys = {"source_to_axis": 200, "source_to_detector": 320, "pitch": 3.2}
        return ab.load(tmp_path / "p.npy", **keys), values
    return ab.Scan(da.from_zarr(values) if "dask" in kind else values, SCAN.geometry), values


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.fit
def test_a_small_edit_is_seen_by_the_next_reconstruction(editable, step):
    (scan, values), (correct, method, options) = editable, STEPS[step]
    corrected = correct(scan)
    before = ab.reconstruct(corrected, method, **options).compute()
    values[:, 10, 17] = values[:, 10, 17] + 0.6
    edited = ab.Scan(np.array(values[:]), SCAN.geometry)
    expected = ab.reconstruct(correct(edited), method, **options).compute()
    assert not np.array_equal(expected, before)
    assert np.abs(ab.reconstruct(corrected, method, **options) - expected).max() < 1e-5 * BODY


@pytest.mark.parametrize("step", ["rings", "sart"])
def test_work_on_data_that_changed_before_it_ran_is_not_kept_for_the_old_data(step):
    correct, method, options = STEPS[step]
    scan = ab.Scan(SCAN.projections * 1.25, SCAN.geometry)
    waiting = ab.reconstruct(correct(scan), method, **options)
    scan.projections[:] *= 2
    doubled = waiting.compute()
    scan.projections[:] /= 2
    assert np.allclose(ab.reconstruct(correct(scan), method, **options), doubled / 2, atol=1e-6)


@pytest.mark.fit
@pytest.mark.parametrize("wrap", [lambda a: a, lambda a: da.from_array(a, 7, asarray=False)])
def test_a_masked_pixel_is_named_or_repaired(wrap):
    values = SCAN.projections.copy()
    values[3, 8, 20] = 1e3
    scan = ab.Scan(wrap(np.ma.masked_greater(values, 100)), SCAN.geometry)
    for masked in (scan, scan.compute(), scan[1:][:46]):
        with pytest.raises(ab.ArcbeamError, match=r"masked pixel.* row 8, column 20"):
            ab.reconstruct(masked, "fdk").compute()
    repaired = ab.reconstruct(corrections.repair_pixels(scan), "fdk")
    assert np.abs(repaired - ab.reconstruct(SCAN, "fdk")).max() < 0.02 * BODY


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize("sinogram", [False, True])
def test_xarrays(chunked, sinogram):
    scan = corrections.crop(SCAN, (9, 10)).compute() if sinogram else SCAN
    labelled = xr.DataArray(scan.projections[:, 0] if sinogram else scan.projections)
    other = ab.Scan(labelled.chunk({"dim_0": 7}) if chunked else labelled, scan.geometry)
    assert np.array_equal(ab.reconstruct(other), ab.reconstruct(scan))
    assert np.array_equal(other[::2].compute().projections, scan.projections[::2])
