"""Every shape and size of volume is a TIFF that other programs read, at a sensible contrast."""

import numpy as np
import pytest
import SimpleITK
import tifffile
from helpers import small_scan
from PIL import Image, ImageSequence

import arcbeam as ab
from arcbeam.cli import main
from arcbeam.reading.own_volumes import open_own_volume
from arcbeam.writing.formats import tiff

SPACING = (2, 0.5, 0.25)
#: Lengths of 1, 3 and 4 are the ones that can be mistaken for a pixel's colors.
SHAPES = [(5, 6, 1), (5, 1, 6), (1, 5, 6), (5, 1, 1), (1, 1, 1), (1, 6, 1), (5, 6, 3), (3, 4, 4)]


def pillow_pages(file):
    with Image.open(file) as image:
        return [np.array(page) for page in ImageSequence.Iterator(image)]


@pytest.mark.parametrize("dtype", ["float32", "uint8"])
@pytest.mark.parametrize("format", ["tiff", "bigtiff", "tiff-series"])
def test_every_shape_reads_back_in_three_libraries(tmp_path, format, dtype):
    for number, shape in enumerate(SHAPES):
        values = np.arange(np.prod(shape), dtype=np.float32).reshape(shape)
        path = tmp_path / f"{number}.tif"
        ab.save(
            values, path, ab.Grid(shape, SPACING), format=format, dtype=dtype, value_range=(0, 255)
        )
        files = sorted(path.glob("*.tif")) if path.is_dir() else [path]

        assert np.array_equal([page for file in files for page in pillow_pages(file)], values)
        stored = [tifffile.imread(file) for file in files]
        assert np.array_equal(np.ravel(stored), values.ravel()) and stored[0].dtype == dtype
        images = [SimpleITK.ReadImage(file) for file in files]
        assert images[0].GetSize()[:2] == (shape[2], shape[1])
        stored = [SimpleITK.GetArrayFromImage(image) for image in images]
        assert np.array_equal(np.ravel(stored), values.ravel())
        own = open_own_volume(path)
        assert np.array_equal(own.values.compute(), values) and own.grid.spacing == SPACING


@pytest.mark.fit
def test_a_large_tiff_warns_and_the_advice_gives_every_slice(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(tiff, "ONE_HEADER_BYTES", 1000)
    ab.save_scan(small_scan(), tmp_path / "scan")
    path = tmp_path / "v.tif"
    command = ["reconstruct", str(tmp_path / "scan"), str(path), "-m", "fdk", "--overwrite"]
    assert not main(command)
    assert "--format bigtiff" in capsys.readouterr().err
    assert len(pillow_pages(path)) == 1
    values = open_own_volume(path).values.compute()

    for _ in range(2):  # The second time, it must recognize the BigTIFF as its own to replace it.
        assert not main([*command, "--format", "bigtiff"])
        assert "warning" not in capsys.readouterr().err
    assert path.read_bytes().startswith(b"II+\0") and len(values) > 1
    assert np.array_equal(pillow_pages(path), values)
    assert np.array_equal(SimpleITK.GetArrayFromImage(SimpleITK.ReadImage(path)), values)


@pytest.mark.parametrize("dtype", ["float32", "uint16", "uint8"])
@pytest.mark.parametrize("format", ["tiff", "bigtiff", "tiff-series"])
def test_imagejs_contrast_spans_the_object_and_ignores_a_speck(tmp_path, format, dtype):
    values = np.zeros((4, 50, 50), np.float32)
    values[1:3, 10:40, 10:40] = 0.02
    values[2, 20, 20] = 0.1
    path = tmp_path / "v.tif"
    ab.save(values, path, ab.Grid(values.shape, 1), format=format, dtype=dtype)
    with Image.open(path / "slice_00000.tif" if path.is_dir() else path) as image:
        keys = dict(line.split("=") for line in image.tag_v2[270].splitlines())
    limits = np.array([keys["min"], keys["max"]], float)
    limits = limits * float(keys.get("c1", 1)) + float(keys.get("c0", 0))
    assert limits == pytest.approx([0, 0.02], abs=2e-4)
