"""A damaged or missing projection can be skipped, as its error says.

The result must equal that of the intact scan with the same projection skipped.
"""

import re
import tomllib
from functools import partial

import h5py
import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
import zarr
from helpers import small_scan
from reading import scanner_files as files
from reading.scanner_files import ANGLES, COUNTS, GEOMETRY, VIEWS, write_series
from reading.test_dicom_values import write as write_dicom

import arcbeam as ab
from arcbeam.cli import main
from arcbeam.gui.viewer.layer_io import scan_layer_data
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.save_settings import save_settings

FIRST_MIDDLE_LAST = (0, VIEWS // 2, VIEWS - 1)
RAW = {"raw_shape": COUNTS.shape[1:], "raw_type": "uint16"}


def write_dicom_series(folder):
    paths = [folder / f"I{view + 1}.dcm" for view in range(VIEWS)]
    for view, path in enumerate(paths):
        write_dicom(path, COUNTS[view] // 16, InstanceNumber=view + 1)
    return paths


#: For each kind of series: the function that writes it, and the settings that it needs.
SERIES = {
    "nikon": (files.write_nikon, {}),
    "skyscan": (files.write_skyscan, {}),
    "skyscan 1172": (partial(files.write_skyscan, model="Skyscan1172", files=VIEWS + 1), {}),
    "ge": (files.write_ge, {}),
    "diondo": (files.write_diondo, {}),
    "tiff": (partial(write_series, form="p{}.tif"), GEOMETRY),
    "png": (partial(write_series, form="p{}.png", write=iio.imwrite), GEOMETRY),
    "raw": (partial(write_series, form="p{}.raw", write=files.write_raw), GEOMETRY | RAW),
    "dicom": (write_dicom_series, GEOMETRY),
}


def truncate(path, keep=0.7):
    data = path.read_bytes()
    path.write_bytes(data[: int(keep * len(data))])


def values_of(path, **keys):
    """Return the projections and their angles."""
    scan = Dataset.open(path, **keys).scan
    return scan.stack.read_all(), scan.geometry.angles_deg


def advised_views(path, **keys):
    with pytest.raises(ab.ArcbeamError) as caught:
        values_of(path, **keys)
    advice = re.search(r"skip_views = \[.*\]", str(caught.value))
    assert advice, caught.value
    return tomllib.loads(advice[0])["skip_views"]


def assert_same(values, expected):
    assert np.array_equal(values[0], expected[0]) and np.allclose(values[1], expected[1])


@pytest.mark.parametrize("kind", SERIES)
@pytest.mark.parametrize("view", FIRST_MIDDLE_LAST)
def test_a_projection_of_a_series(tmp_path, kind, view):
    write, keys = SERIES[kind]
    path = write(tmp_path)[view]
    keys = keys | {"air": 50_000, "skip_views": [5]}
    skipping = keys | {"skip_views": sorted([5, view])}
    expected = values_of(tmp_path, **skipping)
    truncate(path)
    assert advised_views(tmp_path, **keys) == skipping["skip_views"]
    assert_same(values_of(tmp_path, **skipping), expected)

    path.unlink()
    if view != VIEWS // 2 and "pitch" in keys:
        # Only a list of angles shows that a series without a scanner's file has lost an end.
        skipping["angles_deg"] = ANGLES
        with pytest.raises(ab.ArcbeamError, match=r"images are lost, list them in .?skip_views"):
            values_of(tmp_path, **keys, angles_deg=ANGLES)
    elif (kind, view) != ("ge", 0):  # Its extra last image completes the turn.
        assert advised_views(tmp_path, **keys) == skipping["skip_views"]
    assert_same(values_of(tmp_path, **skipping), expected)


def test_all_lost_projections_are_named_at_once(tmp_path):
    paths = write_series(tmp_path, "p{}.png", write=iio.imwrite)
    keys = GEOMETRY | {"air": 50_000}
    expected = values_of(tmp_path, **keys, skip_views="3-6, 9, 15, 20")
    for view in (3, 4, 5, 6):
        paths[view].unlink()
    iio.imwrite(paths[9], COUNTS[9, :3])
    assert advised_views(tmp_path, **keys) == ["3-6", 9]
    # Damage inside the pixels shows only when they are decoded.
    truncate(paths[15])
    truncate(paths[20])
    advice = advised_views(tmp_path, **keys, skip_views="3-6, 9")
    assert_same(values_of(tmp_path, **keys, skip_views=advice), expected)


@pytest.mark.parametrize("keep", [0, 0.7])
def test_the_viewer_shows_a_damaged_projection_as_black(tmp_path, keep):
    truncate(write_series(tmp_path, "p{}.png", write=iio.imwrite)[VIEWS // 2], keep)
    layer = scan_layer_data(Dataset.open(tmp_path), "scan")
    expected = COUNTS.copy()
    expected[VIEWS // 2] = 0
    assert np.array_equal(layer.data, expected)
    assert layer.style["contrast_limits"][1] > 40_000


def test_a_folder_with_settings_of_the_first_release_and_a_horizontal_axis(tmp_path):
    paths = write_series(tmp_path, "p{}.tif", COUNTS.swapaxes(1, 2))
    text = "version = 1\n[images]\nrotation_axis = 'horizontal'\n[corrections]\nair = 'none'\n"
    (tmp_path / "scan.toml").write_text(text)
    truncate(paths[0])
    paths[9].unlink()
    assert advised_views(tmp_path) == [0, 9]
    expected = np.delete(COUNTS, [0, 9], axis=0), np.delete(ANGLES, [0, 9])
    assert_same(values_of(tmp_path, skip_views=[0, 9]), expected)


def test_a_list_of_angles_may_have_a_line_for_a_missing_image_or_not(tmp_path):
    write_series(tmp_path, "p{}.tif")[7].unlink()
    keys = GEOMETRY | {"air": "none"}
    expected = np.delete(COUNTS, 7, axis=0), np.delete(ANGLES, 7)
    assert_same(values_of(tmp_path, **keys, angles_deg=expected[1]), expected)
    assert advised_views(tmp_path, **keys, angles_deg=ANGLES) == [7]
    assert_same(values_of(tmp_path, **keys, angles_deg=ANGLES, skip_views=7), expected)


def cut_stack(path, write):
    write(path, COUNTS)
    data = path.read_bytes()
    path.write_bytes(data[: data.index(COUNTS[-2].tobytes()) + 10])
    return path, [VIEWS - 2, VIEWS - 1]


def hdf5_with_a_damaged_chunk(folder):
    with h5py.File(folder / "s.h5", "w") as file:
        data = file.create_dataset("data", data=COUNTS, chunks=(2, 6, 24), compression="gzip")
        start = data.id.get_chunk_info(6).byte_offset
    with (folder / "s.h5").open("r+b") as file:
        file.seek(start)
        file.write(bytes(20))
    return folder / "s.h5", [12, 13]


def zarr_with_a_damaged_chunk(folder):
    zarr.create_array(folder / "s.zarr", data=COUNTS, chunks=(1, 6, 24))
    truncate(folder / "s.zarr" / "c" / "0" / "0" / "0")
    return folder / "s.zarr", [0]


def write_metaimage(path, images):
    header = "DimSize = 24 6 24\nElementType = MET_USHORT\nElementDataFile = LOCAL\n"
    path.write_bytes(header.encode() + images.tobytes())


def zeiss_without_an_image(folder):
    streams = files.zeiss_streams()
    del streams["ImageData1/Image1"]
    return files.write_ole(folder / "s.txrm", streams), [0]


def stack_without_a_part(folder):
    write = partial(tifffile.imwrite, photometric="minisblack")
    write_series(folder, "s_part{}.tif", np.split(COUNTS, 8), write=write)[2].unlink()
    return folder, [6, 7, 8]


CONTAINERS = {
    "tiff": lambda folder: cut_stack(folder / "s.tif", tifffile.imwrite),
    "imagej": lambda folder: cut_stack(folder / "s.tif", partial(tifffile.imwrite, imagej=True)),
    "npy": lambda folder: cut_stack(folder / "s.npy", np.save),
    "mha": lambda folder: cut_stack(folder / "s.mha", write_metaimage),
    "zarr": zarr_with_a_damaged_chunk,
    "hdf5": hdf5_with_a_damaged_chunk,
    "zeiss": zeiss_without_an_image,
    "parts": stack_without_a_part,
}


@pytest.mark.parametrize("kind", CONTAINERS)
def test_projections_of_a_container(tmp_path, kind):
    path, lost = CONTAINERS[kind](tmp_path)
    keys = GEOMETRY | {"air": "none"}
    assert advised_views(path, **keys) == lost
    expected = np.delete(COUNTS, lost, axis=0), np.delete(ANGLES, lost)
    assert_same(values_of(path, **keys, skip_views=lost), expected)


def test_skipping_is_not_advised_where_it_cannot_help(tmp_path):
    sinograms = write_series(tmp_path / "rows", "row{}.tif", COUNTS.swapaxes(0, 1))
    truncate(sinograms[2])
    for path in write_series(tmp_path / "all", "p{}.png", write=iio.imwrite):
        truncate(path)
    for name, keys in (("rows", {"axis_order": "row, view, column"}), ("all", {})):
        with pytest.raises(ab.ArcbeamError, match="truncated") as caught:
            values_of(tmp_path / name, **GEOMETRY, **keys, skip_views=2)
        assert "skip_views" not in str(caught.value)


@pytest.mark.fit
@pytest.mark.filterwarnings("ignore::arcbeam.ArcbeamWarning")
def test_the_commands_advice_works_with_auto_flat_fields_saving_and_export(tmp_path, capsys):
    scan = tmp_path / "scan"
    paths = write_series(scan, "p{}.png", write=iio.imwrite)
    write_series(scan, "flat_{}.png", np.full_like(COUNTS[:2], 50_000), write=iio.imwrite)
    save_settings(Dataset.open(scan, **GEOMETRY))
    expected = ab.process(scan, auto=True, skip_views=[0, 12]).volume.compute()
    truncate(paths[0])
    truncate(paths[12])
    command = ["reconstruct", str(scan), str(tmp_path / "out.zarr"), "--auto", "--save-settings"]
    assert main(command) == 1
    message = capsys.readouterr().err
    advice = re.search(r"skip.views (?:= )?(\[.*?\]|[\d,]+)", message)
    assert advice, message
    assert main([*command, "--skip-views", advice[1]]) == 0
    volume = ab.process(scan).volume.compute()
    assert volume == pytest.approx(expected, abs=0.01 * float(expected.max()))


@pytest.mark.parametrize(
    ("layout", "key"),
    [
        ({"chunks": (1, 3, 24)}, "c/4/1/0"),
        ({"chunks": (VIEWS, 2, 24), "zarr_format": 2}, "0.0.0"),
        ({"chunks": (1, 3, 24), "shards": (5, 6, 24)}, "c/1/0/0"),
    ],
)
def test_a_deleted_zarr_chunk_is_named(tmp_path, layout, key):
    path = tmp_path / "s.zarr"
    zarr.create_array(path, data=COUNTS, **layout)
    assert not Dataset.open(path).source.diagnostics
    (path / key).unlink()
    with pytest.warns(ab.ArcbeamWarning) as raised:
        ab.load(path, **GEOMETRY)
    assert any(f"{path / key} is missing" in str(one.message) for one in raised)


def test_zarr_chunks_of_empty_space_are_not_called_missing(tmp_path):
    projections = small_scan(12).projections
    array = zarr.create_array(tmp_path / "s.zarr", data=projections, chunks=(1, 20, 4))
    assert array.nchunks_initialized < array.nchunks
    assert not Dataset.open(tmp_path / "s.zarr").source.diagnostics
