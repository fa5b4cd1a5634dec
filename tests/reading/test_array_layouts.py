"""Arrays in any axis order, color images, and files with several named arrays."""

import itertools
import os
import struct
import zlib

import h5py
import imageio.v3 as iio
import numpy as np
import pytest
import scipy.io
import tifffile
import zarr
from helpers import counts_of, small_scan, write_mat_73

import arcbeam as ab
from arcbeam.reading.files import cache

SCAN = small_scan(12)
COUNTS = counts_of(SCAN)
KEYS = {"source_to_axis": 200, "source_to_detector": 320, "pitch": 3.2}
AXES = ("view", "row", "column")


def load_projections(path, **keys):
    return np.asarray(ab.load(path, **KEYS | {"air": "none"} | keys).projections)


def write_files(folder, stack):
    folder.mkdir()
    for index, image in enumerate(stack):
        tifffile.imwrite(folder / f"{index}.tif", image)


def write_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


STACKS = {
    "files": write_files,
    "a.tif": tifffile.imwrite,
    "a.npy": np.save,
    "a.h5": lambda path, stack: write_hdf5(path, {"raw/frames": stack}),
    "a.mat": lambda path, stack: scipy.io.savemat(path, {"p": stack}),
}


@pytest.mark.parametrize("name", STACKS)
@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_a_stack_in_any_axis_order(tmp_path, name, order):
    STACKS[name](tmp_path / name, COUNTS.transpose(order))
    scan = ab.load(tmp_path / name, axis_order=",".join(AXES[i] for i in order), air="none", **KEYS)
    assert np.array_equal(scan.projections, COUNTS)
    assert np.array_equal(scan.stack.read(np.array([9, 2, 3]), slice(4, 7)), COUNTS[[9, 2, 3], 4:7])


@pytest.mark.parametrize("name", [name for name in STACKS if name != "files"])
@pytest.mark.parametrize("keys", [{"axis_order": "column, view"}, {"rotation_axis": "horizontal"}])
def test_a_transposed_sinogram(tmp_path, name, keys):
    STACKS[name](tmp_path / name, COUNTS[:, 9].T)
    assert np.array_equal(load_projections(tmp_path / name, **keys), COUNTS[:, 9:10])


def test_flat_fields_follow_the_axis_order(tmp_path):
    gain = np.random.default_rng(0).uniform(0.5, 1, COUNTS.shape[1:]).astype("f4")
    np.save(tmp_path / "a.npy", (COUNTS * gain).transpose(2, 0, 1))
    tifffile.imwrite(tmp_path / "f.tif", 50_000 * gain.T)
    found = load_projections(
        tmp_path / "a.npy", axis_order="column,view,row", flat=tmp_path / "f.tif", air=None
    )
    assert found == pytest.approx(SCAN.projections, abs=1e-4)
    with pytest.raises(ab.ArcbeamError, match="Name all three"):
        load_projections(tmp_path / "a.npy", axis_order="column,view")


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_color_images_need_a_channel(tmp_path, suffix):
    colors = np.stack([COUNTS // 300, COUNTS // 200, COUNTS // 500], axis=-1).astype(np.uint8)
    for view, image in enumerate(colors):
        iio.imwrite(tmp_path / f"p{view}.{suffix}", image)
    with pytest.raises(ab.ArcbeamError, match="set channel to"):
        load_projections(tmp_path)
    for index, channel in enumerate(("red", "green", "blue")):
        assert np.array_equal(load_projections(tmp_path, channel=channel), colors[..., index])
    luminance = colors @ [0.2126, 0.7152, 0.0722]
    assert load_projections(tmp_path, channel="luminance") == pytest.approx(luminance, rel=1e-5)


GROUPS = {
    "a.h5": write_hdf5,
    "a.mat": scipy.io.savemat,
    "b.mat": write_mat_73,
    "a.npz": lambda path, arrays: np.savez(path, **arrays),
    "a.zarr": lambda path, arrays: zarr.save_group(path, **arrays),
}


@pytest.mark.parametrize("name", GROUPS)
def test_the_array_key_selects_among_several_arrays(tmp_path, name):
    GROUPS[name](
        tmp_path / name, {"wet": COUNTS, "dry": COUNTS // 2, "angles_deg": np.arange(12.0) ** 2}
    )
    with pytest.raises(ab.ArcbeamError, match='array = "dry"'):
        load_projections(tmp_path / name)
    with pytest.raises(ab.ArcbeamError, match="no array 'damp'"):
        load_projections(tmp_path / name, array="damp")
    assert np.array_equal(load_projections(tmp_path / name, array="dry"), COUNTS // 2)
    assert ab.load(tmp_path / name, array="wet", **KEYS).geometry.angles_deg[3] == 9


def test_flat_and_dark_fields_beside_a_plain_array_are_applied(tmp_path):
    dark = np.full((2, 20, 40), 90, np.uint16)
    write_hdf5(
        tmp_path / "a.h5", {"s/raw": COUNTS + 90, "s/flats": dark + 50_000, "s/dark": dark[0]}
    )
    assert load_projections(tmp_path / "a.h5", air=None) == pytest.approx(
        SCAN.projections, abs=1e-4
    )


def test_a_mat_file_that_claims_a_huge_size_is_refused_before_reading(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"p": np.zeros((3, 5))})
    content = (tmp_path / "a.mat").read_bytes()
    (tmp_path / "a.mat").write_bytes(
        content.replace(struct.pack("<ii", 3, 5), struct.pack("<ii", 10**6, 10**6))
    )
    packed = zlib.compress(struct.pack("<II", 14, 2**32 - 8) + content[136:])
    (tmp_path / "b.mat").write_bytes(
        content[:128] + 5 * (struct.pack("<II", 15, len(packed)) + packed)
    )
    for name in ("a.mat", "b.mat"):
        with pytest.raises(ab.ArcbeamError, match="over the limit"):
            ab.load(tmp_path / name)


def test_a_replaced_file_with_the_same_size_and_date_is_decoded_again(tmp_path):
    for stack in (COUNTS, COUNTS // 2):
        for view, image in enumerate(stack):
            tifffile.imwrite(tmp_path / f"{view}.tif", image.T)
            os.utime(tmp_path / f"{view}.tif", (1e9, 1e9))
        assert np.array_equal(load_projections(tmp_path, rotation_axis="horizontal"), stack)


def test_work_grows_linearly_with_pages_even_when_the_cache_is_full(tmp_path, monkeypatch):
    monkeypatch.setenv("ARCBEAM_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("ARCBEAM_CACHE_SIZE", "100kB")
    stack = COUNTS.repeat(25, axis=0)
    tifffile.imwrite(tmp_path / "a.tif", stack, compression="zlib")
    scan = ab.load(tmp_path / "a.tif", air="none", **KEYS)
    listings = []  # This has an item for each listing of the cache.
    seeks = []  # This has the number of pages that tifffile passes in each search.
    entries, seek = cache._entries, tifffile.TiffPages._seek
    monkeypatch.setattr(cache, "_entries", lambda: listings.append(1) or entries())
    monkeypatch.setattr(tifffile.TiffPages, "_seek", lambda s, i: seeks.append(i) or seek(s, i))
    assert np.array_equal(scan.projections, stack)
    assert len(listings) < 30 and sum(seeks) < len(stack)
