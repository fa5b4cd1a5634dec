"""The reader, the writer and the samples, as napari uses them."""

import json
import shutil

import numpy as np
import pytest
import tifffile
from gui_helpers import SAMPLE
from helpers import ROOT, correlation

import arcbeam as ab
from arcbeam.gui.viewer.layer_keys import RECORD
from arcbeam.workflow.auto.steps import choose_settings
from arcbeam.workflow.samples import LABELS, open_sample


@pytest.mark.parametrize("name", LABELS)
@pytest.mark.slow
def test_every_sample_is_in_the_manifest_and_shows_its_truth(name):
    import npe2

    from arcbeam.workflow import comparison

    manifest = npe2.PluginManifest.from_file(ROOT / "napari.yaml")
    assert {s.key: s.display_name for s in manifest.contributions.sample_data}[name] == LABELS[name]
    dataset = open_sample(name)
    dataset = choose_settings(dataset).dataset if name == "lab-faults" else dataset
    dataset = dataset.updated(paganin=600) if name == "phase" else dataset
    if name == "beads":
        dataset = dataset.updated(**ab.calibrate("sample:beads", 5).settings)
        dataset = dataset.updated(grid_shape=(1, 250, 250), grid_center=(1, 0, 0))
    index, inside = dataset.grid.shape[0] // 2, comparison.region_mask(dataset, "exact")
    image = comparison.timed(dataset, index)[0][0]
    assert (
        correlation(
            image[inside], comparison.truth_of(dataset, dataset.grid[index]).compute()[0][inside]
        )
        > 0.93
    )


def test_the_reader_accepts_scans_and_declines_other_files(tmp_path):
    from arcbeam.gui.contributions import get_reader

    shutil.copytree(SAMPLE, tmp_path / "bare", ignore=shutil.ignore_patterns("*.toml"))
    for path in (SAMPLE, SAMPLE / "scan.toml", tmp_path / "bare"):
        [(data, style, kind)] = get_reader(str(path))(str(path))
        assert (data.shape, kind) == ((90, 64, 72), "image") and style["contrast_limits"][
            1
        ] > 50_000
    ab.save(np.zeros((2, 4, 4)), tmp_path / "slices", ab.Grid((2, 4, 4), 1))
    (tmp_path / "build.log").write_text("done")
    for path in (
        ROOT / "pyproject.toml",
        tmp_path / "slices" / "slice_00000.tif",
        tmp_path / "build.log",
    ):
        assert get_reader(str(path)) is None


def test_the_reader_declines_a_photograph_and_a_single_image(tmp_path):
    from arcbeam.gui.contributions import get_reader

    rng = np.random.default_rng(0)
    tifffile.imwrite(tmp_path / "photo.tif", rng.integers(0, 255, (40, 50, 3), np.uint8))
    (tmp_path / "notes.xml").write_text("<notes/>")
    for name in ("photo.tif", "notes.xml"):
        assert get_reader(str(tmp_path / name)) is None


def test_opening_a_scan_opens_the_workbench(user):
    user.viewer.window.remove_dock_widget("all")
    user.viewer.open(SAMPLE, plugin="napari-arcbeam")
    user.wait(lambda: any("CT workbench" in name for name in user.viewer.window.dock_widgets), 10)


def test_saved_volumes_open_with_their_voxel_size_and_are_not_scans(user, tmp_path):
    grid = ab.Grid((6, 10, 14), (2, 1, 0.5), (3, 0, 1))
    values = np.random.default_rng(0).random(grid.shape)
    for dtype in ("float32", "uint16"):
        for suffix in ("", ".tif", ".zarr", ".nii.gz"):
            ab.save(values, path := tmp_path / f"{dtype}{suffix}", grid, dtype=dtype)
            [layer] = user.viewer.open(path, plugin="napari-arcbeam")
            assert np.asarray(layer.data) == pytest.approx(values, abs=1e-4), path.name
            assert (tuple(layer.scale), tuple(layer.translate)) == (grid.spacing, grid.origin)
    user.wait()
    assert user.active.layer is None


@pytest.mark.slow
def test_a_saved_layer_keeps_its_voxel_size_and_settings(user, live, tmp_path):
    user.set(user.workbench.volume.method, "fdk")
    true, layer = np.asarray(live.data), live
    # Each is saved from the layer that the last one opened as.
    for name in ("v.tif", "v.zarr", "v.nii"):
        assert layer.save(str(tmp_path / name), plugin="napari-arcbeam")
        [layer] = user.viewer.open(tmp_path / name, plugin="napari-arcbeam")
        assert np.asarray(layer.data) == pytest.approx(true, abs=1e-6)
        assert layer.scale == pytest.approx(live.scale)
        assert layer.translate == pytest.approx(live.translate)
        assert "fdk" in json.dumps(layer.metadata[RECORD]["settings"])
    with tifffile.TiffFile(tmp_path / "v.tif") as tiff:
        assert 1 / tiff.pages[0].resolution[0] == pytest.approx(live.scale[-1], rel=1e-4)


def test_other_layers_are_saved_by_naparis_own_writer(user, tmp_path):
    values = np.arange(24, dtype=np.uint8).reshape(2, 2, 6)
    user.viewer.add_image(values).save(str(tmp_path / "mine.tif"))
    again = tifffile.imread(tmp_path / "mine.tif")
    assert again.dtype == np.uint8 and np.array_equal(again, values)
