"""Every format reads back with another library, and no failure leaves a finished-looking file."""

import errno
import itertools
import json
import subprocess
import sys

import dask.array as da
import nibabel
import numpy as np
import pydicom
import pytest
import SimpleITK
import tifffile
import zarr
from helpers import small_scan
from ome_zarr.io import parse_url
from ome_zarr.reader import Reader
from PIL import Image, ImageSequence

import arcbeam as ab
from arcbeam.reading.own_volumes import open_own_volume
from arcbeam.reading.volumes import read_volume
from arcbeam.writing.formats import tiff

GRID = ab.Grid((10, 70, 66), (2, 0.8, 0.9), (1, -2, 3))
NAMES = ["v.tif", "v", "v.zarr", "v.nii", "v.nii.gz", "v.dcm"]


@pytest.fixture(scope="module")
def volume():
    return ab.reconstruct(small_scan(), "fdk", GRID, slab=3, window="hann")


def read_tiff(path):
    files = sorted(path.glob("*.tif")) if path.is_dir() else [path]
    pages = []
    for file in files:
        with Image.open(file) as image:
            pages += [np.array(page) for page in ImageSequence.Iterator(image)]
    with Image.open(files[0]) as image:
        keys = dict(line.split("=") for line in image.tag_v2[270].split("\n") if line)
        spacing = np.array(
            [float(keys["spacing"]), 1 / image.tag_v2[283], 1 / image.tag_v2[282]], float
        )
    assert keys["unit"] == "mm"
    with tifffile.TiffFile(files[0]) as stored:
        record = stored.imagej_metadata["Info"]
    values = np.array(pages) * float(keys.get("c1", 1)) + float(keys.get("c0", 0))
    return (
        values,
        spacing,
        -spacing * [float(keys[f"{axis}origin"]) for axis in "zyx"],
        json.loads(record),
    )


def read_zarr(path):
    node = next(iter(Reader(parse_url(path))()))
    record = zarr.open_group(path, mode="r").attrs["arcbeam"]
    scale, shift = node.metadata["coordinateTransformations"][0]
    full, half = (np.asarray(level, float) for level in node.data[:2])
    assert half == pytest.approx(
        full.reshape(5, 2, 35, 2, 33, 2).mean(axis=(1, 3, 5)),
        abs=0.51 if "scaling" in record else 1e-7,
    )
    scaling = record.get("scaling", {"slope": 1, "intercept": 0})
    return (
        full * scaling["slope"] + scaling["intercept"],
        scale["scale"],
        shift["translation"],
        record,
    )


def read_with_itk(path):
    if path.is_dir():
        image = SimpleITK.ReadImage(SimpleITK.ImageSeriesReader.GetGDCMSeriesFileNames(str(path)))
        record, flip = pydicom.dcmread(path / "slice_00000.dcm")[0x00711001].value, 1
    else:  # ITK counts x and y the other way from NIfTI
        image, flip = SimpleITK.ReadImage(path), np.array([1, -1, -1])
        record = nibabel.load(path).header.extensions[0].get_content()
    return (
        SimpleITK.GetArrayFromImage(image),
        image.GetSpacing()[::-1],
        flip * np.array(image.GetOrigin()[::-1]),
        json.loads(record),
    )


@pytest.mark.fit
@pytest.mark.parametrize(
    ("name", "dtype"),
    [*itertools.product(NAMES, [None, "uint16"]), *itertools.product(NAMES[:-1], ["uint8"])],
)
def test_values_voxel_size_and_settings_read_back(tmp_path, volume, name, dtype):
    ab.save(volume, tmp_path / name, GRID, dtype=dtype)
    read = {"v.tif": read_tiff, "v": read_tiff, "v.zarr": read_zarr}.get(name, read_with_itk)
    values, spacing, origin, record = read(tmp_path / name)
    expected = volume.compute()
    tolerance = np.ptp(expected) / 1e5 if dtype or name == "v.dcm" else 0
    if dtype == "uint8":
        tolerance = 0.501 * np.ptp(expected) / 255
        assert len(np.unique(values)) <= 256
    assert np.abs(values - expected).max() <= tolerance
    if name != "v.dcm":
        own = open_own_volume(tmp_path / name).values
        assert own.dtype == np.float32 and np.abs(own.compute() - expected).max() <= tolerance
    assert (*spacing, *origin) == pytest.approx((*GRID.spacing, *GRID.origin), rel=1e-5)
    assert (record["version"], record["method"], record["options"]["window"]) == (1, "fdk", "hann")
    assert record["geometry"]["source_to_axis"] == 200
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_a_very_large_tiff_has_one_header_as_imagej_expects(tmp_path, volume, monkeypatch):
    monkeypatch.setattr(tiff, "ONE_HEADER_BYTES", 1000)
    with pytest.warns(ab.ArcbeamWarning, match="one slice in ITK and Pillow"):
        ab.save(volume, tmp_path / "v.tif")
    with Image.open(tmp_path / "v.tif") as image:
        assert image.n_frames == 1 and "images=10" in image.tag_v2[270]
        block = np.fromfile(tmp_path / "v.tif", "<f4", volume.size, offset=image.tag_v2[273][0])
    assert np.array_equal(block, volume.compute().ravel())


def test_dicom_refuses_8_bits(tmp_path, volume):
    with pytest.raises(ab.ArcbeamError, match="takes uint16, not uint8"):
        ab.save(volume, tmp_path / "v.dcm", dtype=np.uint8)


def test_plain_arrays_are_saved_too(tmp_path):
    image = np.arange(20.0).reshape(4, 5)
    ab.save(image, tmp_path / "v.tif", ab.Grid((1, 4, 5), 1))
    assert np.array_equal(tifffile.imread(tmp_path / "v.tif"), image)
    for grid, name, words in (
        (GRID, "w.tif", "shape is"),
        (None, "w.tif", "Give the grid"),
        (GRID, "w.xyz", "format"),
    ):
        with pytest.raises(ab.ArcbeamError, match=words):
            ab.save(image, tmp_path / name, grid)


def contents(path):
    return {file: file.read_bytes() for file in [path, *path.rglob("*")] if file.is_file()}


@pytest.mark.parametrize("name", NAMES)
def test_nothing_is_overwritten_unasked_or_by_a_write_that_fails(tmp_path, volume, name):
    def fill_disk(stage, done):
        if done > 0.3:
            raise OSError(errno.ENOSPC, "No space left on device")

    path, options = tmp_path / name, {"value_range": (-1, 1)}
    with pytest.raises(ab.ArcbeamError, match="disk is full"):
        ab.save(volume, path, progress=fill_disk, **options)
    assert [left.name for left in tmp_path.iterdir()] == ["v.zarr.partial"] * (name == "v.zarr")
    ab.save(volume, path, **options)
    before = contents(path)
    with pytest.raises(FileExistsError, match="exists"):
        ab.save(volume * 2, path)
    with pytest.raises(ab.ArcbeamError, match="disk is full"):
        ab.save(volume * 2, path, overwrite=True, progress=fill_disk, **options)
    assert contents(path) == before
    ab.save(volume * 2, path, overwrite=True, **options)
    assert contents(path) != before


@pytest.mark.fit
@pytest.mark.skipif(sys.platform == "win32", reason="needs a file-size limit")
@pytest.mark.parametrize("name", ["v.tif", "v.nii", "v.zarr"])
def test_a_write_that_the_system_refuses_is_reported(tmp_path, volume, name):
    import resource

    values, limits = volume.compute(), resource.getrlimit(resource.RLIMIT_FSIZE)
    code = (
        "import sys, resource, numpy as np, arcbeam as ab; values = np.load(sys.argv[1]); ab.save;"
        f"resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, {limits[1]}));"
        "ab.save(values, sys.argv[2], ab.Grid(values.shape, 1))"
    )
    np.save(tmp_path / "in.npy", values)
    result = subprocess.run(
        [sys.executable, "-B", "-c", code, tmp_path / "in.npy", tmp_path / name],
        capture_output=True,
        text=True,
    )
    assert "Could not write" in result.stderr and not (tmp_path / name).exists()


def test_someone_elses_folder_is_never_replaced(tmp_path, volume):
    (tmp_path / "thesis.txt").write_text("years of work")
    with pytest.raises(ab.ArcbeamError, match="did not write"):
        ab.save(volume, tmp_path, format="tiff-series", overwrite=True)
    assert (tmp_path / "thesis.txt").exists()


@pytest.mark.parametrize("name", ["v.tif", "v.zarr", "v.dcm"])
def test_uint16_with_no_range_computes_each_slab_once(tmp_path, name):
    values, calls = np.random.default_rng(0).normal(size=(9, 12, 10)).astype(np.float32), []

    def counted(slab):
        calls.append(len(slab))
        return slab

    volume = da.from_array(values, (2, -1, -1)).map_blocks(counted, meta=values[:0])
    ab.save(volume, tmp_path / name, ab.Grid(values.shape, 1), dtype="uint16")
    assert sum(calls) == 9 and [path.name for path in tmp_path.iterdir()] == [name]
    if name != "v.zarr":
        assert np.abs(read_volume(tmp_path / name).values - values).max() < np.ptp(values) / 1e5
