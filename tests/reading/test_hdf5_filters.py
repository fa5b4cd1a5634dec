"""HDF5 files that are compressed with filters from plugins."""

import pickle
import subprocess
import sys

import h5py
import hdf5plugin
import numpy as np
import pytest
from helpers import counts_of, small_scan

import arcbeam as ab

COUNTS = counts_of(small_scan(12))
KEYS = {"parallel": True, "pitch": 1, "step_deg": 15, "air": "none"}
#: HDF5 reserves the numbers from 256 to 511 for tests, so no plugin has this one.
UNKNOWN_FILTER = 300


def write(path, compression):
    with h5py.File(path, "w") as file:
        file.create_dataset("exchange/data", data=COUNTS, compression=compression)
    return path


@pytest.mark.parametrize("name", ["Blosc", "Blosc2", "Bitshuffle", "LZ4", "Zstd", "BZip2"])
def test_compressed_projections_are_read(tmp_path, name):
    path = write(tmp_path / "scan.h5", getattr(hdf5plugin, name)())
    assert np.array_equal(ab.load(path, **KEYS).projections, COUNTS)


@pytest.mark.fit
def test_a_new_process_reads_them_as_a_worker_would(tmp_path):
    stack = ab.load(write(tmp_path / "scan.h5", hdf5plugin.Bitshuffle()), **KEYS).stack
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).read_all().max())"
    output = subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps(stack))
    assert float(output) == COUNTS.max()


@pytest.mark.parametrize("is_virtual", [False, True])
def test_an_unknown_filter_is_named(tmp_path, is_virtual):
    path = tmp_path / "frames.h5"
    with h5py.File(path, "w") as file:
        options = {"compression": UNKNOWN_FILTER, "allow_unknown_filter": True}
        data = file.create_dataset("data", COUNTS.shape, "u2", chunks=COUNTS.shape, **options)
        data.id.write_direct_chunk((0, 0, 0), b"compressed")
    if is_virtual:
        layout = h5py.VirtualLayout(COUNTS.shape, "u2")
        layout[:] = h5py.VirtualSource(path.name, "data", COUNTS.shape)
        path = tmp_path / "scan.h5"
        with h5py.File(path, "w") as file:
            file.create_virtual_dataset("data", layout)
    with pytest.raises(ab.ArcbeamError, match="filter 300, which is not installed") as caught:
        np.asarray(ab.load(path, **KEYS).projections)
    assert "damaged" not in str(caught.value)
